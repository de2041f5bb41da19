/* SYNCED says that this home has stated all of its claims, so it waits while any are left. */
#ifndef CLUSTER_SYNCED_H
#define CLUSTER_SYNCED_H

#include "cluster/cluster.h"

/* The home has claims to state, or has none left. In that case each SYNCED that is owed goes. */
void synced_set_restating(struct cluster *cluster, bool is_restating);

/* A wait at the owner has passed to another home. Until that has stated it, SYNCED waits too. */
void synced_hold(struct cluster *cluster, site_id owner);
void synced_release(struct cluster *cluster, site_id owner);

/* The owner has had an ATTACH that no ATTACHED will follow. The home must be restating. */
void synced_owe(struct cluster *cluster, site_id owner);

#endif
