/* Whole runs: random ones that hunt for faults, and the workload that measures strategies. */
#ifndef SIM_RUNS_H
#define SIM_RUNS_H

#include "sim/sim.h"

enum sim_mix {
    SIM_MIX_CALM,   /* every feature of locking, and clients that close or die */
    SIM_MIX_MILD,   /* and faults that must cost nobody a lock */
    SIM_MIX_FAULTS, /* and crashes, pauses, partitions, failing disks and bad clocks */
    SIM_MIX_GROWTH, /* with a store: joins, drains, a failover or a bad link, costing no lock */
    SIM_MIX_VIEWS,  /* with a store that fails too, and every other fault */
    SIM_MIX_UPKEEP, /* planned changes alone, with or without a store, pausing no key for long */
    SIM_MIX_COUNT
};

/* "calm", "mild", "faults", "growth", "views", "upkeep". */
const char *sim_mix_name(enum sim_mix mix);

/* The seed chooses everything else: sites, clients, keys, delays, and what happens. */
struct sim_random {
    const struct strategy *strategy;
    const char *omitted_rule;
    enum sim_mix mix;
    uint64_t seed;
    bool has_kinds; /* five modes, trees, semaphores, downgrades, notes, followers, being wanted */
    FILE *trace;
    bool trace_renewals;
};

/* Stops at the first violation, whose text starts with the seed. Returns sim_passed. */
bool sim_run_random(const struct sim_random *run, struct sim_result *result);

/*
 * Runs `count` seeds from run->seed on, and sums them in `total`. Returns how many passed before
 * one failed: `count` if none did. The failing seed is replayed with its trace to `report`, unless
 * that is NULL. To show that a rule is needed, omit it and expect less than `count`.
 */
uint64_t sim_run_batch(const struct sim_random *run, uint64_t count, FILE *report,
                       struct sim_result *total);

/*
 * The workload of Choudhary et al.: each user locks random keys one at a time and commits, again
 * and again. A victim rolls back and retries the same keys. Users are dealt to the sites in turn.
 */
struct sim_workload {
    size_t users;
    size_t keys; /* in all, placed by hash */
    size_t locks_per_txn;
    double readers; /* the share of requests that are shared, 0 to 1 */
    bool sorted;    /* keys are locked in one global order */
    uint64_t commits;
    int64_t work_us;    /* after each grant */
    int64_t timeout_us; /* after which a user rolls back and retries; 0 for never */

    /* May be NULL. Called after each commit. */
    void (*progress)(void *context, uint64_t commits);
    void *context;
};

/*
 * Needs 1 <= locks_per_txn <= keys. The run goes on after a false victim or a missed deadlock, to
 * count them: the youngest member of a missed deadlock gives up and retries. It ends early only at
 * a livelock. Returns sim_passed.
 */
bool sim_run_workload(const struct sim_config *config, const struct sim_workload *workload,
                      struct sim_result *result);

#endif
