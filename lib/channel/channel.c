/* The connection: choosing a home, noticing its silence, moving on, and renewing. */
#include "channel/internal.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    ADDRESSES_MAX = 4 * SITES_MAX
};

/* The longest pause after every address has failed. */
#define RETRY_PAUSE_MAX_US (100 * MILLISECOND_US)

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

static void add_address(struct channel *channel, const char *address)
{
    for (size_t i = 0; i < channel->address_count; i++) {
        if (strcmp(channel->addresses[i], address) == 0)
            return;
    }
    size_t size = channel->address_count * ADDRESS_SIZE;
    void *addresses =
        channel->address_count < ADDRESSES_MAX
            ? pool_try_resize(&channel->pool, channel->addresses, size, size + ADDRESS_SIZE)
            : NULL;
    if (!addresses)
        return;
    channel->addresses = addresses;
    snprintf(channel->addresses[channel->address_count++], ADDRESS_SIZE, "%s", address);
}

/* Keeps the given addresses and the one in use, and replaces the rest. */
static void learn_addresses(struct channel *channel, const struct welcome *welcome)
{
    size_t kept = channel->given_count;
    if (channel->current >= kept) {
        memmove(channel->addresses[kept], channel->addresses[channel->current], ADDRESS_SIZE);
        channel->current = kept++;
    }
    void *addresses = pool_try_resize(&channel->pool, channel->addresses,
                                      channel->address_count * ADDRESS_SIZE, kept * ADDRESS_SIZE);
    if (addresses) {
        channel->addresses = addresses;
        channel->address_count = kept;
    }
    /* From a random place, so that a lost home's clients spread over the others. */
    for (size_t i = 0; i < welcome->address_count; i++)
        add_address(channel,
                    welcome->addresses[(i + channel->config.seed / 1024) % welcome->address_count]);
}

static void attempt(struct channel *channel, int64_t now_us)
{
    int64_t timeout_us = channel->config.connect_timeout_us;
    /* Quick at first, to find a home within the lease; then patient, in case homes are slow. */
    if (channel->state == CHANNEL_RECONNECTING)
        timeout_us =
            channel->welcome.lease_us / (channel->failures < channel->address_count ? 10 : 4);
    channel->is_attempting = true;
    channel->attempt_us = now_us + timeout_us + 1;
    channel_tick_by(channel, channel->attempt_us);
    channel->driver.connect(channel->driver.context, channel->addresses[channel->current]);
}

static void advance_all(struct channel *channel, int64_t now_us)
{
    LIST_EACH(struct client_session, session, &channel->sessions, link)
        session_advance(session, now_us);
}

static void note_failure(struct channel *channel, enum status status, const char *why)
{
    struct text *text = &channel->failure_text;
    if (channel->state != CHANNEL_STARTING)
        text_clear(text);
    text_printf(text, "%s%s: %s", text->size ? "; " : "cannot reach ",
                channel->addresses[channel->current], why);
    /* A refusal says more than the silence of the other addresses. */
    if (status == STATUS_DENIED || status == STATUS_LIMIT)
        channel->failure = status;
}

static void move_on(struct channel *channel, enum status status, const char *why, bool tries_again,
                    int64_t now_us)
{
    note_failure(channel, status, why);
    channel->is_attempting = false;
    if (channel->state == CHANNEL_CONNECTED) {
        channel->state = CHANNEL_RECONNECTING;
        channel->broken_us = now_us;
        LIST_EACH(struct client_session, session, &channel->sessions, link) {
            session->presence = ABSENT;
            session->pending = 0;
            session->pending_is_running = false;
        }
    }
    if (!tries_again) {
        channel->failures++;
        channel->current = (channel->current + 1) % channel->address_count;
    }
    bool has_tried_all = !tries_again && channel->failures % channel->address_count == 0;
    if (!has_tried_all) {
        attempt(channel, now_us);
    } else if (channel->state == CHANNEL_STARTING) {
        channel->state = CHANNEL_FAILED;
    } else {
        channel->attempt_us =
            now_us + 1 + earlier(channel->welcome.lease_us / 50, RETRY_PAUSE_MAX_US);
        channel_tick_by(channel, channel->attempt_us);
    }
    advance_all(channel, now_us);
}

static void abandon(struct channel *channel, const char *why, int64_t now_us)
{
    channel->driver.disconnect(channel->driver.context);
    move_on(channel, STATUS_UNAVAILABLE, why, false, now_us);
}

/* A broken connection says nothing of its home, so a home that has answered gets another try. */
void channel_broken(struct channel *channel, enum status status, const char *why, int64_t now_us)
{
    bool was_connected = channel->state == CHANNEL_CONNECTED;
    if (was_connected || channel->is_attempting)
        move_on(channel, status, why, was_connected && channel->heard_us != 0, now_us);
}

static void ping(struct channel *channel, int64_t now_us)
{
    if (channel->asked_us == 0)
        channel->asked_us = now_us;
    channel->beat_us = now_us + channel->welcome.lease_us / 10 + 1;
    channel->driver.send(channel->driver.context, &(struct request){.kind = REQUEST_PING});
}

static bool holds_novel_locks(const struct channel *channel)
{
    LIST_EACH(struct client_session, session, &channel->sessions, link) {
        if (session->txn.is_novel && !session->txn.is_lost)
            return true;
    }
    return false;
}

void channel_connected(struct channel *channel, const struct welcome *welcome, int64_t now_us)
{
    bool is_new = channel->state != CHANNEL_CONNECTED;
    if (is_new && !channel->is_attempting)
        return;
    if (welcome->lease_us <= 0 || welcome->lease_us > NEVER / 8) {
        abandon(channel, "it names no usable lease", now_us);
        return;
    }
    if (channel->state != CHANNEL_STARTING &&
        strcmp(welcome->cluster, channel->welcome.cluster) != 0) {
        abandon(channel, "it belongs to another cluster", now_us);
        return;
    }
    if (is_new && welcome->version < 2 && holds_novel_locks(channel)) {
        abandon(channel, "it is too old for the locks that are held", now_us);
        return;
    }
    channel->welcome = *welcome;
    channel->welcome.addresses = NULL;
    learn_addresses(channel, welcome);
    if (!is_new)
        return;
    channel->state = CHANNEL_CONNECTED;
    channel->failure = STATUS_UNAVAILABLE;
    channel->is_attempting = false;
    channel->heard_us = channel->asked_us = 0;
    ping(channel, now_us);
    channel_tick_by(channel, channel->beat_us);
    advance_all(channel, now_us);
}

void channel_receive(struct channel *channel, const struct reply *reply, int64_t now_us)
{
    const struct table *table = &channel->sessions_by_secret;
    if (channel->state != CHANNEL_CONNECTED)
        return;
    channel->heard_us = now_us;
    channel->asked_us = 0;
    channel->failures = 0;
    for (struct table_node *node = table_chain(table, hash_number(reply->secret ^ table->seed));
         node && reply->kind != REPLY_PONG; node = node->next) {
        struct client_session *session = CONTAINER_OF(node, struct client_session, node);
        if (session->secret == reply->secret) {
            session_receive(session, reply, now_us);
            return;
        }
    }
}

static bool is_silent(const struct channel *channel, int64_t now_us)
{
    if (channel->asked_us != 0 && now_us - channel->asked_us >= channel->welcome.lease_us / 5)
        return true;
    LIST_EACH(struct client_session, session, &channel->sessions, link) {
        if (session_overdue_us(session) <= now_us)
            return true;
    }
    return false;
}

static void renew(struct channel *channel, int64_t now_us)
{
    ping(channel, now_us);
    LIST_EACH(struct client_session, session, &channel->sessions, link) {
        if (session_is_live(session))
            session_send(session, REQUEST_RENEW, now_us);
    }
}

void channel_tick(struct channel *channel, int64_t now_us)
{
    if (now_us < channel->tick_us)
        return;
    channel->tick_us = NEVER;
    advance_all(channel, now_us);
    if (channel->state == CHANNEL_CONNECTED) {
        if (is_silent(channel, now_us))
            abandon(channel, "it has gone silent", now_us);
        else if (now_us >= channel->beat_us)
            renew(channel, now_us);
    } else if (channel->state != CHANNEL_FAILED && now_us >= channel->attempt_us) {
        if (channel->is_attempting)
            abandon(channel, "it did not answer in time", now_us);
        else
            attempt(channel, now_us);
    }
    if (channel->state != CHANNEL_FAILED)
        channel_tick_by(channel, channel->state == CHANNEL_CONNECTED ? channel->beat_us
                                                                     : channel->attempt_us);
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
    for (size_t i = 0; i < config->address_count; i++)
        add_address(channel, config->addresses[i]);
    if (channel->address_count == 0) {
        channel_destroy(channel);
        return NULL;
    }
    channel->given_count = channel->address_count;
    channel->current = config->seed % channel->address_count;
    attempt(channel, now_us);
    return channel;
}

static void free_session(struct client_session *session)
{
    struct channel *channel = session->channel;
    table_remove(&channel->sessions_by_secret, &session->node);
    list_remove(&session->link);
    key_set_clear(&session->txn.held);
    key_set_clear(&session->txn.declared);
    text_free(&session->error);
    arena_free(&session->cycle_memory);
    pool_free(&channel->pool, session, sizeof *session);
}

void channel_destroy(struct channel *channel)
{
    LIST_EACH_SAFE(struct client_session, session, &channel->sessions, link)
        free_session(session);
    text_free(&channel->failure_text);
    arena_free(&channel->scratch);
    pool_clear(&channel->pool);
    free(channel);
}

struct client_session *channel_open(struct channel *channel, uint64_t secret, void *owner,
                                    int64_t now_us)
{
    struct client_session *session = pool_try_alloc(&channel->pool, sizeof *session);
    if (!session)
        return NULL;
    session->channel = channel;
    session->owner = owner;
    session->secret = secret;
    list_init(&session->operations);
    key_set_init(&session->txn.held, &channel->pool, channel->config.seed);
    key_set_init(&session->txn.declared, &channel->pool, channel->config.seed);
    table_insert(&channel->sessions_by_secret, &session->node);
    list_append(&channel->sessions, &session->link);
    session_advance(session, now_us);
    return session;
}

void channel_close(struct client_session *session, int64_t now_us)
{
    while ((session->running = LIST_HEAD_ITEM(&session->operations, struct operation, link)))
        session_fail(session, STATUS_CANCELLED, "the session was closed");
    if (session->presence == OPENING || session->presence == PRESENT)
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
