/* Many sessions on one connection. */
#include "cases.h"

#include <poll.h>

static void submit_lock(unknot_session *session, const char *key, struct answer *answer)
{
    EXPECT(unknot_submit_lock(session, key, UNKNOT_EXCLUSIVE, UNKNOT_FOREVER, note_answer,
                              answer) == UNKNOT_OK);
}

CASE(pipelined_requests_complete_in_order_each_with_its_own_error, plain)
{
    unknot_connection *connection = open_connection(NULL);
    unknot_session *a = open_session(connection);
    struct answer locked = {0}, refused = {0}, committed = {0};
    char key[] = "x";
    EXPECT(unknot_submit_begin_priority(a, 3, NULL, NULL) == UNKNOT_OK);
    submit_lock(a, key, &locked);
    key[0] = 'y'; /* it was copied */
    EXPECT(unknot_submit_unlock(a, key, note_answer, &refused) == UNKNOT_OK);
    EXPECT(unknot_submit_commit(a, note_answer, &committed) == UNKNOT_OK);
    EXPECT(locked.count == 0);

    EXPECT(await_answer(connection, &committed) == UNKNOT_OK && !*committed.error);
    EXPECT(locked.count == 1 && locked.status == UNKNOT_OK && locked.token > 0);
    EXPECT(refused.status == UNKNOT_INVALID && strstr(refused.error, "\"y\""));
    EXPECT_STATUS(a, unknot_submit_unlock(a, NULL, note_answer, &refused), UNKNOT_INVALID, "NULL");
    struct pollfd ready = {.fd = unknot_connection_fd(connection), .events = POLLIN};
    AWAIT(unknot_connection_process(connection) == 0 && poll(&ready, 1, 0) == 0);
    unknot_connection_close(connection);
    EXPECT(refused.count == 1);
}

CASE(sessions_of_one_connection_deadlock_like_any_others, plain)
{
    unknot_connection *connection = open_connection(NULL);
    unknot_session *a = open_session(connection), *b = open_session(connection);
    HOLD(a, "s1/a");
    HOLD(b, "s2/b");
    struct answer older = {0}, younger = {0};
    submit_lock(a, "s2/b", &older);
    submit_lock(b, "s1/a", &younger);
    EXPECT(await_answer(connection, &younger) == UNKNOT_DEADLOCK && unknot_cycle_length(b) == 2);
    EXPECT(older.count == 0 && unknot_submit_rollback(b, NULL, NULL) == UNKNOT_OK);
    EXPECT(await_answer(connection, &older) == UNKNOT_OK);
    EXPECT_OK(a, unknot_commit(a));
    unknot_connection_close(connection);
}

CASE(closing_completes_every_request, plain)
{
    unknot_session *holder = connect_session();
    HOLD(holder, "x");
    unknot_connection *connection = open_connection(NULL);
    unknot_session *a = open_session(connection), *b = open_session(connection);
    struct answer answers[3] = {0};
    HOLD(b, "y");
    submit_lock(a, "x", &answers[0]);
    submit_lock(a, "z", &answers[1]);
    submit_lock(b, "x", &answers[2]);
    unknot_close(a);
    EXPECT(answers[1].count == 1 && answers[2].count == 0);
    unknot_connection_close(connection);
    for (int i = 0; i < 3; i++)
        EXPECT(answers[i].count == 1 && answers[i].status == UNKNOT_CANCELLED);
    HOLD(holder, "y");
}

static void close_everything(void *context, unknot_session *session, unknot_status status,
                             const uint64_t *tokens)
{
    (void)tokens;
    unknot_connection **connection = context;
    EXPECT_OK(session, status);
    unknot_close(session);
    unknot_connection_close(*connection);
    *connection = NULL;
}

CASE(a_session_may_have_a_name_of_its_own, plain)
{
    unknot_connection *connection = open_connection(NULL);
    unknot_session *named, *other = open_session(connection);
    EXPECT(unknot_session_open_as(connection, "", &named) == UNKNOT_INVALID && !named);
    char name[] = "billing";
    EXPECT(unknot_session_open_as(connection, name, &named) == UNKNOT_OK);
    name[0] = 'f'; /* it was copied */
    EXPECT_OK(named, unknot_lock(named, "x", UNKNOT_EXCLUSIVE, UNKNOT_FOREVER, NULL));
    EXPECT_STATUS(other, unknot_lock(other, "x", UNKNOT_SHARED, 0, NULL), UNKNOT_BUSY, "billing[");
    unknot_connection_close(connection);
}

CASE(a_callback_may_close_its_session_and_the_connection, plain)
{
    unknot_connection *connection = open_connection(NULL);
    unknot_session *a = open_session(connection), *b = open_session(connection);
    struct answer own = {0}, other = {0};
    EXPECT(unknot_submit_begin(a, close_everything, &connection) == UNKNOT_OK);
    submit_lock(a, "x", &own);
    submit_lock(b, "y", &other);
    while (connection)
        unknot_connection_wait(connection, UNKNOT_FOREVER);
    EXPECT(own.count == 1 && other.count == 1);
}

CASE(cancel_reaches_a_request_that_is_still_behind_another, plain)
{
    unknot_session *holder = connect_session();
    HOLD(holder, "x");
    unknot_connection *connection = open_connection(NULL);
    unknot_session *a = open_session(connection);
    struct answer answer = {0};
    EXPECT(unknot_submit_begin(a, NULL, NULL) == UNKNOT_OK);
    submit_lock(a, "x", &answer);
    unknot_cancel(a);
    EXPECT(await_answer(connection, &answer) == UNKNOT_CANCELLED);
    unknot_connection_close(connection);
}

CASE(requests_made_before_connecting_succeed_or_say_why_not, plain)
{
    const char *servers[] = {NULL, "unix:/nonexistent/socket"};
    for (int i = 0; i < 2; i++) {
        unknot_connection *connection;
        EXPECT(unknot_connection_start(servers[i], NULL, &connection) == UNKNOT_OK);
        struct answer answer = {0};
        submit_lock(open_session(connection), "x", &answer);
        EXPECT(await_answer(connection, &answer) == (i ? UNKNOT_UNAVAILABLE : UNKNOT_OK));
        EXPECT(!i || (strstr(answer.error, servers[i]) &&
                      strstr(unknot_connection_error(connection), servers[i])));
        unknot_connection_close(connection);
    }
}

CASE(the_descriptor_outlasts_a_reconnect, faulty)
{
    unknot_connection *connection = open_connection(NULL);
    int descriptor = unknot_connection_fd(connection);
    unknot_session *a = open_session(connection), *b = open_session(connection);
    struct answer answer = {0};
    EXPECT_OK(a, unknot_lock(a, "x", UNKNOT_SHARED, UNKNOT_FOREVER, NULL));
    submit_lock(b, "x", &answer);
    unknot_connection_flush(connection);
    await_writer("x");
    cause("reset");
    EXPECT(unknot_submit_commit(a, NULL, NULL) == UNKNOT_OK);
    EXPECT(await_answer(connection, &answer) == UNKNOT_OK);
    EXPECT(unknot_connection_fd(connection) == descriptor);
    unknot_connection_close(connection);
}
