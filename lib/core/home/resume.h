/*
 * Opening a session, and resuming one. A client that reconnects lists what it holds, and the home
 * builds a new agent from that list alone, whether or not it knew the old one.
 */
#ifndef HOME_RESUME_H
#define HOME_RESUME_H

#include "home/session.h"

/* The caller must not have that session open already. */
void resume_on_open(struct home *home, struct caller *caller, uint64_t id,
                    const struct request *request);

/* For these two the session must not be open. Only one that is arriving gets anywhere. */
void resume_on_hold(struct home *home, struct session *session, const struct request *request);
void resume_on_resume(struct home *home, struct session *session, const struct request *request);

/*
 * A strategy that orders grants admits nothing between two eras, and each resume ends one. So that
 * a stream of them leaves time for everybody else, they are taken in batches with pauses between.
 * This takes the session's RESUME now, if it is waiting for the next batch.
 */
void resume_hasten(struct home *home, struct session *session);

#endif
