#include "conduit.h"

#include "daemon.h"
#include "net/socket.h"
#include "system/host.h"

#include <malloc.h>
#include <stdlib.h>

enum {
    /* The steps that a client may take of one turn. A query counts as all of them. */
    TURN_SHARE = 8 * 512,
    SITE_SHARES = 4, /* a site speaks for many clients */
    DRAIN_ROUNDS_MAX = 64,
    HOARD_BYTES = 16 * 1024,
    GIVE_BACK_BYTES = 256 * 1024,
    HEAP_SLACK_BYTES = 2 << 20,
    SPARE_DESCRIPTORS = 512 /* for the state file, HTTP, etcd and dialling */
};

#define SWEEP_INTERVAL_MAX_US (500 * MILLISECOND_US)
#define HANDSHAKES_SHARE_US (5 * MILLISECOND_US) /* of one turn */

static void mark(struct list *list, struct list *item)
{
    if (!list_linked(item))
        list_append(list, item);
}

static bool is_refused(const struct conduit *conduit)
{
    return conduit->terms.frame_max == 0;
}

static void recount(struct conduit *conduit)
{
    size_t bytes = sizeof *conduit + stream_memory_bytes(&conduit->stream);
    conduit->daemon->conduits.buffer_bytes += bytes - conduit->counted_bytes;
    conduit->counted_bytes = bytes;
}

static void handle_frames(struct conduit *conduit)
{
    struct conduits *all = &conduit->daemon->conduits;
    list_remove(&conduit->backlog);
    conduit->served_turn = all->turn;
    const struct site_stats *stats = site_stats(conduit->daemon->site);
    uint64_t share = conduit->terms.is_site ? SITE_SHARES * TURN_SHARE : TURN_SHARE;
    uint64_t steps_before = stats->steps;
    for (size_t spent = 0; conduit->owner && buffer_size(&conduit->stream.input) > 0;) {
        if (spent + (stats->steps - steps_before) >= share) {
            list_append(&all->backlog, &conduit->backlog);
            return;
        }
        struct frame frame;
        struct error error;
        enum frame_result result =
            frame_take(&conduit->stream.input, conduit->terms.frame_max, &frame, &error);
        if (result == FRAME_OVERSIZED)
            conduit_refuse(conduit, ENDING_FAULT, STATUS_LIMIT, error.text);
        if (result != FRAME_READY)
            return;
        spent += frame.type == FRAME_QUERY ? TURN_SHARE : 1;
        conduit->heard_us = conduit->daemon->time.now_us;
        conduit->owner->received(conduit, &frame);
    }
}

/* Returns how many bytes have come. */
static size_t receive(struct conduit *conduit)
{
    struct daemon *daemon = conduit->daemon;
    struct buffer *input = &conduit->stream.input;
    struct error error;
    size_t before = buffer_size(input);
    enum stream_result result = stream_read(&conduit->stream, &error);
    size_t size = buffer_size(input) - before;
    daemon->stats.received_bytes += size;

    /* A lease counts from here, so the clock is read after the bytes. */
    daemon_advance(daemon);
    if (is_refused(conduit))
        buffer_consume(input, buffer_size(input));
    else
        handle_frames(conduit);
    if (!conduit->owner)
        return 0;
    mark(&daemon->conduits.dirty, &conduit->dirty);
    /* With frames left over, the end is met again by a later read. */
    if (result != STREAM_OK && !list_linked(&conduit->backlog))
        conduit_close(conduit, result == STREAM_DENIED ? ENDING_FAULT : ENDING_HUNG_UP, error.text);
    return size;
}

static void on_ready(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    struct conduit *conduit = argument;
    if (what & EV_WRITE) {
        mark(&conduit->daemon->conduits.dirty, &conduit->dirty);
    } else if (stream_has_clients_handshake(&conduit->stream)) {
        event_del(&conduit->reader);
        list_append(&conduit->daemon->conduits.knocking, &conduit->knock);
    } else if (!list_linked(&conduit->backlog)) {
        receive(conduit);
    }
}

/* The newest goes first: in a crowd, the oldest is about to give up, or to get in elsewhere. */
void conduits_shake_hands(struct daemon *daemon)
{
    struct list *knocking = &daemon->conduits.knocking;
    if (list_empty(knocking))
        return;
    int64_t until_us = host_now().now_us + HANDSHAKES_SHARE_US;
    while (!list_empty(knocking) && daemon->time.now_us < until_us) {
        struct conduit *conduit = CONTAINER_OF(knocking->previous, struct conduit, knock);
        list_remove(&conduit->knock);
        event_add(&conduit->reader, NULL);
        receive(conduit);
    }
}

void conduit_drain(struct conduit *conduit)
{
    for (int round = 0; round < DRAIN_ROUNDS_MAX && conduit->owner; round++) {
        if (list_linked(&conduit->backlog))
            handle_frames(conduit);
        else if (receive(conduit) == 0)
            return;
    }
}

void conduits_catch_up(struct daemon *daemon)
{
    struct conduits *all = &daemon->conduits;
    struct conduit *conduit;
    while ((conduit = LIST_HEAD_ITEM(&all->backlog, struct conduit, backlog)) &&
           conduit->served_turn != all->turn) {
        list_remove(&conduit->backlog);
        daemon_advance(daemon);
        handle_frames(conduit);
    }
    all->turn++;
}

struct conduit *conduit_open(struct daemon *daemon, int fd)
{
    struct conduits *all = &daemon->conduits;
    struct conduit *conduit = pool_alloc(&daemon->pool, sizeof *conduit);
    conduit->daemon = daemon;
    conduit->serial = ++all->last_serial;
    stream_open(&conduit->stream, fd);
    event_assign(&conduit->reader, daemon->base, fd, EV_READ | EV_PERSIST, on_ready, conduit);
    event_assign(&conduit->writer, daemon->base, fd, EV_WRITE | EV_PERSIST, on_ready, conduit);
    event_add(&conduit->reader, NULL);
    list_append(&all->open, &conduit->in_list);
    all->descriptors++;
    return conduit;
}

void conduit_own(struct conduit *conduit, const struct conduit_owner *owner, void *context,
                 struct conduit_terms terms)
{
    conduit->owner = owner;
    conduit->context = context;
    conduit->terms = terms;
    conduit->heard_us = conduit->daemon->time.now_us;
}

void conduit_wrote(struct conduit *conduit, bool encoded)
{
    conduit->has_lost_output |= !encoded;
    mark(&conduit->daemon->conduits.dirty, &conduit->dirty);
}

static void disown(struct conduit *conduit, enum ending ending, const char *why)
{
    const struct conduit_owner *owner = conduit->owner;
    conduit->owner = NULL;
    list_remove(&conduit->backlog);
    owner->ended(conduit, ending, why);
}

void conduit_close(struct conduit *conduit, enum ending ending, const char *why)
{
    if (!conduit->owner)
        return;
    disown(conduit, ending, why);
    event_del(&conduit->reader);
    event_del(&conduit->writer);
    list_remove(&conduit->dirty);
    list_remove(&conduit->knock);
    list_remove(&conduit->in_list);
    list_append(&conduit->daemon->conduits.closed, &conduit->in_list);
}

void conduit_refuse(struct conduit *conduit, enum ending ending, enum status status,
                    const char *why)
{
    if (!conduit->owner)
        return;
    disown(conduit, ending, why);
    buffer_consume(&conduit->stream.input, buffer_size(&conduit->stream.input));
    struct buffer *output = &conduit->stream.output;
    conduit_wrote(conduit, status == STATUS_UNAVAILABLE
                               ? encode_referral(output, why, site_view(conduit->daemon->site))
                               : encode_refusal(output, status, why));
    guests_see_off(conduit);
}

static void enforce_terms(struct conduit *conduit)
{
    const struct daemon *daemon = conduit->daemon;
    size_t pending = stream_pending_bytes(&conduit->stream);
    size_t unfinished = list_linked(&conduit->backlog) ? 0 : buffer_size(&conduit->stream.input);
    size_t memory_max = daemon->config->limits.memory_bytes;
    struct error error;
    if (is_refused(conduit))
        return;
    if (pending > conduit->terms.output_max)
        error_set(&error, "more than %zu bytes of output were left unread (max_output)",
                  conduit->terms.output_max);
    else if (!conduit->terms.is_site && daemon->conduits.buffer_bytes > memory_max &&
             pending + unfinished > HOARD_BYTES)
        error_set(&error, "the site's buffers take more than %zu bytes (max_memory)", memory_max);
    else
        return;
    conduit_refuse(conduit, ENDING_FAULT, STATUS_LIMIT, error.text);
}

static void flush(struct conduit *conduit)
{
    /* What follows a frame that could not be encoded must never arrive. */
    if (conduit->has_lost_output) {
        conduit_close(conduit, ENDING_CHOSEN, "out of memory");
        return;
    }
    struct error error;
    size_t before = stream_pending_bytes(&conduit->stream);
    enum stream_result result = before > 0 ? stream_flush(&conduit->stream, &error) : STREAM_OK;
    if (result != STREAM_OK && result != STREAM_BLOCKED) {
        /* Its last words, a refusal or a CLOSE, may still be unread. */
        conduit_drain(conduit);
        conduit_close(conduit, result == STREAM_DENIED ? ENDING_FAULT : ENDING_HUNG_UP, error.text);
        return;
    }
    size_t after = stream_pending_bytes(&conduit->stream);
    conduit->daemon->stats.sent_bytes += before > after ? before - after : 0;
    if (conduit->is_blocked != (result == STREAM_BLOCKED)) {
        conduit->is_blocked = !conduit->is_blocked;
        if (conduit->is_blocked)
            event_add(&conduit->writer, NULL);
        else
            event_del(&conduit->writer);
    }
    if (is_refused(conduit) && before > 0 && after == 0)
        shutdown(conduit->stream.fd, SHUT_WR);
    recount(conduit);
    enforce_terms(conduit);
}

static void destroy(struct conduit *conduit)
{
    struct conduits *all = &conduit->daemon->conduits;
    all->buffer_bytes -= conduit->counted_bytes;
    all->descriptors--;
    list_remove(&conduit->in_list);
    stream_close(&conduit->stream);
    pool_free(&conduit->daemon->pool, conduit, sizeof *conduit);
}

void conduits_flush(struct daemon *daemon)
{
    struct conduits *all = &daemon->conduits;
    while (!list_empty(&all->dirty)) {
        struct conduit *conduit = CONTAINER_OF(all->dirty.next, struct conduit, dirty);
        list_remove(&conduit->dirty);
        flush(conduit);
    }
    LIST_EACH_SAFE(struct conduit, conduit, &all->closed, in_list)
        destroy(conduit);
    site_set_driver_bytes(daemon->site, all->buffer_bytes);
    all->peak_bytes = higher(all->peak_bytes, site_memory_bytes(daemon->site));
}

/* malloc keeps freed pages unless it is told, and telling it takes a while. */
static void give_memory_back(struct daemon *daemon)
{
    size_t bytes = site_memory_bytes(daemon->site);
    if (daemon->conduits.peak_bytes < 2 * bytes + GIVE_BACK_BYTES)
        return;
    daemon->conduits.peak_bytes = bytes;
    site_trim(daemon->site);
    pool_trim(&daemon->pool);
    arena_free(&daemon->arena);
    malloc_trim(0);
}

static void sweep(struct timer *timer, void *context)
{
    struct daemon *daemon = context;
    const struct config *config = daemon->config;
    int64_t shortest_us = earlier(config->lease_us, config->limits.handshake_timeout_us);
    int64_t interval_us = earlier(shortest_us / 4, SWEEP_INTERVAL_MAX_US);
    struct list silent;
    list_init(&silent);
    LIST_EACH_SAFE(struct conduit, conduit, &daemon->conduits.open, in_list) {
        int64_t silence_us = daemon->time.now_us - conduit->heard_us;
        if (silence_us > interval_us || conduit->counted_bytes > 4 * STREAM_READ_MAX) {
            stream_trim(&conduit->stream);
            recount(conduit);
        }
        if (silence_us > conduit->terms.patience_us) {
            list_remove(&conduit->in_list);
            list_append(&silent, &conduit->in_list);
        }
    }
    /* Closing one may close another, so this cannot be done in the walk above. */
    while (!list_empty(&silent))
        conduit_close(CONTAINER_OF(silent.next, struct conduit, in_list), ENDING_FAULT,
                      "it was silent for too long");
    give_memory_back(daemon);
    timers_set(&daemon->timers, timer, daemon->time.now_us + interval_us);
}

void conduits_start(struct daemon *daemon)
{
    struct conduits *all = &daemon->conduits;
    list_init(&all->open);
    list_init(&all->closed);
    list_init(&all->dirty);
    list_init(&all->backlog);
    list_init(&all->knocking);
    /* Or the heap would grow and shrink for each large request. The sweep gives pages back. */
    mallopt(M_TRIM_THRESHOLD, HEAP_SLACK_BYTES);
    size_t limit = socket_raise_limit();
    all->descriptors_max = limit - (limit / 2 < SPARE_DESCRIPTORS ? limit / 2 : SPARE_DESCRIPTORS);
    all->sweep.fire = sweep;
    timers_set(&daemon->timers, &all->sweep, daemon->time.now_us);
}

void conduits_stop(struct daemon *daemon)
{
    LIST_EACH_SAFE(struct conduit, conduit, &daemon->conduits.open, in_list) {
        event_del(&conduit->reader);
        event_del(&conduit->writer);
        destroy(conduit);
    }
    LIST_EACH_SAFE(struct conduit, conduit, &daemon->conduits.closed, in_list)
        destroy(conduit);
}
