#include "system.h"

#include <signal.h>

#define DURATION_MAX_MS (INT64_C(100) * 365 * 24 * 3600 * 1000)
/* musl gives a thread 128 KiB, and the application's callbacks may be a whole interpreter. */
#define STACK_SIZE_MIN ((size_t)2 << 20)

static int64_t read_clock_us(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * SECOND_US + now.tv_nsec / 1000;
}

int64_t system_now_us(void)
{
    return read_clock_us(CLOCK_BOOTTIME);
}

void system_init_condition(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

struct timespec system_monotonic_after(int64_t us)
{
    return system_timespec(read_clock_us(CLOCK_MONOTONIC) + us);
}

struct timespec system_timespec(int64_t us)
{
    return (struct timespec){.tv_sec = us / SECOND_US, .tv_nsec = us % SECOND_US * 1000};
}

int64_t system_duration_us(int64_t ms)
{
    return ms < 0 || ms > DURATION_MAX_MS ? NEVER : ms * MILLISECOND_US;
}

static int create_thread(pthread_t *thread, void *(*run)(void *), void *argument)
{
    pthread_attr_t attributes;
    size_t stack_size;
    pthread_attr_init(&attributes);
    if (pthread_attr_getstacksize(&attributes, &stack_size) == 0 && stack_size < STACK_SIZE_MIN)
        pthread_attr_setstacksize(&attributes, STACK_SIZE_MIN);
    int failure = pthread_create(thread, &attributes, run, argument);
    pthread_attr_destroy(&attributes);
    return failure;
}

int system_start_thread(const char *name, void *(*run)(void *), void *argument)
{
    /* The thread inherits the mask, so there is no moment at which it could take a signal. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    int failure = create_thread(&thread, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!failure) {
        pthread_setname_np(thread, name);
        pthread_detach(thread);
    }
    return failure;
}
