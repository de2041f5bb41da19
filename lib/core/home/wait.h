/* An agent's wait, from the sending of its claims to its one answer. */
#ifndef HOME_WAIT_H
#define HOME_WAIT_H

#include "home/session.h"

/* Asks for the claims of the wait that has just been opened, unless they must be admitted. */
void wait_start(struct home *home, struct agent *agent);

/* The managers' answers. One for a claim that has gone, or from another site, is ignored. */
void wait_on_grant(struct home *home, site_id owner, const struct grant_message *grant);
void wait_on_queued(struct home *home, site_id owner, const struct queued_message *queued);
void wait_on_refuse(struct home *home, site_id owner, const struct refuse_message *refuse);
/* The timer of `answer.deadline`. */
void wait_on_deadline(struct timer *timer, void *context);

/* Ends the wait, if any, and gives up all that it asked for. Does not answer. */
void wait_abandon(struct home *home, struct agent *agent, enum parting parting);
/* The same, because a later epoch of the session is making the request again. */
void wait_bequeath(struct home *home, struct agent *agent);
/* The manager of this claim of the wait may have forgotten its answer. */
void wait_doubt_claim(struct agent *agent, struct claim *claim);

/* For detection. In each of these the agent must be waiting. */

/* Withdraws the claims and asks again under a new wait number. */
void wait_again(struct home *home, struct agent *agent);
/* Makes the transaction a victim, and shows its client the cycle. */
void wait_refuse(struct home *home, struct agent *agent, const struct resolution *found);
/* For a strategy that orders grants: ends a try that would have to wait. */
void wait_refuse_try(struct home *home, struct agent *agent);

#endif
