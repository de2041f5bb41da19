/*
 * What computing costs, in a simulation that has a meter; in any other, these do nothing. A turn is
 * what a site does for one event. Its work is counted, and keeps the site busy for a while.
 */
#ifndef SIM_WORLD_COST_H
#define SIM_WORLD_COST_H

#include "sim/world/node.h"

void cost_begin_turn(struct node *node);
/* The simulated time at which the site has done the work of this turn so far. */
int64_t cost_now_us(const struct node *node);
void cost_end_turn(struct node *node);
void cost_count_message(struct sim *sim, const struct message *message);

/* What the oracle does between these two is free. */
uint64_t cost_suspend(const struct sim *sim);
void cost_resume(struct sim *sim, uint64_t reading);

#endif
