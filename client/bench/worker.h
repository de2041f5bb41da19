/* What a run shares with its clients' threads. */
#ifndef BENCH_WORKER_H
#define BENCH_WORKER_H

#include "bench/crowd.h"
#include "bench/run.h"

#include <pthread.h>
#include <stdatomic.h>

enum phase {
    PHASE_WARMING,
    PHASE_MEASURING,
    PHASE_OVER
};

struct run {
    struct plan plan;
    uint64_t salt; /* keeps this machine's private keys apart from other machines' */
    int64_t started_ns;
    _Atomic enum phase phase;
    _Atomic int64_t ended_ns;
    _Atomic uint64_t commits;
    atomic_uint *holders; /* for each shared key, the sum of their weights */
    atomic_flag has_failed;
    struct error failure;

    pthread_barrier_t ring;
    bool ring_goes_on;
    _Atomic int64_t ring_closed_ns;

    struct bench_crowd *crowd;
    struct worker *workers;
};

struct worker {
    struct run *run;
    size_t number;
    void *connection;
    pthread_t thread;
    uint64_t random;
    bool is_reading;
    uint64_t commits, victims;
    struct latencies latencies;
    struct error error;
};

/* A thread's body. */
void *worker_work(void *context);

/* Takes `count` private keys of client number `owner`, in the largest requests allowed. */
bool worker_fill(const struct run *run, void *connection, size_t owner, size_t count,
                 struct error *error);
uint64_t run_private_key(const struct run *run, size_t owner, size_t index);

/* Ends the run. Only the first failure is kept. */
void run_fail(struct run *run, const struct error *error);
void run_end(struct run *run);

#endif
