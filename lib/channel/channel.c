/* A channel and its sessions: their beginning, their end, and what time and replies do to them. */
#include "channel/internal.h"

#include <stdlib.h>

static uint64_t hash_session(const struct table_node *node, uint64_t seed)
{
    return hash_number(CONTAINER_OF(node, struct client_session, node)->secret ^ seed);
}

void channel_tick_by(struct channel *channel, int64_t at_us)
{
    channel->tick_us = earlier(channel->tick_us, at_us);
}

void channel_hurry(struct channel *channel, int64_t now_us)
{
    channel->beat_us = earlier(channel->beat_us, now_us + channel->welcome.lease_us / 50 + 1);
    channel_tick_by(channel, channel->beat_us);
}

void channel_receive(struct channel *channel, size_t number, const struct reply *reply,
                     int64_t now_us)
{
    const struct table *table = &channel->sessions_by_secret;
    struct line *line = &channel->lines[number];
    INVARIANT(number < CHANNEL_LINES_MAX && line->is_up);
    line->heard_us = now_us;
    line->asked_us = 0;
    line->contact->failures = 0;
    for (struct table_node *node = table_chain(table, hash_number(reply->secret ^ table->seed));
         node && reply->kind != REPLY_PONG; node = node->next) {
        struct client_session *session = CONTAINER_OF(node, struct client_session, node);
        if (session->secret == reply->secret && session->line == line) {
            session_receive(session, reply, now_us);
            return;
        }
    }
}

void channel_tick(struct channel *channel, int64_t now_us)
{
    if (now_us < channel->tick_us)
        return;
    channel->tick_us = NEVER;
    lines_tick(channel, now_us);
}

struct channel *channel_create(const struct channel_config *config,
                               const struct channel_driver *driver, int64_t now_us)
{
    struct channel *channel = calloc(1, sizeof *channel);
    if (!channel)
        return NULL;
    channel->config = *config;
    channel->driver = *driver;
    channel->failure = STATUS_UNAVAILABLE;
    channel->tick_us = NEVER;
    pool_init(&channel->pool, false);
    table_init(&channel->sessions_by_secret, &channel->pool, hash_session, config->seed);
    list_init(&channel->sessions);
    list_init(&channel->contacts);
    for (size_t i = 0; i < config->address_count; i++) {
        size_t index = (i + config->seed % config->address_count) % config->address_count;
        struct contact *contact = contacts_add(channel, config->addresses[index]);
        if (contact && !contact->is_given) {
            contact->is_given = true;
            channel->given_count++;
        }
    }
    if (channel->given_count == 0) {
        channel_destroy(channel);
        return NULL;
    }
    channel->start_by_us = now_us + config->connect_timeout_us;
    lines_go_on(channel, now_us);
    return channel;
}

static void free_session(struct client_session *session)
{
    struct channel *channel = session->channel;
    table_remove(&channel->sessions_by_secret, &session->node);
    list_remove(&session->in_list);
    key_set_clear(&session->txn.held);
    key_set_clear(&session->txn.declared);
    text_free(&session->error);
    arena_free(&session->cycle_memory);
    pool_free(&channel->pool, session, sizeof *session);
}

void channel_destroy(struct channel *channel)
{
    LIST_EACH_SAFE(struct client_session, session, &channel->sessions, in_list)
        free_session(session);
    text_free(&channel->failure_text);
    arena_free(&channel->scratch);
    pool_clear(&channel->pool);
    free(channel);
}

struct client_session *channel_open(struct channel *channel, uint64_t secret, void *owner,
                                    int64_t now_us)
{
    return channel_open_as(channel, NULL, secret, owner, now_us);
}

struct client_session *channel_open_as(struct channel *channel, const char *name, uint64_t secret,
                                       void *owner, int64_t now_us)
{
    struct client_session *session = pool_try_alloc(&channel->pool, sizeof *session);
    if (!session)
        return NULL;
    session->channel = channel;
    session->owner = owner;
    session->name = name ? name : channel->config.client.name;
    session->secret = secret;
    list_init(&session->operations);
    key_set_init(&session->txn.held, &channel->pool, channel->config.seed);
    key_set_init(&session->txn.declared, &channel->pool, channel->config.seed);
    table_insert(&channel->sessions_by_secret, &session->node);
    list_append(&channel->sessions, &session->in_list);
    session_advance(session, now_us);
    return session;
}

void channel_close(struct client_session *session, int64_t now_us)
{
    while ((session->running = LIST_HEAD_ITEM(&session->operations, struct operation, in_list)))
        session_fail(session, STATUS_CANCELLED, "the session was closed");
    if (session->presence != ABSENT && session->presence != REFUSED)
        session_send(session, REQUEST_CLOSE, now_us);
    free_session(session);
}

enum channel_state channel_state(const struct channel *channel)
{
    return channel->state;
}

enum status channel_failure(const struct channel *channel, const char **text)
{
    *text = text_string(&channel->failure_text);
    return channel->failure;
}

int64_t channel_lease_us(const struct channel *channel)
{
    return channel->welcome.lease_us;
}

int64_t channel_deadline_us(const struct channel *channel)
{
    return channel->tick_us;
}
