/*
 * From the edges that a strategy names to one changed wait.
 *
 * The edges were seen at different times, so they may never have stood together. The resolver
 * asks every member's home whether the member is still in that wait and still has its blocking
 * claims. Neither can come back once it has gone, so a unanimous yes proves that all the edges
 * stood at the moment of asking.
 */
#ifndef DETECTION_RESOLUTION_H
#define DETECTION_RESOLUTION_H

#include "detection/detection.h"

/*
 * Starts on the edges of one deadlock. They are a cycle or, with k-of-n requests, all the edges
 * among a set of transactions that block each other. `finder` may be NULL.
 */
void resolution_start(struct detection *detection, const struct edge *edges, size_t edge_count,
                      const struct finder *finder);

/* The edge whose waiter resolves: the oldest reader that could be let through, else the youngest.
 * There must be at least one. */
const struct edge *resolution_weakest_edge(const struct detection *detection,
                                           const struct edge *edges, size_t count);

/* Refuses the wait with no confirmation, as the printed algorithms do. For the simulator alone. */
void resolution_refuse_unconfirmed(struct detection *detection, struct agent *agent);

/* ABORT to RESOLVED, of the running era. */
void resolution_receive(struct detection *detection, site_id from, const struct message *message);
/* The agent's transaction is ending: what it was resolving is refuted. */
void resolution_drop_ballots(struct detection *detection, struct agent *agent);

#endif
