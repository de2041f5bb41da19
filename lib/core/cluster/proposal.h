/* Which change to the view a site should propose. The store's compare-and-swap picks among them. */
#ifndef CLUSTER_PROPOSAL_H
#define CLUSTER_PROPOSAL_H

#include "cluster/cluster.h"

/* The view that this site should propose now, or NULL. The caller frees it. */
struct view *proposal_make(const struct cluster *cluster);

/* Something has happened that may call for a proposal: looks again in a moment. */
void proposal_prompt(struct cluster *cluster);

/* The operator's two commands: see site_drain and site_declare_dead. */
bool proposal_ask_drain(struct cluster *cluster, struct error *error);
bool proposal_declare_dead(struct cluster *cluster, struct error *error);

#endif
