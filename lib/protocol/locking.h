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
    const struct terms *terms;     /* may be NULL */
    uint32_t spare;                /* how many claims of this wait the transaction can do without */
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

/* Changes a held claim, which keeps its token and its slot. Answered by DONE. */
struct amend_message {
    struct claim_id claim;
    uint64_t new_serial;       /* the same unless the mode changes */
    enum lock_mode mode;       /* one that the old mode covers */
    const struct terms *terms; /* replace the old ones; may be NULL */
};

/* Asks for a holder of the key, to name in an error. Answered by DONE. */
struct blame_message {
    struct txn txn;
    struct bytes key;
};

/* Asks who holds a key. A session has one such question at a time: an empty key withdraws it. */
struct who_message {
    struct txn txn; /* names the session; no transaction need be open */
    uint64_t id;
    struct bytes key;
    uint64_t seen; /* answer with the roll after this version; 0 for the present one */
    bool follows;  /* more questions will come, so remember the changes */
    bool is_try;   /* do not wait for a change */
};

/* From an owner. */

struct grant_message {
    struct claim_id claim;
    uint64_t token;
    bool probes_withheld; /* others wait behind it: ask for their probes by RESEND */
    uint32_t slot;        /* of a semaphore */
};

struct queued_message {
    struct claim_id claim;
    uint64_t ticket;
};

struct refuse_message {
    struct claim_id claim;
    enum status status;  /* a later release may send one that this does not know */
    struct bytes reason; /* for BUSY, as `holder` in DONE */
};

/* Answers each message that has `wants_done`, in order. */
struct done_message {
    struct txn txn;
    int64_t confirmed_in_us; /* how long until the reclaimed locks may be promised again */
    struct bytes holder;     /* answers BLAME: "by name[pid] on host", or empty */
};

/* Somebody waits for this claim, whose terms ask to be told. */
struct wanted_message {
    struct claim_id claim;
};

/* Answers WHO. */
struct roll_message {
    struct txn txn;
    uint64_t id;
    const struct roll *roll; /* NULL for a try that has found no change */
    bool is_too_long;        /* to send */
};

#endif
