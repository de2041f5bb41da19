/* What an HTTP request asks of the gateway: its route and its fields, checked. */
#ifndef CLI_GATEWAY_ORDER_H
#define CLI_GATEWAY_ORDER_H

#include "gateway/http.h"

#include <jansson.h>
#include <unknot.h>

enum verb {
    VERB_BEGIN,
    VERB_HOLDERS,
    /* The rest name a transaction. */
    VERB_LOCK,
    VERB_RENEW,
    VERB_UNLOCK,
    VERB_DOWNGRADE,
    VERB_DECLARE,
    VERB_WANTED,
    VERB_COMMIT,
    VERB_ROLLBACK,
    VERB_COUNT
};

struct order {
    enum verb verb;
    struct bytes id; /* of the transaction; for VERB_BEGIN of the victim to retry, if any */
    const char **keys;
    size_t key_count;
    unknot_terms terms;
    int64_t timeout_ms;
    const char *name; /* or NULL */
    bool has_priority;
    int64_t priority;
    int64_t after; /* the version of the holders that the caller has seen, or 0 */
    json_t *fields;
};

/*
 * `host` is a name that the Host header may give, besides localhost and addresses; NULL lets any
 * pass. The order borrows from `request`. Free it after a refusal too.
 */
bool order_read(struct order *order, const struct http_request *request, const char *host,
                struct refusal *refusal);
void order_free(struct order *order);

/* Whether it may wait for other transactions, and can be cancelled. */
static inline bool order_waits(const struct order *order)
{
    return order->verb == VERB_LOCK || order->verb == VERB_WANTED ||
           (order->verb == VERB_HOLDERS && order->after);
}

static inline bool order_ends_transaction(const struct order *order)
{
    return order->verb == VERB_COMMIT || order->verb == VERB_ROLLBACK;
}

#endif
