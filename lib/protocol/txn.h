/* The names that every layer shares: sites, keys, transactions, claims and edges. */
#ifndef PROTOCOL_TXN_H
#define PROTOCOL_TXN_H

#include "base/error.h"
#include "base/hash.h"
#include "base/text.h"
#include "protocol/mode.h"

enum {
    SITES_MAX = 128,
    SITE_NONE = 255,
    KEY_MAX = 1024
};

/* A site's place in the view. */
typedef uint8_t site_id;

bool key_check(struct bytes key, struct error *error);

/* Who is behind a session, for operators. Both strings are NUL-terminated and may be any bytes. */
struct identity {
    uint32_t pid;
    char name[64];
    char host[68];
};

/* A transaction: its id, its rank, and where its agent lives. */
struct txn {
    uint64_t session;
    uint64_t number;  /* within the session, from 1 */
    int64_t start_us; /* the home's wall clock */
    int32_t priority;
    uint32_t epoch; /* of the session: each resume raises it and makes a new agent */
    site_id home;
};

/* Whether both name one agent. A resumed transaction is a different one to detection. */
static inline bool txn_same(const struct txn *a, const struct txn *b)
{
    return a->session == b->session && a->number == b->number && a->epoch == b->epoch;
}

/* Whether `a` outranks `b`. A total order on agents. */
static inline bool txn_older(const struct txn *a, const struct txn *b)
{
    if (a->priority != b->priority)
        return a->priority > b->priority;
    if (a->start_us != b->start_us)
        return a->start_us < b->start_us;
    if (a->session != b->session)
        return a->session < b->session;
    return a->number != b->number ? a->number < b->number : a->epoch < b->epoch;
}

/* Equal for every epoch of a transaction. */
static inline uint64_t txn_hash(const struct txn *txn, uint64_t seed)
{
    return hash_number(hash_number(txn->session ^ seed) + txn->number);
}

/* The id that operators see and `unknot kill` takes: "SESSION-NUMBER", the session in hex. */
void txn_format_id(struct text *text, const struct txn *txn);
bool txn_parse_id(const char *id, struct txn *txn);

/* Names a claim: one transaction's wish for one key. An agent never reuses a serial. */
struct claim_id {
    struct txn txn;
    uint64_t serial;
};

static inline bool claim_id_same(const struct claim_id *a, const struct claim_id *b)
{
    return a->serial == b->serial && txn_same(&a->txn, &b->txn);
}

/* A queued claim waits for another claim on the same key. */
struct edge {
    struct claim_id waiting, blocking;
    bool soft; /* the blocker is no holder, only a writer ahead of this reader */
};

/* One member of a cycle. It waits for `key`, which the next member (or the first) holds. */
struct cycle_step {
    struct txn txn;
    struct identity client;
    struct bytes key;
};

/* Writes `deadlock a[1] waits for "x" held by b[2], which waits for ...`, the victim first. */
void cycle_format(struct text *text, const struct cycle_step *steps, size_t count);
/* The same for no more than `most` members. */
void cycle_format_start(struct text *text, const struct cycle_step *steps, size_t count,
                        size_t most);

/* Writes `name[pid]`, escaped. */
void identity_format(struct text *text, const struct identity *client);

#endif
