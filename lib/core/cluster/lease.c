#include "cluster/lease.h"

#include "cluster/proof.h"
#include "cluster/proposal.h"

int64_t lease_end_us(const struct cluster *cluster, site_id owner)
{
    const struct runtime *runtime = cluster->runtime;
    INVARIANT(owner < SITES_MAX);
    /* Our next run would not know that it has promises of this one to wait out. */
    if (!cluster->tokens.is_recorded && runtime_follows(runtime, "record-first"))
        return 0;
    if (owner != runtime->self)
        return cluster->peers[owner].lease_end_us;
    if (!runtime->config.coordinated)
        return NEVER;
    /* As if we had renewed our own lease at the last moment at which our proof allows it. */
    return cluster->membership.proof_us + proof_span_us(runtime) + runtime->config.lease_us;
}

void lease_renew(struct cluster *cluster, site_id owner)
{
    struct runtime *runtime = cluster->runtime;
    INVARIANT(owner != runtime->self && runtime_is_linked(runtime, owner));
    uint8_t hears[SITES_MAX / 8] = {0};
    size_t size = runtime->config.coordinated ? (cluster->view->count + 7) / 8 : 0;
    for (site_id peer = 0; size > 0 && peer < cluster->view->count; peer++)
        hears[peer / 8] |= (uint8_t)(proof_hears(cluster, peer) << peer % 8);
    if (cluster->peers[owner].asked_us == 0)
        cluster->peers[owner].asked_us = runtime->time.now_us;
    struct message message = {
        .kind = MESSAGE_RENEW,
        .renew = {.sent_us = runtime->time.now_us, .hears = {(const char *)hears, size}}};
    runtime_send(runtime, owner, &message);
}

void leases_renew_all(struct cluster *cluster)
{
    for (site_id owner = 0; owner < cluster->view->count; owner++) {
        if (owner != cluster->runtime->self && runtime_is_linked(cluster->runtime, owner))
            lease_renew(cluster, owner);
    }
}

void lease_on_renewed(struct cluster *cluster, site_id owner, const struct renewed_message *renewed)
{
    const struct runtime *runtime = cluster->runtime;
    struct peer *peer = &cluster->peers[owner];
    if (renewed->sent_us < 0 || renewed->sent_us > runtime->time.now_us)
        return;
    int64_t from_us =
        runtime_follows(runtime, "lease-from-sending") ? renewed->sent_us : runtime->time.now_us;
    peer->answered_us = later(peer->answered_us, renewed->sent_us);
    if (renewed->is_granted)
        peer->lease_end_us = later(peer->lease_end_us, from_us + runtime->config.lease_us);
    if (runtime->config.coordinated && renewed->view_number == cluster->view->number) {
        peer->acknowledged_us = later(peer->acknowledged_us, renewed->sent_us);
        proof_from_members(cluster);
        if (cluster_own_state(cluster) >= MEMBER_DRAINING)
            proposal_prompt(cluster);
    }
}

int64_t lease_expiry_us(const struct cluster *cluster, site_id home)
{
    INVARIANT(home < SITES_MAX);
    return later(cluster->peers[home].renewed_us + grantor_wait_us(cluster->runtime),
                 cluster->past.horizon_us);
}

/*
 * Whoever has our keys next must be able to wait this lease out. Our own next run learns of it
 * from the state file, and a successor knows that we stop renewing when our proof runs out.
 */
static bool may_renew(const struct cluster *cluster, site_id home)
{
    bool has_proof =
        proof_is_fresh(cluster) || !runtime_follows(cluster->runtime, "proof-to-renew");
    bool is_recorded =
        cluster->tokens.is_recorded || !runtime_follows(cluster->runtime, "record-to-renew");
    return is_recorded && has_proof && view_has(cluster->view, home);
}

static void answer_renew(struct cluster *cluster, site_id home)
{
    struct message message = {.kind = MESSAGE_RENEWED,
                              .renewed = {.sent_us = cluster->peers[home].renew_sent_us,
                                          .view_number = cluster->view->number,
                                          .is_granted = may_renew(cluster, home)}};
    runtime_send(cluster->runtime, home, &message);
}

void lease_on_renew(struct cluster *cluster, site_id home, const struct renew_message *renew)
{
    struct peer *peer = &cluster->peers[home];
    memset(peer->hears, 0, sizeof peer->hears);
    if (renew->hears.size > 0 && renew->hears.size <= sizeof peer->hears)
        memcpy(peer->hears, renew->hears.data, renew->hears.size);
    peer->renew_sent_us = renew->sent_us;
    answer_renew(cluster, home);
    if (cluster->view->members[home].state == MEMBER_JOINING)
        proposal_prompt(cluster);
}

void leases_answer_again(struct cluster *cluster)
{
    for (site_id home = 0; home < cluster->view->count; home++) {
        if (cluster->peers[home].renew_sent_us != 0)
            answer_renew(cluster, home);
    }
}
