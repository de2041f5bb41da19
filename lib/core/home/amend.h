/*
 * Changes to a claim that is held: a downgrade, a new note, and asking to be told that it is
 * wanted. None of them waits for another transaction, and each keeps the token.
 */
#ifndef HOME_AMEND_H
#define HOME_AMEND_H

#include "home/session.h"

/*
 * Carries out a DOWNGRADE whose keys have been checked, and leaves it to the caller to answer. Or
 * refuses it, changes nothing and returns false.
 */
bool amend_downgrade(struct home *home, struct session *session, const struct request *request);

/* The LOCK has succeeded: gives its terms to the keys that were held already. */
void amend_held_keys(struct home *home, struct session *session);

void amend_on_wanted(struct home *home, site_id owner, const struct wanted_message *wanted);

#endif
