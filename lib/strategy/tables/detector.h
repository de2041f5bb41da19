/*
 * One site that keeps the contended locks of all: what `continuous`, `periodic` and `local-global`
 * share. Managers send it EDGES, with the rows that one event has changed.
 */
#ifndef STRATEGY_DETECTOR_H
#define STRATEGY_DETECTOR_H

#include "strategy/graph/docket.h"
#include "strategy/tables/lock_table.h"

/* Something to do once, a detect_interval after the first reason to. A zeroed one is not set. */
struct period {
    int64_t ends_us;
};

void period_start(struct detection *detection, struct period *period);
/* For the `timer` hook. Returns true once. */
bool period_has_ended(struct detection *detection, struct period *period);

/* Fills `sites` with this site and the members linked to it, lowest first. Returns how many. */
size_t reachable_sites(const struct detection *detection, site_id sites[SITES_MAX]);

/* Every site has one, as any may be the lowest that another can reach. */
struct detector {
    struct lock_table table;
    struct docket docket;
    struct period period;
};

void detector_init(struct detection *detection, struct detector *detector);

/* To the lowest reachable site. If that changes, so does the era, and all is sent again. */
void detector_send(struct detection *detection, const struct rows *rows);

/* Takes in EDGES. The waits in it add to the budget. */
void detector_apply(struct detection *detection, struct lock_table *table,
                    const struct table_message *edges);

/* Breaks every deadlock in the table, or only those that `rows` have just closed. */
void detector_look(struct detection *detection, struct docket *docket, struct lock_table *table);
void detector_look_from(struct detection *detection, struct docket *docket,
                        struct lock_table *table, const struct row *rows, size_t count);

/* Hooks, for a strategy whose state starts with a struct detector. */
void detector_start(struct detection *detection);
void detector_lock_settled(struct detection *detection, struct lock *lock);
void detector_queue_emptied(struct detection *detection, struct queue *queue);
/* Applies EDGES and starts the period. */
void detector_receive_for_later(struct detection *detection, site_id from,
                                const struct message *message);

/* For a struct strategy: the hooks that tell the detector of every change. */
#define DETECTOR_HOOKS                                                                             \
    .start = detector_start, .rebuild_lock = detector_lock_settled,                                \
    .lock_settled = detector_lock_settled, .queue_emptied = detector_queue_emptied, JOURNAL_HOOKS

#endif
