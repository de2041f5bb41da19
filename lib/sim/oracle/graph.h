/* The true wait-for graph, read from the agents and managers of every site at one instant. */
#ifndef SIM_ORACLE_GRAPH_H
#define SIM_ORACLE_GRAPH_H

#include "sim/world/world.h"

#define NO_VERTEX SIZE_MAX

/* An agent that waits. */
struct vertex {
    const struct agent *agent;
    size_t next_of_client; /* an agent may linger after its session has moved on */
    size_t first_arc, arc_count;
    size_t spare; /* how many of its pending claims it can do without */
    size_t limit; /* if it waits for a slot: it is stuck only if so many holders are */
    bool stuck, waited_for;
};

/* A live, pending claim waits for another live claim. */
struct arc {
    struct claim_id waiting, blocking;
    uint64_t key_hash;
    uint32_t pid; /* of the waiting client */
    bool soft;
    size_t from, to; /* `to` is NO_VERTEX if the blocker does not wait */
};

/* Reads all that `origin` waits for, directly or not; with NULL, every wait. If it `remembers`, an
 * arc of the last reading stays for as long as its two claims do. */
void graph_read(struct sim *sim, const struct agent *origin, bool remembers);

/*
 * Marks as stuck those who could not finish even if all others did, but for those who merely wait
 * behind them. Soft arcs count only with `soft`. Returns whether anyone is stuck.
 */
bool graph_reduce(struct graph *graph, bool soft);

static inline bool graph_binds(const struct graph *graph, const struct arc *arc, bool soft)
{
    return (soft || !arc->soft) && arc->to != NO_VERTEX && graph->vertices[arc->from].stuck &&
           graph->vertices[arc->to].stuck;
}

const struct agent *graph_find_agent(const struct sim *sim, const struct txn *txn);

#endif
