/* Messages between a transaction's home and a key's owner, in the ordinary course of locking. */
#ifndef PROTOCOL_LOCKING_H
#define PROTOCOL_LOCKING_H

#include "protocol/client.h"

/* From a home. */

struct request_message {
    struct claim_id claim;
    struct bytes key;
    enum lock_mode mode;
    bool is_try;                   /* refuse it rather than queue it */
    bool is_upgrade;               /* the transaction holds the key in a weaker mode */
    bool is_bare;                  /* it asks for this one key, and holds nothing */
    uint64_t ticket;               /* its place in the queue before a restart or a move, or 0 */
    const struct identity *client; /* NULL if the owner has been told already */
};

struct release_message {
    struct claim_id claim;
    bool wants_done;
};

/* Releases all of the transaction's claims at this owner. */
struct end_message {
    struct txn txn;
    bool wants_done;
};

/* From an owner. */

struct grant_message {
    struct claim_id claim;
    uint64_t token;
    bool probes_withheld; /* others wait behind it: ask for their probes by RESEND */
};

struct queued_message {
    struct claim_id claim;
    uint64_t ticket;
};

struct refuse_message {
    struct claim_id claim;
    enum status status; /* a later release may send one that this does not know */
    struct bytes reason;
};

/* Answers each message that has `wants_done`, in order. */
struct done_message {
    struct txn txn;
    int64_t confirmed_in_us; /* how long until the reclaimed locks may be promised again */
};

#endif
