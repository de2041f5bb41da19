/* What one run of the benchmark is to do. */
#ifndef BENCH_PLAN_H
#define BENCH_PLAN_H

#include "base/error.h"

enum workload {
    WORKLOAD_OWN,
    WORKLOAD_HOT,
    WORKLOAD_RANDOM,
    WORKLOAD_SORTED,
    WORKLOAD_TOGETHER,
    WORKLOAD_RING,
    WORKLOAD_PIPELINED,
    WORKLOAD_BULK,
    WORKLOAD_BYSTANDER,
    WORKLOAD_COUNT
};

/* NULL from WORKLOAD_COUNT on. */
const char *workload_name(size_t workload);

enum bench_shape {
    CROWD_QUEUE,     /* all wait for one key */
    CROWD_UPGRADERS, /* all read one key, and then want to write it */
    CROWD_WRITERS,   /* half read one key, and the other half wait to write it */
    CROWD_CHAIN,     /* each waits for the next */
    CROWD_RING,      /* and the last for the first */
    CROWD_TREE,      /* half hold an intention on one key, and the other half wait to write it */
    CROWD_SEMAPHORE, /* all wait for one of a hundred slots */
    CROWD_COUNT
};

/* NULL from CROWD_COUNT on. */
const char *bench_crowd_name(size_t shape);

/* The most keys that one call of a target takes. */
enum {
    BATCH_MAX = 1000
};

struct plan {
    const struct target *target;
    const char *address;
    enum workload workload;
    size_t clients;
    size_t keys, locks; /* the paper's transactions: `locks` of `keys` */
    size_t depth;       /* transactions in flight on each pipelined connection */
    size_t held;        /* locks held aside during the run; in `bulk`, taken and released instead */
    size_t idle;        /* sessions that each hold one lock aside */
    double rate;        /* transactions a second from all clients; 0 for a closed loop */
    uint64_t commits;   /* stop after this many, rather than after the duration */
    uint64_t seed;
    double skew;     /* from 0 to below 1: key k is drawn about as often as 1 / k^skew */
    double readers;  /* the share of transactions that take their locks shared */
    int64_t work_us; /* after each grant */
    enum bench_shape crowd;
    size_t crowd_size;
    bool stays;            /* each client is given one of the addresses, not all */
    bool nowait;           /* a commit's answer is not waited for */
    int64_t start_wall_us; /* 0 for now */
    int64_t warm_up_us, duration_us;
    int64_t settle_us;   /* for a ring's first waits to be queued before the last one closes it */
    int64_t patience_us; /* before giving up on a lock, where nothing detects deadlocks */

    /* Learnt from the cluster. */
    bool declares, lacks_detection;
};

#endif
