/*
 * A channel, the transports that carry it, and the mutex that guards them and all their sessions.
 *
 * Whichever thread needs a reply reads it: a blocking call in its own recv, an event loop in
 * unknot_connection_process. The renewer asks for input only while neither does, so a busy
 * application never wakes it. Nobody blocks or calls the application while holding the mutex.
 */
#ifndef CLIENT_CONNECTION_H
#define CLIENT_CONNECTION_H

#include "channel/channel.h"
#include "outcome.h"
#include "renewer.h"
#include "system.h"
#include "transport.h"

#include <pthread.h>
#include <stdatomic.h>

#define INHERITED_ERROR "this handle belongs to the process that forked this one"

struct unknot_connection {
    pthread_mutex_t mutex;
    pthread_cond_t changed; /* the first connection has been decided, or a notice told */
    atomic_size_t references;
    bool inherited; /* through fork: touch nothing else, not even the mutex */
    bool closing, closed;

    struct channel *channel; /* NULL if it could not even start */
    bool starting;
    unknot_status status; /* of the first connection */
    struct outcome outcome;
    struct hello hello;
    struct list sessions;

    struct list transports, dials;
    struct transport *lines[CHANNEL_LINES_MAX + 1]; /* those that are up. The last is always NULL */
    size_t lookups;                                 /* still running, wanted or not */
    size_t redials;
    struct tls *tls;
    struct arena scratch;

    struct duty duty; /* for the time alone: each transport has its own for its socket */
    bool has_duty;
    int64_t scheduled_us;
    size_t sleepers; /* blocking calls that leave the reading to others */

    /* Only for the non-blocking interface; else the descriptors are -1. */
    int poll_fd; /* an epoll of the lines and wake_fd */
    int wake_fd;
    bool woken, processing, unsent;
    struct list completed; /* calls whose callbacks are due */
    struct list spare_calls;
    size_t spare_count;

    unknot_loss_callback *on_loss;
    void *loss_context;
    unknot_wanted_callback *on_wanted;
    void *wanted_context;
    struct list untold; /* sessions to tell */
    bool telling;       /* a thread is at it */
    const unknot_session *being_told;
};

static inline void connection_lock(unknot_connection *connection)
{
    pthread_mutex_lock(&connection->mutex);
}

static inline void connection_unlock(unknot_connection *connection)
{
    pthread_mutex_unlock(&connection->mutex);
}

/* Starts connecting. NULL without memory; any other failure is in the connection's status. */
unknot_connection *connection_create(const char *servers, const unknot_options *options,
                                     bool pollable);
/* Waits until the first connection has been decided. */
unknot_status connection_await(unknot_connection *connection);
/* Ends one that has no sessions left, and drops the application's reference. */
void connection_destroy(unknot_connection *connection, bool linger);

/* The memory lasts until the last reference has gone, also after connection_destroy. */
void connection_retain(unknot_connection *connection);
void connection_release(unknot_connection *connection);

/* The rest need the mutex. */

/* Does all that calls into the channel have left to do. Call it before dropping the mutex. */
void connection_settle(unknot_connection *connection);
/* One part of that: whether the application's poll wakes. */
void connection_update_wake(unknot_connection *connection);

/* How long closing waits for a home that does not answer. */
int64_t connection_patience_us(const unknot_connection *connection);

/* As system_start_thread. The thread gets a reference, which it must release. */
int connection_start_thread(unknot_connection *connection, const char *name, void *(*run)(void *),
                            void *argument);

#endif
