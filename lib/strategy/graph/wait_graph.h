/*
 * A wait-for graph. A vertex is a transaction. It needs all of its waiting claims but `spare`, and
 * a claim needs all of its blockers to finish. A vertex with no edges is running.
 *
 * Build one, look for deadlocks in it, and free it. Nothing here recurses.
 */
#ifndef STRATEGY_WAIT_GRAPH_H
#define STRATEGY_WAIT_GRAPH_H

#include "base/table.h"
#include "detection/takeover.h"

enum edge_choice {
    HARD_EDGES,
    ALL_EDGES
};

struct vertex {
    struct table_node node;
    struct txn txn;
    size_t spare;
    struct arc *out, *in;
    bool stuck; /* after a reduction */

    /* Scratch space for whoever walks the graph. */
    size_t blocked_claims;
    struct vertex *next_to_visit, *origin;
    struct arc *via;
    bool visited, passed;
};

/* An edge in its place. */
struct arc {
    struct edge edge;
    struct vertex *from, *to;
    struct arc *next_out, *next_in;
    struct blocked_claim *claim;
    bool aside; /* it counts for nothing */
};

struct wait_graph {
    struct pool *pool;
    struct detection *payer; /* of its steps, or NULL. Once that cannot pay, it has no deadlock */
    size_t arc_count;
    struct table by_txn, claims;
    struct vertex **vertices;
    size_t vertex_count, vertex_capacity;
    struct edge *chosen;
    size_t chosen_count, chosen_capacity;
};

static inline uint64_t hash_claim_id(const struct claim_id *claim, uint64_t seed)
{
    return txn_hash(&claim->txn, seed + hash_number(claim->serial));
}

static inline bool wait_graph_spend(struct wait_graph *graph, size_t steps)
{
    return !graph->payer || detection_spend(graph->payer, steps);
}

void wait_graph_init(struct wait_graph *graph, struct pool *pool, uint64_t seed);
/* Leaves it empty, and ready for use again. */
void wait_graph_free(struct wait_graph *graph);

struct vertex *wait_graph_find(const struct wait_graph *graph, const struct txn *txn);

/* An edge from a transaction to itself is ignored. */
void wait_graph_add(struct wait_graph *graph, const struct edge *edge);

/* For a wait that needs k of n pending claims, `spare` is n - k. It is 0 unless set. */
void wait_graph_set_spare(struct wait_graph *graph, const struct txn *txn, size_t spare);

/* Puts the vertices in order of rank, the oldest first. */
void wait_graph_sort(struct wait_graph *graph);

/*
 * Strikes out whoever could finish if those already struck out did. The rest are `stuck`: each is
 * in a deadlock or behind one. Returns how many they are. Linear in the size of the graph.
 */
size_t wait_graph_reduce(struct wait_graph *graph, enum edge_choice choice);

/* Whether the transaction is stuck after a reduction on all edges. */
bool wait_graph_is_stuck(struct wait_graph *graph, const struct txn *txn);

/* Whether the arc counts, and leads to a vertex that is stuck. */
static inline bool arc_blocks(const struct arc *arc, enum edge_choice choice)
{
    return arc->to->stuck && !arc->aside && (choice == ALL_EDGES || !arc->edge.soft);
}

/*
 * Chooses one deadlock, on hard edges if there is such a one, and among those the one whose
 * youngest member is oldest. Returns false if there is none. Otherwise `chosen` holds a cycle in
 * order or, where members have spare claims, all the edges among members that need each other to
 * stay stuck.
 */
bool wait_graph_choose(struct wait_graph *graph);

/* Chooses the cycle that leads from `member` back to it along each vertex's `via`. */
void wait_graph_choose_cycle(struct wait_graph *graph, const struct vertex *member);

#endif
