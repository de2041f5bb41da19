/*
 * A look: an agent's copy of the boards of every key that it or anybody whom it reaches has
 * declared. The owners keep it up to date until it ends.
 */
#ifndef STRATEGY_LOOK_H
#define STRATEGY_LOOK_H

#include "strategy/prevention/marks.h"

struct look;

/* Starts watching the agent's own keys. `own` is its list, and must outlast the look. */
struct look *look_begin(struct detection *detection, const struct agent *agent,
                        struct declaration *own);
void look_end(struct look *look);

/* MARKS, FORGET or SIGNAL. */
void look_receive(struct look *look, const struct message *message);
/* Has the copy brought up to date with all that happened at the owners before now. */
void look_again(struct look *look);
/* Whether every owner that was asked has answered. */
bool look_is_current(const struct look *look);
/* It has outgrown what one request may take, and is of no more use. */
bool look_is_too_large(const struct look *look);

/* Finds everybody that the agent reaches. Returns false if it has to wait for more marks. */
bool look_walk(struct look *look, enum counting counting);
/* These two speak of the last walk. A stranger may have declared anything. */
bool look_finds_safe(struct look *look, const struct claim *claim);
bool look_met_stranger(const struct look *look);

/* Whether an older transaction is watching one of the agent's keys, in a conflicting mode. */
bool look_is_behind(const struct look *look);

#endif
