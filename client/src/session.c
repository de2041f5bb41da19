/* A session's life, and what it can be asked without a word to its home. */
#include "session.h"

#include "call.h"
#include "notice.h"

#include <stdlib.h>
#include <unistd.h>

#define NO_SESSION_ERROR "there is no session: it is NULL, or memory ran out"

unknot_status session_refuse(unknot_session *session, unknot_status status, const char *why)
{
    outcome_set(&session->outcome, why);
    return status;
}

unknot_status session_admit(unknot_session *session)
{
    if (!session)
        return UNKNOT_INVALID;
    if (session->connection->inherited)
        return session_refuse(session, UNKNOT_INVALID, INHERITED_ERROR);
    if (session->closing)
        return session_refuse(session, UNKNOT_INVALID, "the session is being closed");
    return session->failure;
}

unknot_session *session_create(unknot_connection *connection, const char *name)
{
    uint64_t secret;
    size_t name_size = (name ? strlen(name) : 0) + 1;
    unknot_session *session = malloc(sizeof *session + name_size);
    if (!session || getentropy(&secret, sizeof secret) != 0) {
        free(session);
        return NULL;
    }
    *session = (unknot_session){.connection = connection};
    system_init_condition(&session->answered);
    memcpy(session->name, name ? name : "", name_size);
    list_init(&session->calls);
    list_init(&session->wanted_untold);

    connection_lock(connection);
    if (connection->channel) {
        session->core = channel_open_as(connection->channel, name ? session->name : NULL, secret,
                                        session, system_now_us());
        connection->unsent = true;
        connection_update_wake(connection);
    }
    bool opened = session->core || !connection->channel;
    if (opened)
        list_append(&connection->sessions, &session->in_list);
    connection_unlock(connection);
    if (!opened) {
        free(session);
        return NULL;
    }
    connection_retain(connection);
    return session;
}

static unknot_status await_home(unknot_session *session)
{
    unknot_connection *connection = session->connection;
    unknot_status status = connection_await(connection);
    if (status == UNKNOT_OK)
        status = call_run(session, &(struct operation){.kind = REQUEST_OPEN});
    else
        outcome_set(&session->outcome, connection->outcome.error);
    return session->failure = status;
}

unknot_status unknot_connect(const char *servers, const unknot_options *options,
                             unknot_session **session)
{
    if (!session)
        return UNKNOT_INVALID;
    unknot_connection *connection = connection_create(servers, options, false);
    *session = connection ? session_create(connection, NULL) : NULL;
    if (!*session) {
        if (connection)
            connection_destroy(connection, false);
        return UNKNOT_LIMIT;
    }
    (*session)->owns_connection = true;
    return await_home(*session);
}

/* A CLOSE has no answer. A rollback's does, so whoever comes after this finds the keys free. */
static void release_locks(unknot_session *session, struct call *rollback)
{
    unknot_connection *connection = session->connection;
    if (!client_session_may_hold(session->core))
        return;
    int64_t now_us = system_now_us();
    channel_cancel(session->core, now_us);
    call_submit(session, rollback);
    call_wait(rollback, now_us + connection_patience_us(connection));
}

static void leave_channel(unknot_session *session)
{
    unknot_connection *connection = session->connection;
    struct call rollback = {.operation.kind = REQUEST_ROLLBACK};
    if (session->owns_connection)
        release_locks(session, &rollback);
    channel_close(session->core, system_now_us());
    session->core = NULL;
    if (list_linked(&rollback.in_list))
        call_collect(&rollback);
    if (session->started) {
        call_collect(session->started);
        free(session->started);
    }
    if (!connection->closing)
        connection_settle(connection);
}

void unknot_close(unknot_session *session)
{
    if (!session || session->connection->inherited || session->closing)
        return;
    unknot_connection *connection = session->connection;
    connection_lock(connection);
    session->closing = true;
    list_remove(&session->in_list);
    if (session->core)
        leave_channel(session);
    for (struct call *call; (call = LIST_HEAD_ITEM(&session->calls, struct call, in_list));) {
        if (!call_deliver(call))
            return;
    }
    notices_await_told(session);
    connection_unlock(connection);

    if (session->owns_connection)
        connection_destroy(connection, false);
    outcome_clear(&session->outcome);
    pthread_cond_destroy(&session->answered);
    free(session);
    connection_release(connection);
}

const char *unknot_error(const unknot_session *session)
{
    if (!session)
        return NO_SESSION_ERROR;
    return session->outcome.error ? session->outcome.error : "";
}

size_t unknot_cycle_length(const unknot_session *session)
{
    return session ? session->outcome.cycle_length : 0;
}

const unknot_cycle_step *unknot_cycle_at(const unknot_session *session, size_t index)
{
    return index < unknot_cycle_length(session) ? &session->outcome.cycle[index] : NULL;
}

uint32_t unknot_slot(const unknot_session *session)
{
    return session ? session->outcome.slot : 0;
}

size_t unknot_holder_count(const unknot_session *session)
{
    return session ? session->outcome.holder_count : 0;
}

const unknot_holder *unknot_holder_at(const unknot_session *session, size_t index)
{
    return index < unknot_holder_count(session) ? &session->outcome.holders[index] : NULL;
}

uint64_t unknot_holders_version(const unknot_session *session)
{
    return session ? session->outcome.holders_version : 0;
}

unknot_status unknot_check(unknot_session *session)
{
    unknot_status status = session_admit(session);
    if (status != UNKNOT_OK)
        return status;
    unknot_connection *connection = session->connection;
    connection_lock(connection);
    /* A notice may have come that nobody has had a reason to read. */
    transport_read(session_transport(session));
    status = (unknot_status)channel_check(session->core, system_now_us());
    if (status == UNKNOT_OK)
        outcome_clear(&session->outcome);
    else
        outcome_set(&session->outcome, client_session_error(session->core));
    connection_settle(connection);
    connection_unlock(connection);
    return status;
}

int64_t unknot_lease_left_ms(const unknot_session *session)
{
    if (!session || session->connection->inherited)
        return 0;
    connection_lock(session->connection);
    int64_t until_us = session->core ? client_session_valid_until_us(session->core) : 0;
    connection_unlock(session->connection);
    if (until_us == NEVER)
        return UNKNOT_FOREVER;
    return later(until_us - system_now_us(), 0) / MILLISECOND_US;
}

int64_t unknot_lease_ms(const unknot_session *session)
{
    if (!session || session->connection->inherited)
        return 0;
    unknot_connection *connection = session->connection;
    connection_lock(connection);
    int64_t lease_us = connection->channel ? channel_lease_us(connection->channel) : 0;
    connection_unlock(connection);
    return lease_us / MILLISECOND_US;
}
