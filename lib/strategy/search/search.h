/*
 * What edge-chasing and generalized share: when an agent starts a search, and how it takes part
 * in another's only once.
 *
 * Every new edge touches a transaction that then searches or is running. So a hand-off starts
 * nothing at the other waiters, and searches never have to suppress each other.
 */
#ifndef STRATEGY_SEARCH_H
#define STRATEGY_SEARCH_H

#include "strategy/probe/probe_queue.h"

/* An agent's state, from its first search or visit on. */
struct searcher {
    uint64_t round; /* of its latest search */
    bool open;      /* that search has not come to an end */
    void *findings; /* the strategy's */
    struct probe_queue visits;
};

/* Opens a new round if all the agent's keys have answered and it is still blocked. Else NULL. */
struct searcher *search_open(struct detection *detection, struct agent *agent);

/* The initiator, if it lives here and that round is still open. */
struct agent *search_initiator(const struct detection *detection, const struct txn *txn,
                               uint64_t round);

/* Ends the search and hands over its deadlock. */
void search_resolve(struct detection *detection, struct agent *initiator, const struct edge *edges,
                    size_t edge_count);

/* Whether this is the first time that the waiting agent meets that round, or any later one. */
bool search_first_visit(struct detection *detection, struct agent *agent,
                        const struct txn *initiator, uint64_t round);

/* Hooks. The first three start a search, by the strategy's own `rebuild_agent`. */
void search_claim_queued(struct detection *detection, struct agent *agent, struct claim *claim);
void search_claim_granted(struct detection *detection, struct agent *agent, struct claim *claim,
                          bool withheld);
void search_resolved(struct detection *detection, const struct finder *finder, bool confirmed);
void search_wait_ended(struct detection *detection, struct agent *agent);
void search_txn_ended(struct detection *detection, struct agent *agent);
void search_forget_visits(struct detection *detection);

#endif
