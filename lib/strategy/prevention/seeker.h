/*
 * The prevention strategy at a transaction's home. A request goes through these steps, and leaves
 * them as soon as its marks are known to be safe:
 *
 *   1. If it is the transaction's first, the list is enrolled at the owners of its keys.
 *   2. It marks its keys early. One key waits for its turn in that key's lobby. Several are tried
 * at once, and if one is taken, tried once more after waiting in its lobby.
 *   3. It looks. If its marks are not safe it takes them back, waits until enough keys are, marks
 *      those and looks again. A request for k of n keys comes straight here.
 */
#ifndef STRATEGY_SEEKER_H
#define STRATEGY_SEEKER_H

#include "strategy/prevention/prevention.h"

/* The strategy's hooks. */
void seeker_rebuild(struct detection *detection, struct agent *agent);
void seeker_wait_began(struct detection *detection, struct agent *agent);
void seeker_wait_ended(struct detection *detection, struct agent *agent);
void seeker_claim_given_up(struct detection *detection, struct agent *agent,
                           const struct claim *claim);
void seeker_claim_lowered(struct detection *detection, struct agent *agent, struct claim *claim);
void seeker_txn_ended(struct detection *detection, struct agent *agent);

void seeker_receive(struct detection *detection, const struct message *message);

/* From the timer: a slice of all that costs more than the message which called for it. */
void seekers_go_on(struct detection *detection);

#endif
