/* The inside of a simulation. */
#ifndef SIM_WORLD_H
#define SIM_WORLD_H

#include "core/state.h"
#include "detection/strategy.h"
#include "sim/oracle/oracle.h"
#include "sim/sim.h"
#include "sim/world/network.h"
#include "wire/buffer.h"

enum {
    SIM_KEYS_PER_REQUEST = 4096
};

/* On a metered run; 0 for none. */
struct bounds {
    uint64_t turn, work, bytes;
};

struct sim {
    struct sim_config config;
    struct network network;
    struct pool pool;
    uint64_t random;

    struct node *nodes; /* the first config.site_count make the first view */
    size_t node_count;
    struct node *nodes_by_id[SITES_MAX];
    struct view *first_view;
    int64_t lease_us; /* in the cluster file now, for a site that starts; at most the config's */
    struct store *store;
    struct sim_client **clients;
    size_t client_count, client_capacity;
    struct table keys;
    unsigned processes;

    bool bad_clocks;
    uint64_t slow_link_percent;
    int64_t longest_delay_us;
    int64_t wall_ticks; /* keeps the wall clock moving while simulated time stands still */

    struct bounds bounds;
    bool goes_on; /* after a violation */
    bool stopped;
    bool disturbed;           /* there has been a fault */
    int64_t excused_until_us; /* while a harsh fault may cost locks */
    int64_t began_us;
    int64_t progress_us;         /* of the last command, answer or message about locks */
    uint64_t fruitless_messages; /* since the last answer, or since nothing was in flight */

    /* Set to fire once this many more messages of recovery or resolution have been handled. */
    struct timer *ambush;
    uint64_t ambush_countdown;
    enum message_kind ambush_kind; /* unless 0, only these count, and just before they arrive */
    struct cut ambushed;           /* the link that brought the last of them */

    struct oracle oracle;
    struct sim_result result;  /* but for what the running sites count */
    struct sim_result summary; /* with it */
    struct buffer encoded;
    struct text line;
    struct list names; /* of sessions, for the trace */
};

/* What a random run chooses beyond struct sim_config. */
struct world_options {
    size_t spare_sites; /* not running at first */
    bool bad_clocks;    /* rates differ by under 1%, and wall clocks disagree */
};

struct sim *world_create(const struct sim_config *config, struct world_options options);

static inline bool message_is_renewal(const struct message *message)
{
    return message->kind == MESSAGE_RENEW || message->kind == MESSAGE_RENEWED;
}

static inline int64_t world_now_us(const struct sim *sim)
{
    return sim->network.now_us;
}

/* Fires one event that is due by `limit_us`. Returns false if there is none, or the run is over. */
bool world_step(struct sim *sim, int64_t limit_us);
void world_set_timer(struct sim *sim, struct timer *timer, int64_t after_us);
void world_add_process(struct sim *sim, struct process *process, const char *name);
/* The delay of one direction of a new connection, where `usual_us` is the configured one. */
int64_t world_link_delay_us(struct sim *sim, int64_t usual_us);
/* Whether detection has done all that it will, timers included, unless a client acts. */
bool world_is_stalled(const struct sim *sim);
/* Like sim_settle, but does not wait for a strategy's timer unless there is a deadlock. */
bool world_settle(struct sim *sim);
/* Has everyone commit or roll back. Returns false, with a violation, if someone cannot. */
bool world_end_transactions(struct sim *sim);
/* Demands that oracle_is_empty comes true in time, and that detection then falls silent. */
void world_check_empty(struct sim *sim, bool closed, int64_t within_us);

uint64_t world_below(struct sim *sim, uint64_t bound);
bool world_chance(struct sim *sim, uint64_t percent);
int64_t world_between_us(struct sim *sim, int64_t least_us, int64_t most_us);
#define WORLD_PICK(sim, array) ((array)[world_below(sim, COUNT_OF(array))])

void world_fail(struct sim *sim, enum sim_violation violation, const char *format, ...)
    PRINTF_LIKE(3, 4);
void world_digest(struct sim *sim, uint64_t event);
void result_add_stats(struct sim_result *result, const struct site_stats *stats);

#endif
