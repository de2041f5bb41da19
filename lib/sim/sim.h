/*
 * A simulated cluster: real sites and real clients in one process, driven from a seed and watched
 * by an oracle. The same configuration and the same calls always give the same run.
 *
 *     struct sim *sim = sim_create(&(struct sim_config){.strategy = s, .site_count = 2});
 *     struct sim_client *a = sim_add_client(sim, "A", 0);
 *     sim_place(sim, "x", 1);
 *     sim_do(a, "lock -s x");
 *     sim_settle(sim);
 *     ... sim_outcome(a), sim_result(sim) ...
 *     sim_finish(sim);
 *     sim_destroy(sim);
 *
 * sim/schedule.h plays schedule files, and sim/runs.h makes whole runs.
 */
#ifndef SIM_SIM_H
#define SIM_SIM_H

#include "core/site.h"

#include <stdio.h>

struct sim;
struct sim_client;

/* Zero gives the default of each field but the strategy. */
struct sim_config {
    const struct strategy *strategy;
    const char *omitted_rule;
    uint64_t seed;
    size_t site_count;          /* 1; they are named s1, s2 and so on */
    int64_t link_delay_us;      /* one way, between sites: 100 µs */
    int64_t client_delay_us;    /* one way, between a client and its home: none */
    const int64_t *delays_us;   /* instead of link_delay_us: [from * site_count + to], copied */
    bool uneven;                /* delays vary by message, and some links are far slower */
    int64_t lease_us;           /* 10 s */
    int64_t detect_interval_us; /* 20 ms */
    bool walk_by_counter;
    uint64_t old_sites;         /* a bit for each site that speaks only version 1 of the protocol */
    enum backstop_use backstop; /* never, which shows the bare algorithm */
    size_t pacing_floor;        /* 0, for no pacing; a daemon's is PACING_FLOOR */
    size_t slice;               /* a daemon's */
    bool coordinated;           /* the view lives in a simulated store */
    bool count_bytes;           /* encode each detection message between sites, to learn its size */
    /* Skip the oracle's look for cycles after every change, which costs more than the run itself
     * in a graph of a thousand waiters. Victims then go unjudged, and breaks untimed. */
    bool trust_victims;
    /* Look at a site's invariants only after one in so many events, which a large run needs. */
    uint64_t check_interval;
    /* A counter that rises as the sites' code runs. With it, computing takes simulated time. */
    uint64_t *meter;
    FILE *trace; /* gets a line for every event but renewals */
    bool trace_renewals;
};

/* What the oracle can object to. */
enum sim_violation {
    SIM_EXCLUSION,    /* two conflicting locks were valid at once */
    SIM_TOKEN,        /* a token did not rise */
    SIM_MISSED,       /* a deadlock, or some other wait, never ended */
    SIM_LIVELOCK,     /* messages never ceased */
    SIM_FALSE_VICTIM, /* or a reader let through for no reason */
    SIM_FALSE_CYCLE,  /* the cycle shown never existed, or the victim was not its youngest */
    SIM_ORDER,        /* a queue was served out of order */
    SIM_ANSWER,       /* an answer was repeated, or untrue */
    SIM_LOSS,         /* a lock was lost needlessly */
    SIM_LEAK,         /* something was left when everyone had finished */
    SIM_VIEW,         /* the view flapped, or never settled */
    SIM_COST,         /* a bound on work or memory was passed, or a bystander held up */
    SIM_INVARIANT,    /* a site broke one of those in lib/core/README.md */
    SIM_PAUSE,        /* a planned change kept a free key from a waiter for too long */
    SIM_VIOLATION_COUNT
};

const char *sim_violation_name(enum sim_violation violation);

struct sim_result {
    uint64_t violations[SIM_VIOLATION_COUNT];
    struct error failure; /* the first violation in words; empty if there was none */

    int64_t elapsed_us; /* simulated, since the cluster was ready */
    uint64_t commits;
    uint64_t requests;  /* to lock */
    uint64_t conflicts; /* requests that were queued */
    uint64_t victims, retries, promotions;
    uint64_t refuted;   /* deadlocks that the strategy named and resolution did not confirm */
    uint64_t takeovers; /* by the backstop, counted at each site */
    uint64_t lost;      /* transactions */
    uint64_t faults, view_changes;

    /* Sums over `breaks` resolutions: the time since the cycle closed, by
     * the oracle's clock, and the members of the cycle. */
    uint64_t breaks;
    int64_t break_us, longest_break_us;
    uint64_t cycle_members;

    uint64_t messages[MESSAGE_KIND_LIMIT]; /* handled, also those from a site to itself */
    uint64_t detection_messages;           /* of those, the kinds from ABORT on */
    uint64_t remote_detection_messages;    /* of those, the ones between sites */
    uint64_t detection_bytes;              /* of those, framed; needs count_bytes */
    size_t peak_detection_bytes;           /* of memory, in all sites together */

    /* With a meter, and in its units. */
    uint64_t work, longest_turn;
    uint64_t link_bytes;     /* of all messages between sites */
    size_t peak_bytes;       /* of memory, at any one site */
    int64_t longest_wait_us; /* of a crowd's bystander */

    uint64_t digest; /* of every event and its time: equal for a run and its replay */
};

static inline bool sim_passed(const struct sim_result *result)
{
    return result->failure.text[0] == '\0';
}

uint64_t sim_result_messages(const struct sim_result *result);

/* Adds the counts, takes the greater peaks, and keeps the first failure. */
void sim_result_add(struct sim_result *total, const struct sim_result *result);

/* Returns once every site is linked and can grant. Counts start from there. */
struct sim *sim_create(const struct sim_config *config);
void sim_destroy(struct sim *sim);

/* Returns once the client has its session. Clients are ranked by when they begin. */
struct sim_client *sim_add_client(struct sim *sim, const char *name, site_id home);

/* Gives the key to a site, by calling it "s2/KEY" inside. Place a key before its first use; the
 * others go by hash. */
void sim_place(struct sim *sim, const char *name, site_id owner);

/*
 * Submits a line of `unknot shell` (lock, begin, unlock, declare, commit, rollback), and lets no
 * time pass. Words are split at spaces. The line must be right, and the client not waiting.
 */
void sim_do(struct sim_client *client, const char *format, ...) PRINTF_LIKE(2, 3);
void sim_cancel(struct sim_client *client);

/* Whether the last command has yet to end. Once it has: how, and why. */
bool sim_is_waiting(const struct sim_client *client);
enum status sim_outcome(const struct sim_client *client);
const char *sim_error(const struct sim_client *client);
/* The token with which the client holds the key, or 0. */
uint64_t sim_token(const struct sim_client *client, const char *key);
/* When the last command ended, on the clock of sim_now_us. */
int64_t sim_answered_us(const struct sim_client *client);

int64_t sim_now_us(const struct sim *sim);
void sim_run_for(struct sim *sim, int64_t duration_us);
/* Runs until nothing but renewals is in flight. It does not wait for a strategy's timer. */
void sim_drain(struct sim *sim);
/* Drains, and goes on while a strategy's timer may yet change something. A deadlock that is still
 * there is SIM_MISSED. Returns whether the oracle has no objection so far. */
bool sim_settle(struct sim *sim);
/* Everyone commits as soon as they can, and victims roll back. Then every table must be empty.
 * Returns whether the oracle has no objection. */
bool sim_finish(struct sim *sim);

/* Everything so far. Valid until the next call. */
const struct sim_result *sim_result(struct sim *sim);
/* For tests that look inside. NULL while the site is down. */
struct site *sim_site(const struct sim *sim, site_id site);

#endif
