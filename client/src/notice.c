#include "notice.h"

#include <stdlib.h>

struct wanted_key {
    struct list in_list;
    char key[];
};

static _Thread_local const unknot_connection *told_by_this_thread;

static bool has_untold(const unknot_session *session)
{
    return session->losses_untold > 0 || !list_empty(&session->wanted_untold);
}

void notice_on_lost(void *context, struct client_session *core)
{
    unknot_connection *connection = context;
    unknot_session *session = client_session_owner(core);
    if (!connection->on_loss || session->closing)
        return;
    if (!has_untold(session))
        list_append(&connection->untold, &session->untold_link);
    session->losses_untold++;
    free(session->loss_reason);
    session->loss_reason = strdup(client_session_error(core));
}

/* Without memory the callback is left out. unknot_await_wanted still tells. */
void notice_on_wanted(void *context, struct client_session *core, struct bytes key)
{
    unknot_connection *connection = context;
    unknot_session *session = client_session_owner(core);
    struct wanted_key *wanted;
    if (!connection->on_wanted || session->closing ||
        !(wanted = calloc(1, sizeof *wanted + key.size + 1)))
        return;
    memcpy(wanted->key, key.data, key.size);
    if (!has_untold(session))
        list_append(&connection->untold, &session->untold_link);
    list_append(&session->wanted_untold, &wanted->in_list);
}

static void tell_one(unknot_connection *connection, unknot_session *session)
{
    struct wanted_key *wanted = NULL;
    char *reason = session->loss_reason;
    session->loss_reason = NULL;
    if (session->losses_untold > 0) {
        session->losses_untold--;
    } else {
        wanted = LIST_HEAD_ITEM(&session->wanted_untold, struct wanted_key, in_list);
        list_remove(&wanted->in_list);
    }
    if (!has_untold(session))
        list_remove(&session->untold_link);
    connection->being_told = session;
    connection_unlock(connection);
    if (wanted)
        connection->on_wanted(connection->wanted_context, session, wanted->key);
    else
        connection->on_loss(connection->loss_context, session,
                            reason ? reason : "the transaction is lost");
    free(wanted);
    free(reason);
    connection_lock(connection);
    connection->being_told = NULL;
    pthread_cond_broadcast(&connection->changed);
}

static void *tell_all(void *argument)
{
    unknot_connection *connection = argument;
    told_by_this_thread = connection;
    connection_lock(connection);
    while (!list_empty(&connection->untold))
        tell_one(connection, LIST_HEAD_ITEM(&connection->untold, unknot_session, untold_link));
    connection->telling = false;
    connection_unlock(connection);
    connection_release(connection);
    return NULL;
}

void notices_start_telling(unknot_connection *connection)
{
    if (!connection->telling && !list_empty(&connection->untold))
        connection->telling =
            connection_start_thread(connection, "unknot-loss", tell_all, connection) == 0;
}

void notices_await_told(unknot_session *session)
{
    unknot_connection *connection = session->connection;
    notices_start_telling(connection);
    while (connection->telling && told_by_this_thread != connection &&
           (has_untold(session) || connection->being_told == session))
        pthread_cond_wait(&connection->changed, &connection->mutex);
    list_remove(&session->untold_link);
    free(session->loss_reason);
    LIST_EACH_SAFE(struct wanted_key, wanted, &session->wanted_untold, in_list)
        free(wanted);
}
