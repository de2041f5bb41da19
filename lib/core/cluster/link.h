/*
 * The links to the other sites: greeting a new one, and the heartbeat that renews the leases and
 * finds the links that have gone silent.
 */
#ifndef CLUSTER_LINK_H
#define CLUSTER_LINK_H

#include "cluster/cluster.h"

void link_start_heartbeat(struct cluster *cluster);

/* Tells a linked site which view this one has adopted. */
void link_send_view(struct cluster *cluster, site_id peer);

/* The link to this other site must be down. Sends GREET, the view and a RENEW. */
void link_open(struct cluster *cluster, site_id id, uint32_t version);
/* The driver has lost the link, if there was one. */
void link_drop(struct cluster *cluster, site_id id);
/* The same, but this site decides it, and tells the driver. Does nothing for the site itself. */
void link_close(struct cluster *cluster, site_id peer);

/* Call it for each message from another site, before that is handled. */
void link_note_message(struct cluster *cluster, site_id id, enum message_kind kind);
/* Returns whether the peer has restarted since its last GREET. */
bool link_on_greet(struct cluster *cluster, site_id id, const struct greet_message *greet);

#endif
