/*
 * Whether an owner knows everybody who has declared its keys and holds anything, anywhere.
 *
 * An era forgets all enrolments. Each home says STATED once it has enrolled its holders again. That
 * leaves holders whose home is gone: their clients may yet resume, with lists that nobody knows.
 * So each owner that has heard from every home, and has no such stranger, then says CLEAR. Until
 * all have, no key counts as undeclared, and requests look instead.
 */
#ifndef STRATEGY_MUSTER_H
#define STRATEGY_MUSTER_H

#include "strategy/prevention/prevention.h"

void muster_start(struct detection *detection);
void muster_receive(struct detection *detection, site_id from,
                    const struct muster_message *message);
/* From the timer. */
void muster_go_on(struct detection *detection);

bool muster_is_complete(const struct detection *detection);

#endif
