/*
 * A clean stop. The site goes on serving its keys while its sessions move to other homes and, with
 * a coordinator, while it drains and leaves the view. Nothing here is needed for safety: whatever
 * is not handed over in time is recorded in the final state, and then waited for as after a crash.
 */
#ifndef CLUSTER_STOP_H
#define CLUSTER_STOP_H

#include "cluster/cluster.h"

/* Ends with STOP_OVER, after a quarter of a lease at most. Asking again changes nothing. */
void stop_begin(struct cluster *cluster);

#endif
