/* Our own cluster as a target, through the public library alone. */
#include "bench/target.h"

#include "inspect/inspector.h"
#include "protocol/address.h"

#include <stdio.h>
#include <stdlib.h>
#include <unknot.h>

/* A wait this long means that a site is down. */
enum {
    STUCK_MS = 60000
};

struct client {
    const struct plan *plan;
    unknot_connection *connection; /* only with several lanes */
    unknot_mode mode;
    size_t due;
    struct error failure;
    char (*texts)[KEY_TEXT_SIZE];
    const char **keys;
    size_t lanes;
    unknot_session *sessions[];
};

static void close_client(void *connection)
{
    struct client *client = connection;
    if (client->connection)
        unknot_connection_close(client->connection);
    else
        unknot_close(client->sessions[0]);
    free(client->texts);
    free(client->keys);
    free(client);
}

static bool open_sessions(struct client *client, const char *servers, struct error *error)
{
    if (client->lanes == 1)
        return unknot_connect(servers, NULL, &client->sessions[0]) == UNKNOT_OK ||
               error_set(error, "%s", unknot_error(client->sessions[0]));
    if (unknot_connection_open(servers, NULL, &client->connection) != UNKNOT_OK)
        return error_set(error, "%s", unknot_connection_error(client->connection));
    for (size_t i = 0; i < client->lanes; i++) {
        if (unknot_session_open(client->connection, &client->sessions[i]) != UNKNOT_OK)
            return error_set(error, "cannot open a session");
    }
    return true;
}

static void *connect_client(const struct plan *plan, size_t number, size_t lanes,
                            struct error *error)
{
    struct arena arena = {0};
    struct address_list homes;
    struct client *client = bench_alloc(1, sizeof *client + lanes * sizeof *client->sessions);
    client->plan = plan;
    client->lanes = lanes;
    client->texts = bench_alloc(BATCH_MAX, sizeof *client->texts);
    client->keys = bench_alloc(BATCH_MAX, sizeof *client->keys);
    if (!address_split(plan->address, &arena, &homes, error) ||
        !open_sessions(client, plan->stays ? homes.items[number % homes.count] : plan->address,
                       error)) {
        close_client(client);
        client = NULL;
    }
    arena_free(&arena);
    return client;
}

static const char *const *format_keys(struct client *client, const uint64_t *keys, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        key_format(keys[i], client->texts[i]);
        client->keys[i] = client->texts[i];
    }
    return client->keys;
}

static bool succeeded(struct client *client, unknot_status status, struct error *error)
{
    return status == UNKNOT_OK || error_set(error, "%s: %s", unknot_status_name(status),
                                            unknot_error(client->sessions[0]));
}

static void choose_mode(void *connection, bool is_shared)
{
    ((struct client *)connection)->mode = is_shared ? UNKNOT_SHARED : UNKNOT_EXCLUSIVE;
}

static bool declare(void *connection, const uint64_t *keys, size_t count, struct error *error)
{
    struct client *client = connection;
    const char *const *names = format_keys(client, keys, count);
    return succeeded(client, unknot_declare(client->sessions[0], names, count, client->mode),
                     error);
}

static enum outcome lock(void *connection, const uint64_t *keys, size_t count, struct error *error)
{
    struct client *client = connection;
    bool gives_up = client->plan->lacks_detection;
    int64_t timeout_ms = gives_up ? later(1, client->plan->patience_us / MILLISECOND_US) : STUCK_MS;
    unknot_status status = unknot_lock_many(client->sessions[0], format_keys(client, keys, count),
                                            count, UNKNOT_ALL, client->mode, timeout_ms, NULL);
    if (status == UNKNOT_DEADLOCK || (status == UNKNOT_TIMEOUT && gives_up))
        return OUTCOME_VICTIM;
    return succeeded(client, status, error) ? OUTCOME_GRANTED : OUTCOME_FAILED;
}

static bool release(void *connection, bool is_victim, struct error *error)
{
    struct client *client = connection;
    unknot_session *session = client->sessions[0];
    if (is_victim)
        return succeeded(client, unknot_rollback(session), error);
    return succeeded(client, (client->plan->nowait ? unknot_commit_nowait : unknot_commit)(session),
                     error);
}

static void on_answer(void *context, unknot_session *session, unknot_status status,
                      const uint64_t *tokens)
{
    (void)tokens;
    struct client *client = context;
    client->due--;
    if (status != UNKNOT_OK)
        error_set(&client->failure, "%s: %s", unknot_status_name(status), unknot_error(session));
}

static void expect(struct client *client, unknot_session *session, unknot_status submitted)
{
    client->due++;
    if (submitted != UNKNOT_OK)
        on_answer(client, session, submitted, NULL);
}

static bool await_answers(struct client *client, struct error *error)
{
    while (client->due > 0)
        unknot_connection_wait(client->connection, STUCK_MS);
    return !client->failure.text[0] || error_set(error, "%s", client->failure.text);
}

static bool lock_lanes(void *connection, const uint64_t *keys, struct error *error)
{
    struct client *client = connection;
    const char *const *names = format_keys(client, keys, client->lanes);
    for (size_t i = 0; i < client->lanes; i++) {
        unknot_session *session = client->sessions[i];
        if (client->plan->declares)
            expect(
                client, session,
                unknot_submit_declare(session, &names[i], 1, UNKNOT_EXCLUSIVE, on_answer, client));
        expect(
            client, session,
            unknot_submit_lock(session, names[i], UNKNOT_EXCLUSIVE, STUCK_MS, on_answer, client));
    }
    return await_answers(client, error);
}

static bool release_lanes(void *connection, struct error *error)
{
    struct client *client = connection;
    for (size_t i = 0; i < client->lanes; i++)
        expect(client, client->sessions[i],
               unknot_submit_commit(client->sessions[i], on_answer, client));
    return await_answers(client, error);
}

static bool add_up(const Inspect__Answer *answer, struct counters *counters, struct error *error)
{
    *counters = (struct counters){0};
    for (size_t i = 0; i < answer->n_reports; i++) {
        const Inspect__Report *report = answer->reports[i];
        if (report->status) {
            counters->detection_messages += report->status->detection_messages;
            snprintf(counters->strategy, sizeof counters->strategy, "%s", report->status->strategy);
        } else if (strcmp(report->state, member_state_name(MEMBER_GONE)) != 0) {
            return error_set(error, "site %s does not answer: %s", report->site, report->silence);
        }
    }
    return true;
}

static bool count(const struct plan *plan, struct counters *counters, struct error *error)
{
    struct inspector *inspector = NULL;
    struct arena arena = {0};
    Inspect__Answer *answer;
    Inspect__Query query = INSPECT__QUERY__INIT;
    query.topic = INSPECT__TOPIC__TOPIC_STATUS;
    bool counted = inspector_open(plan->address, 10 * SECOND_US, &inspector, error) == STATUS_OK &&
                   inspector_ask(inspector, &query, &arena, &answer, error) == STATUS_OK &&
                   add_up(answer, counters, error);
    inspector_close(inspector);
    arena_free(&arena);
    return counted;
}

const struct target target_unknot = {
    .name = "unknot",
    .default_address = ADDRESS_DEFAULT,
    .excludes = true,
    .detects = true,
    .connect = connect_client,
    .close = close_client,
    .lock = lock,
    .release = release,
    .lock_lanes = lock_lanes,
    .release_lanes = release_lanes,
    .choose_mode = choose_mode,
    .declare = declare,
    .count = count,
};
