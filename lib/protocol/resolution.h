/* Messages that lead from the edges of a suspected deadlock to one changed wait. */
#ifndef PROTOCOL_RESOLUTION_H
#define PROTOCOL_RESOLUTION_H

#include "protocol/txn.h"

/* Who to tell how a resolution ended. `claim` and `round` are the strategy's own. */
struct finder {
    site_id site; /* SITE_NONE for nobody */
    struct claim_id claim;
    uint64_t round;
};

/* To the home of the resolver: the waiting claim that is to be let through or refused. */
struct abort_message {
    struct claim_id resolver;
    struct finder finder;
    const struct edge *edges;
    size_t edge_count;
};

/* From there to each member's home, with the edges that have an end at that home. */
struct confirm_message {
    struct claim_id resolver;
    uint64_t ballot;
    const struct edge *edges;
    size_t edge_count;
};

/* A waiting claim as its home describes it. All zeros if it has gone. */
struct waiter_details {
    struct bytes key;
    const struct identity *client; /* may be NULL */
    int64_t waited_us;
};

struct vote_message {
    struct claim_id resolver;
    uint64_t ballot;
    bool is_yes;
    /* With a yes, one for each edge of the CONFIRM whose waiter lives at the sender, in order. */
    const struct waiter_details *waiters;
    size_t waiter_count;
};

/* To an owner: move this queued claim to the front. */
struct promote_message {
    struct claim_id claim;
};

/* To the finder's site. */
struct resolved_message {
    struct claim_id finder_claim;
    uint64_t finder_round;
    bool was_deadlock;
    const struct edge *edges; /* version 1 echoes those of the ABORT, and nobody reads them */
    size_t edge_count;
};

#endif
