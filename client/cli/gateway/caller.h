/* The connections of the gateway's callers. Each carries one exchange at a time. */
#ifndef CLI_GATEWAY_CALLER_H
#define CLI_GATEWAY_CALLER_H

#include "gateway/desk.h"

#include <event2/bufferevent.h>

struct callers {
    struct desk *desk;
    const char *host; /* as order_read takes it */
    size_t count, count_max;
    struct list
        idle; /* with no exchange at the desk; the one that has had none for longest first */
    struct list busy;
    size_t busy_count;
    bool is_stopping;
};

void callers_init(struct callers *callers, struct desk *desk, const char *host, size_t count_max);

/* Takes over a new connection. At the limit, the one that has been idle for longest makes way. */
void callers_add(struct callers *callers, struct bufferevent *stream);

/* Cancels every wait, and refuses new requests. */
void callers_stop(struct callers *callers);

#endif
