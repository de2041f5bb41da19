/*
 * Tells the application of lost transactions and wanted keys, on a thread that exists only
 * meanwhile: on the renewer, one slow callback would cost every other session its locks. All need
 * the mutex.
 */
#ifndef CLIENT_NOTICE_H
#define CLIENT_NOTICE_H

#include "session.h"

/* The channel's driver. */
void notice_on_lost(void *context, struct client_session *core);
void notice_on_wanted(void *context, struct client_session *core, struct bytes key);

/* If there is something to tell and no thread can be had, a later call tries again. */
void notices_start_telling(unknot_connection *connection);

/* Returns once the callbacks have no more to do with the session, unless this is one of them. */
void notices_await_told(unknot_session *session);

#endif
