/*
 * Messages between sites, as the core sees them. Numbers are those of the wire: never reuse one.
 * layout.h says how to add a kind or a field.
 */
#ifndef PROTOCOL_PEER_H
#define PROTOCOL_PEER_H

#include "base/arena.h"
#include "protocol/backstop.h"
#include "protocol/detection.h"
#include "protocol/locking.h"
#include "protocol/prevention.h"
#include "protocol/recovery.h"
#include "protocol/resolution.h"

enum message_kind {
    /* Locking. */
    MESSAGE_REQUEST = 1,
    MESSAGE_GRANT,
    MESSAGE_QUEUED,
    MESSAGE_REFUSE,
    MESSAGE_RELEASE,
    MESSAGE_END,
    MESSAGE_DONE,
    MESSAGE_AMEND, /* these five since version 2 */
    MESSAGE_BLAME,
    MESSAGE_WANTED,
    MESSAGE_WHO,
    MESSAGE_ROLL,

    /* Leases, recovery and membership. */
    MESSAGE_GREET = 16,
    MESSAGE_ATTACH,
    MESSAGE_RECLAIM,
    MESSAGE_ATTACHED,
    MESSAGE_LOST,
    MESSAGE_MOVED,
    MESSAGE_SYNCED,
    MESSAGE_RENEW,
    MESSAGE_RENEWED,
    MESSAGE_ERA, /* carries only its era */
    MESSAGE_VIEW,

    /* Resolution. These and all that follow count as detection, and belong to one era. */
    MESSAGE_ABORT = 32,
    MESSAGE_CONFIRM,
    MESSAGE_VOTE,
    MESSAGE_PROMOTE,
    MESSAGE_RESOLVED,

    /* Strategies. */
    MESSAGE_PROBE = 48,
    MESSAGE_CLEAN,
    MESSAGE_RESTART,
    MESSAGE_RESEND,
    MESSAGE_TRACE,
    MESSAGE_REPORT,
    MESSAGE_EDGES,
    MESSAGE_COLLECT,
    MESSAGE_TABLE,
    MESSAGE_TURN,
    MESSAGE_PATH,
    MESSAGE_WATCH,
    MESSAGE_UNWATCH,
    MESSAGE_MARKS,
    MESSAGE_MARK,
    MESSAGE_POSITIVE,
    MESSAGE_LOCK,
    MESSAGE_UNLOCK,
    MESSAGE_SIGNAL,
    MESSAGE_FORGET,

    /* The backstop. */
    MESSAGE_SUBSCRIBE = 68, /* carries only its era */
    MESSAGE_ROWS,
    MESSAGE_COUNTED,

    /* More of the strategy `prevention`. */
    MESSAGE_ENROL = 80,
    MESSAGE_RETRACT,
    MESSAGE_MUSTER,
    MESSAGE_KIND_LIMIT
};

/* Two strategies share FORGET, and a cluster runs only one of them. */
struct forget_message {
    /* Under `prevention`: a mark has gone. */
    struct txn watcher;
    uint64_t wait;
    struct bytes key;
    struct claim_id mark;

    /* Under `path-pushing`: edges that the receiver has had from the sender are gone. */
    const struct edge *edges;
    size_t edge_count;
};

struct message {
    enum message_kind kind;
    uint64_t era; /* the sender's, on every message */
    uint32_t
        detector; /* the site that the era names, counted from 1; 0 unless it is the backstop's */
    /* The member that is named after the kind. */
    union {
        /* Each kind from REQUEST to ROLL and from ATTACH to MOVED begins with its transaction. */
        struct txn about;

        struct request_message request;
        struct grant_message grant;
        struct queued_message queued;
        struct refuse_message refuse;
        struct release_message release;
        struct end_message end;
        struct done_message done;
        struct amend_message amend;
        struct blame_message blame;
        struct wanted_message wanted;
        struct who_message who;
        struct roll_message roll;

        struct greet_message greet;
        struct attach_message attach;
        struct reclaim_message reclaim;
        struct attached_message attached;
        struct lost_message lost;
        struct moved_message moved;
        struct synced_message synced;
        struct renew_message renew;
        struct renewed_message renewed;
        const struct view *view; /* a peer may leave it NULL */

        struct abort_message abort;
        struct confirm_message confirm;
        struct vote_message vote;
        struct promote_message promote;
        struct resolved_message resolved;

        struct probe_message probe; /* CLEAN too */
        struct restart_message restart;
        struct resend_message resend;
        struct trace_message trace;
        struct report_message report;
        struct table_message table; /* EDGES too */
        struct round_message round; /* TURN and COLLECT */
        struct path_message path;
        struct watch_message watch; /* UNWATCH too */
        struct mark_message mark;   /* LOCK, UNLOCK, ENROL and RETRACT too */
        struct marks_message marks;
        struct positive_message positive;
        struct signal_message signal;
        struct muster_message muster;
        struct forget_message forget;

        struct rows_message rows;
        struct counted_message counted;
    };
};

static inline bool message_is_detection(enum message_kind kind)
{
    return kind >= MESSAGE_ABORT;
}

/* "REQUEST" and so on, or NULL for a number that is no kind. */
const char *message_kind_name(unsigned kind);

/* Copies the message and all that it points to. */
void message_copy(struct message *copy, const struct message *message, struct arena *arena);

#endif
