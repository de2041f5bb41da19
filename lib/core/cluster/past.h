/*
 * What this run answers for on behalf of earlier ones. Their clients may still count on locks that
 * this run has never heard of, and it must not vouch for its clients until that is over. How it
 * ends depends on what the last run left:
 *
 *   a clean stop     a list of debts, each paid when its session has resumed somewhere
 *   a crash          only a duration, which must pass
 *   no state file    doubt, until every other site has said that it remembers no earlier run
 */
#ifndef CLUSTER_PAST_H
#define CLUSTER_PAST_H

#include "cluster/cluster.h"

/* Takes the debts from the site's config. */
void past_init(struct cluster *cluster);
void past_free(struct cluster *cluster);

/* Whether a debt or the doubt is open. Either may end at any moment, with NEWS_MAY_VOUCH. */
bool past_is_open(const struct cluster *cluster);
/* The same, or a duration has yet to pass: a client of an earlier run may count on this site. */
bool past_is_owed(const struct cluster *cluster);
/* Looks whether the doubt is over, after a greeting or a new view. */
void past_review(struct cluster *cluster);

/* The home of `txn` speaks for whatever its earlier epochs held, as MOVED says. */
void past_pay(struct cluster *cluster, const struct txn *txn);
/* Another site remembers a run that the state file does not: assume that it crashed. */
void past_assume_crash(struct cluster *cluster);

/* A promise made under a longer lease than ours may be good for `duration_us` more. */
void past_extend_horizon(struct cluster *cluster, int64_t duration_us);
/* The longest lease under which anyone may still count on a lock. */
int64_t past_longest_lease_us(const struct cluster *cluster);

/* For a clean stop. How much longer the clients of earlier runs may count on this home. */
int64_t past_left_us(const struct cluster *cluster);
/* The unpaid debts, with room for `more`. NULL if a list cannot name all that is owed. */
struct debts *past_list_debts(const struct cluster *cluster, size_t more);

#endif
