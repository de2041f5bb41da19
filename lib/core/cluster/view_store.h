/*
 * Reading the view from the coordinator's store, and writing proposals to it. One operation is
 * under way at a time, and an answer to any but the last is ignored.
 */
#ifndef CLUSTER_VIEW_STORE_H
#define CLUSTER_VIEW_STORE_H

#include "cluster/cluster.h"

/* Does nothing without a coordinator. */
void view_store_init(struct cluster *cluster);

/* `view` is NULL if the store holds none. */
void view_store_on_answer(struct cluster *cluster, uint64_t operation, const struct view *view);
void view_store_on_failure(struct cluster *cluster, uint64_t operation);

#endif
