#include "gateway/desk.h"

#include "protocol/mode.h"

#define CANCELLED_MESSAGE "the request was cancelled"
#define LAPSED_MESSAGE "the transaction was not renewed in time, and has been rolled back"

static void turn_away(struct exchange *exchange, enum http_code code, const char *why)
{
    struct refusal refusal;
    refuse(&refusal, code, "%s", why);
    exchange->answer(exchange, answer_of_refusal(&refusal));
}

/* Every answer within an open transaction renews it. One that cannot be relied on is `lost`. */
static struct answer with_validity(const struct exchange *exchange, struct answer answer)
{
    struct desk *desk = exchange->desk;
    struct transaction *transaction = exchange->transaction;
    int64_t valid_ms =
        registry_renew(&desk->registry, transaction, exchange->received_us, desk->now_us());
    if (valid_ms == 0 && answer.code == HTTP_OK) {
        json_decref(answer.body);
        bool is_told = unknot_check(transaction->session) == UNKNOT_LOST;
        answer = answer_of_status(UNKNOT_LOST, is_told ? unknot_error(transaction->session)
                                                       : "the lease is running out");
    }
    json_object_set_new(answer.body, "valid_ms", json_integer(valid_ms));
    return answer;
}

static enum lock_mode held_mode(const struct transaction *transaction, const char *key)
{
    const json_t *mode = json_object_get(transaction->held, key);
    return mode ? (enum lock_mode)json_integer_value(mode) : MODE_NONE;
}

static void note_mode(struct transaction *transaction, const char *key, enum lock_mode mode)
{
    json_object_set_new(transaction->held, key, json_integer(mode));
}

static void note_grant(const struct exchange *exchange, const uint64_t *tokens)
{
    const struct order *order = &exchange->order;
    for (size_t i = 0; i < order->key_count; i++) {
        enum lock_mode before = held_mode(exchange->transaction, order->keys[i]);
        if (tokens[i])
            note_mode(exchange->transaction, order->keys[i],
                      mode_join(before, (enum lock_mode)order->terms.mode));
    }
}

/* The grant has won the race with the cancel. Whatever the session is asked next comes after this.
 */
static void take_grant_back(const struct exchange *exchange, const uint64_t *tokens)
{
    const struct order *order = &exchange->order;
    for (size_t i = 0; i < order->key_count; i++) {
        enum lock_mode before = held_mode(exchange->transaction, order->keys[i]);
        if (tokens[i] && before == MODE_NONE)
            unknot_submit_unlock(exchange->session, order->keys[i], NULL, NULL);
        else if (tokens[i] && !mode_covers(before, (enum lock_mode)order->terms.mode))
            unknot_submit_downgrade(exchange->session, order->keys[i], (unknot_mode)before, NULL,
                                    NULL);
    }
}

static struct answer take_outcome(struct exchange *exchange, unknot_status status,
                                  const uint64_t *tokens)
{
    const struct order *order = &exchange->order;
    struct transaction *transaction = exchange->transaction;
    if (status == UNKNOT_OK && order->verb == VERB_LOCK) {
        if (exchange->is_cancelled || exchange->has_hung_up(exchange)) {
            take_grant_back(exchange, tokens);
            return answer_of_status(UNKNOT_CANCELLED, CANCELLED_MESSAGE);
        }
        note_grant(exchange, tokens);
    } else if (status == UNKNOT_OK && order->verb == VERB_DOWNGRADE) {
        note_mode(transaction, order->keys[0], (enum lock_mode)order->terms.mode);
    }
    transaction->is_victim |= status == UNKNOT_DEADLOCK;
    struct answer answer = answer_of_outcome(order, exchange->session, status, tokens);
    if (status == UNKNOT_OK && order->verb == VERB_BEGIN)
        json_object_set_new(answer.body, "id", json_string(transaction->id));
    return answer;
}

/* Answers the transaction's oldest exchange. Returns the next, if there is one. */
static struct exchange *finish(struct exchange *exchange, struct answer answer)
{
    struct desk *desk = exchange->desk;
    struct transaction *transaction = exchange->transaction;
    list_remove(&exchange->in_list);
    struct exchange *next = LIST_HEAD_ITEM(&transaction->exchanges, struct exchange, in_list);
    if (order_ends_transaction(&exchange->order)) {
        registry_end(&desk->registry, transaction, desk->now_us());
    } else if (exchange->order.verb == VERB_BEGIN && answer.code != HTTP_OK) {
        registry_remove(&desk->registry, transaction);
    } else {
        answer = with_validity(exchange, answer);
    }
    exchange->answer(exchange, answer);
    return next;
}

static void start(struct exchange *exchange);

static void on_outcome(void *context, unknot_session *session, unknot_status status,
                       const uint64_t *tokens)
{
    struct exchange *exchange = context;
    (void)session;
    if (--exchange->answers_due == 0)
        start(finish(exchange, take_outcome(exchange, status, tokens)));
}

/* The library takes one key at a time. They are all held, so they all end alike. */
static unknot_status submit_unlocks(struct exchange *exchange)
{
    const struct order *order = &exchange->order;
    exchange->answers_due = 0;
    unknot_status status = UNKNOT_OK;
    for (size_t i = 0; i < order->key_count && status == UNKNOT_OK; i++) {
        bool is_repeated = json_object_del(exchange->transaction->held, order->keys[i]) != 0 && i;
        if (is_repeated)
            continue;
        status = unknot_submit_unlock(exchange->session, order->keys[i], on_outcome, exchange);
        exchange->answers_due += status == UNKNOT_OK;
    }
    return exchange->answers_due > 0 ? UNKNOT_OK : status;
}

static unknot_status submit(struct exchange *exchange)
{
    const struct order *order = &exchange->order;
    unknot_session *session = exchange->session = exchange->transaction->session;
    exchange->answers_due = 1;
    switch (order->verb) {
    case VERB_BEGIN:
        if (!order->has_priority)
            return unknot_submit_begin(session, on_outcome, exchange);
        return unknot_submit_begin_priority(session, (int32_t)order->priority, on_outcome,
                                            exchange);
    case VERB_LOCK:
        return unknot_submit_lock_with(session, order->keys, order->key_count, &order->terms,
                                       order->timeout_ms, on_outcome, exchange);
    case VERB_UNLOCK:
        return submit_unlocks(exchange);
    case VERB_DOWNGRADE:
        return unknot_submit_downgrade(session, order->keys[0], order->terms.mode, on_outcome,
                                       exchange);
    case VERB_DECLARE:
        return unknot_submit_declare_with(session, order->keys, order->key_count, &order->terms,
                                          on_outcome, exchange);
    case VERB_WANTED:
        return unknot_submit_await_wanted(session, order->keys[0], order->timeout_ms, on_outcome,
                                          exchange);
    case VERB_COMMIT:
        return unknot_submit_commit(session, on_outcome, exchange);
    default:
        INVARIANT(order->verb == VERB_ROLLBACK);
        return unknot_submit_rollback(session, on_outcome, exchange);
    }
}

/* Gives the oldest exchange, or NULL, to the library. One that ends at once makes way for the next.
 */
static void start(struct exchange *exchange)
{
    while (exchange) {
        unknot_status status = exchange->is_cancelled ? UNKNOT_CANCELLED : submit(exchange);
        if (status == UNKNOT_OK)
            return;
        const char *why =
            exchange->is_cancelled ? CANCELLED_MESSAGE : unknot_error(exchange->session);
        exchange = finish(exchange, answer_of_status(status, why));
    }
}

void desk_cancel(struct exchange *exchange)
{
    if (!order_waits(&exchange->order) || exchange->is_cancelled)
        return;
    exchange->is_cancelled = true;
    if (exchange->session)
        unknot_cancel(exchange->session);
}

/* A transaction does one thing at a time, but need not wait to hear that a cancel has worked. */
static bool make_way(struct transaction *transaction, const struct order *order)
{
    LIST_EACH(struct exchange, ahead, &transaction->exchanges, in_list) {
        if (order_ends_transaction(order) || ahead->order.verb == VERB_WANTED ||
            ahead->has_hung_up(ahead))
            desk_cancel(ahead);
        if (!ahead->is_cancelled && !order_ends_transaction(order))
            return false;
    }
    return true;
}

static void enqueue(struct exchange *exchange)
{
    struct list *exchanges = &exchange->transaction->exchanges;
    bool is_first = list_empty(exchanges);
    list_append(exchanges, &exchange->in_list);
    if (is_first)
        start(exchange);
}

/* So that an unlock of several keys releases all of them or none. */
static bool check_held(const struct exchange *exchange, struct refusal *refusal)
{
    const struct order *order = &exchange->order;
    for (size_t i = 0; order->verb == VERB_UNLOCK && order->key_count > 1 && i < order->key_count;
         i++) {
        if (held_mode(exchange->transaction, order->keys[i]) == MODE_NONE)
            return refuse_word(refusal, HTTP_BAD_REQUEST, bytes_of(order->keys[i]), "is not held");
    }
    return true;
}

static bool is_ending(const struct transaction *transaction)
{
    LIST_EACH(struct exchange, exchange, &transaction->exchanges, in_list) {
        if (order_ends_transaction(&exchange->order))
            return true;
    }
    return false;
}

static void continue_transaction(struct exchange *exchange, struct transaction *transaction)
{
    INVARIANT(transaction);
    enum verb verb = exchange->order.verb;
    struct refusal refusal;
    if (transaction->state != TRANSACTION_OPEN && verb == VERB_ROLLBACK)
        exchange->answer(exchange, answer_of_status(UNKNOT_OK, NULL));
    else if (transaction->state == TRANSACTION_LAPSED)
        exchange->answer(exchange, answer_of_status(UNKNOT_LOST, LAPSED_MESSAGE));
    else if (transaction->state == TRANSACTION_RETIRED || is_ending(transaction))
        turn_away(exchange, HTTP_NOT_FOUND, "the transaction with this id has ended");
    else if (verb == VERB_RENEW)
        exchange->answer(exchange, with_validity(exchange, answer_of_status(UNKNOT_OK, NULL)));
    else if (!check_held(exchange, &refusal))
        exchange->answer(exchange, answer_of_refusal(&refusal));
    else if (!make_way(transaction, &exchange->order))
        turn_away(exchange, HTTP_CONFLICT, "another request of this transaction is in progress");
    else
        enqueue(exchange);
}

/* A victim's rank passes to the next transaction of its session. */
static unknot_session *take_session(struct desk *desk, struct transaction *victim)
{
    unknot_session *session = victim->session;
    if (victim->state == TRANSACTION_OPEN)
        unknot_submit_rollback(session, NULL, NULL);
    victim->session = NULL;
    registry_remove(&desk->registry, victim);
    return session;
}

static void begin_transaction(struct exchange *exchange, struct transaction *victim)
{
    struct desk *desk = exchange->desk;
    if (victim && !victim->is_victim) {
        turn_away(exchange, HTTP_BAD_REQUEST, "\"retry_of\" is not the id of a deadlock's victim");
        return;
    }
    if (victim && !list_empty(&victim->exchanges)) {
        turn_away(exchange, HTTP_CONFLICT, "a request of the victim is in progress");
        return;
    }
    unknot_session *session = victim ? take_session(desk, victim) : NULL;
    struct transaction *transaction = exchange->transaction = registry_add(&desk->registry);
    if (!transaction) {
        struct refusal refusal;
        refuse(&refusal, HTTP_TOO_MANY, "too many transactions: the gateway's limit is %zu",
               desk->registry.count_max);
        unknot_close(session);
        exchange->answer(exchange, answer_of_refusal(&refusal));
    } else if (session || unknot_session_open_as(desk->connection, exchange->order.name,
                                                 &session) == UNKNOT_OK) {
        transaction->session = session;
        enqueue(exchange);
    } else {
        registry_remove(&desk->registry, transaction);
        turn_away(exchange, HTTP_UNAVAILABLE, "out of memory");
    }
}

static void on_holders(void *context, unknot_session *session, unknot_status status,
                       const uint64_t *tokens)
{
    struct exchange *exchange = context;
    struct answer answer = answer_of_outcome(&exchange->order, session, status, tokens);
    unknot_close(session);
    exchange->answer(exchange, answer);
}

static void read_holders(struct exchange *exchange)
{
    const struct order *order = &exchange->order;
    unknot_status status = unknot_session_open(exchange->desk->connection, &exchange->session);
    if (status == UNKNOT_OK && order->after)
        status = unknot_submit_follow(exchange->session, order->keys[0], (uint64_t)order->after,
                                      order->timeout_ms, on_holders, exchange);
    else if (status == UNKNOT_OK)
        status = unknot_submit_who(exchange->session, order->keys[0], on_holders, exchange);
    if (status != UNKNOT_OK)
        on_holders(exchange, exchange->session, status, NULL);
}

void desk_submit(struct desk *desk, struct exchange *exchange)
{
    const struct order *order = &exchange->order;
    struct transaction *named = order->id.data ? registry_find(&desk->registry, order->id) : NULL;
    exchange->desk = desk;
    exchange->received_us = desk->now_us();
    exchange->transaction = named;
    exchange->session = NULL;
    exchange->is_cancelled = false;
    if (order->id.data && !named)
        turn_away(exchange, HTTP_NOT_FOUND,
                  "unknown transaction id: it has ended, or is not one of this gateway's");
    else if (order->verb == VERB_BEGIN)
        begin_transaction(exchange, named);
    else if (order->verb == VERB_HOLDERS)
        read_holders(exchange);
    else
        continue_transaction(exchange, named);
}
