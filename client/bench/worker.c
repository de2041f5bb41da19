/* The workloads: what one client does. */
#include "bench/worker.h"

#include "base/hash.h"

#include <math.h>
#include <stdlib.h>

/* A writer weighs more than all the readers that there can be. */
enum {
    READER_WEIGHT = 1,
    WRITER_WEIGHT = 1 << 16
};

/* Shared keys count from 0. A private key is the salt, then its client, then its index. */
uint64_t run_private_key(const struct run *run, size_t owner, size_t index)
{
    return (run->salt % 0xfffff + 1) << 40 | (uint64_t)owner << 24 | index;
}

static bool is_shared(const struct run *run, uint64_t key)
{
    return key < run->plan.keys;
}

static void count_commits(struct worker *worker, int64_t latency_ns, uint64_t count)
{
    struct run *run = worker->run;
    if (run->phase != PHASE_MEASURING)
        return;
    uint64_t before = atomic_fetch_add_explicit(&run->commits, count, memory_order_relaxed);
    if (run->plan.commits && before >= run->plan.commits)
        return;
    worker->commits += count;
    latencies_add(&worker->latencies, latency_ns, count);
    if (run->plan.commits && before + count >= run->plan.commits)
        run_end(run);
}

static unsigned weight_of(const struct worker *worker)
{
    return worker->is_reading ? READER_WEIGHT : WRITER_WEIGHT;
}

/* A holder counts from after its grant until before its release, so any overlap is a true one. */
static bool mark_held(struct worker *worker, const uint64_t *keys, size_t count)
{
    struct run *run = worker->run;
    unsigned too_many = worker->is_reading ? WRITER_WEIGHT : READER_WEIGHT;
    for (size_t i = 0; i < count && run->plan.target->excludes; i++) {
        if (is_shared(run, keys[i]) &&
            atomic_fetch_add(&run->holders[keys[i]], weight_of(worker)) >= too_many) {
            char text[KEY_TEXT_SIZE];
            key_format(keys[i], text);
            return error_set(&worker->error, "two holders: \"%s\" was granted while it was held",
                             text);
        }
    }
    return true;
}

static bool release(struct worker *worker, const uint64_t *keys, size_t count, bool is_victim)
{
    struct run *run = worker->run;
    for (size_t i = 0; i < count; i++) {
        if (is_shared(run, keys[i]))
            run->holders[keys[i]] -= weight_of(worker);
    }
    worker->victims += is_victim && run->phase == PHASE_MEASURING;
    return run->plan.target->release(worker->connection, is_victim, &worker->error);
}

static enum outcome lock(struct worker *worker, const uint64_t *keys, size_t count)
{
    const struct plan *plan = &worker->run->plan;
    enum outcome outcome = plan->target->lock(worker->connection, keys, count, &worker->error);
    if (outcome != OUTCOME_GRANTED)
        return outcome;
    if (!mark_held(worker, keys, count))
        return OUTCOME_FAILED;
    if (plan->work_us > 0 && worker->run->phase != PHASE_OVER)
        bench_sleep_until_ns(bench_now_ns() + plan->work_us * 1000);
    return OUTCOME_GRANTED;
}

/* Takes the keys `step` at a time and commits. A victim starts again with the same keys. */
static bool transact(struct worker *worker, const uint64_t *keys, size_t count, size_t step)
{
    const struct plan *plan = &worker->run->plan;
    enum outcome outcome = OUTCOME_VICTIM;
    while (outcome == OUTCOME_VICTIM && worker->run->phase != PHASE_OVER) {
        size_t held = 0;
        if (plan->declares &&
            !plan->target->declare(worker->connection, keys, count, &worker->error))
            return false;
        do
            outcome = lock(worker, keys + held, step);
        while (outcome == OUTCOME_GRANTED && (held += step) < count);
        if (outcome == OUTCOME_FAILED || !release(worker, keys, held, outcome == OUTCOME_VICTIM))
            return false;
    }
    return true;
}

static int compare_keys(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* From 0 to below 1. */
static double draw_fraction(struct worker *worker)
{
    return (double)(random_next(&worker->random) >> 11) * 0x1p-53;
}

static void draw_keys(struct worker *worker, uint64_t *keys)
{
    const struct plan *plan = &worker->run->plan;
    for (size_t count = 0; count < plan->locks;) {
        size_t same = 0;
        keys[count] =
            (uint64_t)((double)plan->keys * pow(draw_fraction(worker), 1 / (1 - plan->skew)));
        while (keys[same] != keys[count])
            same++;
        count += same == count;
    }
    if (plan->workload == WORKLOAD_SORTED)
        qsort(keys, plan->locks, sizeof *keys, compare_keys);
}

static bool do_one(struct worker *worker)
{
    const struct run *run = worker->run;
    const struct plan *plan = &run->plan;
    uint64_t keys[BATCH_MAX];
    if (plan->readers > 0) {
        worker->is_reading = draw_fraction(worker) < plan->readers;
        plan->target->choose_mode(worker->connection, worker->is_reading);
    }
    switch (plan->workload) {
    case WORKLOAD_RANDOM:
    case WORKLOAD_SORTED:
    case WORKLOAD_TOGETHER:
        draw_keys(worker, keys);
        return transact(worker, keys, plan->locks,
                        plan->workload == WORKLOAD_TOGETHER ? plan->locks : 1);
    case WORKLOAD_PIPELINED:
        for (size_t i = 0; i < plan->depth; i++)
            keys[i] = run_private_key(run, worker->number, i);
        return plan->target->lock_lanes(worker->connection, keys, &worker->error) &&
               plan->target->release_lanes(worker->connection, &worker->error);
    default:
        keys[0] = plan->workload == WORKLOAD_HOT ? 0 : run_private_key(run, worker->number, 0);
        return transact(worker, keys, 1, 1);
    }
}

/* At a fixed rate, latency counts from when a transaction was due, so a stall hides nothing. */
static bool loop(struct worker *worker)
{
    struct run *run = worker->run;
    const struct plan *plan = &run->plan;
    size_t batch = plan->workload == WORKLOAD_PIPELINED ? plan->depth : 1;
    for (uint64_t turn = worker->number; run->phase != PHASE_OVER; turn += plan->clients) {
        int64_t began_ns = bench_now_ns();
        if (plan->rate > 0) {
            began_ns = run->started_ns + (int64_t)((double)(turn * batch) / plan->rate * 1e9);
            while (bench_now_ns() < began_ns && run->phase != PHASE_OVER)
                bench_sleep_until_ns(earlier(began_ns, bench_now_ns() + 100000000));
        }
        if (!do_one(worker))
            return false;
        count_commits(worker, bench_now_ns() - began_ns, batch);
    }
    return true;
}

bool worker_fill(const struct run *run, void *connection, size_t owner, size_t count,
                 struct error *error)
{
    const struct target *target = run->plan.target;
    uint64_t keys[BATCH_MAX];
    for (int pass = run->plan.declares ? 0 : 1; pass < 2; pass++) {
        for (size_t done = 0, size; done < count; done += size) {
            for (size = 0; size < BATCH_MAX && done + size < count; size++)
                keys[size] = run_private_key(run, owner, done + size);
            error_set(error, "a free key was refused");
            if (pass == 0 ? !target->declare(connection, keys, size, error)
                          : target->lock(connection, keys, size, error) != OUTCOME_GRANTED)
                return false;
        }
    }
    return true;
}

/* The extra client of `bulk`, whose huge transactions the others should hardly notice. */
static bool fill_and_commit(struct worker *worker)
{
    const struct run *run = worker->run;
    while (run->phase != PHASE_OVER) {
        if (!worker_fill(run, worker->connection, worker->number, run->plan.held, &worker->error) ||
            !run->plan.target->release(worker->connection, false, &worker->error))
            return false;
    }
    return true;
}

/* The extra client of `bystander`. It ends the run, so that whole crowds are measured. */
static bool gather_crowds(struct worker *worker)
{
    struct run *run = worker->run;
    while (run->phase == PHASE_WARMING)
        bench_sleep_until_ns(bench_now_ns() + 1000000);
    int64_t until_ns = bench_now_ns() + run->plan.duration_us * 1000;
    while (run->phase != PHASE_OVER) {
        if (!bench_crowd_gather(run->crowd, &worker->error))
            return false;
        if (!run->plan.commits && bench_now_ns() >= until_ns)
            run_end(run);
    }
    return true;
}

static bool work(struct worker *worker)
{
    if (worker->number < worker->run->plan.clients)
        return loop(worker);
    return worker->run->crowd ? gather_crowds(worker) : fill_and_commit(worker);
}

/* Everyone takes a key and asks for the next one's. Each in turn asks last, and closes the ring. */
static bool close_ring(struct worker *worker, uint64_t round)
{
    struct run *run = worker->run;
    const struct plan *plan = &run->plan;
    size_t lap = (size_t)(round % 1024);
    uint64_t own = run_private_key(run, worker->number, lap);
    uint64_t next = run_private_key(run, (worker->number + 1) % plan->clients, lap);
    bool is_well = lock(worker, &own, 1) == OUTCOME_GRANTED;
    pthread_barrier_wait(&run->ring);
    if (round % plan->clients == worker->number) {
        bench_sleep_until_ns(bench_now_ns() + plan->settle_us * 1000);
        run->ring_closed_ns = bench_now_ns();
    }
    enum outcome outcome = is_well ? lock(worker, &next, 1) : OUTCOME_FAILED;
    if (outcome == OUTCOME_VICTIM)
        count_commits(worker, bench_now_ns() - run->ring_closed_ns, 1);
    if (outcome != OUTCOME_FAILED)
        return release(worker, NULL, 0, outcome == OUTCOME_VICTIM);
    plan->target->release(worker->connection, true, &(struct error){0});
    return false;
}

/* A client that has failed still meets the others at the barrier, so that all stop together. */
static void make_rings(struct worker *worker)
{
    struct run *run = worker->run;
    for (uint64_t round = 0;; round++) {
        if (worker->number == 0)
            run->ring_goes_on = run->phase != PHASE_OVER;
        pthread_barrier_wait(&run->ring);
        if (!run->ring_goes_on)
            return;
        if (!close_ring(worker, round))
            run_fail(run, &worker->error);
    }
}

void *worker_work(void *context)
{
    struct worker *worker = context;
    struct run *run = worker->run;
    if (run->plan.workload == WORKLOAD_RING) {
        make_rings(worker);
    } else if (!work(worker)) {
        run_fail(run, &worker->error);
        /* Others may be waiting for what it holds. */
        run->plan.target->close(worker->connection);
        worker->connection = NULL;
    }
    return NULL;
}
