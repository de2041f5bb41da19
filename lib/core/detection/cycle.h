/* The cycle that a victim is shown, out of the edges of its deadlock. */
#ifndef DETECTION_CYCLE_H
#define DETECTION_CYCLE_H

#include "base/arena.h"
#include "protocol/txn.h"

struct cycle {
    const size_t *edges; /* places in the list of edges, that of the first member first */
    size_t length;
};

/* A shortest one through `txn`, or one of no length. Linear in the edges. */
struct cycle cycle_through(const struct txn *txn, const struct edge *edges, size_t count,
                           struct arena *scratch, uint64_t seed);

#endif
