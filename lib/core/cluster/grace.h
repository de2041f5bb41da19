/*
 * The grace period. A site that has restarted, or been given keys, does not know who holds them.
 * It takes reclaims and grants nothing until every home has stated its claims, or until every
 * lease that could cover those keys has run out.
 */
#ifndef CLUSTER_GRACE_H
#define CLUSTER_GRACE_H

#include "cluster/cluster.h"

/* Every run begins in a grace period, which the state file may make a very short one. */
void grace_init(struct cluster *cluster);
void grace_free(struct cluster *cluster);

/* Whether the key may have a holder that this site has not heard of. */
bool grace_covers(const struct cluster *cluster, struct bytes key);
/*
 * Whether a ticket brings a waiter back to its place. That lasts a lease beyond the grace period,
 * which does not wait for one that is between homes and holds nothing here.
 */
bool grace_honours_tickets(const struct cluster *cluster);

/* The state file was missing or old: assume the worst of the earlier run. */
void grace_distrust_state(struct cluster *cluster);
/* Keys have come from the owners in `before`, which this takes over; NULL means from anywhere. */
void grace_after_move(struct cluster *cluster, struct view *before);
/* A site has left the view, and its clients may hold locks that no member can state. */
void grace_after_removal(struct cluster *cluster);

/* Until then a client may hold a lock that cannot be stated. Every later SYNCED says so. */
void grace_leave_unstated(struct cluster *cluster, int64_t until_us);

/* As a home: tells an owner, or all, that every claim of ours there has been stated. That vouches
 * for our clients too, unless a debt or the doubt of past.h is open. */
void grace_send_synced(struct cluster *cluster, site_id owner);
void grace_send_synced_to_all(struct cluster *cluster);

/* As an owner. Call each of the last two once the tenants are as the home has stated them. */
void grace_on_attach(struct cluster *cluster, site_id home);
void grace_on_attached(struct cluster *cluster, site_id home);
void grace_on_synced(struct cluster *cluster, site_id home, const struct synced_message *synced);

#endif
