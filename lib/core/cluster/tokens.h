/*
 * Fencing tokens, and the state file that keeps them rising. One counter serves every key, and
 * the tickets too. No token passes a ceiling that is already durable: in the state file or, with
 * a coordinator, in the view.
 */
#ifndef CLUSTER_TOKENS_H
#define CLUSTER_TOKENS_H

#include "cluster/cluster.h"

/*
 * Tickets may pass a view's ceiling. Those of a new run begin this far above it, and those of the
 * next view twice as far, so that each come behind the ones before.
 */
#define TICKET_ROOM (UINT64_C(1) << 20)

/* Starts to save this run in the state file. */
void tokens_init(struct cluster *cluster);

/* Saves again once the horizon has passed, or every later crash would wait out the old lease. */
void tokens_review(struct cluster *cluster);

bool tokens_available(const struct cluster *cluster);
/* Whether none is available and none is in sight, because the state file cannot be saved. */
bool tokens_have_run_dry(const struct cluster *cluster);
/* One must be available. */
uint64_t tokens_take(struct cluster *cluster);
/* A number for a place in a queue. It fences nothing, so it may pass the ceiling. */
uint64_t tokens_take_ticket(struct cluster *cluster);

/* An earlier run may have gone as far as this. */
void tokens_stay_above(struct cluster *cluster, uint64_t token);
/* Whether that has made us skip the number, which is then no ticket of this run's. */
bool tokens_have_passed_over(const struct cluster *cluster, uint64_t token);
/* A claim has come with this token or ticket. If we are behind it, others may have higher ones. */
void tokens_meet(struct cluster *cluster, uint64_t token);
/* `is_first`: this run has known no view before. */
void tokens_follow_view(struct cluster *cluster, bool is_first);

/* `failure` is NULL, or says why the state is not on disk. */
void tokens_on_saved(struct cluster *cluster, const char *failure);
/* What to save at a clean stop, given whether the home has claims and the owner has holders. */
struct site_state tokens_final_state(const struct cluster *cluster, bool has_claims,
                                     bool has_holders);

#endif
