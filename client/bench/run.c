#include "bench/worker.h"

#include "base/hash.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <time.h>

#define TICK_NS INT64_C(50000000)

enum {
    STACK_SIZE = 512 * 1024,
    HELD_PER_CONNECTION = 100000
};

/* Connections that only hold locks while the others are measured. */
struct ballast {
    void **connections;
    bool *has_lanes;
    size_t count;
};

void run_end(struct run *run)
{
    int64_t not_yet = 0;
    atomic_compare_exchange_strong(&run->ended_ns, &not_yet, bench_now_ns());
    run->phase = PHASE_OVER;
}

void run_fail(struct run *run, const struct error *error)
{
    if (!atomic_flag_test_and_set(&run->has_failed))
        run->failure = *error;
    run_end(run);
}

static size_t worker_count(const struct plan *plan)
{
    return plan->clients +
           (plan->workload == WORKLOAD_BULK || plan->workload == WORKLOAD_BYSTANDER);
}

static bool add_ballast(struct run *run, struct ballast *ballast, size_t count, size_t lanes,
                        struct error *error)
{
    const struct target *target = run->plan.target;
    size_t owner = worker_count(&run->plan) + ballast->count;
    void *connection = target->connect(&run->plan, owner, lanes, error);
    if (!connection)
        return false;
    ballast->has_lanes[ballast->count] = lanes > 1;
    ballast->connections[ballast->count++] = connection;
    if (lanes == 1)
        return worker_fill(run, connection, owner, count, error);
    uint64_t keys[BATCH_MAX];
    for (size_t i = 0; i < lanes; i++)
        keys[i] = run_private_key(run, owner, i);
    return target->lock_lanes(connection, keys, error);
}

static bool take_ballast(struct run *run, struct ballast *ballast, struct error *error)
{
    size_t held = run->plan.workload == WORKLOAD_BULK ? 0 : run->plan.held, idle = run->plan.idle;
    size_t most = held / HELD_PER_CONNECTION + idle / BATCH_MAX + 2;
    ballast->connections = bench_alloc(most, sizeof *ballast->connections);
    ballast->has_lanes = bench_alloc(most, sizeof *ballast->has_lanes);
    for (size_t count; held > 0; held -= count) {
        count = held < HELD_PER_CONNECTION ? held : HELD_PER_CONNECTION;
        if (!add_ballast(run, ballast, count, 1, error))
            return false;
    }
    for (size_t count; idle > 0; idle -= count) {
        count = idle < BATCH_MAX ? idle : BATCH_MAX;
        if (!add_ballast(run, ballast, 1, count, error))
            return false;
    }
    return true;
}

/* A release that fails here means that the locks were not held throughout. */
static void drop_ballast(struct run *run, struct ballast *ballast)
{
    const struct target *target = run->plan.target;
    struct error error;
    for (size_t i = 0; i < ballast->count; i++) {
        void *connection = ballast->connections[i];
        if (!(ballast->has_lanes[i] ? target->release_lanes(connection, &error)
                                    : target->release(connection, false, &error)))
            run_fail(run, &error);
        target->close(connection);
    }
    free(ballast->connections);
    free(ballast->has_lanes);
}

static bool connect_workers(struct run *run, struct error *error)
{
    const struct plan *plan = &run->plan;
    size_t lanes = plan->workload == WORKLOAD_PIPELINED ? plan->depth : 1;
    for (size_t i = 0; i < worker_count(plan); i++) {
        struct worker *worker = &run->workers[i];
        worker->run = run;
        worker->number = i;
        worker->random = hash_number(plan->seed) + hash_number(i + 1);
        worker->connection = plan->target->connect(plan, i, lanes, error);
        if (!worker->connection)
            return false;
    }
    if (plan->workload != WORKLOAD_BYSTANDER)
        return true;
    run->crowd = bench_crowd_open(plan, run_private_key(run, plan->clients, 0), error);
    return run->crowd != NULL;
}

static void start_workers(struct run *run)
{
    struct timespec wall;
    clock_gettime(CLOCK_REALTIME, &wall);
    int64_t early_us = run->plan.start_wall_us - (wall.tv_sec * SECOND_US + wall.tv_nsec / 1000);
    run->started_ns = bench_now_ns() + later(early_us, 0) * 1000;
    bench_sleep_until_ns(run->started_ns);

    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    for (size_t i = 0; i < worker_count(&run->plan); i++) {
        int failure =
            pthread_create(&run->workers[i].thread, &attributes, worker_work, &run->workers[i]);
        INVARIANT(failure == 0);
    }
    pthread_attr_destroy(&attributes);
}

static uint64_t count_messages(struct run *run)
{
    struct counters counters = {0};
    struct error error;
    if (run->plan.target->count && !run->plan.target->count(&run->plan, &counters, &error))
        run_fail(run, &error);
    return counters.detection_messages;
}

static void watch_until(struct run *run, int64_t until_ns, run_progress_fn *progress, void *context)
{
    const struct plan *plan = &run->plan;
    for (int64_t now_ns; run->phase != PHASE_OVER && (now_ns = bench_now_ns()) < until_ns;) {
        double fraction = plan->commits ? (double)run->commits / (double)plan->commits
                                        : (double)(now_ns - run->started_ns) / 1000 /
                                              (double)(plan->warm_up_us + plan->duration_us);
        progress(context, plan, fraction < 1 ? fraction : 1, run->commits);
        bench_sleep_until_ns(earlier(until_ns, now_ns + TICK_NS));
    }
}

static void measure(struct run *run, run_progress_fn *progress, void *context,
                    struct result *result)
{
    const struct plan *plan = &run->plan;
    start_workers(run);
    watch_until(run, run->started_ns + plan->warm_up_us * 1000, progress, context);
    uint64_t messages = count_messages(run);
    int64_t began_ns = bench_now_ns();
    atomic_compare_exchange_strong(&run->phase, &(enum phase){PHASE_WARMING}, PHASE_MEASURING);
    watch_until(run, plan->commits || run->crowd ? NEVER : began_ns + plan->duration_us * 1000,
                progress, context);
    run_end(run);
    result->detection_messages = count_messages(run) - messages;
    result->counts_messages = plan->target->count != NULL;
    result->seconds = (double)(run->ended_ns - began_ns) / 1e9;
    result->clients = plan->clients;
    result->shares = bench_alloc(plan->clients, sizeof *result->shares);
    for (size_t i = 0; i < worker_count(plan); i++)
        pthread_join(run->workers[i].thread, NULL);
    for (size_t i = 0; i < plan->clients; i++) {
        result->commits += result->shares[i] = run->workers[i].commits;
        result->victims += run->workers[i].victims;
        latencies_merge(&result->latencies, &run->workers[i].latencies);
    }
    result->rate = result->seconds > 0 ? (double)result->commits / result->seconds : 0;
}

/* Learns what the target can do, and names the result. */
static enum run_status prepare(struct plan *plan, struct result *result, struct error *error)
{
    struct counters counters = {0};
    if (plan->target->count && !plan->target->count(plan, &counters, error))
        return RUN_UNREACHABLE;
    bool detects = plan->target->detects && strcmp(counters.strategy, "none") != 0;
    plan->declares = strcmp(counters.strategy, "prevention") == 0;
    plan->lacks_detection =
        !detects && (plan->workload == WORKLOAD_RANDOM || plan->workload == WORKLOAD_TOGETHER);
    *result = (struct result){0};
    snprintf(result->workload, sizeof result->workload, "%s", workload_name(plan->workload));
    snprintf(result->label, sizeof result->label, "%s",
             counters.strategy[0] ? counters.strategy : plan->target->name);
    if (plan->workload == WORKLOAD_RING && (!detects || plan->declares)) {
        error_set(error, "a ring times the breaking of a deadlock, which %s does not do",
                  result->label);
        return RUN_UNSUITED;
    }
    if (plan->workload == WORKLOAD_BYSTANDER && (!detects || plan->declares)) {
        error_set(error, "a crowd needs a strategy that detects deadlocks, not %s", result->label);
        return RUN_UNSUITED;
    }
    return RUN_OK;
}

enum run_status run_plan(struct plan plan, run_progress_fn *progress, void *context,
                         struct result *result, struct error *error)
{
    enum run_status status = prepare(&plan, result, error);
    if (status != RUN_OK)
        return status;
    struct ballast ballast = {0};
    struct run run = {.plan = plan, .has_failed = ATOMIC_FLAG_INIT};
    INVARIANT(getrandom(&run.salt, sizeof run.salt, 0) == sizeof run.salt);
    run.plan.seed = plan.seed ? plan.seed : run.salt;
    run.holders = bench_alloc(plan.keys, sizeof *run.holders);
    run.workers = bench_alloc(worker_count(&plan), sizeof *run.workers);
    pthread_barrier_init(&run.ring, NULL, (unsigned)plan.clients);

    if (!connect_workers(&run, error))
        status = RUN_UNREACHABLE;
    else if (!take_ballast(&run, &ballast, error))
        run_fail(&run, error);
    else
        measure(&run, progress, context, result);

    drop_ballast(&run, &ballast);
    if (run.crowd)
        bench_crowd_close(run.crowd);
    for (size_t i = 0; i < worker_count(&plan); i++) {
        if (run.workers[i].connection)
            plan.target->close(run.workers[i].connection);
    }
    if (atomic_flag_test_and_set(&run.has_failed)) {
        *error = run.failure;
        status = RUN_FAILED;
        result_free(result);
    }
    pthread_barrier_destroy(&run.ring);
    free(run.workers);
    free(run.holders);
    return status;
}
