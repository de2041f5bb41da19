/* A neighbour is a client's process on this host. This tells when one has ended. */
#ifndef DAEMON_NEIGHBOURS_H
#define DAEMON_NEIGHBOURS_H

#include "base/table.h"
#include "wire/handshake.h"

struct daemon;

/* Ties a client to its process. Embed it. A zeroed tie leads to none. */
struct tie {
    struct neighbour *neighbour;
    struct list in_list;
};

struct neighbours {
    struct table table;
    struct process_id self;
    /* The tie has already left its neighbour. */
    void (*died)(struct tie *tie);
};

void neighbours_start(struct daemon *daemon, void (*died)(struct tie *tie));

/* Does nothing unless that very process can be seen from here. */
void tie_join(struct daemon *daemon, struct tie *tie, const struct process_id *process);

/*
 * While descriptors are scarce a neighbour goes without one, as the connection's end is the first
 * sign of a death anyway. Call this once it has ended. Returns true if the process is gone already.
 */
bool tie_insist(struct tie *tie);

void tie_leave(struct tie *tie);

#endif
