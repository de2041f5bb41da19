/* The listening sockets, and connections that have yet to say who they are or have been refused. */
#ifndef DAEMON_GUESTS_H
#define DAEMON_GUESTS_H

#include "conduit.h"
#include "net/socket.h"
#include "system/log.h"

struct guests {
    struct listeners listeners;
    struct event *acceptable; /* one for each listener */
    struct list waiting;      /* connections, the oldest first */
    size_t count;
    struct timer resume; /* set while the listeners are paused */
    struct complaints complaints;
};

void guests_start(struct daemon *daemon);
bool guests_listen(struct daemon *daemon, struct address_list addresses, struct error *error);
void guests_stop(struct daemon *daemon);

/*
 * Keeps a refused connection until the other end closes it. Closing it at once, with input unread,
 * would reset it and could destroy the refusal.
 */
void guests_see_off(struct conduit *conduit);

#endif
