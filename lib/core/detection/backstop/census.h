/*
 * The census: a detector's copy of the contended locks of every site.
 *
 * It stores claims and no edges, so W waiters behind R holders take W + R records, and a row
 * changes one of them. The edges follow from the modes: see hunt.c.
 */
#ifndef DETECTION_BACKSTOP_CENSUS_H
#define DETECTION_BACKSTOP_CENSUS_H

#include "base/table.h"
#include "protocol/backstop.h"

/* What a hunt knows of a transaction or a semaphore. */
struct vertex {
    uint64_t finishes_in; /* the last hunt that showed it to be in no deadlock */
    struct visit *visit;  /* while it has one, it stays in the census even with no claims */
};

struct counted_txn {
    struct table_node node;
    struct vertex vertex;
    struct txn txn;
    size_t claim_count;
    struct list waits;            /* its claims that are not held */
    struct counted_claim *cursor; /* of those, the next that its visit will try */
    uint64_t newest_serial;       /* of any that has waited */
    uint64_t aside_through;       /* waiting claims up to this serial count for nothing */
    uint32_t spare;
    struct list in_suspects;
    uint64_t suspected_in; /* the hunt that was the latest when it became a suspect */
};

struct counted_lock {
    struct table_node node;
    struct vertex vertex; /* of a semaphore */
    uint64_t id;
    struct group *groups;
    size_t claim_count;
    uint32_t limit;
};

/* A lock's claims of one mode and one standing. Those that are queued are in order. */
struct group {
    struct group *next;
    struct counted_lock *lock;
    struct list claims;
    enum lock_mode mode;
    enum standing standing;
    struct counted_claim *cursor; /* the first that the hunt has not passed */
    uint64_t cursor_in;           /* the hunt that set it */
};

/* How much of a transaction's wait is to count for nothing. */
enum aside {
    ASIDE_NOTHING,
    ASIDE_SOFT_EDGES,
    ASIDE_CLAIM,
    ASIDE_WAIT
};

struct counted_claim {
    struct table_node node;
    struct list in_group, in_waits;
    struct counted_txn *txn;
    struct group *group;
    uint64_t id, serial;
    uint64_t passed_in; /* the last hunt that found it to block nobody, or to be free */
    enum aside aside;
    bool is_bare, is_hidden;
};

struct census {
    struct pool *pool;
    struct table txns, locks, claims;
    /* Every deadlock that has not been found has a member here. The first came first. */
    struct list suspects;
    uint64_t hunt_number;
    size_t waiting_count;
    size_t crowd;  /* the waiting claims that are not bare */
    size_t hidden; /* those that only the backstop can see */
};

void census_init(struct census *census, struct pool *pool, uint64_t seed);

/* Any row is safe. Returns whether it has given a claim to another epoch of its session. */
bool census_apply(struct census *census, site_id owner, const struct census_row *row);

/* These do nothing once the claim has gone. The second makes its transaction a suspect again. */
void census_set_aside(struct census *census, const struct claim_id *waiting, enum aside extent);
void census_restore(struct census *census, const struct claim_id *waiting, enum aside extent);

/* Each frees the record if it has no claim and no visit. */
void census_tidy_txn(struct census *census, struct counted_txn *txn);
void census_tidy_lock(struct census *census, struct counted_lock *lock);

static inline struct counted_claim *census_next_in_group(const struct counted_claim *claim)
{
    return LIST_NEXT_ITEM(&claim->group->claims, claim, struct counted_claim, in_group);
}

static inline struct counted_claim *census_next_wait(const struct counted_claim *claim)
{
    return LIST_NEXT_ITEM(&claim->txn->waits, claim, struct counted_claim, in_waits);
}

#endif
