#include "loop.h"

#include "daemon.h"
#include "system/host.h"

#include <errno.h>
#include <signal.h>
#include <sys/timerfd.h>
#include <unistd.h>

/*
 * libevent keeps a small record of each descriptor for ever. Taken from malloc, they would lie
 * between the connections' buffers and keep those pages from ever going back to the system.
 */
static struct pool libevent_pool;

static void libevent_free(void *block)
{
    size_t *header = block ? (size_t *)block - 1 : NULL;
    if (header)
        pool_free(&libevent_pool, header, *header);
}

static void *libevent_resize(void *block, size_t size)
{
    size_t *header = block ? (size_t *)block - 1 : NULL;
    size += sizeof *header;
    header = pool_try_resize(&libevent_pool, header, header ? *header : 0, size);
    if (!header)
        return NULL;
    *header = size;
    return header + 1;
}

static void *libevent_alloc(size_t size)
{
    return libevent_resize(NULL, size);
}

static void on_alarm(evutil_socket_t fd, short what, void *argument)
{
    (void)what;
    struct loop *loop = argument;
    uint64_t count;
    loop->alarm_has_rung = read(fd, &count, sizeof count) > 0;
    loop->alarm_us = NEVER;
}

static void on_stop_signal(evutil_socket_t number, short what, void *argument)
{
    (void)number, (void)what;
    struct loop *loop = argument;
    loop->is_stopping = true;
}

static void on_libevent_log(int severity, const char *line)
{
    static struct complaints complaints;
    if (severity >= EVENT_LOG_WARN)
        log_complaint(&complaints, "libevent: %s", line);
}

static struct event *add_event(struct daemon *daemon, int fd, short what, event_callback_fn call)
{
    struct event *event = event_new(daemon->base, fd, what | EV_PERSIST, call, &daemon->loop);
    INVARIANT(event);
    event_add(event, NULL);
    return event;
}

/*
 * libevent's own timers move in steps of 4 ms and stop during a suspend, and its precise ones cost
 * a system call in every turn. Hence a timerfd of our own.
 */
bool loop_open(struct daemon *daemon, struct error *error)
{
    struct loop *loop = &daemon->loop;
    pool_init(&libevent_pool, true);
    if (libevent_pool.slabs)
        event_set_mem_functions(libevent_alloc, libevent_resize, libevent_free);
    event_set_log_callback(on_libevent_log);
    daemon->base = event_base_new();
    int fd = daemon->base ? timerfd_create(CLOCK_BOOTTIME, TFD_NONBLOCK | TFD_CLOEXEC) : -1;
    if (fd < 0)
        return error_set(error, "cannot make the event loop: %s", strerror(errno));
    loop->alarm = add_event(daemon, fd, EV_READ, on_alarm);
    loop->alarm_us = NEVER;
    loop->stop_signals[0] = add_event(daemon, SIGTERM, EV_SIGNAL, on_stop_signal);
    loop->stop_signals[1] = add_event(daemon, SIGINT, EV_SIGNAL, on_stop_signal);
    return true;
}

/* A deadline that moves away is left to ring for nothing, which is rarer than its moving. */
static void set_alarm(struct loop *loop, int64_t at_us)
{
    if (at_us >= loop->alarm_us)
        return;
    loop->alarm_us = at_us;
    int64_t delay_us = later(at_us - host_now().now_us, 1);
    struct itimerspec time = {.it_value = {delay_us / SECOND_US, delay_us % SECOND_US * 1000}};
    int status = timerfd_settime(event_get_fd(loop->alarm), 0, &time, NULL);
    INVARIANT(status == 0);
}

static int64_t next_deadline_us(const struct daemon *daemon)
{
    return earlier(site_deadline_us(daemon->site), timers_next_us(&daemon->timers));
}

/* Returns whether work is left that must not wait for an event. */
static bool end_turn(struct daemon *daemon)
{
    if (daemon->loop.alarm_has_rung || next_deadline_us(daemon) <= daemon->time.now_us) {
        daemon->loop.alarm_has_rung = false;
        daemon->next_slice_us = 0; /* every event of this turn has been handled */
        daemon_advance(daemon);
        while (timers_fire_one(&daemon->timers, daemon->time.now_us, daemon))
            continue;
    }
    conduits_catch_up(daemon);
    conduits_shake_hands(daemon);
    if (daemon->view_has_changed) {
        daemon->view_has_changed = false;
        links_follow_view(daemon);
        clients_follow_view(daemon);
    }
    clients_end_turn(daemon);
    conduits_flush(daemon);

    int64_t deadline_us = next_deadline_us(daemon);
    if (deadline_us <= daemon->time.now_us)
        return true;
    set_alarm(&daemon->loop, deadline_us);
    return daemon->view_has_changed || !list_empty(&daemon->conduits.backlog) ||
           !list_empty(&daemon->conduits.knocking);
}

static void begin_stop(struct daemon *daemon)
{
    daemon->loop.is_stopping = false;
    host_notify("STOPPING=1");
    daemon_advance(daemon);
    site_stop(daemon->site);
}

void loop_run(struct daemon *daemon)
{
    bool has_work = true;
    while (!site_has_stopped(daemon->site)) {
        int status = event_base_loop(daemon->base, EVLOOP_ONCE | (has_work ? EVLOOP_NONBLOCK : 0));
        INVARIANT(status == 0);
        if (daemon->loop.is_stopping)
            begin_stop(daemon);
        has_work = end_turn(daemon);
    }
}

void loop_close(struct daemon *daemon)
{
    struct loop *loop = &daemon->loop;
    if (loop->alarm) {
        int fd = event_get_fd(loop->alarm);
        event_free(loop->alarm);
        close(fd);
        event_free(loop->stop_signals[0]);
        event_free(loop->stop_signals[1]);
    }
    if (daemon->base)
        event_base_free(daemon->base);
}
