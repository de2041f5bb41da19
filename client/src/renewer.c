#include "renewer.h"

#include "system.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

enum {
    TURN_EVENTS_MAX = 64,
    TURN_TIMERS_MAX = 64
};

static struct {
    pthread_mutex_t mutex;   /* guards the rest; taken after a connection's */
    pthread_mutex_t serving; /* held by the thread while it is awake */
    atomic_bool halted;
    bool running;
    int poll_fd, timer_fd;
    int64_t alarm_us; /* what timer_fd is set to */
    struct list duties, removed, inherited;
    size_t duty_count;
    struct pool pool;
    struct timers timers;
} renewer = {.mutex = PTHREAD_MUTEX_INITIALIZER, .serving = PTHREAD_MUTEX_INITIALIZER};

static void lock(void)
{
    pthread_mutex_lock(&renewer.mutex);
}

static void unlock(void)
{
    pthread_mutex_unlock(&renewer.mutex);
}

/* By a delay, since tools that fake the wall clock shift an absolute time on any clock. */
static void set_alarm(int64_t at_us)
{
    struct itimerspec alarm = {0};
    if (at_us != NEVER)
        alarm.it_value = system_timespec(later(at_us - system_now_us(), 1));
    timerfd_settime(renewer.timer_fd, 0, &alarm, NULL);
    renewer.alarm_us = at_us;
}

static void close_descriptors(void)
{
    if (renewer.poll_fd >= 0)
        close(renewer.poll_fd);
    if (renewer.timer_fd >= 0)
        close(renewer.timer_fd);
}

static void stop(void)
{
    close_descriptors();
    pool_clear(&renewer.pool);
    renewer.timers = (struct timers){.pool = &renewer.pool};
    renewer.running = false;
}

static void fire(struct timer *timer, void *context)
{
    (void)context;
    struct duty *duty = CONTAINER_OF(timer, struct duty, timer);
    unlock();
    duty->serve(duty, 0);
    lock();
}

/* Only here, between two waits, can no event still point to a removed duty. */
static void release_removed(void)
{
    for (struct duty *duty; (duty = LIST_HEAD_ITEM(&renewer.removed, struct duty, in_list));) {
        list_remove(&duty->in_list);
        duty->release(duty);
    }
}

/* Returns whether there is still something to attend to. */
static bool take_turn(const struct epoll_event *events, int count)
{
    bool rang = false;
    for (int i = 0; i < count; i++) {
        struct duty *duty = events[i].data.ptr;
        if (duty)
            duty->serve(duty, events[i].events);
        else
            rang = true;
    }
    lock();
    int64_t now_us = system_now_us();
    for (int i = 0; i < TURN_TIMERS_MAX && timers_fire_one(&renewer.timers, now_us, NULL);)
        i++;
    release_removed();
    int64_t next_us = timers_next_us(&renewer.timers);
    bool needed = renewer.duty_count > 0;
    if (!needed)
        stop();
    else if (rang || next_us != renewer.alarm_us)
        set_alarm(next_us);
    unlock();
    return needed;
}

static void *run(void *unused)
{
    (void)unused;
    for (bool needed = true; needed;) {
        struct epoll_event events[TURN_EVENTS_MAX];
        int count = epoll_wait(renewer.poll_fd, events, TURN_EVENTS_MAX, -1);
        /* The application has closed our descriptor. Leases run out, and checks say so. */
        if (count < 0 && errno != EINTR)
            break;
        pthread_mutex_lock(&renewer.serving);
        needed = !renewer.halted && take_turn(events, count);
        pthread_mutex_unlock(&renewer.serving);
    }
    return NULL;
}

/* The parent's other threads may have been in the middle of anything, so nothing is freed. */
static void after_fork_in_child(void)
{
    LIST_EACH_SAFE(struct duty, duty, &renewer.duties, in_list) {
        if (duty->socket >= 0)
            close(duty->socket);
        if (duty->forked)
            duty->forked(duty);
        list_remove(&duty->in_list);
        list_append(&renewer.inherited, &duty->in_list);
    }
    LIST_EACH_SAFE(struct duty, duty, &renewer.removed, in_list) {
        list_remove(&duty->in_list);
        list_append(&renewer.inherited, &duty->in_list);
    }
    renewer.duty_count = 0;
    if (renewer.running)
        stop();
    renewer.serving = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    unlock();
}

static int set_up_failure;

static void set_up(void)
{
    list_init(&renewer.duties);
    list_init(&renewer.removed);
    list_init(&renewer.inherited);
    pool_init(&renewer.pool, false);
    renewer.timers.pool = &renewer.pool;
    set_up_failure = pthread_atfork(lock, unlock, after_fork_in_child);
}

static int start(void)
{
    renewer.poll_fd = epoll_create1(EPOLL_CLOEXEC);
    renewer.timer_fd = timerfd_create(CLOCK_BOOTTIME, TFD_CLOEXEC | TFD_NONBLOCK);
    renewer.alarm_us = NEVER;
    struct epoll_event event = {.events = EPOLLIN};
    bool opened = renewer.poll_fd >= 0 && renewer.timer_fd >= 0 &&
                  epoll_ctl(renewer.poll_fd, EPOLL_CTL_ADD, renewer.timer_fd, &event) == 0;
    int failure = opened ? system_start_thread("unknot-renew", run, NULL) : errno;
    if (failure)
        close_descriptors();
    renewer.running = !failure;
    return failure;
}

/* timers_set would stop the process if it could not grow the heap. */
static bool reserve_timer(void)
{
    struct timers *timers = &renewer.timers;
    size_t needed = renewer.duty_count + 2, item = sizeof *timers->heap;
    if (needed <= timers->capacity)
        return true;
    void *heap =
        pool_try_resize(timers->pool, timers->heap, timers->capacity * item, 2 * needed * item);
    if (!heap)
        return false;
    timers->heap = heap;
    timers->capacity = 2 * needed;
    return true;
}

bool renewer_add(struct duty *duty, struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, set_up);
    lock();
    int failure = set_up_failure;
    if (!failure && !reserve_timer())
        failure = ENOMEM;
    if (!failure && !renewer.running)
        failure = start();
    if (!failure) {
        duty->socket = -1;
        duty->timer.fire = fire;
        list_append(&renewer.duties, &duty->in_list);
        renewer.duty_count++;
    }
    unlock();
    return !failure || error_set(error, "cannot start renewing: %s", strerror(failure));
}

void renewer_remove(struct duty *duty)
{
    lock();
    timers_cancel(&renewer.timers, &duty->timer);
    list_remove(&duty->in_list);
    list_append(&renewer.removed, &duty->in_list);
    renewer.duty_count--;
    set_alarm(0);
    unlock();
}

static bool control(struct duty *duty, int operation, int socket, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.ptr = duty};
    duty->events = events;
    return epoll_ctl(renewer.poll_fd, operation, socket, &event) == 0;
}

/* `socket` changes under the mutex, so that a forked child never closes a number reused since. */
bool renewer_add_socket(struct duty *duty, int socket, uint32_t events)
{
    if (!control(duty, EPOLL_CTL_ADD, socket, events))
        return false;
    lock();
    duty->socket = socket;
    unlock();
    return true;
}

void renewer_change_events(struct duty *duty, uint32_t events)
{
    if (duty->socket >= 0 && events != duty->events)
        control(duty, EPOLL_CTL_MOD, duty->socket, events);
}

void renewer_forget_socket(struct duty *duty)
{
    if (duty->socket < 0)
        return;
    control(duty, EPOLL_CTL_DEL, duty->socket, 0);
    lock();
    duty->socket = -1;
    unlock();
}

void renewer_schedule(struct duty *duty, int64_t at_us)
{
    lock();
    timers_set(&renewer.timers, &duty->timer, at_us);
    if (at_us < renewer.alarm_us)
        set_alarm(at_us);
    unlock();
}

void renewer_halt(void)
{
    renewer.halted = true;
    pthread_mutex_lock(&renewer.serving);
    pthread_mutex_unlock(&renewer.serving);
}
