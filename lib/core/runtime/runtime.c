#include "runtime/runtime.h"

#include "runtime/aside.h"

#include <stdarg.h>
#include <stdio.h>

struct letter {
    struct letter *next;
    struct message message;
};

const struct strategy strategy_silent = {.name = "none"};

void runtime_init(struct runtime *runtime, const struct site_config *config,
                  const struct site_driver *driver, struct instant now)
{
    INVARIANT(now.now_us > 0 && config->lease_us > 0 && config->strategy);
    runtime->config = *config;
    runtime->config.slice = config->slice ? config->slice : SLICE;
    runtime->driver = *driver;
    runtime->time = now;
    runtime->self = runtime->detector = SITE_NONE;
    pool_init(&runtime->pool, config->slabs);
    asides_init(runtime);
    runtime->timers.pool = &runtime->pool;
    runtime->hooks.strategy = &strategy_silent;
    runtime->filling = &runtime->inboxes[0];
}

void runtime_trim(struct runtime *runtime)
{
    INVARIANT(!runtime->unread && !runtime->filling->first);
    arena_free(&runtime->scratch);
    arena_free(&runtime->inboxes[0].arena);
    arena_free(&runtime->inboxes[1].arena);
    pool_trim(&runtime->pool);
}

size_t runtime_memory_bytes(const struct runtime *runtime)
{
    return runtime->pool.bytes + runtime->detection_pool->bytes + runtime->driver_bytes;
}

size_t runtime_detection_share(const struct runtime *runtime)
{
    return runtime->config.limits.memory_bytes / 8;
}

size_t runtime_committed_bytes(const struct runtime *runtime)
{
    if (!strategy_detects(runtime->config.strategy))
        return runtime_memory_bytes(runtime);
    /* A strategy outgrows its share only beside an old site, where nothing can take over. */
    size_t unbounded = runtime->detector == SITE_NONE ? runtime->detection_pool->bytes : 0;
    return runtime->pool.bytes + runtime->driver_bytes +
           higher(runtime_detection_share(runtime), unbounded);
}

bool runtime_is_full_of_waits(const struct runtime *runtime)
{
    size_t share = runtime_detection_share(runtime);
    return runtime->detector != SITE_NONE && runtime->detection_pool->bytes > share / 2 &&
           runtime_memory_bytes(runtime) > runtime->config.limits.memory_bytes - share;
}

static void post(struct inbox *inbox, const struct message *message)
{
    struct letter *letter = arena_alloc(&inbox->arena, sizeof *letter);
    letter->next = NULL;
    message_copy(&letter->message, message, &inbox->arena);
    *(inbox->first ? &inbox->last->next : &inbox->first) = letter;
    inbox->last = letter;
}

void runtime_send(struct runtime *runtime, site_id to, struct message *message)
{
    if (!runtime_is_linked(runtime, to))
        return;
    message->era = runtime->era;
    message->detector = (site_id)(runtime->detector + 1);
    runtime->stats.sent[message->kind]++;
    if (message_is_detection(message->kind)) {
        runtime->stats.detection_sent++;
        runtime->stats.detection_sent_remote += to != runtime->self;
    }
    if (to == runtime->self)
        post(runtime->filling, message);
    else
        runtime->driver.send(runtime->driver.context, to, message);
}

/* Frees the inbox that has been read, and swaps the two, so that a long exchange stays small. */
static void swap_inboxes(struct runtime *runtime)
{
    struct inbox *read = &runtime->inboxes[runtime->filling == &runtime->inboxes[0]];
    if (read->first)
        arena_reset(&read->arena);
    read->first = NULL;
    runtime->unread = runtime->filling->first;
    runtime->filling = read;
}

const struct message *runtime_next_letter(struct runtime *runtime)
{
    if (!runtime->unread)
        swap_inboxes(runtime);
    struct letter *letter = runtime->unread;
    if (!letter)
        return NULL;
    runtime->unread = letter->next;
    return &letter->message;
}

void runtime_log(struct runtime *runtime, const char *format, ...)
{
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    runtime->driver.log(runtime->driver.context, line);
}

void runtime_soon(struct runtime *runtime, struct timer *timer)
{
    if (!timer_is_set(timer))
        timers_set(&runtime->timers, timer, runtime->time.now_us + 1);
}
