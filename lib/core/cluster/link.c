#include "cluster/link.h"

#include "cluster/grace.h"
#include "cluster/lease.h"
#include "cluster/past.h"
#include "cluster/proposal.h"
#include "cluster/tokens.h"

void link_send_view(struct cluster *cluster, site_id peer)
{
    /* The message does not carry the view's terms, so the peer would take them for its own. */
    if (cluster->runtime->config.coordinated && !cluster->view->other_lease_us)
        runtime_send(cluster->runtime, peer,
                     &(struct message){.kind = MESSAGE_VIEW, .view = cluster->view});
}

/* Under another placement, the cluster may not have had the site that we greet. */
static bool has_run_before(const struct cluster *cluster)
{
    const struct site_config *config = &cluster->runtime->config;
    const struct site_state *earlier = &cluster->earlier;
    return earlier->incarnation != 0 &&
           (config->coordinated ? earlier->view_number != 0
                                : earlier->placement == config->placement);
}

void link_open(struct cluster *cluster, site_id id, uint32_t version)
{
    struct runtime *runtime = cluster->runtime;
    struct peer *peer = &cluster->peers[id];
    INVARIANT(id < cluster->view->count && !runtime_is_linked(runtime, id) && version != 0);
    runtime->link_versions[id] = peer->version = version;
    peer->heard_us = runtime->time.now_us;
    /* Some waits cannot go on beside it. */
    if (cluster_is_old(cluster, id))
        cluster_announce(cluster, NEWS_GRANTS_CHANGED);

    struct message message = {
        .kind = MESSAGE_GREET,
        .greet = {.incarnation = cluster->incarnation,
                  .your_incarnation = peer->incarnation,
                  .highest_token = higher(peer->highest_token, cluster->tokens.last),
                  .has_run_before = has_run_before(cluster),
                  .horizon_in_us = outlasted_us(runtime, cluster->past.horizon_us)}};
    runtime_send(runtime, id, &message);
    link_send_view(cluster, id);
    /* A joiner gets keys once an owner knows that it hears every member, which a RENEW says. */
    if (cluster_own_state(cluster) == MEMBER_JOINING)
        leases_renew_all(cluster);
    else
        lease_renew(cluster, id);
    proposal_prompt(cluster);
}

void link_drop(struct cluster *cluster, site_id id)
{
    struct runtime *runtime = cluster->runtime;
    INVARIANT(id != runtime->self);
    if (!runtime_is_linked(runtime, id))
        return;
    runtime->link_versions[id] = 0;
    cluster->peers[id].asked_us = 0;
    cluster->peers[id].renew_sent_us = 0;
    /* Waiters may move to it meanwhile, and would lose their places if grants began without them.
     */
    cluster->peers[id].synced = false;
    runtime_disturb(runtime);
    cluster_announce_about(cluster, NEWS_LINK_LOST, id);
    /* A drained site closes its links when it has written itself out of the view. */
    cluster->store.wants_read |= cluster->view->members[id].state == MEMBER_DRAINING;
    proposal_prompt(cluster);
}

void link_close(struct cluster *cluster, site_id peer)
{
    struct runtime *runtime = cluster->runtime;
    if (peer == runtime->self || !runtime_is_linked(runtime, peer))
        return;
    link_drop(cluster, peer);
    runtime->driver.close_link(runtime->driver.context, peer);
}

void link_note_message(struct cluster *cluster, site_id id, enum message_kind kind)
{
    struct peer *peer = &cluster->peers[id];
    peer->heard_us = cluster->runtime->time.now_us;
    peer->asked_us = 0;
    /* A GREET may come from a new run, which must not renew the claims of the one before. */
    if (kind != MESSAGE_GREET && view_has(cluster->view, id))
        peer->renewed_us = peer->heard_us;
}

bool link_on_greet(struct cluster *cluster, site_id id, const struct greet_message *greet)
{
    struct peer *peer = &cluster->peers[id];
    bool has_restarted = greet->incarnation != peer->incarnation;
    peer->incarnation = greet->incarnation;
    peer->highest_token = higher(peer->highest_token, greet->highest_token);

    /* It remembers a run of ours that is neither this one nor known to the state file. */
    bool has_forgotten = greet->your_incarnation > cluster->earlier.incarnation &&
                         greet->your_incarnation != cluster->incarnation;
    /* Or we have no state file, and it can tell that the cluster is not new. */
    has_forgotten |= cluster->past.has_doubt && greet->has_run_before &&
                     runtime_follows(cluster->runtime, "run-before");
    if (has_forgotten && runtime_follows(cluster->runtime, "distrust-state"))
        grace_distrust_state(cluster);
    /* That run, or the site that had our keys before, may have granted tokens above ours. That run
     * may also have given tickets since it last greeted, to waiters who have yet to reach us. */
    bool is_new_too = cluster->past.has_doubt && !cluster_is_old(cluster, id);
    bool may_be_behind =
        has_forgotten || (cluster->grace.has_new_keys && cluster->grace.active && !is_new_too);
    uint64_t room = has_forgotten && cluster->grace.active ? TICKET_ROOM : 0;
    if (may_be_behind && runtime_follows(cluster->runtime, "above-greetings"))
        tokens_stay_above(cluster, greet->highest_token + room);
    if (runtime_follows(cluster->runtime, "greeted-horizon"))
        past_extend_horizon(cluster, bounded_us(greet->horizon_in_us));
    past_review(cluster);
    return has_restarted;
}

static void on_heartbeat(struct timer *timer, void *context)
{
    struct cluster *cluster = CONTAINER_OF(timer, struct cluster, heartbeat);
    struct runtime *runtime = context;
    int64_t now_us = runtime->time.now_us, lease_us = runtime->config.lease_us;
    timers_set(&runtime->timers, timer, now_us + later(lease_us / 10, 1));
    tokens_review(cluster);
    for (site_id peer = 0; peer < cluster->view->count; peer++) {
        if (peer == runtime->self || !runtime_is_linked(runtime, peer))
            continue;
        int64_t asked_us = cluster->peers[peer].asked_us;
        if (asked_us != 0 && now_us - asked_us >= lease_us / 5) {
            runtime_log(runtime, "site %s has gone silent", cluster_site_name(cluster, peer));
            link_close(cluster, peer);
        } else {
            lease_renew(cluster, peer);
        }
    }
}

void link_start_heartbeat(struct cluster *cluster)
{
    struct runtime *runtime = cluster->runtime;
    cluster->heartbeat.fire = on_heartbeat;
    timers_set(&runtime->timers, &cluster->heartbeat,
               runtime->time.now_us + runtime->config.lease_us / 10);
}
