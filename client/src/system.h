/* The clock and the threads that the library uses. */
#ifndef CLIENT_SYSTEM_H
#define CLIENT_SYSTEM_H

#include "base/common.h"

#include <pthread.h>
#include <time.h>

#define OUT_OF_MEMORY "out of memory"

/* CLOCK_BOOTTIME, which counts a suspend and ignores the wall clock. Above 0. */
int64_t system_now_us(void);

struct timespec system_timespec(int64_t us);

/* A condition variable cannot wait by CLOCK_BOOTTIME. One made here takes the times made here. */
void system_init_condition(pthread_cond_t *condition);
struct timespec system_monotonic_after(int64_t us);

/* NEVER for a negative time, or one too long to matter. */
int64_t system_duration_us(int64_t ms);

/* Starts a detached thread with all signals blocked. Returns 0 or an errno. */
int system_start_thread(const char *name, void *(*run)(void *), void *argument);

#endif
