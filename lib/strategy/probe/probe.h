/*
 * The priority probe of Choudhary, Kohler, Stankovic and Towsley (1989), repaired.
 *
 * A waiter's probe travels along the edges, through transactions younger than its initiator, so
 * only the oldest member of a cycle sees its probe return. Agents and managers keep the probes
 * that they have passed on, and a new edge extends them instead of starting a search.
 *
 * Each agent remembers the edge by which a probe came. Those edges form a tree below the
 * initiator: CLEAN goes down it when an edge ends, and TRACE goes up it to collect a cycle.
 * A wait's probe is of round 0. A restart takes a round above all that its agent has used.
 */
#ifndef STRATEGY_PROBE_H
#define STRATEGY_PROBE_H

#include "strategy/probe/probe_queue.h"

/* Puts a probe from a message in the queue. */
struct probe *probe_store(struct detection *detection, struct probe_queue *queue,
                          const struct carried_probe *carried);

enum {
    PROBE_BATCH_MAX = 64
};

/* Probes that travel, or are cleaned, in one message. */
struct probe_batch {
    enum message_kind kind;
    size_t count;
    struct carried_probe probes[PROBE_BATCH_MAX];
};

/* Leaves the probes as they are: clearing them would cost more than most batches do. */
static inline void probe_batch_start(struct probe_batch *batch, enum message_kind kind)
{
    batch->kind = kind;
    batch->count = 0;
}

/* Returns whether the batch is now full, and must be sent. */
bool probe_batch_add(struct probe_batch *batch, const struct probe *probe);

void probe_agent_queued(struct detection *detection, struct agent *agent, struct claim *claim);
void probe_agent_granted(struct detection *detection, struct agent *agent, struct claim *claim,
                         bool withheld);
void probe_agent_gave_up(struct detection *detection, struct agent *agent,
                         const struct claim *claim);
void probe_agent_wait_ended(struct detection *detection, struct agent *agent);
void probe_agent_ended(struct detection *detection, struct agent *agent);
void probe_agent_on_probe(struct detection *detection, const struct probe_message *message);
void probe_agent_on_clean(struct detection *detection, const struct probe_message *message);
void probe_agent_on_restart(struct detection *detection, const struct restart_message *message);
void probe_agent_on_trace(struct detection *detection, const struct trace_message *message);

void probe_manager_rebuild(struct detection *detection, struct lock *lock);
void probe_manager_queued(struct detection *detection, struct entry *requester);
void probe_manager_leaving(struct detection *detection, struct entry *requester, bool granted);
void probe_manager_promoting(struct detection *detection, struct entry *reader);
bool probe_manager_holder_added(struct detection *detection, struct entry *holder);
void probe_manager_holder_removed(struct detection *detection, struct entry *holder);
void probe_manager_settled(struct detection *detection, struct lock *lock);
void probe_manager_emptied(struct detection *detection, struct queue *queue);
void probe_manager_on_probe(struct detection *detection, const struct probe_message *message);
void probe_manager_on_clean(struct detection *detection, const struct probe_message *message);
void probe_manager_on_resend(struct detection *detection, const struct resend_message *message);

#endif
