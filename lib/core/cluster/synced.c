#include "cluster/synced.h"

#include "cluster/grace.h"

static void send_if_owed(struct cluster *cluster, site_id owner)
{
    if (cluster->peers[owner].is_owed_synced) {
        cluster->peers[owner].is_owed_synced = false;
        grace_send_synced(cluster, owner);
    }
}

void synced_set_restating(struct cluster *cluster, bool is_restating)
{
    cluster->is_restating = is_restating;
    for (site_id owner = 0; !is_restating && owner < cluster->view->count; owner++)
        send_if_owed(cluster, owner);
}

void synced_hold(struct cluster *cluster, site_id owner)
{
    cluster->peers[owner].heirs++;
}

void synced_release(struct cluster *cluster, site_id owner)
{
    INVARIANT(cluster->peers[owner].heirs > 0);
    if (--cluster->peers[owner].heirs == 0 && !cluster->is_restating)
        send_if_owed(cluster, owner);
}

void synced_owe(struct cluster *cluster, site_id owner)
{
    INVARIANT(cluster->is_restating);
    cluster->peers[owner].is_owed_synced = true;
}
