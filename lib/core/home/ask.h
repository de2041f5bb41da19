/* From a client's LOCK to a wait: what may be asked, and which claims that takes. */
#ifndef HOME_ASK_H
#define HOME_ASK_H

#include "home/session.h"

/*
 * Not STATUS_OK if the operation's keys are missing, too many or malformed, if its mode and terms
 * make no sense, or if a site is too old for it.
 */
enum status ask_judge_keys(const struct home *home, const struct request *request,
                           struct error *error);
/* Answers such an operation, and returns false. */
bool ask_check_keys(struct home *home, struct session *session, const struct request *request);

/*
 * Opens a wait for the LOCK, whose keys have been checked. Or answers it, if it cannot be made or
 * needs nothing that is not held.
 */
void ask_for_locks(struct home *home, struct session *session, const struct request *request);

#endif
