/* Messages between a client and its home. Numbers are those of the wire: never reuse one. */
#ifndef PROTOCOL_CLIENT_H
#define PROTOCOL_CLIENT_H

#include "base/arena.h"
#include "protocol/terms.h"
#include "protocol/version.h"
#include "protocol/view.h"

/* The values of unknot_status. */
enum status {
    STATUS_OK,
    STATUS_BUSY,
    STATUS_TIMEOUT,
    STATUS_DEADLOCK,
    STATUS_CANCELLED,
    STATUS_LOST,
    STATUS_UNAVAILABLE,
    STATUS_DENIED,
    STATUS_LIMIT,
    STATUS_INVALID,
    STATUS_COUNT
};

/* "ok", "busy" and so on. */
const char *status_name(enum status status);

/* How long a try waits for an owner that cannot answer yet. */
#define TRY_PATIENCE_US SECOND_US

/* What a home tells a client at the handshake, and again when the view changes. */
struct welcome {
    char cluster[SITE_NAME_SIZE];
    char site[SITE_NAME_SIZE];
    int64_t lease_us;
    size_t frame_max;             /* the largest frame that the home accepts */
    size_t keys_max;              /* in one request */
    const char *const *addresses; /* of the sites that take clients */
    size_t address_count;
    uint32_t version; /* that the client and the home have agreed on. Not read by the encoder */
    const struct view *view; /* says who owns each key, and no more. NULL from an old home */
};

/* A session has at most one operation (BEGIN to ROLLBACK, DOWNGRADE or WHO) unanswered. */
enum request_kind {
    REQUEST_OPEN = 1, /* epoch, client; KEEP, RESUMING. Answered by OPENED */
    REQUEST_HOLD,   /* while resuming: keys with mode, token and seal; DECLARED for a declaration */
    REQUEST_RESUME, /* ends the list. An operation: with keys, it is the pending LOCK made again */
    REQUEST_BEGIN,
    REQUEST_LOCK,    /* keys (with tickets as tokens, when asking again), mode, need, timeout_us */
    REQUEST_UNLOCK,  /* one key */
    REQUEST_DECLARE, /* keys, mode */
    REQUEST_COMMIT,
    REQUEST_ROLLBACK,
    REQUEST_CANCEL,    /* ends the pending LOCK or WHO, if `id` is still that one's */
    REQUEST_RENEW,     /* answered by RENEWED */
    REQUEST_CLOSE,     /* ends the session and frees its locks */
    REQUEST_PING,      /* names no session. Answered by PONG */
    REQUEST_DOWNGRADE, /* keys, each with the mode that it is left in; terms for the first */
    REQUEST_WHO,       /* one key, timeout_us; FOLLOW, seen. It belongs to no transaction */
    REQUEST_KIND_LIMIT
};

enum request_flag {
    REQUEST_KEEP = 1 << 0,     /* do not free the locks early when the process dies */
    REQUEST_RESUMING = 1 << 1, /* transaction `number` is open; HOLDs and RESUME follow */
    REQUEST_DECLARED = 1 << 2,
    REQUEST_DOWNGRADING = 1 << 3, /* on RESUME: its keys are a pending DOWNGRADE, not a LOCK */
    REQUEST_FOLLOW = 1 << 4,      /* remember the key's changes, since more WHOs will come */
    REQUEST_LAPSED = 1 << 5,      /* on ROLLBACK: the client has given its locks up for lost */
};

struct request_key {
    struct bytes key;
    enum lock_mode mode; /* in HOLD and DOWNGRADE only */
    uint64_t token, seal;
};

struct request {
    enum request_kind kind;
    uint32_t flags;
    uint64_t secret; /* names the session; only its client and its homes know it */
    uint64_t id;     /* of the operation, echoed in its answer */
    uint64_t number; /* of the transaction; a new one begins it */
    int64_t sent_us; /* the client's clock. Every request renews the session's lease */
    int64_t
        start_us; /* with `priority`, the rank of a transaction that begins or resumes; 0: now */
    int32_t priority;
    uint32_t epoch;
    enum lock_mode mode;
    uint32_t need;      /* k; 0 for all */
    int64_t timeout_us; /* 0 tries once; negative waits for ever */
    const struct identity *client;
    const struct request_key *keys;
    size_t key_count;
    uint32_t ancestors; /* so many keys, at the end, get only the mode's intention and no terms */
    const struct terms *terms;
    uint64_t seen;              /* the version of the last roll that the follower got, or 0 */
    int64_t contended_until_us; /* in OPEN: as the last ANSWER gave it, from whichever home */
};

static inline bool request_key_is_ancestor(const struct request *request, size_t index)
{
    return index + request->ancestors >= request->key_count;
}

/* The mode that a LOCK or a DECLARE asks for on one of its keys. */
static inline enum lock_mode request_key_mode(const struct request *request, size_t index)
{
    return request_key_is_ancestor(request, index) ? mode_intention(request->mode) : request->mode;
}

/* What it asks for that version 1 of the protocol lacks, in words for an error. Else NULL. */
const char *request_novelty(const struct request *request);

enum reply_kind {
    REPLY_OPENED = 1, /* status, text */
    REPLY_ANSWER,     /* id, status, text; grants for a granted LOCK; the cycle for a deadlock */
    REPLY_QUEUED,     /* id; each key's ticket as its token */
    REPLY_RENEWED,    /* text, if it promises little: which lock is why */
    REPLY_LOST,       /* text: why the transaction's locks will not be renewed */
    REPLY_PONG,
    REPLY_WANTED, /* text: a held key that somebody waits for */
    REPLY_EARLY,  /* id: send the operation again once the last transaction's end is answered */
    REPLY_KIND_LIMIT
};

/* One for each key of the request, in its order. The token is 0 for a key not granted. */
struct grant {
    uint64_t token, seal;
};

struct reply {
    enum reply_kind kind;
    enum status status;
    uint64_t secret, id, number;
    int64_t start_us; /* of the open transaction; 0 if none is open */
    /* Both on the client's clock, or 0 for no promise. */
    int64_t held_until_us;    /* for the session and all that it held before this answer */
    int64_t granted_until_us; /* for what this answer grants */
    struct bytes text;
    const struct grant *grants;
    size_t grant_count;
    const struct cycle_step *cycle;
    size_t cycle_length;
    uint32_t slot;              /* that a semaphore has granted */
    const struct roll *roll;    /* answers WHO */
    int64_t contended_until_us; /* in ANSWER: until then the session may be paced; else 0 */
};

const char *request_kind_name(enum request_kind kind);
const char *reply_kind_name(enum reply_kind kind);

/* These copy the message and all that it points to. */
void request_copy(struct request *copy, const struct request *request, struct arena *arena);
void reply_copy(struct reply *copy, const struct reply *reply, struct arena *arena);

#endif
