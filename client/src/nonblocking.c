/* Connections that carry many sessions, and requests that answer through callbacks. */
#include "call.h"
#include "options.h"

#include <limits.h>
#include <poll.h>

unknot_status unknot_connection_start(const char *servers, const unknot_options *options,
                                      unknot_connection **connection)
{
    if (!connection)
        return UNKNOT_INVALID;
    *connection = connection_create(servers, options, true);
    if (!*connection)
        return UNKNOT_LIMIT;
    return (*connection)->channel ? UNKNOT_OK : (*connection)->status;
}

unknot_status unknot_connection_open(const char *servers, const unknot_options *options,
                                     unknot_connection **connection)
{
    unknot_status status = unknot_connection_start(servers, options, connection);
    return status == UNKNOT_OK ? connection_await(*connection) : status;
}

const char *unknot_connection_error(const unknot_connection *connection)
{
    if (!connection)
        return "there is no connection: it is NULL, or memory ran out";
    if (connection->inherited)
        return INHERITED_ERROR;
    connection_lock((unknot_connection *)connection);
    const char *error = connection->outcome.error;
    connection_unlock((unknot_connection *)connection);
    return error ? error : "";
}

static bool is_usable(const unknot_connection *connection)
{
    return connection && !connection->inherited && connection->channel && !connection->closing;
}

void unknot_connection_close(unknot_connection *connection)
{
    if (!connection || connection->inherited || connection->closing)
        return;
    connection_lock(connection);
    connection->closing = true;
    while (!list_empty(&connection->sessions)) {
        unknot_session *session = LIST_HEAD_ITEM(&connection->sessions, unknot_session, in_list);
        connection_unlock(connection);
        unknot_close(session);
        if (connection->inherited)
            return;
        connection_lock(connection);
    }
    connection_unlock(connection);
    connection_destroy(connection, true);
}

unknot_status unknot_session_open(unknot_connection *connection, unknot_session **session)
{
    return unknot_session_open_as(connection, NULL, session);
}

unknot_status unknot_session_open_as(unknot_connection *connection, const char *name,
                                     unknot_session **session)
{
    if (!session)
        return UNKNOT_INVALID;
    *session = NULL;
    if (!is_usable(connection) || !options_name_is_valid(name))
        return UNKNOT_INVALID;
    *session = session_create(connection, name);
    return *session ? UNKNOT_OK : UNKNOT_LIMIT;
}

int unknot_connection_fd(const unknot_connection *connection)
{
    return is_usable(connection) ? connection->poll_fd : -1;
}

void unknot_connection_flush(unknot_connection *connection)
{
    if (!is_usable(connection))
        return;
    connection_lock(connection);
    connection_settle(connection);
    connection_unlock(connection);
}

static size_t count_completed(const unknot_connection *connection)
{
    size_t count = 0;
    LIST_EACH(struct call, call, &connection->completed, completed_link)
        count++;
    return count;
}

size_t unknot_connection_process(unknot_connection *connection)
{
    if (!is_usable(connection))
        return 0;
    connection_retain(connection); /* a callback may close it */
    connection_lock(connection);
    bool nested = connection->processing;
    connection->processing = true;
    transports_read_ready(connection);
    /* Only those due now: a callback may submit what completes at once, again and again. */
    size_t due = count_completed(connection), delivered = 0;
    for (; delivered < due && !list_empty(&connection->completed); delivered++) {
        if (!call_deliver(LIST_HEAD_ITEM(&connection->completed, struct call, completed_link)))
            return delivered;
    }
    connection->processing = nested;
    if (!connection->closed)
        connection_settle(connection);
    connection_unlock(connection);
    connection_release(connection);
    return delivered;
}

size_t unknot_connection_wait(unknot_connection *connection, int64_t timeout_ms)
{
    if (!is_usable(connection))
        return 0;
    unknot_connection_flush(connection);
    struct pollfd ready = {.fd = connection->poll_fd, .events = POLLIN};
    poll(&ready, 1, timeout_ms < 0 ? -1 : (int)earlier(timeout_ms, INT_MAX));
    return unknot_connection_process(connection);
}

static unknot_status submit(unknot_session *session, struct arguments arguments,
                            unknot_callback *callback, void *context)
{
    if (!session)
        return UNKNOT_INVALID;
    if (session->owns_connection && !session->failure)
        return session_refuse(session, UNKNOT_INVALID,
                              "only a session from unknot_session_open can submit");
    struct call *call;
    unknot_status status = call_create(session, &arguments, &call);
    if (status != UNKNOT_OK)
        return status;
    call->queued = true;
    call->callback = callback;
    call->context = context;
    unknot_connection *connection = session->connection;
    call_submit(session, call);
    connection->unsent = true;
    connection_update_wake(connection);
    connection_unlock(connection);
    return UNKNOT_OK;
}

unknot_status unknot_submit_begin(unknot_session *session, unknot_callback *callback, void *context)
{
    return submit(session, (struct arguments){.kind = REQUEST_BEGIN}, callback, context);
}

unknot_status unknot_submit_begin_priority(unknot_session *session, int32_t priority,
                                           unknot_callback *callback, void *context)
{
    return submit(session, arguments_to_begin(priority), callback, context);
}

unknot_status unknot_submit_lock(unknot_session *session, const char *key, unknot_mode mode,
                                 int64_t timeout_ms, unknot_callback *callback, void *context)
{
    return submit(session, arguments_to_lock(&key, 1, UNKNOT_ALL, mode, timeout_ms), callback,
                  context);
}

unknot_status unknot_submit_lock_many(unknot_session *session, const char *const *keys,
                                      size_t count, size_t need, unknot_mode mode,
                                      int64_t timeout_ms, unknot_callback *callback, void *context)
{
    return submit(session, arguments_to_lock(keys, count, need, mode, timeout_ms), callback,
                  context);
}

unknot_status unknot_submit_unlock(unknot_session *session, const char *key,
                                   unknot_callback *callback, void *context)
{
    return submit(session, arguments_with_keys(REQUEST_UNLOCK, &key, 1, UNKNOT_EXCLUSIVE), callback,
                  context);
}

unknot_status unknot_submit_declare(unknot_session *session, const char *const *keys, size_t count,
                                    unknot_mode mode, unknot_callback *callback, void *context)
{
    return submit(session, arguments_with_keys(REQUEST_DECLARE, keys, count, mode), callback,
                  context);
}

unknot_status unknot_submit_lock_with(unknot_session *session, const char *const *keys,
                                      size_t count, const unknot_terms *terms, int64_t timeout_ms,
                                      unknot_callback *callback, void *context)
{
    return submit(session, arguments_with_terms(REQUEST_LOCK, keys, count, terms, timeout_ms),
                  callback, context);
}

unknot_status unknot_submit_declare_with(unknot_session *session, const char *const *keys,
                                         size_t count, const unknot_terms *terms,
                                         unknot_callback *callback, void *context)
{
    return submit(session, arguments_with_terms(REQUEST_DECLARE, keys, count, terms, 0), callback,
                  context);
}

unknot_status unknot_submit_downgrade(unknot_session *session, const char *key, unknot_mode mode,
                                      unknot_callback *callback, void *context)
{
    return submit(session, arguments_with_keys(REQUEST_DOWNGRADE, &key, 1, mode), callback,
                  context);
}

unknot_status unknot_submit_await_wanted(unknot_session *session, const char *key,
                                         int64_t timeout_ms, unknot_callback *callback,
                                         void *context)
{
    return submit(session, arguments_to_await_wanted(&key, timeout_ms), callback, context);
}

unknot_status unknot_submit_who(unknot_session *session, const char *key, unknot_callback *callback,
                                void *context)
{
    return submit(session, arguments_with_keys(REQUEST_WHO, &key, 1, UNKNOT_EXCLUSIVE), callback,
                  context);
}

unknot_status unknot_submit_follow(unknot_session *session, const char *key, uint64_t seen,
                                   int64_t timeout_ms, unknot_callback *callback, void *context)
{
    return submit(session, arguments_to_follow(&key, seen, timeout_ms), callback, context);
}

unknot_status unknot_submit_commit(unknot_session *session, unknot_callback *callback,
                                   void *context)
{
    return submit(session, (struct arguments){.kind = REQUEST_COMMIT}, callback, context);
}

unknot_status unknot_submit_commit_nowait(unknot_session *session, unknot_callback *callback,
                                          void *context)
{
    return submit(session, (struct arguments){.kind = REQUEST_COMMIT, .nowait = true}, callback,
                  context);
}

unknot_status unknot_submit_rollback(unknot_session *session, unknot_callback *callback,
                                     void *context)
{
    return submit(session, (struct arguments){.kind = REQUEST_ROLLBACK}, callback, context);
}
