/*
 * The gateway's transactions, by id, and their callers' leases.
 *
 * A caller holds a lease from the gateway as the gateway does from the cluster. It is promised no
 * more than the library is, and its transaction ends only when it asks, or after that promise has
 * run out. The sessions are opened with `keep`, so the same holds if the gateway dies.
 */
#ifndef CLI_GATEWAY_REGISTRY_H
#define CLI_GATEWAY_REGISTRY_H

#include "base/bytes.h"
#include "base/list.h"
#include "base/table.h"
#include "base/timers.h"

#include <jansson.h>
#include <unknot.h>

#define ID_SIZE 32 /* hexadecimal digits, all random */

enum transaction_state {
    TRANSACTION_OPEN,
    /* These two are remembered for a while. */
    TRANSACTION_LAPSED, /* it was not renewed, which its caller has yet to learn */
    TRANSACTION_RETIRED /* a victim that has ended. Its session keeps its rank for a retry */
};

struct transaction {
    struct table_node node;
    char id[ID_SIZE + 1];
    enum transaction_state state;
    bool is_victim;
    unknot_session *session;
    json_t *held;          /* the mode of each key that the caller was granted */
    struct list exchanges; /* oldest first. Only that one is with the library */
    struct timer expiry;
    struct list in_list; /* in `open` or `ended` */
};

struct registry {
    struct pool pool;
    struct table by_id;
    struct timers timers;
    struct list open, ended; /* oldest first */
    size_t count_max;
    int64_t now_us; /* of the tick in progress */
};

void registry_init(struct registry *registry, size_t count_max);

struct transaction *registry_find(const struct registry *registry, struct bytes id);

/* Adds an open one with no session yet. NULL at the limit, if none that has ended can make way. */
struct transaction *registry_add(struct registry *registry);

/* Closes its session, unless that has been taken from it. */
void registry_remove(struct registry *registry, struct transaction *transaction);

/* After its commit or rollback. */
void registry_end(struct registry *registry, struct transaction *transaction, int64_t now_us);

/*
 * Renews the caller's lease, and returns for how long its locks are safe, counted from when it sent
 * a request that had arrived by `received_us`. 0 if they are lost.
 */
int64_t registry_renew(struct registry *registry, struct transaction *transaction,
                       int64_t received_us, int64_t now_us);

/* Ends those whose time is up, and returns when the next one's is, or NEVER. */
int64_t registry_tick(struct registry *registry, int64_t now_us);

#endif
