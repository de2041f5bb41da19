/* A session's operations and its transaction: all that is decided without asking the home. */
#include "channel/internal.h"

#include "base/excerpt.h"

#include <stdarg.h>
#include <stdio.h>

void session_complete(struct client_session *session, enum status status)
{
    struct channel *channel = session->channel;
    struct operation *operation = session->running;
    pool_free(&channel->pool, session->tickets,
              running_key_count(session) * sizeof *session->tickets);
    session->tickets = NULL;
    if (session->plan.keys)
        plan_clear(session);
    session->running = NULL;
    session->pending_is_running = session->is_listening = session->is_ending = false;
    if (status == STATUS_OK)
        text_clear(&session->error);
    list_remove(&operation->in_list);
    operation->status = status;
    channel->driver.complete(channel->driver.context, session, operation);
}

void session_fail(struct client_session *session, enum status status, const char *format, ...)
{
    char reason[2 * sizeof(struct error)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    text_clear(&session->error);
    text_add(&session->error, bytes_of(reason));
    session_complete(session, status);
}

static void describe_loss(struct client_session *session)
{
    text_clear(&session->error);
    text_add(&session->error, bytes_of(session->txn.loss.text));
}

static void describe_deadlock(struct client_session *session)
{
    text_clear(&session->error);
    cycle_format(&session->error, session->cycle, session->cycle_length);
}

static void close_txn(struct client_session *session)
{
    session->txn.is_open = session->txn.is_lost = session->txn.is_doomed = false;
    session->txn.is_novel = false;
    session->txn.loss.text[0] = '\0';
    key_set_clear(&session->txn.held);
    key_set_clear(&session->txn.declared);
}

/* While nothing is held, the deadline only bounds the wait for a home. */
static void await_home(struct client_session *session, int64_t now_us)
{
    session->txn.deadline_us = now_us + session_home(session)->lease_us;
}

static void open_txn(struct client_session *session, const struct operation *operation,
                     int64_t now_us)
{
    struct client_txn *txn = &session->txn;
    txn->is_open = true;
    txn->is_tentative = true;
    await_home(session, now_us);
    session->number++;
    if (!session->keeps_rank)
        session->start_us = session->priority = 0;
    if (operation->kind == REQUEST_BEGIN && operation->has_priority)
        session->priority = operation->priority;
    session->keeps_rank = false;
}

void session_lose_txn(struct client_session *session, const char *reason)
{
    struct channel *channel = session->channel;
    struct client_txn *txn = &session->txn;
    if (!txn->is_open || txn->is_lost)
        return;
    bool was_sent = session->home_number == session->number;
    if (was_sent)
        session->pending = 0;
    bool is_asking = session->running && session->running->kind != REQUEST_WHO;
    if (txn->is_tentative && (!is_asking || !was_sent)) {
        /* The application has nothing to lose, and has not asked for a transaction to be kept. */
        close_txn(session);
        session->pending_is_running &= session->pending != 0;
        if (is_asking)
            session_fail(session, STATUS_UNAVAILABLE, "%s",
                         channel->state == CHANNEL_CONNECTED ? reason
                                                             : text_string(&channel->failure_text));
        return;
    }
    txn->is_lost = true;
    error_set(&txn->loss, "%s", reason);
    key_set_clear(&txn->held);
    describe_loss(session);
    channel->driver.lost(channel->driver.context, session);
    if (session->running)
        session_complete(session, STATUS_LOST);
}

void session_lose_home(struct client_session *session)
{
    session->line = NULL;
    session->presence = ABSENT;
    session->pending = 0;
    session->is_repeated |= session->pending_is_running;
    session->pending_is_running = session->is_ending = false;
    overtaking_on_home_lost(session);
}

static void lapse(struct client_session *session)
{
    const struct client_txn *txn = &session->txn;
    const struct set_key *held = LIST_HEAD_ITEM(&txn->held.keys, struct set_key, in_list);
    struct error reason = {"the lease ran out before it could be renewed"}, start = reason;
    if (txn->loss.text[0])
        error_set(&reason, "%s: it held %s", start.text, txn->loss.text);
    else if (held)
        error_set(&reason, "%s: it held %s through site %s%s", start.text,
                  excerpt_of(held->value.key).text, session->last_home,
                  session->line ? "" : ", which is unreachable");
    session_lose_txn(session, reason.text);
}

void session_check_deadline(struct client_session *session, int64_t now_us)
{
    if (session->txn.is_open && !session->txn.is_lost && now_us >= session->txn.deadline_us)
        lapse(session);
}

/* The outcome is settled here, while the locks are known to be valid. The home only frees them. */
static void start_end(struct client_session *session, struct operation *operation)
{
    const struct client_txn *txn = &session->txn;
    operation->status = STATUS_OK;
    if (operation->kind == REQUEST_COMMIT && txn->is_lost) {
        describe_loss(session);
        operation->status = STATUS_LOST;
    } else if (operation->kind == REQUEST_COMMIT && txn->is_doomed) {
        describe_deadlock(session);
        operation->status = STATUS_DEADLOCK;
    }
    session->keeps_rank |= txn->is_doomed;
    close_txn(session);
}

static void start(struct client_session *session, struct operation *operation, int64_t now_us)
{
    struct client_txn *txn = &session->txn;
    session->running = operation;
    session->began_us = now_us;
    session->is_cancelled = session->is_repeated = false;
    for (size_t i = 0; operation->tokens && i < operation->key_count; i++)
        operation->tokens[i] = 0;

    if (session->channel->state == CHANNEL_FAILED) {
        session_fail(session, session->channel->failure, "%s",
                     text_string(&session->channel->failure_text));
    } else if (operation->kind == REQUEST_OPEN) {
        return;
    } else if (operation_ends_txn(operation)) {
        start_end(session, operation);
    } else if (txn->is_lost) {
        describe_loss(session);
        session_complete(session, STATUS_LOST);
    } else if (operation->kind == REQUEST_WHO) {
        session_start_keyed(session);
    } else if (txn->is_doomed) {
        describe_deadlock(session);
        session_complete(session, STATUS_DEADLOCK);
    } else if (operation->kind == REQUEST_BEGIN) {
        if (txn->is_open && !txn->is_tentative)
            session_fail(session, STATUS_INVALID,
                         "a transaction is open already: commit it or roll it back first");
        else
            open_txn(session, operation, now_us);
    } else if (session_start_keyed(session)) {
        if (!txn->is_open)
            open_txn(session, operation, now_us);
        else if (txn->is_tentative && !session_is_live(session))
            await_home(session, now_us); /* its first request never got there, so none renews it */
    }
}

int64_t session_give_up_us(const struct client_session *session)
{
    const struct operation *operation = session->running;
    const struct channel *channel = session->channel;
    if (!operation)
        return NEVER;
    if (operation->kind == REQUEST_LOCK || operation->kind == REQUEST_WHO) {
        if (operation->timeout_us < 0 || operation->timeout_us > NEVER / 4)
            return NEVER;
        bool is_try = operation->timeout_us == 0 && !session->is_listening;
        return session->began_us + (is_try ? TRY_PATIENCE_US : operation->timeout_us);
    }
    if (channel->state == CHANNEL_CONNECTED)
        return NEVER;
    if (operation->kind == REQUEST_OPEN)
        return session->began_us + channel->welcome.lease_us;
    /* What is released stays released: the next home learns of it when the session resumes. */
    if (running_kind(session) == REQUEST_UNLOCK || operation_ends_txn(operation))
        return later(session->began_us, channel->broken_us) + channel->welcome.lease_us / 4;
    return NEVER;
}

int64_t session_overdue_us(const struct client_session *session)
{
    int64_t due_us = session->pending_is_running ? session_give_up_us(session) : NEVER;
    return due_us == NEVER ? NEVER : later(due_us, session->line->heard_us) + OVERDUE_US;
}

static void give_up(struct client_session *session)
{
    const struct channel *channel = session->channel;
    const struct operation *operation = session->running;
    const char *site = session->line ? session->line->welcome.site : channel->lost_site;
    const char *why = !session->line                    ? text_string(&channel->failure_text)
                      : kind_ends_txn(session->pending) ? "it has not confirmed the last release"
                                                        : "the session is resuming";
    if (operation_ends_txn(operation))
        session_complete(session, operation->status);
    else if (operation->kind == REQUEST_UNLOCK)
        session_complete(session, STATUS_OK);
    else if (session->is_listening)
        session_fail(session, STATUS_TIMEOUT, "nobody has waited for the key");
    else if (operation_waits(operation) && operation->timeout_us > 0)
        session_fail(session, STATUS_TIMEOUT, "timed out with site %s unreachable: %s", site, why);
    else
        session_fail(session, STATUS_UNAVAILABLE, "site %s is unreachable: %s", site, why);
}

static bool is_wanted(const struct client_session *session)
{
    return key_set_find(&session->txn.held, session->running->keys[0])->detail->is_wanted;
}

/* As far as the running COMMIT or ROLLBACK is concerned. */
static bool has_released(const struct client_session *session)
{
    return session->home_number == 0 ||
           (session->running->nowait && kind_ends_txn(session->pending) &&
            session->unconfirmed.state != UNCONFIRMED_REPEATED);
}

/* Completes the running operation if no answer from the home is needed for that. */
static void complete_if_done(struct client_session *session, int64_t now_us)
{
    const struct operation *operation = session->running;
    if (session->pending_is_running)
        return;
    if ((operation->kind == REQUEST_OPEN && session->presence == PRESENT) ||
        (session->is_listening && is_wanted(session)))
        session_complete(session, STATUS_OK);
    else if (operation_ends_txn(operation) && has_released(session))
        session_complete(session, operation->status);
    else if (session->is_cancelled)
        session_fail(session, STATUS_CANCELLED, "the request was cancelled");
    else if (now_us >= session_give_up_us(session))
        give_up(session);
}

static bool home_has_stale_txn(const struct client_session *session)
{
    bool is_kept = session->txn.is_open && session->home_number == session->number &&
                   (!session->txn.is_lost || session->channel->config.keep);
    return session->home_number != 0 && !is_kept;
}

static void send_end(struct client_session *session, int64_t now_us)
{
    session_send_end(session, now_us);
    if (!session->is_ending || !session->running->nowait)
        return;
    if (session->unconfirmed.state == UNCONFIRMED_NONE)
        session->unconfirmed.state = UNCONFIRMED_PENDING;
    session_complete(session, session->running->status);
}

static void send_running(struct client_session *session, int64_t now_us)
{
    if (session->home_number == 0 || (session->is_blank && session_is_live(session))) {
        struct line *line = routing_choose(session, now_us);
        if (line != session->line)
            routing_move(session, line, now_us);
    }
    session_send_running(session, now_us);
}

static void send_next(struct client_session *session, int64_t now_us)
{
    if (!session->line)
        session->line = lines_best(session->channel, now_us);
    if (session->presence == ABSENT || (session->presence == REFUSED && session->running))
        session_send_open(session, now_us);
    if (session->presence == REFUSED || session->unconfirmed.state == UNCONFIRMED_OVERTAKEN)
        return;
    const struct operation *operation = session->running;
    bool has_request = operation && operation->kind != REQUEST_OPEN &&
                       !operation_ends_txn(operation) && !session->is_listening;
    if (session->pending && !(has_request && overtaking_start(session, now_us)))
        return;
    if (home_has_stale_txn(session))
        send_end(session, now_us);
    else if (has_request)
        send_running(session, now_us);
}

void session_advance(struct client_session *session, int64_t now_us)
{
    struct channel *channel = session->channel;
    if (channel->state == CHANNEL_STARTING)
        return;
    session_check_deadline(session, now_us);
    do {
        if (!session->running && !list_empty(&session->operations))
            start(session, LIST_HEAD_ITEM(&session->operations, struct operation, in_list), now_us);
        if (session->running)
            complete_if_done(session, now_us);
        if (channel->state == CHANNEL_CONNECTED)
            send_next(session, now_us);
    } while (!session->running && !list_empty(&session->operations));

    if (session->txn.is_open && !session->txn.is_lost)
        channel_tick_by(channel, session->txn.deadline_us);
    channel_tick_by(channel, session->pending_is_running ? session_overdue_us(session)
                                                         : session_give_up_us(session));
}

void channel_submit(struct client_session *session, struct operation *operation, int64_t now_us)
{
    list_append(&session->operations, &operation->in_list);
    session_advance(session, now_us);
}

void channel_cancel(struct client_session *session, int64_t now_us)
{
    if (!session->running || !operation_waits(session->running) || session->is_cancelled)
        return;
    session->is_cancelled = true;
    if (session->pending_is_running)
        session_send(session, REQUEST_CANCEL, now_us);
    session_advance(session, now_us);
}

enum status channel_check(struct client_session *session, int64_t now_us)
{
    if (session->txn.is_open && !session->txn.is_lost && now_us >= session->txn.deadline_us)
        session_advance(session, now_us);
    if (!session->txn.is_lost)
        return STATUS_OK;
    describe_loss(session);
    return STATUS_LOST;
}

void *client_session_owner(const struct client_session *session)
{
    return session->owner;
}

size_t client_session_line(const struct client_session *session)
{
    return session->line ? (size_t)(session->line - session->channel->lines) : CHANNEL_LINES_MAX;
}

bool client_session_may_hold(const struct client_session *session)
{
    return session->txn.is_open || (session->home_number != 0 && session->line);
}

int64_t client_session_valid_until_us(const struct client_session *session)
{
    if (!session->txn.is_open)
        return NEVER;
    return session->txn.is_lost ? 0 : session->txn.deadline_us;
}

const char *client_session_error(const struct client_session *session)
{
    return text_string(&session->error);
}

const struct cycle_step *client_session_cycle(const struct client_session *session, size_t *length)
{
    *length = session->cycle_length;
    return session->cycle;
}
