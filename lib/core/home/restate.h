/*
 * The home's half of a restatement. Nothing is buffered or sent again: after any break the home
 * states all that an agent claims at an owner, and the owner drops the rest. A reset, a partition,
 * a restart of either end, a resumed session and a moved key all take this one path.
 *
 * There may be millions of claims, so the work is done in slices, and agents go on with their
 * requests in between. Stakes say how far it has got: see enum stake_state.
 */
#ifndef HOME_RESTATE_H
#define HOME_RESTATE_H

#include "home/session.h"

void restate_init(struct home *home);

/* The session is resuming: every owner is due to be told. Call restate_hasten next. */
void restate_everywhere(struct home *home, struct agent *agent);
/* The link to the owner is new: restates every agent that has dealt with it. */
void restate_at_owner(struct home *home, site_id owner);
/* The view is new: restates the claims whose owner it has changed. */
void restate_moved_keys(struct home *home);
/* The link to the owner is down: nothing waits for its answers any more. */
void restate_lose_owner(struct home *home, site_id owner);

/* The agent's client is active. If it is in line and takes only a slice, it is restated now. */
void restate_hasten(struct home *home, struct agent *agent);

/* An owner has answered a RENEW, and so has dealt with all that was sent before it. */
void restate_on_renewed(struct home *home, site_id owner);
void restate_on_done(struct home *home, site_id owner, const struct done_message *done);
void restate_on_lost(struct home *home, site_id owner, const struct lost_message *lost);

#endif
