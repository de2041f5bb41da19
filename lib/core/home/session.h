/* A session's life at its home: its transactions, its lease, and its end. */
#ifndef HOME_SESSION_H
#define HOME_SESSION_H

#include "home/agent.h"
#include "home/answer.h"

enum session_state {
    /* No transaction is open. An operation with a new number begins one. */
    SESSION_IDLE,
    /* The same, but the last one was lost, and its COMMIT is told so. */
    SESSION_LAPSED,
    /* MOVED has named a later epoch. A request that was held up on its way begins nothing. */
    SESSION_MOVED,

    /* Opened to resume: its client is listing what it holds, until RESUME. */
    SESSION_ARRIVING,
    /* The same, but one of those locks cannot be taken over. RESUME makes it lapsed. */
    SESSION_REJECTED,

    /* In the rest a transaction is open, and keeps its locks until it ends. */

    /* The only state in which it can wait. */
    SESSION_RUNNING,
    /* Resolution has refused its request. It can only be rolled back. */
    SESSION_VICTIM,
    /* It is no longer renewed. It ends when its client acknowledges that, or its lease runs out. */
    SESSION_LOST,
    /* Lost to a later epoch. We speak for its locks until MOVED says that every owner knows the
     * new home, or until its lease runs out. */
    SESSION_SUPERSEDED,
};

/* One epoch of a session. Earlier epochs may linger, here or elsewhere, until their lease ends. */
struct session {
    struct table_node node;
    struct caller *caller;
    struct agent agent;  /* its id shares a cache line with the two above, which a look-up reads */
    struct list in_list; /* its caller's sessions */
    struct home *home;
    uint64_t secret;
    struct identity client;
    enum session_state state;
    bool keep;        /* its locks wait out their lease even if its process is known to be dead */
    bool has_resumed; /* in this transaction, so its client may count on another run's promise */
    bool owes_moved;  /* earlier homes have yet to be told that they may forget it */
    int64_t sent_us, received_us; /* the last renewal, on the client's clock and on ours */
    struct timer lease;
    const struct request *postponed; /* its RESUME, while it is in the list below */
    struct list in_postponed;
    struct answer answer;
    struct pace pace;
};

static inline struct session *session_of(struct agent *agent)
{
    return CONTAINER_OF(agent, struct session, agent);
}

static inline bool session_is_open(const struct session *session)
{
    return session->state >= SESSION_RUNNING;
}

static inline bool session_is_arriving(const struct session *session)
{
    return session->state == SESSION_ARRIVING || session->state == SESSION_REJECTED;
}

/* Whether its transaction, open or ended, may be promised nothing more. */
static inline bool session_is_lost(const struct session *session)
{
    return session->state == SESSION_LOST || session->state == SESSION_SUPERSEDED ||
           session->state == SESSION_LAPSED || session->state == SESSION_MOVED;
}

struct session *session_create(struct home *home, struct caller *caller, uint64_t id,
                               const struct request *request);
/* Its transaction must not be open. Releases a closed caller whose last session this was. */
void session_free(struct home *home, struct session *session);

/* Opens the transaction that the request numbers. None must be open. */
void session_begin(struct home *home, struct session *session, const struct request *request);
/* Ends the open transaction, if any, and releases everything at the owners. */
void session_end(struct home *home, struct session *session);
/* Stops renewing the open transaction, and tells the client why. Its locks stay until it ends. */
void session_lose(struct home *home, struct session *session, const char *reason);
/* The open transaction needs no more restating, as it is about to end. */
void session_drop_restatement(struct home *home, struct session *session);
/* From when the client of the open transaction has stopped counting on it, unless it renews. */
int64_t session_expiry_us(const struct session *session);
/* For the statistics and the log. session_lose does this itself. */
void session_count_loss(struct home *home, const struct session *session, const char *reason);
/* The reason for a loss, followed by a lock that the transaction holds, if there is one. */
struct error session_add_lock(struct home *home, const struct session *session, const char *reason);
/* Tells the other sites that they may forget the session's earlier epochs. */
void session_send_moved(struct home *home, struct session *session);

/* Loses the open transaction of that session and number. Returns whether there was one. */
bool sessions_kill(struct home *home, const struct txn *txn);
/* See site_caller_closed and site_caller_died. */
void sessions_on_caller_closed(struct home *home, struct caller *caller);
void sessions_on_caller_died(struct home *home, struct caller *caller);

#endif
