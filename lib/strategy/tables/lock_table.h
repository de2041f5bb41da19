/*
 * A copy of the contended part of some sites' lock tables, kept up to date by rows. The edges are
 * not stored but follow from it, so a hand-off changes two rows however many wait.
 */
#ifndef STRATEGY_LOCK_TABLE_H
#define STRATEGY_LOCK_TABLE_H

#include "strategy/graph/wait_graph.h"
#include "strategy/tables/rows.h"

struct lock_table {
    struct pool *pool;
    struct table locks, txns, claims;
    struct list waiters;
    uint64_t last_walk;
};

void lock_table_init(struct lock_table *table, struct detection *detection);
void lock_table_clear(struct lock_table *table);

/* Any rows are safe. Those of other kinds are skipped. */
void lock_table_apply(struct lock_table *table, const struct row *rows, size_t count);

static inline bool lock_table_has_waiters(const struct lock_table *table)
{
    return !list_empty(&table->waiters);
}

/* Adds every edge that may be on a cycle. */
void lock_table_draw(struct lock_table *table, struct wait_graph *graph);

/* The same, but only as far as a walk from the edges that these rows have made can reach. */
void lock_table_draw_from(struct lock_table *table, const struct row *rows, size_t count,
                          struct wait_graph *graph);

#endif
