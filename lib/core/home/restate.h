/*
 * The home's half of a restatement. Nothing is buffered or sent again: after any break the home
 * states all that an agent claims at an owner, and the owner drops the rest. A reset, a partition,
 * a restart of either end, a resumed session and a moved key all take this one path.
 */
#ifndef HOME_RESTATE_H
#define HOME_RESTATE_H

#include "home/session.h"

/* Gives each claim the owner that the view names, and marks as attaching those that this affects.
 * Returns whether there were any. */
bool restate_follow_view(struct home *home, struct agent *agent);
/* With `awaited`, the client's answer waits until the owner has confirmed. */
void restate_agent(struct home *home, struct agent *agent, site_id owner, bool awaited);

/* The link to the owner is new: restates every agent that has dealt with it. */
void restate_at_owner(struct home *home, site_id owner);
/* The view is new: restates the claims whose owner it has changed. */
void restate_moved_keys(struct home *home);
/* The link to the owner is down: nothing waits for its answers any more. */
void restate_lose_owner(struct home *home, site_id owner);

void restate_on_done(struct home *home, site_id owner, const struct done_message *done);
void restate_on_lost(struct home *home, site_id owner, const struct lost_message *lost);

#endif
