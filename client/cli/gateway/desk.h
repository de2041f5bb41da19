/* Carries callers' orders out on the library's sessions. It sees no socket. */
#ifndef CLI_GATEWAY_DESK_H
#define CLI_GATEWAY_DESK_H

#include "gateway/answer.h"
#include "gateway/registry.h"

struct desk {
    unknot_connection *connection;
    struct registry registry;
    int64_t (*now_us)(void);
};

/* One order and its answer. The caller fills in the first part, and keeps it until it is answered.
 */
struct exchange {
    struct order order;
    /* Runs once, perhaps before desk_submit returns. It must not call the desk. */
    void (*answer)(struct exchange *exchange, struct answer answer);
    /* Looks now, since a hang-up may not have had its turn in the loop yet. */
    bool (*has_hung_up)(const struct exchange *exchange);

    struct desk *desk;
    int64_t received_us;
    struct transaction *transaction; /* NULL for VERB_HOLDERS */
    struct list in_list;             /* in its exchanges */
    unknot_session *session;         /* once it is with the library */
    size_t answers_due;              /* from the library */
    bool is_cancelled;
};

void desk_submit(struct desk *desk, struct exchange *exchange);

/*
 * For an exchange that has not been answered. One that waits is answered soon, and gains no lock.
 * Any other is carried out all the same.
 */
void desk_cancel(struct exchange *exchange);

#endif
