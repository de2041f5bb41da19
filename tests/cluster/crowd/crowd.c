/*
 * Many sessions that hold and wait, to crowd a cluster or be looked at. It follows the script on
 * stdin, and then keeps its sessions until it is killed.
 *
 *     exclusive SESSION KEY   asks, and does not wait for the answer
 *     shared SESSION KEY
 *     fill SESSION PREFIX     asks for a thousand keys: PREFIX0 to PREFIX999
 *     rollback SESSION -      once its request has been answered
 *     settle 0 -              waits for every answer so far
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unknot.h>

enum {
    SESSIONS_MAX = 10000,
    FILL_KEYS = 1000,
    FILL_KEY_SIZE = 64
};

static void demand(unknot_status status, const char *why)
{
    if (status == UNKNOT_OK)
        return;
    fprintf(stderr, "crowd: %s: %s\n", unknot_status_name(status), why);
    exit(EXIT_FAILURE);
}

static void on_answer(void *unanswered, unknot_session *session, unknot_status status,
                      const uint64_t *tokens)
{
    (void)tokens;
    if (status != UNKNOT_DEADLOCK)
        demand(status, unknot_error(session));
    --*(size_t *)unanswered;
}

static unknot_status fill(unknot_session *session, const char *prefix, size_t *unanswered)
{
    static char names[FILL_KEYS][FILL_KEY_SIZE];
    const char *keys[FILL_KEYS];
    for (int i = 0; i < FILL_KEYS; i++) {
        snprintf(names[i], FILL_KEY_SIZE, "%s%d", prefix, i);
        keys[i] = names[i];
    }
    return unknot_submit_lock_many(session, keys, FILL_KEYS, UNKNOT_ALL, UNKNOT_EXCLUSIVE,
                                   UNKNOT_FOREVER, on_answer, unanswered);
}

static unknot_status submit(unknot_session *session, const char *verb, const char *key,
                            size_t *unanswered)
{
    if (strcmp(verb, "fill") == 0)
        return fill(session, key, unanswered);
    if (strcmp(verb, "rollback") == 0)
        return unknot_submit_rollback(session, on_answer, unanswered);
    unknot_mode mode = strcmp(verb, "shared") == 0 ? UNKNOT_SHARED : UNKNOT_EXCLUSIVE;
    return unknot_submit_lock(session, key, mode, UNKNOT_FOREVER, on_answer, unanswered);
}

int main(void)
{
    static unknot_session *sessions[SESSIONS_MAX];
    unknot_connection *connection;
    unknot_status status = unknot_connection_open(NULL, NULL, &connection);
    demand(status, unknot_connection_error(connection));

    size_t unanswered = 0, number;
    char verb[16], key[UNKNOT_KEY_MAX + 1];
    while (scanf("%15s %zu %1024[^\n]", verb, &number, key) == 3 && number < SESSIONS_MAX) {
        if (strcmp(verb, "settle") == 0) {
            while (unanswered > 0)
                unknot_connection_wait(connection, UNKNOT_FOREVER);
            continue;
        }
        if (!sessions[number])
            demand(unknot_session_open(connection, &sessions[number]), "a new session");
        unanswered++;
        demand(submit(sessions[number], verb, key, &unanswered), key);
    }
    for (;;)
        unknot_connection_wait(connection, UNKNOT_FOREVER);
}
