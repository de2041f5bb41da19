#include "protocol/view.h"

#include <stdlib.h>

/* Changing this would move every key. */
#define PLACEMENT_SEED UINT64_C(0x756e6b6e6f74)

struct view *view_create(const struct view *model, size_t count)
{
    INVARIANT(count <= SITES_MAX);
    struct view *view = calloc(1, view_size(count));
    INVARIANT(view);
    if (model)
        memcpy(view, model, view_size(model->count < count ? model->count : count));
    view->count = (site_id)count;
    return view;
}

void view_set_member(struct view *view, site_id site, const struct member *member)
{
    view->members[site] = *member;
    view->members[site].is_cleared &= member->state >= MEMBER_DRAINING;
    view->members[site].name_hash = hash_bytes(bytes_of(member->name), PLACEMENT_SEED);
}

bool view_equal(const struct view *a, const struct view *b)
{
    if (a->number != b->number || a->token_floor != b->token_floor || a->count != b->count)
        return false;
    for (size_t i = 0; i < a->count; i++) {
        const struct member *x = &a->members[i], *y = &b->members[i];
        if (x->state != y->state || strcmp(x->name, y->name) != 0 || strcmp(x->owns, y->owns) != 0)
            return false;
    }
    return true;
}

site_id view_find(const struct view *view, const char *name)
{
    for (site_id site = 0; site < view->count; site++) {
        if (strcmp(view->members[site].name, name) == 0)
            return site;
    }
    return SITE_NONE;
}

static size_t longest_prefix(const struct member *member, struct bytes key)
{
    size_t longest = 0;
    for (const char *at = member->owns, *end; *at && (end = strchr(at, '\n')); at = end + 1) {
        struct bytes prefix = {at, (size_t)(end - at)};
        if (prefix.size > longest && bytes_start_with(key, prefix))
            longest = prefix.size;
    }
    return longest;
}

static struct bytes hashed_part(struct bytes key)
{
    const char *open = memchr(key.data, '{', key.size);
    const char *close = open ? memchr(open, '}', key.size - (size_t)(open - key.data)) : NULL;
    return close && close > open + 1 ? (struct bytes){open + 1, (size_t)(close - open - 1)} : key;
}

site_id view_owner(const struct view *view, struct bytes key)
{
    uint64_t hash = view->count > 1 ? hash_bytes(hashed_part(key), PLACEMENT_SEED) : 0;
    site_id owner = SITE_NONE;
    size_t best_prefix = 0;
    uint64_t best_score = 0;
    for (site_id site = 0; site < view->count; site++) {
        const struct member *member = &view->members[site];
        if (member->state != MEMBER_OWNING)
            continue;
        size_t prefix = longest_prefix(member, key);
        uint64_t score = hash_number(hash ^ member->name_hash);
        if (prefix > best_prefix || (prefix == best_prefix && score >= best_score)) {
            owner = site;
            best_prefix = prefix;
            best_score = score;
        }
    }
    return owner;
}

const char *member_state_name(enum member_state state)
{
    static const char *const names[] = {"owning", "joining", "draining", "gone"};
    return names[state];
}
