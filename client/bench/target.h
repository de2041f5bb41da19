/* A lock service under test. Keys are numbers. */
#ifndef BENCH_TARGET_H
#define BENCH_TARGET_H

#include "bench/plan.h"

enum outcome {
    OUTCOME_GRANTED,
    OUTCOME_VICTIM,
    OUTCOME_FAILED
};

/* What only a cluster of ours can tell. */
struct counters {
    uint64_t detection_messages;
    char strategy[32];
};

/* One thread uses each connection. Whatever fails sets the error. */
struct target {
    const char *name;
    const char *default_address;
    bool excludes; /* false for the echo server, which locks nothing */
    bool detects;

    /* Carries `lanes` transactions at once. `number` spreads clients over the sites. */
    void *(*connect)(const struct plan *plan, size_t number, size_t lanes, struct error *error);
    void (*close)(void *connection);

    /* In one request, for the transaction of the first lane. */
    enum outcome (*lock)(void *connection, const uint64_t *keys, size_t count, struct error *error);
    bool (*release)(void *connection, bool is_victim, struct error *error);

    /* One free key for each lane, and their release, each in one write. */
    bool (*lock_lanes)(void *connection, const uint64_t *keys, struct error *error);
    bool (*release_lanes)(void *connection, struct error *error);

    /* These may be NULL. */
    void (*choose_mode)(void *connection, bool is_shared); /* without it, all is exclusive */
    bool (*declare)(void *connection, const uint64_t *keys, size_t count, struct error *error);
    bool (*count)(const struct plan *plan, struct counters *counters, struct error *error);
};

extern const struct target target_unknot, target_echo, target_redis, target_postgres;

/* NULL after the last name. */
const char *target_name(size_t index);
const struct target *target_find(const char *name, struct error *error);

/* Keys as text are 16 bytes long. */
enum {
    KEY_TEXT_SIZE = 17
};
void key_format(uint64_t key, char text[KEY_TEXT_SIZE]);

/* Zeroed memory. Stops the process if there is none. */
void *bench_alloc(size_t count, size_t size);

int64_t bench_now_ns(void);
void bench_sleep_until_ns(int64_t at_ns);

#endif
