/*
 * What a strategy may ask of the core; runtime/hooks.h is what the core tells it. A strategy finds
 * deadlocks; it never grants, refuses or confirms.
 *
 * Strategies know nothing of failures. Whenever a link, a session or the view changes, a new era
 * begins, and messages of an earlier one are not delivered. Within an era, links are reliable and
 * FIFO.
 *
 * Keep all state in detection->pool, reached from detection->state and from the `detection`
 * pointers of agents, queues and entries. The core clears them all when an era ends. Within an
 * era, free what hangs on an object when its last hook is called.
 *
 * A message may name anything, so look things up and expect them to be gone. Hooks may read the
 * home's and the owner's structures, but change only those pointers.
 */
#ifndef DETECTION_STRATEGY_H
#define DETECTION_STRATEGY_H

#include "detection/resolution.h"
#include "home/wait.h"
#include "owner/manager.h"

/* Sends a message of the running era. */
static inline void detection_send(struct detection *detection, site_id to, struct message *message)
{
    runtime_send(detection->runtime, to, message);
}

/* Calls the `timer` hook at that time, or at an earlier one already asked for. */
void detection_wake_at(struct detection *detection, int64_t at_us);

#endif
