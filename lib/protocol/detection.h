/* Messages of the strategies that detect deadlocks. lib/strategy says when each is sent. */
#ifndef PROTOCOL_DETECTION_H
#define PROTOCOL_DETECTION_H

#include "protocol/txn.h"

/* Probes and searches. */

/* One initiator's probe on its way, under the strategy `probe`. */
struct carried_probe {
    struct txn initiator;
    uint64_t landmark; /* the hash of one transaction that it has passed */
    uint64_t round;
    uint32_t hops;
};

/* A search, under `edge-chasing` and `generalized`. */
struct search_id {
    struct txn initiator;
    uint64_t round;
};

/*
 * PROBE and CLEAN. Three strategies share PROBE, and a cluster runs only one of them:
 *
 *                  to a manager           to an agent
 *   probe          `to`, `probes`         `path` of one edge, `probes`
 *   edge-chasing   `to`, `search`, `path`  `search`, `path`
 *   generalized    `to`, `search`         `to` with serial 0, `search`
 *
 * The printed algorithms, which only the simulator runs, fill it as `generalized` does, with no
 * round, and add `junior`.
 */
struct probe_message {
    struct claim_id to; /* a queued claim */
    struct search_id search;
    const struct edge *path; /* the edges crossed; the last ends at the agent addressed */
    size_t path_length;
    const struct carried_probe *probes;
    size_t probe_count;
    struct txn junior;
};

/* To an initiator: that round of its probe has lost a branch. */
struct restart_message {
    struct txn initiator;
    uint64_t round;
};

/* To a manager, from a holder whose probes were withheld and who now waits. */
struct resend_message {
    struct claim_id holder;
};

/* Goes back along the edges by which a probe came, and collects them. */
struct trace_message {
    struct carried_probe probe; /* its hops are not sent */
    const struct edge *edges;   /* the end of the cycle, last edge first */
    size_t edge_count;
};

/* One node's condition, for the initiator of a search under `generalized`. */
struct report_message {
    struct claim_id node; /* an agent, with serial 0, or a claim */
    struct search_id search;
    const struct claim_id *pending; /* an agent's claims that are not granted */
    size_t pending_count;
    uint64_t spare;           /* how many of those it can do without */
    const struct edge *edges; /* from a claim to its blockers */
    size_t edge_count;
};

/* Tables. */

/* A row replaces any earlier one about its claim. */
enum row_kind {
    ROW_HOLDS = 1,
    ROW_QUEUES, /* at the back */
    ROW_JUMPS,  /* to the front */
    ROW_LEAVES,
    ROW_EMPTIED,        /* nobody waits for the key any more: forget its holders too */
    ROW_CLAIMS_HELD,    /* from a home: `run` claims with consecutive serials are granted */
    ROW_CLAIMS_AWAITED, /* the same, but they are not */
};

struct row {
    struct claim_id claim;
    struct bytes key; /* empty if the row before has the same */
    enum lock_mode mode;
    enum row_kind kind;
    uint64_t run;
};

/* EDGES, what one event has changed, and TABLE, which answers COLLECT. */
struct table_message {
    uint64_t round; /* of the COLLECT */
    bool is_last;   /* of the messages that carry these rows */
    const struct row *rows;
    size_t row_count;
};

/* TURN, which makes its receiver the controller of a round, and that controller's COLLECT. */
struct round_message {
    uint64_t number;
};

/* Paths. */

/* Edges that the receiver has not had from the sender. */
struct path_message {
    const struct edge *edges;
    size_t edge_count;
};

#endif
