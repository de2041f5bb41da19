/*
 * What a strategy may ask of the core; runtime/hooks.h is what the core tells it. A strategy finds
 * deadlocks; it never grants, refuses or confirms.
 *
 * Strategies know nothing of failures. Whenever a link, a session or the view changes, a new era
 * begins, and messages of an earlier one are not delivered. Within an era, links are reliable and
 * FIFO.
 *
 * Keep all state in detection->pool, reached from detection->state and from the `detection`
 * pointers of agents and queues. A queued entry has one bit, `is_marked`. The core clears them all
 * when an era ends. Within an era, free what hangs on an object when its last hook is called.
 *
 * Pay with detection_spend for any loop that one request can make long.
 *
 * A message may name anything, so look things up and expect them to be gone. Hooks may read the
 * home's and the owner's structures, but change only those fields.
 */
#ifndef DETECTION_STRATEGY_H
#define DETECTION_STRATEGY_H

#include "detection/resolution.h"
#include "home/wait.h"
#include "owner/manager.h"

/* Sends a message of the running era, and pays for it: see takeover.h. */
void detection_send(struct detection *detection, site_id to, struct message *message);

/* Like entry_next_blocker, but it pays, and ends early if it cannot. */
static inline struct entry *detection_next_blocker(struct detection *detection,
                                                   const struct entry *waiting,
                                                   const struct entry *blocker)
{
    /* A reader may look through many other readers for the writers among them. */
    const struct queue *queue = lock_queue(waiting->lock);
    bool reads_queue =
        !blocker && waiting->mode != MODE_EXCLUSIVE && queue->by_mode[MODE_EXCLUSIVE] > 0;
    return detection_spend(detection, 2 + (reads_queue ? queue->length / 4 : 0))
               ? entry_next_blocker(waiting, blocker)
               : NULL;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the argument is declared, not evaluated. */
#define EACH_PAID_BLOCKER(name, detection, waiting)                                                \
    for (struct entry *name = detection_next_blocker(detection, waiting, NULL); name;              \
         name = detection_next_blocker(detection, waiting, name))
/* NOLINTEND(bugprone-macro-parentheses) */

/* Calls the `timer` hook at that time, or at an earlier one already asked for. */
void detection_wake_at(struct detection *detection, int64_t at_us);

#endif
