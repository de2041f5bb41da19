#include "call.h"

#include <stdlib.h>

#define CANCELLED_ERROR "the request was cancelled"

/* Most calls fit this size, and are used again: malloc is slow for hundreds in flight at once. */
enum {
    USUAL_CALL_SIZE = sizeof(struct call) + 128,
    SPARE_CALLS_MAX = 1024
};

static bool takes_keys(enum request_kind kind)
{
    return kind != REQUEST_BEGIN && kind != REQUEST_COMMIT && kind != REQUEST_ROLLBACK;
}

/* Only what is C's own. The channel and the home judge the keys and their number. */
static const char *find_fault(const struct arguments *arguments)
{
    if (!mode_can_be_asked(arguments->mode))
        return UNKNOWN_MODE_MESSAGE;
    if (arguments->timeout_ms < UNKNOT_FOREVER)
        return "the timeout must be 0 or more, or UNKNOT_FOREVER";
    if (takes_keys(arguments->kind) && (!arguments->keys || arguments->count == 0))
        return "the request names no key";
    for (size_t i = 0; i < arguments->count; i++) {
        if (!arguments->keys[i])
            return "a key is NULL";
    }
    return NULL;
}

unknot_status call_prepare(unknot_session *session, const struct arguments *arguments,
                           struct operation *operation, struct terms *terms)
{
    unknot_status status = session_admit(session);
    if (status != UNKNOT_OK)
        return status;
    const char *fault =
        session->started ? "unknot_lock_finish has not returned true yet" : find_fault(arguments);
    if (fault)
        return session_refuse(session, UNKNOT_INVALID, fault);
    int64_t timeout_us = system_duration_us(arguments->timeout_ms);
    *operation = (struct operation){
        .kind = arguments->kind,
        .key_count = arguments->count,
        .need = arguments->need,
        .mode = (enum lock_mode)arguments->mode,
        .timeout_us = timeout_us == NEVER ? -1 : timeout_us,
        .has_priority = arguments->has_priority,
        .nowait = arguments->nowait,
        .priority = arguments->priority,
        .awaits_wanted = arguments->awaits_wanted,
        .follows = arguments->follows,
        .seen = arguments->seen,
    };
    struct error error;
    if (arguments->has_terms && !terms_read(arguments->terms, operation, terms, &error))
        return session_refuse(session, UNKNOT_INVALID, error.text);
    return UNKNOT_OK;
}

static struct call *allocate(unknot_connection *connection, size_t size)
{
    struct call *spare = LIST_HEAD_ITEM(&connection->spare_calls, struct call, in_list);
    if (!spare || size > USUAL_CALL_SIZE)
        return malloc(higher(size, USUAL_CALL_SIZE));
    list_remove(&spare->in_list);
    connection->spare_count--;
    return spare;
}

static void recycle(unknot_connection *connection, struct call *call)
{
    if (call->is_large || connection->closed || connection->spare_count == SPARE_CALLS_MAX) {
        free(call);
        return;
    }
    list_insert_after(&connection->spare_calls, &call->in_list);
    connection->spare_count++;
}

void calls_free_spares(unknot_connection *connection)
{
    LIST_EACH_SAFE(struct call, call, &connection->spare_calls, in_list)
        free(call);
    list_init(&connection->spare_calls);
    connection->spare_count = 0;
}

unknot_status call_create(unknot_session *session, const struct arguments *arguments,
                          struct call **result)
{
    struct operation operation = {0};
    struct terms terms = {0};
    unknot_status status = call_prepare(session, arguments, &operation, &terms);
    if (status != UNKNOT_OK)
        return status;
    size_t count = arguments->count, size = sizeof(struct call) + terms.note.size;
    for (size_t i = 0; i < count; i++)
        size += sizeof(uint64_t) + sizeof(struct bytes) + strlen(arguments->keys[i]);
    connection_lock(session->connection);
    struct call *call = *result = allocate(session->connection, size);
    if (!call) {
        connection_unlock(session->connection);
        session_refuse(session, UNKNOT_LIMIT, OUT_OF_MEMORY);
        return UNKNOT_LIMIT;
    }

    uint64_t *tokens = (uint64_t *)(call + 1);
    struct bytes *keys = (struct bytes *)(tokens + count);
    char *text = (char *)(keys + count);
    for (size_t i = 0; i < count; i++) {
        tokens[i] = 0;
        keys[i] = (struct bytes){text, strlen(arguments->keys[i])};
        text = mempcpy(text, arguments->keys[i], keys[i].size);
    }
    operation.keys = keys;
    operation.tokens = operation.kind == REQUEST_LOCK && !operation.awaits_wanted ? tokens : NULL;
    *call = (struct call){.operation = operation, .is_large = size > USUAL_CALL_SIZE};
    if (operation.terms) {
        terms.note.data = memcpy(text, terms.note.data, terms.note.size);
        call->terms = terms;
        call->operation.terms = &call->terms;
    }
    return UNKNOT_OK;
}

static void complete(struct call *call)
{
    unknot_session *session = call->session;
    call->complete = true;
    if (call->queued)
        list_append(&session->connection->completed, &call->completed_link);
    else if (session->sleeping)
        pthread_cond_signal(&session->answered);
}

static void complete_as_cancelled(struct call *call)
{
    call->operation.status = STATUS_CANCELLED;
    outcome_set(&call->outcome, CANCELLED_ERROR);
    complete(call);
}

void call_on_complete(void *connection, struct client_session *core, struct operation *operation)
{
    (void)connection;
    struct call *call = CONTAINER_OF(operation, struct call, operation);
    if (call->cancelled &&
        (operation->status == STATUS_BUSY || operation->status == STATUS_TIMEOUT)) {
        complete_as_cancelled(call);
        return;
    }
    if (operation->status != STATUS_OK)
        outcome_set(&call->outcome, client_session_error(core));
    if (operation->status == STATUS_DEADLOCK) {
        size_t length;
        const struct cycle_step *cycle = client_session_cycle(core, &length);
        outcome_add_cycle(&call->outcome, cycle, length);
    }
    if (operation->status == STATUS_OK)
        call->outcome.slot = operation->slot;
    if (operation->roll && !outcome_add_roll(&call->outcome, operation->roll)) {
        operation->status = STATUS_LIMIT;
        outcome_set(&call->outcome, OUT_OF_MEMORY);
    }
    complete(call);
}

/* The channel can cancel only what is running. What is still to run is made not to wait. */
static void cancel_before_it_runs(struct call *call)
{
    call->cancelled = true;
    call->operation.timeout_us = 0;
}

void call_submit(unknot_session *session, struct call *call)
{
    enum request_kind kind = call->operation.kind;
    bool alone = list_empty(&session->calls);
    bool waits = operation_waits(&call->operation), cancelled = waits && session->cancel_next;
    if (waits || kind == REQUEST_COMMIT || kind == REQUEST_ROLLBACK)
        session->cancel_next = false;
    call->session = session;
    list_append(&session->calls, &call->in_list);
    if (cancelled && alone) {
        complete_as_cancelled(call);
        return;
    }
    if (cancelled)
        cancel_before_it_runs(call);
    channel_submit(session->core, &call->operation, system_now_us());
}

/* A request that is answered but not yet collected uses the cancel up: the answer won the race. */
static void cancel(unknot_session *session)
{
    bool is_running = channel_state(session->connection->channel) != CHANNEL_STARTING;
    session->cancel_next = true;
    LIST_EACH(struct call, call, &session->calls, in_list) {
        if (operation_waits(&call->operation)) {
            session->cancel_next = false;
            if (call->complete)
                continue;
            if (is_running)
                channel_cancel(session->core, system_now_us());
            else
                cancel_before_it_runs(call);
            return;
        }
        is_running = is_running && call->complete;
    }
}

void unknot_cancel(unknot_session *session)
{
    if (!session || session->connection->inherited)
        return;
    connection_lock(session->connection);
    if (session->core) {
        cancel(session);
        connection_settle(session->connection);
    }
    connection_unlock(session->connection);
}

static void sleep_until(struct call *call, int64_t until_us)
{
    unknot_session *session = call->session;
    unknot_connection *connection = session->connection;
    connection->sleepers++;
    connection_settle(connection);
    session->sleeping = true;
    if (!call->complete && until_us == NEVER) {
        pthread_cond_wait(&session->answered, &connection->mutex);
    } else if (!call->complete) {
        struct timespec until = system_monotonic_after(until_us - system_now_us());
        pthread_cond_timedwait(&session->answered, &connection->mutex, &until);
    }
    session->sleeping = false;
    connection->sleepers--;
}

/*
 * Most answers come soon, and this thread reads them itself. Nothing but a timeout can end a recv
 * without harm to the socket, so a long wait is spent asleep, with the renewer reading.
 */
bool call_wait(struct call *call, int64_t until_us)
{
    unknot_connection *connection = call->session->connection;
    for (bool soon = true; !call->complete;) {
        struct transport *transport = session_transport(call->session);
        int64_t left_us = until_us == NEVER ? NEVER : until_us - system_now_us();
        if (left_us <= 0) {
            transport_read(transport);
            break;
        }
        if (soon && transport && transport_wants_reader(transport) &&
            left_us >= transport->receive_timeout_us)
            soon = transport_receive(transport);
        else
            sleep_until(call, until_us);
    }
    connection_settle(connection);
    return call->complete;
}

unknot_status call_collect(struct call *call)
{
    list_remove(&call->in_list);
    outcome_move(&call->session->outcome, &call->outcome);
    return (unknot_status)call->operation.status;
}

unknot_status call_run(unknot_session *session, const struct operation *operation)
{
    struct call call = {.operation = *operation};
    connection_lock(session->connection);
    call_submit(session, &call);
    call_wait(&call, NEVER);
    unknot_status status = call_collect(&call);
    connection_unlock(session->connection);
    return status;
}

bool call_deliver(struct call *call)
{
    unknot_connection *connection = call->session->connection;
    list_remove(&call->completed_link);
    unknot_status status = call_collect(call);
    connection_unlock(connection);
    if (call->callback)
        call->callback(call->context, call->session, status, call->operation.tokens);
    if (connection->inherited) {
        free(call);
        return false;
    }
    connection_lock(connection);
    recycle(connection, call);
    return true;
}
