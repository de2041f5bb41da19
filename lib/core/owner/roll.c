#include "owner/roll.h"

#include "owner/annex.h"

#include <stdlib.h>

enum {
    TURN_BITS = 16,
    VERSION_BITS = 53, /* so that it is exact as a JSON number */
    ROLL_BYTES_MAX = 16 << 20
};

static int compare_numbers(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_token(const void *left, const void *right)
{
    return compare_numbers((*(const struct entry *const *)left)->token,
                           (*(const struct entry *const *)right)->token);
}

static int by_tenant_then_token(const void *left, const void *right)
{
    int order = compare_numbers((uintptr_t)(*(const struct entry *const *)left)->tenant,
                                (uintptr_t)(*(const struct entry *const *)right)->tenant);
    return order ? order : by_token(left, right);
}

/* A transaction that has upgraded has several entries. The latest covers the rest. */
static const struct entry **list_strongest(struct owner *owner, const struct lock *lock,
                                           size_t *count)
{
    size_t all = 0, listed = 0;
    EACH_HOLDER(holder, lock)
        all++;
    const struct entry **entries =
        arena_alloc(&owner->runtime->scratch, (all + 1) * sizeof *entries);
    EACH_HOLDER(holder, lock) {
        if (holder->tenant->state != TENANT_ENDING)
            entries[listed++] = holder;
    }
    qsort(entries, listed, sizeof *entries, by_tenant_then_token);
    *count = 0;
    for (size_t i = 0; i < listed; i++) {
        if (i + 1 == listed || entries[i + 1]->tenant != entries[i]->tenant)
            entries[(*count)++] = entries[i];
    }
    qsort(entries, *count, sizeof *entries, by_token);
    return entries;
}

static struct holder describe(const struct owner *owner, const struct entry *entry)
{
    const struct terms *terms = entry_terms(owner, entry);
    return (struct holder){.txn = entry->tenant->txn,
                           .client = entry->tenant->client,
                           .mode = entry->mode,
                           .slot = terms ? terms->slot : 0,
                           .token = entry->token,
                           .note = terms ? terms->note : bytes_of("")};
}

struct kept_roll *roll_take(struct owner *owner, const struct lock *lock, uint16_t turn)
{
    size_t count = 0, size = sizeof(struct kept_roll);
    const struct entry **entries = lock ? list_strongest(owner, lock, &count) : NULL;
    uint64_t digest = 0;
    for (size_t i = 0; i < count; i++) {
        struct holder holder = describe(owner, entries[i]);
        size += sizeof holder + holder.note.size;
        digest = hash_bytes(holder.note, hash_number(digest + holder.token) + holder.mode);
    }
    bool is_too_long = size > ROLL_BYTES_MAX;
    count = is_too_long ? 0 : count;
    size = is_too_long ? sizeof(struct kept_roll) : size;

    struct kept_roll *kept = pool_alloc(&owner->runtime->pool, size);
    uint64_t version = (digest >> (64 - VERSION_BITS + TURN_BITS) | 1) << TURN_BITS | turn;
    *kept = (struct kept_roll){
        .size = size, .is_too_long = is_too_long, .roll = {version, kept->holders, count}};
    char *notes = (char *)&kept->holders[count];
    for (size_t i = 0; i < count; i++) {
        struct holder *holder = &kept->holders[i];
        *holder = describe(owner, entries[i]);
        holder->note.data = memcpy(notes, holder->note.data, holder->note.size);
        notes += holder->note.size;
    }
    return kept;
}

bool roll_versions_list_the_same(uint64_t a, uint64_t b)
{
    return a >> TURN_BITS == b >> TURN_BITS;
}

struct bytes roll_name_one(struct owner *owner, const struct lock *lock, const struct txn *txn)
{
    const struct entry *holder = lock_first_holder(lock);
    while (holder && holder->tenant->txn.session == txn->session)
        holder = entry_after(holder);
    if (!holder)
        return bytes_of("");
    struct text text = {0};
    text_add(&text, bytes_of("by "));
    identity_format(&text, &holder->tenant->client);
    if (holder->tenant->client.host[0])
        text_add(&text, bytes_of(" on "));
    text_add_escaped(&text, bytes_of(holder->tenant->client.host));
    struct bytes name = {arena_copy(&owner->runtime->scratch, text.data, text.size), text.size};
    text_free(&text);
    return name;
}
