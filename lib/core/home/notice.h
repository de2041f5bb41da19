/*
 * MOVED, the notice that earlier homes may forget a session. An old home that was down when it was
 * sent would wait a whole lease for that session, so each notice is repeated on every new link for
 * as long as that wait could last, also after a clean restart.
 */
#ifndef HOME_NOTICE_H
#define HOME_NOTICE_H

#include "home/home.h"

void notices_init(struct home *home);

/* Tells every site, and this one's own debts. */
void notice_send(struct home *home, const struct txn *txn);
void notices_repeat(struct home *home, site_id to);

/* Adds them to a list that has room for `notice_count` more. */
void notices_save(const struct home *home, struct debts *debts);
void notices_restore(struct home *home, const struct debts *debts);

#endif
