/*
 * What costs a home more than the message that called for it: looks, and stating marks again in a
 * new era. Chores are done at once while they are few. They are paid for with time, so that in a
 * crowd they wait for the timer, and leave most of the site to everybody else.
 */
#ifndef STRATEGY_CHORES_H
#define STRATEGY_CHORES_H

#include "strategy/prevention/marking.h"

/* Does nothing if it has one already. */
void chores_add(struct seeker *seeker);
/* The seeker's wait is to be answered `limit`, by its next chore. */
void chores_refuse(struct seeker *seeker, const char *why);

/* Does those that can be afforded now, and sets the timer for the rest. */
void chores_do(struct detection *detection, void (*do_chore)(struct seeker *seeker));
bool chores_can_afford(const struct detection *detection);
void chores_pay(struct detection *detection, size_t steps);

#endif
