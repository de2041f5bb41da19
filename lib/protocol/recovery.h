/* Messages that keep leases, and that bring two sites back into agreement after a break. */
#ifndef PROTOCOL_RECOVERY_H
#define PROTOCOL_RECOVERY_H

#include "protocol/terms.h"
#include "protocol/view.h"

/* The first message on a link, in each direction. */
struct greet_message {
    uint64_t incarnation;
    uint64_t your_incarnation; /* as the sender recalls it, or 0 */
    uint64_t highest_token;    /* that the sender knows of */
    /* From version 2. */
    bool has_run_before;   /* in this cluster, so the sender may have forgotten your runs */
    int64_t horizon_in_us; /* how long a promise under an earlier, longer lease may yet last */
};

/* Opens a restatement. A RECLAIM or a REQUEST follows for each claim that is left. */
struct attach_message {
    struct txn txn;
    bool wants_done; /* a home always sets it */
    const struct identity *client;
};

struct reclaim_message {
    struct claim_id claim;
    struct bytes key;
    enum lock_mode mode;
    uint64_t token;
    const struct terms *terms; /* may be NULL */
};

/* Closes a restatement. The claims that it has not named are released. */
struct attached_message {
    struct txn txn;
    bool wants_done; /* a home always sets it */
};

/* A RECLAIM has failed, or its lock has been taken by one with a higher token. */
struct lost_message {
    struct txn txn;
    struct txn successor; /* the epoch that the owner knows instead; its number is 0 if none */
    struct bytes key;     /* from version 2: the one that is lost */
};

/* Every owner knows this epoch, so earlier homes may forget the session. */
struct moved_message {
    struct txn txn;
};

/* In a SYNCED: the sender does not vouch for its clients yet, and will say SYNCED again. */
#define VIEW_NUMBER_NONE UINT64_MAX

/* The sender has restated all of its claims. */
struct synced_message {
    uint64_t view_number;
    int64_t accounted_in_us; /* how long until it can speak for all of its clients */
};

struct renew_message {
    int64_t sent_us;    /* on the sender's clock */
    struct bytes hears; /* one bit for each site that the sender hears */
};

struct renewed_message {
    int64_t sent_us; /* that of the RENEW */
    uint64_t view_number;
    bool is_granted;
};

#endif
