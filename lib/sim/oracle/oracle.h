/*
 * The oracle sees every site and client at once, and changes none. It shares no code with a
 * strategy, nor the manager's idea of who blocks whom.
 */
#ifndef SIM_ORACLE_H
#define SIM_ORACLE_H

#include "base/timers.h"
#include "core/site.h"

struct agent;
struct node;
struct sim;
struct sim_client;
struct sim_key;

/* A lock that a client has been told it holds. */
struct hold {
    struct list of_client, of_key;
    struct sim_client *client;
    struct sim_key *key;
    enum lock_mode mode;
    enum lock_mode relied_on; /* less than `mode` while an unlock or a downgrade is under way */
    enum lock_mode own;       /* as asked for on this very key; NONE for a mere ancestor */
    enum lock_mode intent;    /* on its ancestors, if it was locked as a path */
    uint64_t token;           /* 0 if the client has not been shown it */
    uint32_t limit, slot;
    struct bytes note;
};

/* What a client has been told, and what it may therefore be told next. */
struct belief {
    struct list holds;
    bool is_doomed, is_lost;
    const struct sim_key *superseded; /* granted to another while this client's had lapsed */
    int64_t start_us;                 /* of its transaction */
    int64_t kept_start_us;            /* of the victim whose rank its next one keeps */
    uint64_t kept_after;              /* the number of that victim */
    uint64_t number;
    uint64_t deadlocks; /* requests refused so far */

    /* The last holders that it was shown. */
    const struct sim_key *roll_key;
    uint64_t roll_version, roll_digest;

    /* About the last command. */
    int64_t submitted_us;
    int64_t deadlocked_us; /* when it was first seen so, or NEVER */
    bool came_too_late;    /* the transaction was lost already */
    bool has_cancelled;
    bool is_victim;
    uint64_t cycle_digest;
    struct arrival *arrivals;
    size_t arrival_count, arrival_capacity;

    int64_t paused_us;     /* how long it has been seen to wait for a free key */
    uint64_t paused_token; /* that key's last token meanwhile */

    /* Its first vertex, if `look` is the current one. */
    uint64_t look;
    size_t vertex;
};

struct graph {
    uint64_t look;
    struct vertex *vertices;
    size_t vertex_count, vertex_capacity;
    struct arc *arcs, *earlier_arcs;
    size_t arc_count, arc_capacity, earlier_count, earlier_capacity;
};

struct oracle {
    bool commands_are_valid; /* so no answer may be `invalid` without a reason that it knows */
    bool expects_faults, expects_limits;
    bool has_seen_several_keys, has_seen_nowait;
    bool bounds_pauses; /* every site and client answers */
    struct timer pause_timer;
    int64_t watches_until_us, pause_max_us;

    bool has_news;        /* a message has been handled that may have changed a queue */
    struct txn requester; /* of that message, if it was a REQUEST */
    uint64_t arrivals;
    struct graph graph;
    struct list knots; /* the deadlocks that someone still waiting has been in, oldest first */

    size_t detection_bytes, resting_detection_bytes;
};

/* answers.c: guarantees 6 and 7, from what clients are told. */
void oracle_submitted(struct sim_client *client);
void oracle_replied(struct sim_client *client, const struct reply *reply);
void oracle_answered(struct sim_client *client);
/* An owner is about to handle a REQUEST of that transaction. */
void oracle_requested(struct sim *sim, const struct txn *txn);
void oracle_lost(struct sim_client *client);
void oracle_client_acted(struct sim_client *client);
void oracle_client_gone(struct sim_client *client);

/* holds.c: guarantees 1 and 2, likewise. */
struct hold *oracle_hold(const struct sim_client *client, const struct sim_key *key);
void oracle_take_grants(struct sim_client *client);
void oracle_drop_holds(struct belief *belief);
/* What the client's unlock, downgrade or wait to be wanted is about. NULL if it must be refused. */
struct hold *oracle_hold_in_question(const struct sim_client *client);
/* Around an unlock or a downgrade, from whose start the client relies on less. */
void oracle_start_lowering(struct hold *lowered);
void oracle_end_lowering(struct hold *lowered, bool is_done);

/* onlookers.c: guarantee 6 for holders and notices. A doubt is NULL, or says what is wrong. */
void oracle_note_asker(struct sim_client *client);
const char *oracle_doubt_wanted(const struct sim_client *client);
const char *oracle_doubt_roll(struct sim_client *client);
/* For a follower or a listener that still waits when nothing is in flight: whether it should. */
bool oracle_is_told_all(const struct sim_client *client, const struct site *owner,
                        struct error *error);

/* exposure.c: guarantee 1, from what a site is ready to do. */
void oracle_check_exposure(struct node *node);
void oracle_check_lost(struct node *node, const struct lost_message *lost);

/* pauses.c: call it at each planned change. It does nothing without `bounds_pauses`. */
void oracle_watch_pauses(struct sim *sim, int64_t pause_max_us);

/* victims.c: guarantees 3 and 4, from the true wait-for graph. */
void oracle_observe(struct node *node, const struct message *message);
void oracle_site_acted(struct node *node);
void oracle_resolved(struct node *node, const struct resolution *resolution);
/* The youngest member of a standing deadlock, or NULL. Ask when nothing is in flight. */
const struct agent *oracle_find_stuck(struct sim *sim);
uint64_t oracle_cycle_digest(const struct cycle_step *cycle, size_t length);

/* order.c: guarantee 5, from when requests reached their owners. */
void oracle_check_order(struct node *node, const struct message *message);

/* rest.c: what must hold when nothing is in flight. */
/* Whether every site is up to date, linked and granting, and every client connected. */
bool oracle_is_steady(const struct sim *sim, struct error *error);
/* Whether owners and clients agree on who holds what, and nobody waits for a free key. */
bool oracle_holdings_agree(struct sim *sim, struct error *error);
/* Whether no transaction has left a trace. With `closed`, nor has any session. */
bool oracle_is_empty(const struct sim *sim, bool closed, struct error *error);

#endif
