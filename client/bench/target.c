#include "bench/target.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define SECOND_NS INT64_C(1000000000)

const char *workload_name(size_t workload)
{
    static const char *const names[WORKLOAD_COUNT] = {
        "own", "hot", "random", "sorted", "together", "ring", "pipelined", "bulk", "bystander",
    };
    return workload < WORKLOAD_COUNT ? names[workload] : NULL;
}

const char *target_name(size_t index)
{
    static const char *const names[] = {"unknot", "echo", "redis", "postgres"};
    return index < COUNT_OF(names) ? names[index] : NULL;
}

const struct target *target_find(const char *name, struct error *error)
{
    static const struct target *const built[] = {
        &target_unknot,
        &target_echo,
#ifdef UNKNOT_BENCH_PEERS
        &target_redis,
        &target_postgres,
#endif
    };
    for (size_t i = 0; i < COUNT_OF(built); i++) {
        if (strcmp(built[i]->name, name) == 0)
            return built[i];
    }
    error_set(error, "this build cannot drive %s: configure it with -DUNKNOT_BENCH_PEERS=ON", name);
    return NULL;
}

void key_format(uint64_t key, char text[KEY_TEXT_SIZE])
{
    text[0] = '~';
    for (size_t i = KEY_TEXT_SIZE - 2; i > 0; i--, key >>= 4)
        text[i] = "0123456789abcdef"[key & 15];
    text[KEY_TEXT_SIZE - 1] = '\0';
}

void *bench_alloc(size_t count, size_t size)
{
    void *memory = calloc(count ? count : 1, size);
    INVARIANT(memory);
    return memory;
}

int64_t bench_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND_NS + now.tv_nsec;
}

void bench_sleep_until_ns(int64_t at_ns)
{
    struct timespec at = {at_ns / SECOND_NS, at_ns % SECOND_NS};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &at, NULL) == EINTR)
        continue;
}
