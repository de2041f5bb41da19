/*
 * A session that changes its home. The new home attaches it to every owner under a higher epoch.
 * Until they all know that, the old home must go on speaking for its locks, since an owner in its
 * grace period may hear of them from nobody else.
 */
#ifndef HOME_MOVE_H
#define HOME_MOVE_H

#include "home/session.h"

/* At the new home: sends MOVED if that is owed, and every owner has confirmed the session here. */
void move_announce(struct home *home, struct session *session);

/* At an old home. `txn` is attaching somewhere: its earlier epochs stop waiting, and are lost. */
void move_supersede(struct home *home, const struct txn *txn);
/* Every owner knows `txn`: its earlier epochs end. */
void move_on_moved(struct home *home, const struct txn *txn);

/* At a home that is both: ends the earlier epochs of `txn`. Returns whether one had been lost. */
bool move_replace_earlier_epochs(struct home *home, const struct txn *txn);

#endif
