/*
 * Those who ask who holds a key. A follower shows the version of the last roll that it got, and is
 * answered once with the next; then it asks again. So nothing piles up for one that is slow, and
 * nothing has to survive a restart: the home just repeats the question.
 *
 * While a key is followed, its last rolls are kept in a feed, so that no change is missed between
 * an answer and the next question.
 */
#ifndef OWNER_FOLLOW_H
#define OWNER_FOLLOW_H

#include "owner/owner.h"

void follow_init(struct owner *owner);

/* Replaces the session's earlier question, if any. */
void follow_on_who(struct owner *owner, site_id home, const struct who_message *who);
/* The link is down. The home asks again on the next one. */
void follow_forget_home(struct owner *owner, site_id home);

/* The key's holders have changed. Call it only if `owner->feeds` is not empty. */
void follow_note_change(struct owner *owner, struct bytes key);
/* The site may know more holders than before, or own other keys. */
void follow_review_all(struct owner *owner);
/* Tells of what those two have noted. It comes last in an event, so a hand-off is one change. */
void follow_tell_changes(struct owner *owner);

#endif
