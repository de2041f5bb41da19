/* Messages of the backstop, between a detector and the owners of keys. Protocol version 2. */
#ifndef PROTOCOL_BACKSTOP_H
#define PROTOCOL_BACKSTOP_H

#include "protocol/txn.h"

enum standing {
    STANDING_GONE,
    STANDING_HOLDS,
    STANDING_QUEUED, /* behind every claim on the lock that has a lower number */
    STANDING_FIRST,  /* an upgrade or a promoted waiter: it waits for holders alone */
};

/*
 * One claim as it stands at its owner. It replaces any earlier row of that number. The owner
 * numbers claims and locks itself, so a claim keeps its place when its session moves.
 */
struct census_row {
    uint64_t number;
    enum standing standing; /* if it is gone, the rest is zero */
    uint64_t lock_number;
    struct claim_id claim;
    enum lock_mode mode;
    bool is_bare;
    bool is_hidden;   /* it is a wait that only the backstop can see */
    bool is_unspoken; /* no home speaks for it at present, so it can be in no deadlock */
    uint32_t spare;   /* how many of its waiting claims the transaction can do without */
    uint32_t limit;   /* the slots of a semaphore */
};

/* From an owner, to a detector that has sent it SUBSCRIBE. */
struct rows_message {
    const struct census_row *rows;
    size_t row_count;
};

/* From the detector: it has taken in that many more rows. */
struct counted_message {
    uint64_t row_count;
    bool is_full; /* until it says otherwise, it has no memory for more waits */
};

#endif
