/* What a home that has stopped cleanly leaves to its next run. */
#ifndef PROTOCOL_DEBTS_H
#define PROTOCOL_DEBTS_H

#include "base/common.h"

/* A session whose client may still believe that it holds locks, on the word of this home. */
struct debt {
    uint64_t session;
    uint32_t epoch;
    /* Or the opposite: it has moved to this home, and an earlier one may yet need to hear that. */
    bool is_notice;
    int64_t left_us; /* of its lease, at the stop */
};

/* All such sessions. One block of memory: free it with free(). */
struct debts {
    size_t count;
    struct debt items[];
};

static inline size_t debts_size(size_t count)
{
    return sizeof(struct debts) + count * sizeof(struct debt);
}

#endif
