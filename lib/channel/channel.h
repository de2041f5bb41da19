/*
 * The client's side of the protocol: sessions that share connections to their homes, with their
 * leases, what they hold, and how they resume. Like the core it does no I/O and reads no clock,
 * so libunknot and the simulator run the same code. It takes no locks, and survives a failed
 * allocation.
 *
 * Every `now_us` is the client's steady clock, above 0. For a reply, read it after the reply has
 * arrived. Callbacks must not call into the channel: note the event, and act once the call returns.
 */
#ifndef CHANNEL_CHANNEL_H
#define CHANNEL_CHANNEL_H

#include "base/list.h"
#include "protocol/client.h"

/* A line is one connection to a site. They are numbered from 0, and a number is used again. */
enum {
    CHANNEL_LINES_MAX = 16
};

struct channel;
struct client_session;

/* The caller owns this, and what it points to, from channel_submit until `complete`. */
struct operation {
    enum request_kind kind; /* an operation, or OPEN to wait until a home has the session */
    const struct bytes *keys;
    size_t key_count;
    size_t need;         /* LOCK: k; 0 for all */
    enum lock_mode mode; /* DOWNGRADE: the mode to be left in */
    int64_t timeout_us;  /* LOCK and WHO: 0 tries once; negative waits for ever */
    bool has_priority;   /* BEGIN */
    int32_t priority;
    const struct terms *terms; /* LOCK: may be NULL. With a limit, the mode must be SLOT */
    bool is_tree;              /* LOCK and DECLARE: the keys are paths */
    bool awaits_wanted; /* LOCK of one held key: it completes when somebody waits for the key */
    bool follows;       /* WHO: with `seen`, it completes when the holders have changed */
    uint64_t seen;
    bool nowait; /* COMMIT: it completes once the release is sent, not once it is answered */

    uint64_t *tokens; /* out, may be NULL: one for each key, 0 where it was not granted */
    enum status status;
    uint32_t slot;           /* out: of a semaphore */
    const struct roll *roll; /* out, only during `complete`: the answer to WHO */

    struct list in_list; /* the channel's */
};

/* Whether it may wait for other clients, and can be cancelled. */
static inline bool operation_waits(const struct operation *operation)
{
    return operation->kind == REQUEST_LOCK || operation->follows;
}

struct channel_driver {
    void *context;
    /* Connect and shake hands, then call channel_connected or channel_broken. */
    void (*connect)(void *context, size_t line, const char *address);
    /* Close the connection or abandon the attempt. Report nothing more of it. */
    void (*disconnect)(void *context, size_t line);
    /* With `can_wait`, it may stay unwritten until the line's next request. */
    void (*send)(void *context, size_t line, const struct request *request, bool can_wait);
    /* May be called before channel_submit returns. Copy the session's error here if it matters. */
    void (*complete)(void *context, struct client_session *session, struct operation *operation);
    /* The open transaction is lost. Called once, before anything is done to free its locks. */
    void (*lost)(void *context, struct client_session *session);
    /* Somebody waits for a key that is held with tell_wanted. May be NULL. */
    void (*wanted)(void *context, struct client_session *session, struct bytes key);
};

struct channel_config {
    const char *const *addresses; /* copied */
    size_t address_count;
    uint64_t seed;              /* random: picks the first address and seeds the tables */
    int64_t connect_timeout_us; /* for the first connection, over all addresses */
    struct identity client;
    /* Others get the locks only after rollback, close or the deadline: not when the process
     * dies, nor when the session learns that it has lost them. */
    bool keep;
    /* Given several addresses, it begins each transaction at the owner of its first key. */
    bool routes;
};

enum channel_state {
    CHANNEL_STARTING, /* trying each given address once */
    CHANNEL_FAILED,   /* none answered; final */
    CHANNEL_CONNECTED,
    CHANNEL_RECONNECTING,
};

/* Starts connecting. Returns NULL without memory. */
struct channel *channel_create(const struct channel_config *config,
                               const struct channel_driver *driver, int64_t now_us);
/* Frees the sessions too. Calls nothing back. */
void channel_destroy(struct channel *channel);

enum channel_state channel_state(const struct channel *channel);
/* Why the channel is not connected, with the addresses tried: UNAVAILABLE, DENIED or LIMIT. */
enum status channel_failure(const struct channel *channel, const char **text);
/* The cluster's lease; 0 until the first connection. */
int64_t channel_lease_us(const struct channel *channel);

/* How long each of `count` addresses in a race is ahead of the next. */
int64_t channel_stagger_us(const struct channel *channel, size_t count);

/* These four take the number of a line that the channel has asked for, and that has not ended. */
/* The handshake is done. Call it again for each later welcome on the same line. */
void channel_connected(struct channel *channel, size_t number, const struct welcome *welcome,
                       int64_t now_us);
/* The site has turned us away, perhaps naming others. Follow it with channel_broken. */
void channel_refused(struct channel *channel, size_t number, const char *const *addresses,
                     size_t address_count);
/* The connection or the attempt has failed, and the driver has closed it. */
void channel_broken(struct channel *channel, size_t number, enum status status, const char *why,
                    int64_t now_us);
/* Any reply that decodes is safe to pass. */
void channel_receive(struct channel *channel, size_t number, const struct reply *reply,
                     int64_t now_us);

/* Call channel_tick at this time. While all is well, other calls seldom bring it forward. */
int64_t channel_deadline_us(const struct channel *channel);
void channel_tick(struct channel *channel, int64_t now_us);

/* `secret` is 64 unguessable bits. Returns NULL without memory. */
struct client_session *channel_open(struct channel *channel, uint64_t secret, void *owner,
                                    int64_t now_us);
/* The same, under a `name` of its own, which must last as long as the session. NULL is the
 * channel's. */
struct client_session *channel_open_as(struct channel *channel, const char *name, uint64_t secret,
                                       void *owner, int64_t now_us);
/* Cancels its operations, tells the home if it can, and frees the session. */
void channel_close(struct client_session *session, int64_t now_us);

/* A session's operations run one at a time, in order. Each completes exactly once. */
void channel_submit(struct client_session *session, struct operation *operation, int64_t now_us);
/* Asks the running operation to end, if it waits. It may still be granted. */
void channel_cancel(struct client_session *session, int64_t now_us);

/* STATUS_LOST, with the session's error set, once the transaction is lost; else STATUS_OK. */
enum status channel_check(struct client_session *session, int64_t now_us);

void *client_session_owner(const struct client_session *session);
/* The line to its home, or CHANNEL_LINES_MAX while it has none. */
size_t client_session_line(const struct client_session *session);
/* Whether a home may still have locks of the session's. */
bool client_session_may_hold(const struct client_session *session);
/* Until when the open transaction is promised: NEVER if there is none, 0 once it is lost. */
int64_t client_session_valid_until_us(const struct client_session *session);
/* Why the last operation or check failed. Empty after a success. */
const char *client_session_error(const struct client_session *session);
/* The cycle of the last deadlock, the victim first. It stays until the next LOCK is sent. */
const struct cycle_step *client_session_cycle(const struct client_session *session, size_t *length);

#endif
