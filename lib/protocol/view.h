/* The view: which sites make up the cluster, and which of them owns a key. */
#ifndef PROTOCOL_VIEW_H
#define PROTOCOL_VIEW_H

#include "protocol/txn.h"

enum {
    SITE_NAME_SIZE = 64,
    ADDRESS_SIZE = 272,
    OWNS_SIZE = 2048
};

enum member_state {
    MEMBER_OWNING,
    MEMBER_JOINING,  /* owns nothing until every member knows of it */
    MEMBER_DRAINING, /* owns nothing and turns clients away */
    MEMBER_GONE,     /* no member any more; it keeps its id for its return */
};

struct member {
    char name[SITE_NAME_SIZE];
    char address[ADDRESS_SIZE];
    char owns[OWNS_SIZE]; /* key prefixes, each followed by a newline */
    enum member_state state;
    /* It is draining or gone, it serves under no earlier view, and no client relies on it. So
     * nobody waits for its word. Sites of version 1 drop the mark, which only costs time. */
    bool is_cleared;
    uint64_t name_hash; /* set by view_set_member */
};

/* A cluster file gives view 0, which never changes. A coordinator numbers views from 1. */
struct view {
    uint64_t number;
    uint64_t token_floor, token_ceiling; /* this view's tokens lie in (floor, ceiling] */
    /* 0, unless the store holds this view with another lease or strategy than the reader's own.
     * Then it is that lease. Such a view never travels between sites. */
    int64_t other_lease_us;
    site_id count;
    struct member members[]; /* by site_id */
};

static inline size_t view_size(size_t count)
{
    return sizeof(struct view) + count * sizeof(struct member);
}

/* A view of `count` members that starts as `model` (may be NULL) does. Free it with free(). */
struct view *view_create(const struct view *model, size_t count);
void view_set_member(struct view *view, site_id site, const struct member *member);
bool view_equal(const struct view *a, const struct view *b);

/* The site of that name, gone or not, or SITE_NONE. */
site_id view_find(const struct view *view, const char *name);

static inline bool view_has(const struct view *view, site_id site)
{
    return site < view->count && view->members[site].state != MEMBER_GONE;
}

/*
 * The owning site with the longest prefix of `key`, else the one whose name hashes highest with
 * the key's {tag}, or with the whole key if it has none. SITE_NONE if no site is owning.
 */
site_id view_owner(const struct view *view, struct bytes key);

const char *member_state_name(enum member_state state);

#endif
