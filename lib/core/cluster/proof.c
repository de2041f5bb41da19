#include "cluster/proof.h"

bool proof_is_fresh(const struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    int64_t proof_us = cluster->membership.proof_us;
    if (!runtime->config.coordinated)
        return true;
    if (cluster->view->other_lease_us && runtime_follows(runtime, "same-terms"))
        return false;
    return view_has(cluster->view, runtime->self) && proof_us > 0 &&
           runtime->time.now_us < proof_us + proof_span_us(runtime);
}

/* A proof counts from when we asked, since the view may have changed before the answer came. */
static void note_proof(struct cluster *cluster, int64_t asked_us)
{
    INVARIANT(asked_us <= cluster->runtime->time.now_us);
    bool was_fresh = proof_is_fresh(cluster);
    if (view_has(cluster->view, cluster->runtime->self))
        cluster->membership.proof_us = later(cluster->membership.proof_us, asked_us);
    if (!was_fresh && proof_is_fresh(cluster)) {
        cluster_announce(cluster, NEWS_MAY_RENEW);
        cluster_announce(cluster, NEWS_GRANTS_CHANGED);
    }
}

void proof_from_store(struct cluster *cluster, int64_t asked_us)
{
    note_proof(cluster, asked_us);
}

/* Whoever takes over our keys is one of these members, and had not done so when it answered. */
void proof_from_members(struct cluster *cluster)
{
    int64_t oldest_us = cluster->runtime->time.now_us;
    for (site_id peer = 0; peer < cluster->view->count; peer++) {
        if (peer != cluster->runtime->self && view_has(cluster->view, peer))
            oldest_us = earlier(oldest_us, cluster->peers[peer].acknowledged_us);
    }
    note_proof(cluster, oldest_us);
}

/* The word of the key's last owner would not do. After a move from A to B to C, A may know of
 * neither move. Nor is a removed site's word of any use, since it may yet read an older view. */
bool proof_is_only_view(const struct cluster *cluster)
{
    const struct view *view = cluster->view;
    for (site_id id = 0; id < view->count; id++) {
        bool has_announced = cluster->peers[id].view_number >= view->number ||
                             !runtime_follows(cluster->runtime, "all-announce");
        bool has_adopted = id == cluster->runtime->self || (view_has(view, id) && has_announced);
        if (!has_adopted && !view->members[id].is_cleared)
            return false;
    }
    return true;
}

bool proof_hears(const struct cluster *cluster, site_id peer)
{
    const struct runtime *runtime = cluster->runtime;
    INVARIANT(peer < SITES_MAX);
    return peer == runtime->self ||
           (runtime_is_linked(runtime, peer) &&
            runtime->time.now_us - cluster->peers[peer].heard_us < runtime->config.lease_us / 5);
}
