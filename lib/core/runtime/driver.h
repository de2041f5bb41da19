/* What a site asks of the program that runs it. No callback may call into the site. */
#ifndef RUNTIME_DRIVER_H
#define RUNTIME_DRIVER_H

#include "base/list.h"
#include "protocol/client.h"
#include "protocol/peer.h"
#include "runtime/config.h"

struct instant {
    int64_t now_us;  /* steady, above 0, and running through a suspend */
    int64_t wall_us; /* for ranks, first tokens and display; never for leases */
};

/* A client's connection. The driver embeds it in its own record and leaves it alone. */
struct caller {
    struct list sessions;
    uint32_t version; /* of the protocol, as agreed with this client */
    bool closed;
    bool has_died; /* its process is gone for certain */
};

enum resolution_kind {
    RESOLUTION_VICTIM,
    RESOLUTION_RETRY,     /* the victim held nothing, and asks again unseen */
    RESOLUTION_PROMOTION, /* a reader is let through */
};

struct resolution {
    enum resolution_kind kind;
    struct txn txn;
    const struct cycle_step *cycle; /* `txn` first */
    size_t cycle_length;
    int64_t took_us; /* since the last member began to wait */
};

struct site_driver {
    void *context;
    /* Only to another site, and only while its link is up. A link is reliable and FIFO. */
    void (*send)(void *context, site_id to, const struct message *message);
    /* The link already counts as down. Close it and make a new one. */
    void (*close_link)(void *context, site_id peer);
    void (*reply)(void *context, struct caller *caller, const struct reply *reply);
    /* A closed caller has no sessions left: free it. */
    void (*release_caller)(void *context, struct caller *caller);
    /* Replace the state file, then call site_state_saved. One is under way at a time. */
    void (*save_state)(void *context, const struct site_state *state);
    /* One line for the operator. */
    void (*log)(void *context, const char *line);

    /* With a coordinator. Answer with site_store_answered or site_store_failed, giving the number
     * of the operation, or not at all. A swap writes `view` if the stored one is still numbered
     * `expected` (0: there is none), and reads what is there afterwards. Both must be
     * linearizable. */
    void (*read_store)(void *context, uint64_t operation);
    void (*swap_store)(void *context, uint64_t operation, uint64_t expected,
                       const struct view *view);

    /* The rest may be NULL. */
    /* Whether so much waits to go out on the link that renewals would be late behind more. */
    bool (*is_congested)(void *context, site_id peer);
    void (*view_changed)(void *context);
    /* Called before the wait ends or the reader moves. */
    void (*resolved)(void *context, const struct resolution *resolution);
    void (*contended)(void *context, struct bytes key);
    /* Called before each message is handled, also those from this site to itself. */
    void (*observe)(void *context, site_id from, const struct message *message);
};

#endif
