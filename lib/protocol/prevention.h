/*
 * Messages of the strategy `prevention`, between an agent and the manager of a key. `wait` is the
 * number of the agent's wait, which a manager echoes so that an answer to an earlier one is known.
 */
#ifndef PROTOCOL_PREVENTION_H
#define PROTOCOL_PREVENTION_H

#include "protocol/txn.h"

/* One line of a transaction's declared list. */
struct declared_key {
    struct bytes key;
    enum lock_mode mode;
};

/* From an agent. */

/* WATCH and UNWATCH. MARKS for each mark and then SIGNAL answer a WATCH, and each change follows.
 */
struct watch_message {
    struct txn watcher;
    uint64_t wait;
    struct bytes key;
    bool is_declared; /* the key is on the watcher's own list, in `mode` */
    enum lock_mode mode;
    bool is_again; /* it names no key, and asks only for a SIGNAL behind the changes so far */

    /* From version 2. With a list, and no key, it stands for one message for each of those keys and
     * then one with `is_again`, but the SIGNAL of a key is left out unless it is behind. */
    const struct declared_key *list;
    size_t list_length;
    bool is_wanted; /* the watcher is waiting for this very key, in `wanted` */
    enum lock_mode wanted;
};

/*
 * MARK, which is tentative and answered by POSITIVE; LOCK, which is firm; and UNLOCK.
 *
 * From version 2, also ENROL and RETRACT, whose claim has no serial. ENROL brings the list, and is
 * answered by POSITIVE unless it is a holder's. Its key, if any, is the one that a MARK will wait
 * for.
 */
struct mark_message {
    struct claim_id claim;
    uint64_t wait;
    struct bytes key;
    enum lock_mode mode;
    const struct declared_key *list; /* empty if it has just been sent */
    size_t list_length;

    /* From version 2. */
    bool is_early;           /* a MARK that no look has gone before */
    bool may_wait;           /* in the key's lobby, rather than be turned down */
    bool is_holder;          /* the transaction holds a lock */
    bool is_last;            /* it is asking for all that is left of its list */
    enum lock_mode declared; /* for this key */
};

/* From a manager. */

/* A new or changed mark. */
struct marks_message {
    struct txn watcher;
    uint64_t wait;
    struct bytes key;
    struct claim_id mark;
    enum lock_mode mode;
    bool is_firm;
    const struct declared_key *list; /* that of the mark's transaction, if it is new */
    size_t list_length;
};

struct signal_message {
    struct txn watcher;
    uint64_t wait;
    struct bytes key;
    bool is_behind;   /* an older transaction that has declared the key is watching */
    bool is_again;    /* it answers a WATCH with `is_again` */
    bool is_too_much; /* from version 2: the manager cannot keep this watcher informed */

    /* The printed algorithms, which only the simulator runs, send these alone: an abort signal. */
    struct txn initiator, victim;
};

struct positive_message {
    struct claim_id claim;
    uint64_t wait;
    bool is_placed;
    /* From version 2. */
    bool is_safe;     /* this early mark needs no look */
    bool is_too_much; /* there is no memory for the enrolment */
};

/* From version 2, between all members at the start of an era. */
struct muster_message {
    uint64_t view_number;
    bool
        is_clear; /* as an owner it knows every holder's list; else as a home it has sent its own */
};

#endif
