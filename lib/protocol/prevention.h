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
};

/* MARK, which is tentative and answered by POSITIVE; LOCK, which is firm; and UNLOCK. */
struct mark_message {
    struct claim_id claim;
    uint64_t wait;
    struct bytes key;
    enum lock_mode mode;
    const struct declared_key *list; /* empty if it has just been sent */
    size_t list_length;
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
    bool is_behind; /* an older transaction that has declared the key is watching */
    bool is_again;  /* it answers a WATCH with `is_again` */

    /* The printed algorithms, which only the simulator runs, send these alone: an abort signal. */
    struct txn initiator, victim;
};

struct positive_message {
    struct claim_id claim;
    uint64_t wait;
    bool is_placed;
};

#endif
