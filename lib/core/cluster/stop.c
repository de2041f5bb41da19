#include "cluster/stop.h"

#include "cluster/lease.h"
#include "cluster/past.h"
#include "cluster/proof.h"
#include "cluster/proposal.h"

/* A stop is over in a few round trips, so it looks often instead of being told of each step. */
#define LOOK_AGAIN_US MILLISECOND_US

/* How long to wait for the next sign of progress from clients and sites, and from the store. */
static int64_t peer_patience_us(const struct runtime *runtime)
{
    return earlier(runtime->config.lease_us / 40, SECOND_US);
}

static int64_t store_patience_us(const struct runtime *runtime)
{
    return earlier(runtime->config.lease_us / 5, 2 * SECOND_US);
}

static bool hears_another(const struct cluster *cluster, enum member_state up_to)
{
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (id != cluster->runtime->self && cluster->view->members[id].state <= up_to &&
            proof_hears(cluster, id))
            return true;
    }
    return false;
}

/* A site of version 1 would take the departure for a crash, which costs more than staying. */
static bool can_leave(const struct cluster *cluster)
{
    return cluster->runtime->config.coordinated && !cluster->store.has_failed &&
           !cluster->store.is_behind && !cluster->view->other_lease_us &&
           !cluster_has_old_member(cluster) && cluster_has_other_owner(cluster);
}

/* Keys go only to a site that is alive. Were it dead, nobody could let us back in. */
static void drain_if_possible(struct cluster *cluster)
{
    if (cluster->membership.wants_drain || !can_leave(cluster) ||
        (cluster_own_state(cluster) == MEMBER_OWNING && !hears_another(cluster, MEMBER_OWNING)))
        return;
    cluster->membership.wants_drain = true;
    proposal_prompt(cluster);
}

/* How long what is under way may take, counted from the last progress. 0 if nothing is. */
static int64_t patience_us(const struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    const struct view_store *store = &cluster->store;
    enum member_state state = cluster_own_state(cluster);
    bool is_leaving = can_leave(cluster) && state != MEMBER_GONE;
    bool is_owed = cluster->open_txns > 0 || past_is_owed(cluster);
    /* A write that landed after our exit could make us a member, and then a dead one. */
    if (store->is_asking && (store->is_swapping || !store->has_read) && !store->has_failed)
        return store_patience_us(runtime);
    if (is_leaving && cluster->membership.wants_drain && (state != MEMBER_DRAINING || !is_owed))
        return store_patience_us(runtime);
    if (is_leaving || (cluster->open_txns > 0 && hears_another(cluster, MEMBER_JOINING)))
        return peer_patience_us(runtime);
    return 0;
}

static bool is_handing_over(struct cluster *cluster)
{
    struct stop *stop = &cluster->stop;
    int64_t now_us = cluster->runtime->time.now_us;
    size_t left = cluster->open_txns + cluster->past.unpaid;
    drain_if_possible(cluster);
    if (left < stop->sessions_left || cluster_own_state(cluster) != stop->state)
        stop->progress_us = now_us;
    stop->sessions_left = left;
    stop->state = cluster_own_state(cluster);
    return now_us < stop->progress_us + patience_us(cluster) && now_us < stop->limit_us;
}

/* An END that is lost with the link would leave its locks taken for a lease. Links are FIFO, so
 * the answer to a RENEW shows that all before it has arrived. */
static void begin_flush(struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    cluster->stop.phase = STOP_FLUSHING;
    cluster->stop.progress_us = runtime->time.now_us;
    leases_renew_all(cluster);
}

static bool is_flushing(const struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    int64_t began_us = cluster->stop.progress_us;
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (id != runtime->self && runtime_is_linked(runtime, id) &&
            cluster->peers[id].answered_us < began_us)
            return runtime->time.now_us < began_us + peer_patience_us(runtime) / 2;
    }
    return false;
}

static void on_timer(struct timer *timer, void *context)
{
    struct runtime *runtime = context;
    struct cluster *cluster = CONTAINER_OF(timer, struct cluster, stop.timer);
    if (cluster->stop.phase == STOP_HANDING_OVER && !is_handing_over(cluster))
        begin_flush(cluster);
    if (cluster->stop.phase == STOP_FLUSHING && !is_flushing(cluster))
        cluster->stop.phase = STOP_OVER;
    else
        timers_set(&runtime->timers, timer, runtime->time.now_us + LOOK_AGAIN_US);
}

void stop_begin(struct cluster *cluster)
{
    struct runtime *runtime = cluster->runtime;
    int64_t now_us = runtime->time.now_us;
    if (cluster->stop.phase != STOP_NONE)
        return;
    cluster->stop = (struct stop){.phase = STOP_HANDING_OVER,
                                  .progress_us = now_us,
                                  .limit_us = now_us + runtime->config.lease_us / 5,
                                  .timer.fire = on_timer};
    runtime_soon(runtime, &cluster->stop.timer);
}
