#include "cluster/synced.h"

#include "cluster/grace.h"

void synced_set_restating(struct cluster *cluster, bool is_restating)
{
    cluster->is_restating = is_restating;
    for (site_id owner = 0; !is_restating && owner < cluster->view->count; owner++) {
        if (cluster->peers[owner].is_owed_synced) {
            cluster->peers[owner].is_owed_synced = false;
            grace_send_synced(cluster, owner);
        }
    }
}

void synced_owe(struct cluster *cluster, site_id owner)
{
    INVARIANT(cluster->is_restating);
    cluster->peers[owner].is_owed_synced = true;
}
