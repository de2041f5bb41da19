/* The socket addresses behind one address, found without ever blocking the loop. */
#ifndef SYSTEM_RESOLVER_H
#define SYSTEM_RESOLVER_H

#include "net/socket.h"

struct resolver {
    struct address address;
    struct endpoint endpoints[ENDPOINTS_MAX];
    size_t count, next;
    struct lookup *lookup; /* under way, or NULL */
    int64_t asked_us;
    struct error failure; /* why `count` is 0 */
};

void resolver_open(struct resolver *resolver, const char *address);
void resolver_close(struct resolver *resolver);

/*
 * The endpoint to dial: each in turn, from the last lookup that succeeded. A name is looked up
 * again now and then, as a host that comes back may have a new number. Returns NULL with the error
 * set if there is none yet: ask again soon.
 */
const struct endpoint *resolver_next(struct resolver *resolver, struct error *error);

#endif
