/* What a site is told when it starts: its settings, and what its last run left. */
#ifndef RUNTIME_CONFIG_H
#define RUNTIME_CONFIG_H

#include "protocol/debts.h"
#include "protocol/view.h"

struct strategy;

struct site_limits {
    size_t keys_per_request;
    size_t locks_per_txn;
    size_t sessions;
    size_t memory_bytes; /* beyond it, new sessions and new locks are refused */
    size_t pacing_floor; /* the narrowest that the window of home/pacing.h gets; 0: no pacing */
};

/* Wide enough that a few transactions which deadlock now and then are never held back. */
enum {
    PACING_FLOOR = 4
};

/* When the backstop takes over from a strategy that is costly. The others are the simulator's. */
enum backstop_use {
    BACKSTOP_NEVER,
    BACKSTOP_AS_NEEDED,
    BACKSTOP_EAGERLY
};

struct site_config {
    const char *name;
    /* The cluster file's sites, copied. With a coordinator it gives only this site's own entry,
     * and the first view if the store is empty. */
    const struct view *view;
    bool coordinated;
    uint64_t placement;        /* a digest of that view: it changes if any key changes its owner */
    const struct debts *debts; /* from site_final_debts of the last run, copied; may be NULL */
    bool diskless;             /* whatever the state says, assume that the last run crashed */
    const struct strategy *strategy;
    enum backstop_use backstop;
    int64_t lease_us;
    int64_t detect_interval_us;
    bool walk_by_counter; /* periodic: Chin's first walk, instead of the one by marks */
    struct site_limits limits;
    size_t slice; /* how many steps a long job takes at a time; 0 for SLICE */
    uint64_t table_seed;
    bool sealed;              /* grants carry a seal, which a resuming client must show */
    uint64_t secret[2];       /* the same at every site; zero unless sealed */
    bool slabs;               /* see base/pool.h */
    const char *omitted_rule; /* the simulator names a rule here to show that it is needed */
};

/* What outlives a run, in the state file. All zero before the first. */
struct site_state {
    uint64_t incarnation;
    uint64_t token_ceiling;
    uint64_t view_number;
    uint64_t placement;
    int64_t owed_to_clients_us; /* the longest lease that a client of this home may count on */
    int64_t owed_to_sites_us;   /* the same for locks on this owner's keys */
};

#endif
