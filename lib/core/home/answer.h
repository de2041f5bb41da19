/* Replies to a client, and the promise that each carries. */
#ifndef HOME_ANSWER_H
#define HOME_ANSWER_H

#include "home/home.h"

struct claim;

enum answer_state {
    ANSWER_NONE,    /* the session has no unanswered operation */
    ANSWER_DUE,     /* one has arrived, and its outcome is open */
    ANSWER_DECIDED, /* its outcome is held back only until the owners have acted */
};

/* The client's unanswered operation. */
struct answer {
    enum answer_state state;
    bool is_lock;
    bool has_new_tickets; /* that the client has not been sent */
    bool has_terms;       /* the LOCK's, kept aside for the keys that are held already */
    bool wants_holder;    /* the reason is to name one, if an owner tells of one */
    uint64_t id;
    enum status status;
    uint64_t *serials; /* the claim for each key of a LOCK or a DOWNGRADE, or 0 */
    size_t serial_count, serial_capacity;
    size_t ancestors;        /* of those keys, at their end */
    struct enquiry *enquiry; /* if the operation is a WHO */
    uint64_t first_new;      /* claims from this serial on are the LOCK's own */
    struct timer deadline;   /* of the wait or, once decided, of holding the answer back */
    struct timer tickets;
    struct error reason;
};

void answer_init(struct answer *answer, void (*on_deadline)(struct timer *timer, void *context));
void answer_free(struct home *home, struct session *session);

/* An operation has arrived. None must be unanswered. */
void answer_expect(struct session *session, uint64_t id, bool is_lock);
/* Makes room for the claim of each of its keys. */
uint64_t *answer_list_keys(struct home *home, struct session *session,
                           const struct request *request);
/* Sets the deadline by a request's timeout. */
void answer_set_timeout(struct home *home, struct session *session, int64_t timeout_us);
/* The operation, if any, will get no answer. */
void answer_forget(struct home *home, struct session *session);

/* These answer once the owners have acted on what the operation released, if one is due. */
void answer_ok(struct home *home, struct session *session);
void answer_give(struct home *home, struct session *session, enum status status, const char *format,
                 ...) PRINTF_LIKE(4, 5);
/* Sends a decided answer if nothing holds it back any more. */
void answer_review(struct home *home, struct session *session);
/* Sends a decided answer whatever holds it back. */
void answer_send_decided(struct home *home, struct session *session);
/* The same, if there is one, it answers a LOCK, and only releases hold it back. */
void answer_send_grant(struct home *home, struct session *session);

/* These reply at once. LOST stands in for the answer to any operation. */
void answer_deadlock(struct home *home, struct session *session, const struct resolution *found);
void answer_roll(struct home *home, struct session *session, const struct roll *roll);
void answer_lost(struct home *home, struct session *session, const char *reason);
/* Turns down a request that has no session. */
void answer_stranger(struct home *home, struct caller *caller, const struct request *request,
                     enum status status, const char *reason);

/* Asks the claim's owner for a holder, whom the answer that is given next will name. */
void answer_ask_for_holder(struct home *home, struct session *session, const struct claim *claim);
void answer_name_holder(struct session *session, struct bytes holder);
/* Tells the client that a granted claim with terms is wanted, once it has been told of the grant.
 */
void answer_wanted(struct home *home, struct session *session, const struct claim *claim);

/* A claim of the wait has been queued. Its client is told the tickets if the wait lasts. */
void answer_note_ticket(struct home *home, struct session *session);
/* Fills in the session's part of any reply, with its promise, and sends it. */
void answer_reply(struct home *home, struct session *session, struct reply *reply);

/* What a client must show to resume with this lock. It cannot make one for a lock of its choice. */
uint64_t answer_seal(const struct home *home, const struct session *session, struct bytes key,
                     enum lock_mode mode, uint64_t token, const struct terms *terms);
/* A key as errors show it: quoted, and cut short to leave room. It lasts for this event. */
const char *answer_quote_key(struct home *home, struct bytes key);
/* The same for a key that the agent holds at that owner. It does not search long for one. */
const char *answer_quote_held(struct home *home, const struct agent *agent, site_id owner);
/* Names the lock whose lease is least sure, and its owner. Empty if the agent holds none. */
struct error answer_name_weakest(struct home *home, const struct agent *agent);
/* Answers RENEW. */
void answer_renewed(struct home *home, struct session *session);

#endif
