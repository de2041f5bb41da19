/*
 * Proof that this site is in the current view. Without a coordinator the view never changes, and
 * a site always has it. With one, a site grants and renews only while its proof is recent.
 *
 * A site owns keys only once all members know of it, so every owner is a member of each view that
 * anyone can still prove. From the moment that an owner adopts a new view, then, every older proof
 * is running out.
 */
#ifndef CLUSTER_PROOF_H
#define CLUSTER_PROOF_H

#include "cluster/cluster.h"

bool proof_is_fresh(const struct cluster *cluster);

/* The store held this site's view at some moment after `asked_us`. */
void proof_from_store(struct cluster *cluster, int64_t asked_us);

/* Takes the other members' acknowledgements as proof, as of the oldest among them. */
void proof_from_members(struct cluster *cluster);

/*
 * Whether no site can be serving under an earlier view, whatever proof it has left: each is either
 * cleared or has told us that it has adopted ours.
 */
bool proof_is_only_view(const struct cluster *cluster);

/* Whether the peer is linked and has spoken lately. A site always hears itself. */
bool proof_hears(const struct cluster *cluster, site_id peer);

#endif
