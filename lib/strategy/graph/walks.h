/*
 * Chin's two walks, for a graph in which a vertex waits for at most one other: the end of `via`.
 * A walk need not start on the cycle that it runs into, so it cannot wait to see its start again.
 *
 * Each marks its way `visited`, and returns a member of the cycle that it found, or NULL.
 */
#ifndef STRATEGY_WALKS_H
#define STRATEGY_WALKS_H

#include "strategy/graph/wait_graph.h"

/* Detect-Cycle-1: a walk of more steps than there are vertices has gone round. */
struct vertex *walk_by_counter(struct vertex *start, size_t vertex_count);

/* Detect-Cycle-2: so has one that meets its own marks. It stops where an earlier walk has been. */
struct vertex *walk_by_marks(struct vertex *start);

#endif
