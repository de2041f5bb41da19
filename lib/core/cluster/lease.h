/*
 * The leases that homes hold from owners. The home counts from when it sent a RENEW; the owner
 * counts from the last message that it received, and waits longer.
 */
#ifndef CLUSTER_LEASE_H
#define CLUSTER_LEASE_H

#include "cluster/cluster.h"

/* As a home. */

/* Until when this home may count on its claims at the owner. */
int64_t lease_end_us(const struct cluster *cluster, site_id owner);
/* Sends a RENEW to another site. With a coordinator, the answer also acknowledges the view. */
void lease_renew(struct cluster *cluster, site_id owner);
void leases_renew_all(struct cluster *cluster);
void lease_on_renewed(struct cluster *cluster, site_id owner,
                      const struct renewed_message *renewed);

/* As an owner. */

/* From when the home and all of its clients have stopped counting on their claims here. */
int64_t lease_expiry_us(const struct cluster *cluster, site_id home);
void lease_on_renew(struct cluster *cluster, site_id home, const struct renew_message *renew);
/* Answers each home's last RENEW once more, for a site that had to refuse it. */
void leases_answer_again(struct cluster *cluster);

#endif
