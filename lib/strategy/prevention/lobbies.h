/*
 * Enrolments, and early marks: those that are placed before any look.
 *
 * An early mark is placed only beside marks that do not conflict with it. If it may wait for that,
 * it does so in a lobby at the key's board, where it costs nothing. There are two lobbies. One who
 * holds something may be what the others are waiting for, so each in `holders` passes as soon as
 * the marks allow. `newcomers` pass in order, and after all others who wait and have declared the
 * key in a conflicting mode. An enrolment passes that lobby too, at each of its keys. So only those
 * who have already begun can get in a waiter's way, and nobody starves.
 */
#ifndef STRATEGY_LOBBIES_H
#define STRATEGY_LOBBIES_H

#include "strategy/prevention/notices.h"

void lobbies_start(struct detection *detection);

void lobbies_on_enrol(struct detection *detection, const struct mark_message *enrol);
void lobbies_on_retract(struct detection *detection, const struct txn *txn);
void lobbies_on_mark(struct detection *detection, const struct mark_message *mark);
void lobbies_on_unlock(struct detection *detection, const struct mark_message *unlock);

/* Whether the holder is in the way of somebody who waits for its key, in the lobby or looking. */
bool lobbies_is_wanted(struct detection *detection, const struct entry *holder);

/* Lets pass whoever can, and frees the board if it is then unused. `board` may be NULL. */
void lobbies_settle(struct detection *detection, struct notice_board *board);
/* From the timer: goes on with lobbies that were too long for one event. */
void lobbies_go_on(struct detection *detection);

#endif
