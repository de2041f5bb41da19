/*
 * The cycles that a site has handed to resolution.
 *
 * A copy of a remote table lags, so a cycle stays in it for a while after it has been broken or
 * refuted. The docket sets one edge of each such cycle aside, so that it is not named again and
 * again, and says when to look again, so that the edge hides no other cycle for long.
 */
#ifndef STRATEGY_DOCKET_H
#define STRATEGY_DOCKET_H

#include "detection/strategy.h"
#include "strategy/graph/wait_graph.h"

struct docket {
    struct list cases;
    uint64_t last_round;
};

void docket_init(struct docket *docket);

/* An empty graph in the site's detection memory. */
void docket_start_graph(struct detection *detection, struct wait_graph *graph);

/* Sets aside the edges of the open cases. Call it once the graph is complete. */
void docket_set_aside(const struct docket *docket, struct wait_graph *graph);

/* Hands the graph's chosen cycle to resolution, and sets aside the edges that this will remove. */
void docket_submit(struct detection *detection, struct docket *docket, struct wait_graph *graph);

/* Does both for every deadlock in the graph, and frees it. */
void docket_resolve_all(struct detection *detection, struct docket *docket,
                        struct wait_graph *graph);

/* For the `resolved` and `timer` hooks. Each returns whether the whole graph needs another look. */
bool docket_on_resolved(struct detection *detection, struct docket *docket,
                        const struct finder *finder, bool confirmed);
bool docket_on_timer(struct detection *detection, struct docket *docket);

#endif
