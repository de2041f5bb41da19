#include "detection/cycle.h"

#define NO_EDGE SIZE_MAX

/* A breadth-first walk. Each edge is in the chain for its waiter's hash until it is reached. */
struct walk {
    const struct edge *edges;
    size_t count;
    uint64_t seed;
    size_t *chains, *next_in_chain;
    size_t *reached, reached_count;
    size_t *before; /* the edge from which each was reached */
};

static size_t *chain_of(const struct walk *walk, const struct txn *txn)
{
    return &walk->chains[txn_hash(txn, walk->seed) % walk->count];
}

static void reach_edges_of(struct walk *walk, const struct txn *txn, size_t before)
{
    for (size_t *link = chain_of(walk, txn); *link != NO_EDGE;) {
        size_t at = *link;
        if (!txn_same(&walk->edges[at].waiting.txn, txn)) {
            link = &walk->next_in_chain[at];
            continue;
        }
        *link = walk->next_in_chain[at];
        walk->before[at] = before;
        if (!txn_same(&walk->edges[at].blocking.txn, txn))
            walk->reached[walk->reached_count++] = at;
    }
}

static struct cycle trace_back(const struct walk *walk, size_t last, struct arena *scratch)
{
    size_t length = 0;
    for (size_t at = last; at != NO_EDGE; at = walk->before[at])
        length++;
    size_t *edges = arena_alloc(scratch, length * sizeof *edges), *place = edges + length;
    for (size_t at = last; at != NO_EDGE; at = walk->before[at])
        *--place = at;
    return (struct cycle){edges, length};
}

struct cycle cycle_through(const struct txn *txn, const struct edge *edges, size_t count,
                           struct arena *scratch, uint64_t seed)
{
    INVARIANT(count > 0);
    size_t *room = arena_alloc(scratch, 4 * count * sizeof *room);
    struct walk walk = {edges,
                        count,
                        seed,
                        .chains = room,
                        .next_in_chain = room + count,
                        .reached = room + 2 * count,
                        .before = room + 3 * count};
    for (size_t at = 0; at < count; at++)
        walk.chains[at] = NO_EDGE;
    for (size_t at = count; at-- > 0;) {
        size_t *chain = chain_of(&walk, &edges[at].waiting.txn);
        walk.next_in_chain[at] = *chain;
        *chain = at;
    }
    reach_edges_of(&walk, txn, NO_EDGE);
    for (size_t next = 0; next < walk.reached_count; next++) {
        size_t at = walk.reached[next];
        if (txn_same(&edges[at].blocking.txn, txn))
            return trace_back(&walk, at, scratch);
        reach_edges_of(&walk, &edges[at].blocking.txn, at);
    }
    return (struct cycle){0};
}
