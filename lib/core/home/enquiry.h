/* A client's WHO, which the home passes to the key's owner. See owner/follow.h. */
#ifndef HOME_ENQUIRY_H
#define HOME_ENQUIRY_H

#include "home/session.h"

/* The request is the session's due operation, and its key has been checked. */
void enquiry_begin(struct home *home, struct session *session, const struct request *request);
/* The session must have one. Takes it back from the owner, and does not answer. */
void enquiry_end(struct home *home, struct session *session);
void enquiry_time_out(struct home *home, struct session *session);

void enquiry_on_roll(struct home *home, site_id owner, const struct roll_message *roll);

/* Asks again: of one owner whose link is new, or with SITE_NONE of all, under a new view. */
void enquiries_repeat(struct home *home, site_id owner);

#endif
