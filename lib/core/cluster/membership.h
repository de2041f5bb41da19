/* This site's view, and what follows from adopting a newer one. */
#ifndef CLUSTER_MEMBERSHIP_H
#define CLUSTER_MEMBERSHIP_H

#include "cluster/cluster.h"

/* Sets up the whole room. With a coordinator the view stays empty until the store answers. */
void membership_init(struct cluster *cluster, struct runtime *runtime,
                     const struct site_state *earlier);
void membership_free(struct cluster *cluster);

/* Ignores a view that is not newer or cannot be followed, so any that decodes is safe to pass. */
void membership_adopt(struct cluster *cluster, const struct view *view);

/* The same for a view that the peer has adopted. */
void membership_on_view(struct cluster *cluster, site_id peer, const struct view *view);

bool membership_takes_clients(const struct cluster *cluster);
/* NULL if the site can grant all of its keys; otherwise why not. */
const char *membership_obstacle(const struct cluster *cluster);

#endif
