/*
 * Redis as its manual advises for one server: SET NX PX with a value of the holder's own, and a
 * script that deletes a key only if it still has that value. Redis has no queue, so a waiter polls.
 */
#include "bench/target.h"

#include "protocol/address.h"

#include <hiredis.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define EXPIRY_MS "600000"

/* A waiter's pauses are random, and double from the first to the longest. */
enum {
    FIRST_PAUSE_US = 200,
    LONGEST_PAUSE_US = 5000,
    SHA_SIZE = 41
};

static const char RELEASE[] =
    "for _, key in ipairs(KEYS) do"
    " if redis.call('get', key) == ARGV[1] then redis.call('del', key) end"
    " end return 1";

static const char SET_ALL[] =
    "if redis.call('exists', unpack(KEYS)) > 0 then return false end for _, key in ipairs(KEYS) do"
    " redis.call('set', key, ARGV[1], 'px', " EXPIRY_MS ") end return 1";

struct client {
    const struct plan *plan;
    redisContext *redis;
    size_t lanes;
    uint64_t random;
    char value[KEY_TEXT_SIZE];
    char release_sha[SHA_SIZE], set_all_sha[SHA_SIZE];
    char (*held)[KEY_TEXT_SIZE];
    size_t held_count, held_capacity;
};

static void close_client(void *connection)
{
    struct client *client = connection;
    redisFree(client->redis);
    free(client->held);
    free(client);
}

/* Nil reads as OUTCOME_VICTIM: the key is taken. A string goes to `sha`, if that is not NULL. */
static enum outcome read_reply(struct client *client, char *sha, struct error *error)
{
    redisReply *reply = NULL;
    enum outcome outcome = OUTCOME_FAILED;
    if (redisGetReply(client->redis, (void **)&reply) != REDIS_OK)
        error_set(error, "redis: %s", client->redis->errstr);
    else if (reply->type == REDIS_REPLY_ERROR)
        error_set(error, "redis: %s", reply->str);
    else
        outcome = reply->type == REDIS_REPLY_NIL ? OUTCOME_VICTIM : OUTCOME_GRANTED;
    if (sha && outcome == OUTCOME_GRANTED)
        snprintf(sha, SHA_SIZE, "%s", reply->str);
    freeReplyObject(reply);
    return outcome;
}

static bool load_script(struct client *client, const char *script, char *sha, struct error *error)
{
    redisAppendCommand(client->redis, "SCRIPT LOAD %s", script);
    return read_reply(client, sha, error) == OUTCOME_GRANTED;
}

static void *connect_client(const struct plan *plan, size_t number, size_t lanes,
                            struct error *error)
{
    struct address address;
    if (!address_parse(bytes_of(plan->address), &address, error))
        return NULL;
    struct client *client = bench_alloc(1, sizeof *client);
    *client = (struct client){.plan = plan, .lanes = lanes, .random = plan->seed + number};
    key_format(random_next(&client->random), client->value);
    client->redis =
        address.is_unix ? redisConnectUnix(address.host) : redisConnect(address.host, address.port);
    INVARIANT(client->redis);
    if (load_script(client, RELEASE, client->release_sha, error) &&
        load_script(client, SET_ALL, client->set_all_sha, error))
        return client;
    error_wrap(error, "cannot reach %s", plan->address);
    close_client(client);
    return NULL;
}

/* Puts the keys after the held ones, without counting them yet. */
static void stage(struct client *client, const uint64_t *keys, size_t count)
{
    if (client->held_count + count > client->held_capacity) {
        client->held_capacity = 2 * (client->held_count + count);
        client->held = realloc(client->held, client->held_capacity * sizeof *client->held);
        INVARIANT(client->held);
    }
    for (size_t i = 0; i < count; i++)
        key_format(keys[i], client->held[client->held_count + i]);
}

static void append_set(struct client *client, size_t index)
{
    const char *words[] = {"SET", client->held[index], client->value, "NX", "PX", EXPIRY_MS};
    redisAppendCommandArgv(client->redis, COUNT_OF(words), words, NULL);
}

static void append_script(struct client *client, const char *sha, size_t first, size_t count)
{
    const char *words[BATCH_MAX + 4];
    char number[24];
    snprintf(number, sizeof number, "%zu", count);
    words[0] = "EVALSHA";
    words[1] = sha;
    words[2] = number;
    for (size_t i = 0; i < count; i++)
        words[3 + i] = client->held[first + i];
    words[3 + count] = client->value;
    redisAppendCommandArgv(client->redis, (int)count + 4, words, NULL);
}

static enum outcome lock(void *connection, const uint64_t *keys, size_t count, struct error *error)
{
    struct client *client = connection;
    bool may_deadlock = client->plan->workload == WORKLOAD_RANDOM && client->held_count > 0;
    int64_t give_up_ns = may_deadlock ? bench_now_ns() + client->plan->patience_us * 1000 : NEVER;
    stage(client, keys, count);
    for (int64_t pause_us = FIRST_PAUSE_US;; pause_us = earlier(2 * pause_us, LONGEST_PAUSE_US)) {
        if (count == 1)
            append_set(client, client->held_count);
        else
            append_script(client, client->set_all_sha, client->held_count, count);
        enum outcome outcome = read_reply(client, NULL, error);
        client->held_count += outcome == OUTCOME_GRANTED ? count : 0;
        if (outcome != OUTCOME_VICTIM || bench_now_ns() >= give_up_ns)
            return outcome;
        usleep((useconds_t)random_below(&client->random, (uint64_t)pause_us));
    }
}

static bool read_successes(struct client *client, size_t count, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        enum outcome outcome = read_reply(client, NULL, error);
        if (outcome != OUTCOME_GRANTED)
            return outcome == OUTCOME_VICTIM && error_set(error, "redis: a free key was taken");
    }
    return true;
}

static bool release_in_groups(struct client *client, size_t group, struct error *error)
{
    size_t sent = 0;
    for (size_t at = 0; at < client->held_count; at += group, sent++)
        append_script(client, client->release_sha, at,
                      client->held_count - at < group ? client->held_count - at : group);
    client->held_count = 0;
    return read_successes(client, sent, error);
}

static bool release(void *connection, bool is_victim, struct error *error)
{
    (void)is_victim;
    return release_in_groups(connection, BATCH_MAX, error);
}

static bool lock_lanes(void *connection, const uint64_t *keys, struct error *error)
{
    struct client *client = connection;
    stage(client, keys, client->lanes);
    for (size_t i = 0; i < client->lanes; i++)
        append_set(client, client->held_count++);
    return read_successes(client, client->lanes, error);
}

static bool release_lanes(void *connection, struct error *error)
{
    return release_in_groups(connection, 1, error);
}

const struct target target_redis = {
    .name = "redis",
    .default_address = "127.0.0.1:6379",
    .excludes = true,
    .connect = connect_client,
    .close = close_client,
    .lock = lock,
    .release = release,
    .lock_lanes = lock_lanes,
    .release_lanes = release_lanes,
};
