/* The inside of a channel. */
#ifndef CHANNEL_INTERNAL_H
#define CHANNEL_INTERNAL_H

#include "base/table.h"
#include "channel/lines.h"

/* How long after its own timeout a LOCK waits for a home that says nothing at all. */
#define OVERDUE_US (750 * MILLISECOND_US)

struct channel {
    struct channel_config config; /* its addresses are not kept */
    struct channel_driver driver;
    enum channel_state state;
    struct pool pool;
    struct arena scratch;
    struct table sessions_by_secret;
    struct list sessions;

    struct list contacts;
    size_t given_count;
    struct line lines[CHANNEL_LINES_MAX];
    struct view *view; /* the last that a home has told of. NULL unless it routes */

    /* The race, while no line is up. */
    int64_t start_by_us;  /* the first one ends then */
    int64_t race_us;      /* no contact joins it before then */
    bool has_raced_given; /* the last to join was the user's */
    enum status failure;
    struct text failure_text;

    struct welcome welcome;         /* the last of any line */
    int64_t broken_us;              /* when the last line went */
    char lost_site[SITE_NAME_SIZE]; /* of the last line to go */
    int64_t beat_us;                /* when to renew next */
    int64_t tick_us;
};

/* Keys that a session has to list again when it resumes. */
struct key_set {
    struct table table;
    struct list keys;
};

/* What a key has if it is part of a tree, or has terms. */
struct key_detail {
    enum lock_mode own;    /* what the application has asked for on this very key */
    enum lock_mode intent; /* what it needs on its ancestors, if it was locked as a path */
    size_t readers_below, writers_below; /* paths whose intent is `is`, and `ix` */
    struct terms terms;                  /* the note is the set's own copy */
    bool is_wanted;
    bool was_wanted; /* the owner tells only once, and may not have been asked again since */
};

struct set_key {
    struct table_node node;
    struct list in_list;
    struct request_key value;
    struct key_detail *detail; /* NULL for a plain lock */
    char key[];
};

/* The keys that the running operation sends, where they are not just its own. See plan.c. */
struct plan {
    struct request_key *keys;
    size_t count, capacity;
};

enum presence {
    ABSENT,
    OPENING,
    VISITING, /* opening at an owner, which it need not have chosen */
    PRESENT,
    REFUSED
};

/* The open transaction, as the application sees it. */
struct client_txn {
    bool is_open;
    bool is_tentative; /* begun by a request that has gained nothing so far */
    bool is_lost, is_doomed;
    bool is_novel; /* it holds something that a home of version 1 could not take over */
    int64_t deadline_us;
    struct key_set held, declared;
    struct error loss; /* until it is lost: the lock that its home says is in danger, or empty */
};

/* A commit that was not waited for. See overtaking.c. */
struct unconfirmed {
    enum {
        UNCONFIRMED_NONE,
        UNCONFIRMED_PENDING,   /* it is the unanswered request, and may be overtaken */
        UNCONFIRMED_OVERTAKEN, /* a later request has gone too. `number` and `id` are its own */
        UNCONFIRMED_REPEATED,  /* at a new home. `number` is the later request's */
    } state;
    uint64_t number, id;
};

struct client_session {
    struct table_node node;
    struct list in_list;
    struct channel *channel;
    void *owner;
    const char *name;
    uint64_t secret;
    uint32_t epoch;
    struct line *line;              /* to its home, or NULL */
    enum presence presence;         /* at that home */
    char last_home[SITE_NAME_SIZE]; /* the last to open it */

    uint64_t number; /* of the open transaction, or the last one */
    int64_t start_us;
    int32_t priority;
    bool keeps_rank;            /* the last transaction was a victim */
    int64_t contended_until_us; /* a mark that homes pace by, carried from one to the next */
    struct client_txn txn;
    uint64_t home_number; /* the transaction that a home may have open, or 0 */
    bool is_blank;        /* BEGIN is all that has been sent of that transaction */

    struct list operations;
    struct operation *running;
    int64_t began_us;
    bool is_cancelled;
    bool is_repeated;  /* a home that has gone may have carried the running operation out */
    bool is_ending;    /* the running COMMIT or ROLLBACK has been sent */
    bool is_listening; /* the running operation needs only a WANTED notice */
    struct plan plan;
    uint64_t *tickets; /* for each key of the running LOCK, or NULL */

    /* The one request that is unanswered. It serves `running`, or is the session's own errand. */
    uint64_t last_id;
    enum request_kind pending; /* 0 for none */
    bool pending_is_running;
    struct unconfirmed unconfirmed;

    struct text error;
    struct arena cycle_memory;
    const struct cycle_step *cycle;
    size_t cycle_length;
};

/* channel.c */
void channel_tick_by(struct channel *channel, int64_t at_us);
/* Renews again soon, because a home has promised little. */
void channel_hurry(struct channel *channel, int64_t now_us);

/* routing.c */
void routing_learn(struct channel *channel, const struct view *view);
/* Where the running operation is best sent as a transaction's first. May dial for next time. */
struct line *routing_choose(struct client_session *session, int64_t now_us);
/* Leaves a home at which the session has claimed nothing. */
void routing_move(struct client_session *session, struct line *line, int64_t now_us);
/* The owner has refused to open the session, which will try another home. */
void routing_turn_back(struct client_session *session, int64_t now_us);

/* overtaking.c */
/* Returns whether the running operation may be sent now, although a commit is unanswered. */
bool overtaking_start(struct client_session *session, int64_t now_us);
/* Returns whether the reply was about the overtaking, and so needs no more attention. */
bool overtaking_on_reply(struct client_session *session, const struct reply *reply);
void overtaking_on_home_lost(struct client_session *session);
/* The end of home_number has been answered. */
void overtaking_on_ended(struct client_session *session, int64_t now_us);

/* key_set.c */
void key_set_init(struct key_set *set, struct pool *pool, uint64_t seed);
struct set_key *key_set_find(const struct key_set *set, struct bytes key);
/* Adds the key, or joins the two modes and takes the new token. NULL without memory. */
struct set_key *key_set_put(struct key_set *set, const struct request_key *value);
/* The key's detail, made if need be. NULL without memory. */
struct key_detail *key_set_detail(struct key_set *set, struct set_key *key);
/* Copies them. Returns false without memory. */
bool key_set_put_terms(struct key_set *set, struct set_key *key, const struct terms *terms);
void key_set_remove(struct key_set *set, struct set_key *key);
void key_set_clear(struct key_set *set);

/* plan.c. The first two fail the running operation if there is no memory. */
/* Adds the ancestors of the running operation's paths, which must be well formed. */
void plan_tree(struct client_session *session);
/* Lists what changes when the application's own mode on `key` falls to `own`, which may be NONE. */
void plan_downgrade(struct client_session *session, struct set_key *key, enum lock_mode own);
void plan_clear(struct client_session *session);

/* holdings.c. The reply has a grant for each key that was sent. */
/* Books a granted LOCK. Returns false without memory, and then the books are unusable. */
bool holdings_add(struct client_session *session, const struct reply *reply);
/* Books a DOWNGRADE. */
void holdings_lower(struct client_session *session, const struct reply *reply);
void holdings_on_wanted(struct client_session *session, const struct reply *reply);

/* start.c */
/* Checks and prepares the running operation, which names keys. Returns whether it is still on. */
bool session_start_keyed(struct client_session *session);

/* operation.c */
/* Starts, sends and completes whatever can be. Every event ends with it. */
void session_advance(struct client_session *session, int64_t now_us);
void session_complete(struct client_session *session, enum status status);
void session_fail(struct client_session *session, enum status status, const char *format, ...)
    PRINTF_LIKE(3, 4);
void session_lose_txn(struct client_session *session, const char *reason);
/* Its line has gone, and with it any answer that was due. */
void session_lose_home(struct client_session *session);
/* Loses the transaction if its deadline has passed. */
void session_check_deadline(struct client_session *session, int64_t now_us);
/* When the running operation stops waiting for a home, or NEVER. */
int64_t session_give_up_us(const struct client_session *session);
/* When a home that has not answered the running operation counts as silent, or NEVER. */
int64_t session_overdue_us(const struct client_session *session);

/* exchange.c */
void session_send_open(struct client_session *session, int64_t now_us);
void session_send_running(struct client_session *session, int64_t now_us);
/* Ends home_number, which the application has finished with or lost. */
void session_send_end(struct client_session *session, int64_t now_us);
/* A request with no content: CANCEL, RENEW or CLOSE. */
void session_send(struct client_session *session, enum request_kind kind, int64_t now_us);
void session_receive(struct client_session *session, const struct reply *reply, int64_t now_us);

/* NOLINTBEGIN(bugprone-macro-parentheses): the argument is declared, not evaluated. */
#define EACH_ANCESTOR(name, path)                                                                  \
    for (struct bytes name = path_parent(path); (name).size > 0; (name) = path_parent(name))
/* NOLINTEND(bugprone-macro-parentheses) */

static inline enum lock_mode set_key_own(const struct set_key *key)
{
    return key->detail ? key->detail->own : key->value.mode;
}

static inline enum lock_mode set_key_intent(const struct set_key *key)
{
    return key->detail ? key->detail->intent : MODE_NONE;
}

/* NULL if it has none. */
static inline const struct terms *set_key_terms(const struct set_key *key)
{
    const struct terms *terms = key->detail ? &key->detail->terms : NULL;
    return terms && (terms->note.size || terms->tell_wanted || terms->limit) ? terms : NULL;
}

/* A path below the key has changed its intent. */
static inline void key_detail_count(struct key_detail *detail, enum lock_mode from,
                                    enum lock_mode to)
{
    detail->readers_below += (size_t)((to == MODE_INTENT_SHARED) - (from == MODE_INTENT_SHARED));
    detail->writers_below +=
        (size_t)((to == MODE_INTENT_EXCLUSIVE) - (from == MODE_INTENT_EXCLUSIVE));
}

/* A downgrade never raises it: the path may have been upgraded as a plain key. */
static inline enum lock_mode intent_after_downgrade(enum lock_mode intent, enum lock_mode own)
{
    return mode_covers(intent, mode_intention(own)) ? mode_intention(own) : intent;
}

/* These describe the keys that the running operation sends: its own, then any ancestors. */
static inline size_t running_key_count(const struct client_session *session)
{
    return session->plan.keys ? session->plan.count : session->running->key_count;
}

static inline struct bytes running_key(const struct client_session *session, size_t index)
{
    return session->plan.keys ? session->plan.keys[index].key : session->running->keys[index];
}

static inline enum lock_mode running_mode(const struct client_session *session, size_t index)
{
    const struct operation *operation = session->running;
    return index < operation->key_count ? operation->mode : mode_intention(operation->mode);
}

/* An UNLOCK that has a plan goes out as a DOWNGRADE. */
static inline enum request_kind running_kind(const struct client_session *session)
{
    enum request_kind kind = session->running->kind;
    return kind == REQUEST_UNLOCK && session->plan.keys ? REQUEST_DOWNGRADE : kind;
}

/* The terms of its home, or the last known ones while it has none. */
static inline const struct welcome *session_home(const struct client_session *session)
{
    return session->line ? &session->line->welcome : &session->channel->welcome;
}

static inline bool kind_ends_txn(enum request_kind kind)
{
    return kind == REQUEST_COMMIT || kind == REQUEST_ROLLBACK;
}

static inline bool operation_ends_txn(const struct operation *operation)
{
    return operation && kind_ends_txn(operation->kind);
}

/* Whether the home's open transaction is the application's, and is still to be renewed. */
static inline bool session_is_live(const struct client_session *session)
{
    return session->txn.is_open && !session->txn.is_lost && session->home_number == session->number;
}

#endif
