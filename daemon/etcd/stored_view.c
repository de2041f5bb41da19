#include "etcd/stored_view.h"

#include "protocol/address.h"
#include "wire/name.h"

#include <ctype.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

#define CHANGE_ADVICE " (to change it, restart every site with the new one)"

/* A prefix is any bytes, and a JSON string must be UTF-8: so %XX, as in a URL. */
static json_t *encode_prefixes(const char *owns)
{
    json_t *prefixes = json_array();
    struct text prefix = {0};
    for (const unsigned char *at = (const unsigned char *)owns; *at; at++) {
        if (*at == '\n') {
            json_array_append_new(prefixes, json_string(text_string(&prefix)));
            text_clear(&prefix);
        } else {
            text_printf(&prefix, *at >= ' ' && *at <= '~' && *at != '%' ? "%c" : "%%%02X", *at);
        }
    }
    text_free(&prefix);
    return prefixes;
}

char *stored_view_encode(const struct view *view, const struct cluster_terms *terms)
{
    json_t *members = json_array();
    for (size_t i = 0; i < view->count; i++) {
        const struct member *member = &view->members[i];
        json_array_append_new(members,
                              json_pack("{ss ss so ss so*}", "name", member->name, "address",
                                        member->address, "owns", encode_prefixes(member->owns),
                                        "state", member_state_name(member->state), "cleared",
                                        member->is_cleared ? json_true() : NULL));
    }
    bool is_whole = json_array_size(members) == view->count;
    json_t *root =
        json_pack("{si ss ss sI sI sI sI so}", "version", STORED_VIEW_VERSION, "cluster",
                  terms->name, "strategy", terms->strategy, "lease_us", (json_int_t)terms->lease_us,
                  "number", (json_int_t)view->number, "token_floor", (json_int_t)view->token_floor,
                  "token_ceiling", (json_int_t)view->token_ceiling, "members", members);
    char *text = is_whole ? json_dumps(root, JSON_COMPACT) : NULL;
    json_decref(root);
    return text;
}

static bool decode_prefixes(const json_t *prefixes, char owns[OWNS_SIZE])
{
    size_t size = 0;
    for (size_t i = 0; i < json_array_size(prefixes); i++) {
        const char *at = json_string_value(json_array_get(prefixes, i));
        if (!at || !*at)
            return false;
        for (; *at; at++) {
            char byte = *at;
            if (byte == '%' && isxdigit((uint8_t)at[1]) && isxdigit((uint8_t)at[2])) {
                byte = (char)strtol((char[]){at[1], at[2], '\0'}, NULL, 16);
                at += 2;
            }
            if (byte == '\0' || byte == '\n' || size + 2 >= OWNS_SIZE)
                return false;
            owns[size++] = byte;
        }
        owns[size++] = '\n';
    }
    return json_is_array(prefixes);
}

static bool is_name(const char *word)
{
    return name_check(bytes_of(word), &(struct error){0});
}

static bool decode_member(json_t *json, struct member *member)
{
    const char *name, *address, *state;
    json_t *prefixes;
    if (json_unpack(json, "{ss ss so ss}", "name", &name, "address", &address, "owns", &prefixes,
                    "state", &state) != 0 ||
        !is_name(name) || strlen(address) >= sizeof member->address ||
        !address_parse(bytes_of(address), &(struct address){0}, &(struct error){0}))
        return false;
    snprintf(member->name, sizeof member->name, "%s", name);
    snprintf(member->address, sizeof member->address, "%s", address);
    member->is_cleared = json_is_true(json_object_get(json, "cleared"));
    for (member->state = MEMBER_OWNING; member->state <= MEMBER_GONE; member->state++) {
        if (strcmp(state, member_state_name(member->state)) == 0)
            return decode_prefixes(prefixes, member->owns);
    }
    return false;
}

static struct view *decode_view(json_t *root, struct error *error)
{
    json_int_t number, floor, ceiling;
    json_t *members;
    if (json_unpack(root, "{sI sI sI so}", "number", &number, "token_floor", &floor,
                    "token_ceiling", &ceiling, "members", &members) != 0 ||
        number < 1 || floor < 0 || ceiling < floor || json_array_size(members) < 1 ||
        json_array_size(members) > SITES_MAX) {
        error_set(error, "it is damaged: its number, its tokens or its members are out of range");
        return NULL;
    }
    struct view *view = view_create(NULL, json_array_size(members));
    view->number = (uint64_t)number;
    view->token_floor = (uint64_t)floor;
    view->token_ceiling = (uint64_t)ceiling;
    for (size_t site = 0; site < view->count; site++) {
        struct member member = {0};
        if (!decode_member(json_array_get(members, site), &member) ||
            view_find(view, member.name) != SITE_NONE) {
            error_set(error, "it is damaged: member %zu is malformed or repeated", site + 1);
            free(view);
            return NULL;
        }
        view_set_member(view, (site_id)site, &member);
    }
    return view;
}

static bool check_cluster(json_t *root, const struct cluster_terms *ours, struct error *error)
{
    json_int_t version = json_integer_value(json_object_get(root, "version")), lease_us;
    const char *name, *strategy;
    if (version > STORED_VIEW_VERSION)
        return error_set(error,
                         "it has format version %lld, from a newer release; this one reads "
                         "version %d",
                         version, STORED_VIEW_VERSION);
    if (version < 1 ||
        json_unpack(root, "{ss ss sI}", "cluster", &name, "strategy", &strategy, "lease_us",
                    &lease_us) != 0 ||
        !is_name(name) || !is_name(strategy) || lease_us <= 0)
        return error_set(error, "it is damaged, or is no view of an Unknot cluster");
    if (strcmp(name, ours->name) != 0)
        return error_set(error,
                         "it belongs to another cluster, \"%s\", not to \"%s\": give each its own "
                         "coordinator_prefix",
                         name, ours->name);
    return true;
}

static bool check_terms(json_t *root, const struct cluster_terms *ours, struct error *error)
{
    const char *strategy = json_string_value(json_object_get(root, "strategy"));
    json_int_t lease_us = json_integer_value(json_object_get(root, "lease_us"));
    if (strcmp(strategy, ours->strategy) != 0)
        return error_set(error, "it has strategy %s, and this site has %s" CHANGE_ADVICE, strategy,
                         ours->strategy);
    if (lease_us != ours->lease_us)
        return error_set(error, "it has a lease of %g s, and this site has %g s" CHANGE_ADVICE,
                         (double)lease_us / SECOND_US, (double)ours->lease_us / SECOND_US);
    return true;
}

struct view *stored_view_decode(struct bytes text, const struct cluster_terms *terms,
                                struct error *error)
{
    json_t *root = json_loadb(text.data, text.size, JSON_REJECT_DUPLICATES, NULL);
    struct view *view = check_cluster(root, terms, error) ? decode_view(root, error) : NULL;
    if (view && !check_terms(root, terms, error))
        view->other_lease_us = json_integer_value(json_object_get(root, "lease_us"));
    json_decref(root);
    return view;
}
