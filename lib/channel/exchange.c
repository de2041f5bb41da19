/* What a session sends to its home, and what it makes of the replies. */
#include "channel/internal.h"

#include <stdio.h>

/* Keys in one HOLD, and what each costs in a frame beyond its own bytes. */
enum {
    HOLD_KEYS_MAX = 128,
    HOLD_KEY_OVERHEAD = 48,
    HOLD_OVERHEAD = 64
};

static void send_request(struct client_session *session, struct request *request, int64_t now_us)
{
    request->secret = session->secret;
    request->sent_us = now_us;
    line_send(session->channel, session->line, request, false);
}

void session_send(struct client_session *session, enum request_kind kind, int64_t now_us)
{
    send_request(session, &(struct request){.kind = kind, .id = session->last_id}, now_us);
}

static void send_operation(struct client_session *session, struct request *request, bool is_running,
                           int64_t now_us)
{
    /* The home may have refused the first request without beginning the transaction. */
    bool opens =
        session->home_number == 0 || session->txn.is_tentative || request->kind == REQUEST_RESUME;
    if (session->home_number == 0 && request->kind != REQUEST_WHO)
        session->home_number = session->number;
    if (opens && session->home_number == session->number) {
        request->start_us = session->start_us;
        request->priority = session->priority;
    }
    request->number = session->home_number;
    request->id = ++session->last_id;
    session->is_blank = request->kind == REQUEST_BEGIN;
    session->pending = request->kind;
    session->pending_is_running = is_running;
    send_request(session, request, now_us);
}

static bool describe_keys(struct client_session *session, struct request *request)
{
    size_t count = running_key_count(session);
    struct arena *scratch = &session->channel->scratch;
    arena_reset(scratch);
    struct request_key *keys = NULL;
    if (count > 0 && !(keys = arena_try_alloc(scratch, count * sizeof *keys)))
        return false;
    for (size_t i = 0; i < count; i++) {
        keys[i] = session->plan.keys ? session->plan.keys[i]
                                     : (struct request_key){.key = session->running->keys[i]};
        keys[i].token = session->tickets ? session->tickets[i] : 0;
    }
    request->keys = keys;
    request->key_count = count;
    request->ancestors = (uint32_t)(count - session->running->key_count);
    return true;
}

static void describe_terms(struct client_session *session, struct request *request, int64_t now_us)
{
    static const struct terms cleared = {.has_note = true};
    const struct operation *operation = session->running;
    request->mode = operation->mode;
    if (running_kind(session) == REQUEST_DOWNGRADE) {
        request->flags = request->kind == REQUEST_RESUME ? REQUEST_DOWNGRADING : 0;
        request->terms = operation->kind == REQUEST_UNLOCK ? &cleared : NULL;
    }
    if (operation->kind != REQUEST_LOCK && operation->kind != REQUEST_WHO)
        return;
    request->flags = operation->follows ? REQUEST_FOLLOW : 0;
    request->seen = operation->seen;
    request->terms = operation->terms;
    request->need = operation->is_tree ? 0 : (uint32_t)operation->need;
    request->timeout_us = operation->timeout_us;
    if (operation->timeout_us > 0)
        request->timeout_us = later(1, operation->timeout_us - (now_us - session->began_us));
    if (operation->kind == REQUEST_LOCK)
        session->cycle_length = 0;
}

/* A downgrade that may have let others in cannot just fail: the old mode would be relied on. */
static void fail_running(struct client_session *session, enum status status, const char *reason)
{
    bool may_have_lowered = session->is_repeated && running_kind(session) == REQUEST_DOWNGRADE;
    if (status == STATUS_LOST || may_have_lowered)
        session_lose_txn(session, reason);
    if (session->running)
        session_fail(session, status, "%s", reason);
}

/* Puts the running operation in the request, or else fails it and leaves the request as it was. */
static bool describe_running(struct client_session *session, struct request *request,
                             int64_t now_us)
{
    const struct welcome *home = session_home(session);
    enum request_kind kind = request->kind;
    const char *novelty;
    struct error reason;
    describe_terms(session, request, now_us);
    if (!describe_keys(session, request)) {
        fail_running(session, STATUS_LIMIT, "out of memory");
    } else if (home->version < 2 && (novelty = request_novelty(request))) {
        error_set(&reason, "site %s is too old for %s", home->site, novelty);
        fail_running(session, STATUS_INVALID, reason.text);
    } else {
        return true;
    }
    *request = (struct request){.kind = kind};
    return false;
}

void session_send_running(struct client_session *session, int64_t now_us)
{
    struct request request = {.kind = running_kind(session)};
    if (describe_running(session, &request, now_us))
        send_operation(session, &request, true, now_us);
}

void session_send_end(struct client_session *session, int64_t now_us)
{
    const struct operation *operation = session->running;
    bool is_commit = operation && operation->kind == REQUEST_COMMIT &&
                     operation->status == STATUS_OK && session->home_number == session->number;
    session->is_ending = operation_ends_txn(operation) && session->home_number == session->number;
    struct request request = {.kind = is_commit ? REQUEST_COMMIT : REQUEST_ROLLBACK};
    if (session->txn.is_lost && session->home_number == session->number)
        request.flags = REQUEST_LAPSED;
    send_operation(session, &request, false, now_us);
}

static void send_key_set(struct client_session *session, const struct key_set *set, uint32_t flags,
                         int64_t now_us)
{
    struct request_key keys[HOLD_KEYS_MAX];
    struct request hold = {.kind = REQUEST_HOLD, .flags = flags, .keys = keys};
    size_t size = HOLD_OVERHEAD;
    LIST_EACH(struct set_key, key, &set->keys, in_list) {
        size_t more = key->value.key.size + HOLD_KEY_OVERHEAD;
        bool is_full =
            hold.key_count == HOLD_KEYS_MAX || size + more > session_home(session)->frame_max;
        /* Terms belong to a whole HOLD, so a key that has any travels alone. */
        if ((is_full || hold.terms || set_key_terms(key)) && hold.key_count > 0) {
            send_request(session, &hold, now_us);
            hold.key_count = 0;
            size = HOLD_OVERHEAD;
        }
        hold.terms = set_key_terms(key);
        keys[hold.key_count++] = key->value;
        size += more;
    }
    if (hold.key_count > 0)
        send_request(session, &hold, now_us);
}

/*
 * The list itself carries out a running BEGIN or UNLOCK, and a running LOCK goes with it. So does
 * a DOWNGRADE that the owners may have acted on: the old modes must not be claimed from them.
 */
static void send_resume(struct client_session *session, int64_t now_us)
{
    struct request resume = {.kind = REQUEST_RESUME};
    bool is_running = false;
    if (session_is_live(session)) {
        send_key_set(session, &session->txn.declared, REQUEST_DECLARED, now_us);
        send_key_set(session, &session->txn.held, 0, now_us);
        enum request_kind kind =
            session->running && !session->is_listening ? running_kind(session) : REQUEST_OPEN;
        bool goes_along =
            kind == REQUEST_LOCK || (kind == REQUEST_DOWNGRADE && session->is_repeated);
        is_running = kind == REQUEST_BEGIN || kind == REQUEST_UNLOCK ||
                     (goes_along && describe_running(session, &resume, now_us));
        channel_hurry(session->channel, now_us);
    }
    send_operation(session, &resume, is_running, now_us);
}

void session_send_open(struct client_session *session, int64_t now_us)
{
    const struct channel_config *config = &session->channel->config;
    /* Resuming with nothing would free the locks early. Their lease will end them. */
    if (config->keep && session->txn.is_lost)
        session->home_number = 0;
    struct identity client = config->client;
    snprintf(client.name, sizeof client.name, "%s", session->name);
    struct request open = {
        .kind = REQUEST_OPEN,
        .flags = (config->keep ? REQUEST_KEEP : 0) | (session->home_number ? REQUEST_RESUMING : 0),
        .epoch = ++session->epoch,
        .number = session->home_number,
        .client = &client,
        .contended_until_us = session->contended_until_us,
    };
    session->presence = OPENING;
    send_request(session, &open, now_us);
    if (session->home_number)
        send_resume(session, now_us);
}

static void reply_reason(const struct reply *reply, struct error *reason)
{
    size_t size = reply->text.size < sizeof reason->text ? reply->text.size : sizeof reason->text;
    error_set(reason, "%.*s", (int)size, size ? reply->text.data : "");
    for (char *at = reason->text; *at; at++) {
        if ((unsigned char)*at < ' ')
            *at = ' ';
    }
}

static void on_opened(struct client_session *session, const struct reply *reply, int64_t now_us)
{
    struct error reason;
    if (session->presence == VISITING && reply->status != STATUS_OK)
        routing_turn_back(session, now_us);
    if (session->presence != OPENING && session->presence != VISITING)
        return;
    session->presence = reply->status == STATUS_OK ? PRESENT : REFUSED;
    if (reply->status == STATUS_OK) {
        memcpy(session->last_home, session_home(session)->site, sizeof session->last_home);
        return;
    }
    reply_reason(reply, &reason);
    if (session->running && !operation_ends_txn(session->running) &&
        (!session->txn.is_open || session->txn.is_tentative))
        session_fail(session, reply->status, "%s", reason.text);
    session_lose_txn(session, reason.text);
    session->pending = 0;
    session->home_number = 0;
    session->unconfirmed.state = UNCONFIRMED_NONE;
}

static void take_promise(struct client_session *session, const struct reply *reply, int64_t now_us)
{
    struct client_txn *txn = &session->txn;
    int64_t lease_us = session_home(session)->lease_us;
    if (!session_is_live(session) || reply->number != session->number || reply->start_us == 0)
        return;
    session->start_us = reply->start_us;
    txn->deadline_us = later(txn->deadline_us, earlier(reply->held_until_us, now_us + lease_us));
    if (reply->kind == REPLY_RENEWED)
        reply_reason(reply, &txn->loss);
    if (reply->kind == REPLY_RENEWED && txn->deadline_us - now_us < lease_us / 4 * 3)
        channel_hurry(session->channel, now_us);
}

static void on_queued(struct client_session *session, const struct reply *reply)
{
    size_t count = running_key_count(session);
    if (session->running->kind != REQUEST_LOCK || reply->grant_count != count)
        return;
    if (!session->tickets)
        session->tickets =
            pool_try_alloc(&session->channel->pool, count * sizeof *session->tickets);
    for (size_t i = 0; session->tickets && i < count; i++) {
        if (reply->grants[i].token)
            session->tickets[i] = reply->grants[i].token;
    }
}

/* Loses the transaction unless the answer has one grant for each key that was sent. */
static bool matches_running(struct client_session *session, const struct reply *reply)
{
    if (reply->grant_count != running_key_count(session))
        session_lose_txn(session, "the home's answer does not match the request");
    return session->running != NULL;
}

static void on_granted(struct client_session *session, const struct reply *reply, int64_t now_us)
{
    struct operation *operation = session->running;
    struct client_txn *txn = &session->txn;
    txn->deadline_us = earlier(txn->deadline_us, reply->granted_until_us);
    session_check_deadline(session, now_us);
    if (session->running && matches_running(session, reply) && !holdings_add(session, reply))
        session_lose_txn(session, "out of memory");
    for (size_t i = 0; session->running && operation->tokens && i < operation->key_count; i++)
        operation->tokens[i] = reply->grants[i].token;
    session->is_listening = session->running && operation->awaits_wanted;
}

static void on_declared(struct client_session *session)
{
    for (size_t i = 0; session->running && i < running_key_count(session); i++) {
        struct request_key declared = {.key = running_key(session, i),
                                       .mode = running_mode(session, i)};
        if (!key_set_put(&session->txn.declared, &declared))
            session_lose_txn(session, "out of memory");
    }
}

static void on_success(struct client_session *session, const struct reply *reply, int64_t now_us)
{
    enum request_kind kind = running_kind(session);
    if (kind == REQUEST_LOCK)
        on_granted(session, reply, now_us);
    else if (kind == REQUEST_DECLARE)
        on_declared(session);
    else if (kind == REQUEST_DOWNGRADE && matches_running(session, reply))
        holdings_lower(session, reply);
    if (kind == REQUEST_WHO)
        session->running->roll = reply->roll;
    else
        session->txn.is_tentative = false;
    if (session->is_listening)
        session->pending_is_running = false;
    else if (session->running)
        session_complete(session, STATUS_OK);
}

static void keep_cycle(struct client_session *session, const struct reply *reply)
{
    arena_reset(&session->cycle_memory);
    struct cycle_step *cycle =
        arena_try_alloc(&session->cycle_memory, reply->cycle_length * sizeof *cycle);
    session->cycle = cycle;
    session->cycle_length = 0;
    for (size_t i = 0; cycle && i < reply->cycle_length; i++) {
        struct bytes key = reply->cycle[i].key;
        char *copy = arena_try_alloc(&session->cycle_memory, key.size + 1);
        if (!copy)
            return;
        if (key.size > 0)
            memcpy(copy, key.data, key.size);
        copy[key.size] = '\0';
        cycle[i] = reply->cycle[i];
        cycle[i].key.data = copy;
    }
    session->cycle_length = cycle ? reply->cycle_length : 0;
}

static void answer_running(struct client_session *session, const struct reply *reply,
                           int64_t now_us)
{
    struct error reason;
    if (reply->status == STATUS_OK) {
        on_success(session, reply, now_us);
    } else if (reply->status == STATUS_DEADLOCK) {
        session->txn.is_doomed = true;
        session->txn.is_tentative = false;
        keep_cycle(session, reply);
        text_clear(&session->error);
        cycle_format(&session->error, session->cycle, session->cycle_length);
        session_complete(session, STATUS_DEADLOCK);
    } else {
        reply_reason(reply, &reason);
        fail_running(session, reply->status, reason.text);
    }
}

static void on_answer(struct client_session *session, const struct reply *reply, int64_t now_us)
{
    enum request_kind asked = session->pending;
    session->pending = 0;
    if (session->pending_is_running) {
        answer_running(session, reply, now_us);
    } else if (kind_ends_txn(asked)) {
        struct error reason;
        session->home_number = 0;
        overtaking_on_ended(session, now_us);
        /* Only a commit that has waited for this answer learns from it. */
        if (asked == REQUEST_COMMIT && session->is_ending && reply->status == STATUS_LOST) {
            reply_reason(reply, &reason);
            session_fail(session, STATUS_LOST, "%s", reason.text);
        }
    }
}

static void on_lost(struct client_session *session, const struct reply *reply)
{
    struct error reason;
    if (session->home_number == 0 || reply->number != session->home_number)
        return;
    /* The notice stands in for any answer that was due, but an end is still answered. */
    if (!kind_ends_txn(session->pending))
        session->pending = 0;
    reply_reason(reply, &reason);
    if (session_is_live(session))
        session_lose_txn(session, reason.text);
}

static void on_reply(struct client_session *session, const struct reply *reply, int64_t now_us)
{
    bool is_awaited = session->pending && reply->id == session->last_id;
    if (reply->kind == REPLY_OPENED)
        on_opened(session, reply, now_us);
    else if (reply->kind == REPLY_LOST)
        on_lost(session, reply);
    else if (reply->kind == REPLY_WANTED)
        holdings_on_wanted(session, reply);
    else if (reply->kind == REPLY_ANSWER && is_awaited)
        on_answer(session, reply, now_us);
    else if (reply->kind == REPLY_QUEUED && is_awaited && session->pending_is_running)
        on_queued(session, reply);
}

void session_receive(struct client_session *session, const struct reply *reply, int64_t now_us)
{
    /* A promise that comes after the deadline comes too late: others may have held the keys. */
    session_check_deadline(session, now_us);
    take_promise(session, reply, now_us);
    if (reply->kind == REPLY_ANSWER)
        session->contended_until_us = reply->contended_until_us;
    if (!overtaking_on_reply(session, reply))
        on_reply(session, reply, now_us);
    session_advance(session, now_us);
}
