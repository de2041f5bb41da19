/* A transaction's agent: its claims, its declarations, and its stake in each owner. */
#ifndef HOME_AGENT_H
#define HOME_AGENT_H

#include "base/ledger.h"
#include "home/home.h"

enum claim_state {
    CLAIM_UNSENT, /* the strategy has not admitted it yet */
    CLAIM_ASKED,
    CLAIM_QUEUED,
    CLAIM_GRANTED,
    CLAIM_REFUSED, /* its manager has forgotten it, and the agent does so in the same event */
};

/* Live from the request until the agent gives it up. An upgrade is a second claim on the key. */
struct claim {
    struct table_node node;
    uint64_t serial;
    uint64_t token; /* or the ticket, until it is granted */
    uint16_t key_size;
    site_id owner;
    uint8_t mode;  /* enum lock_mode */
    uint8_t state; /* enum claim_state */
    bool upgrade : 1;
    bool has_terms : 1;
    bool promoted : 1; /* in this era, so its soft edges are gone or about to go */
    bool listed : 1;   /* while a request is read: it has named this key already */
    char key[];
};

/* The pending request. Its claims are those from serial `first` on. */
struct wait {
    uint64_t first; /* also the wait's number; 0 when there is no wait */
    size_t need;    /* grants still missing */
    size_t pending; /* claims not granted */
    size_t queued;  /* of those, the ones answered with QUEUED */
    bool bare;      /* one key, and the transaction holds nothing */
    bool is_try;
    bool held_before; /* the transaction had locks when it asked */
    bool counted;     /* in the statistics, as having waited */
    int64_t began_us;
};

/* Whether an owner knows what the agent claims there. Only a settled stake bears a promise. */
enum stake_state {
    STAKE_SETTLED,
    /* It must be restated. Until ATTACH nothing but END is sent, as the statement will cover it. */
    STAKE_DUE,
    /* ATTACH has been sent, and the claims follow in the order of their serials. */
    STAKE_STATING,
    /* All have been sent. It is settled by the last DONE, or due again on a new link. */
    STAKE_STATED,
};

/* An agent's dealings with one owner. */
struct stake {
    site_id owner;
    enum stake_state state;
    bool introduced;      /* the owner has been told who the client is */
    bool awaited;         /* the client's answer waits for this owner's DONE */
    bool has_heir;        /* a wait there has passed to a later epoch, which is to state it */
    size_t held;          /* claims whose grant the client has been told of */
    size_t dones_due;     /* DONE messages still to come */
    size_t stale_until;   /* of those, how many precede the answers to the last restatement */
    int64_t confirmed_us; /* from when reclaimed locks may be promised again */
};

enum restatement_phase {
    RESTATEMENT_NONE,
    /* Its claims are being given the owners of a new view. It promises and believes nothing. */
    RESTATEMENT_FOLLOWING,
    /* Its claims are being sent to the owners whose stakes say so. */
    RESTATEMENT_STATING,
};

/* How far restate.c has got with an agent. */
struct restatement {
    enum restatement_phase phase;
    uint64_t next_serial; /* of the pass over its claims */
    struct list in_list;
};

/* A key that the transaction may lock, with the strongest mode. */
struct declared {
    struct table_node node;
    struct list in_list;
    enum lock_mode mode;
    size_t key_size;
    char key[];
};

/* A transaction's declared keys travel between sites in one message, which this keeps small. */
enum {
    DECLARED_BYTES_MAX = 8 << 20
};

struct agent {
    struct txn txn;
    struct list in_list; /* the home's agents, while the transaction is open */
    const struct identity *client;
    struct ledger claims;
    struct table claims_by_key;
    uint64_t last_serial;
    bool has_claimed; /* others may have seen its declaration, which must not change now */
    struct wait wait;
    struct stake *stakes;
    size_t stake_count, stake_capacity;
    struct restatement restatement;
    struct list declarations; /* struct declared; kept only if the strategy needs them */
    struct table declarations_by_key;
    size_t declared_bytes;
    struct list ballots; /* resolution's */
    void *detection;     /* the strategy's */
};

/* What the owner is told when an agent gives up a claim. */
enum parting {
    PARTING_RELEASE, /* RELEASE */
    PARTING_AWAITED, /* the same, and the client's answer waits until the owner has acted */
    PARTING_HEIR,    /* nothing: another serial, or the session's next epoch, takes it over */
};

static inline struct bytes claim_key(const struct claim *claim)
{
    return (struct bytes){claim->key, claim->key_size};
}

static inline struct claim_id agent_claim_id(const struct agent *agent, const struct claim *claim)
{
    return (struct claim_id){agent->txn, claim->serial};
}

/* Visits the claims of the current wait, granted or not. Nothing if there is no wait. */
#define EACH_WAITING_CLAIM(name, agent)                                                            \
    LEDGER_EACH(struct claim, name, &(agent)->claims,                                              \
                (agent)->wait.first ? (agent)->wait.first : UINT64_MAX)

/* Reading an agent. */

/* The claim, or NULL once it has been given up. */
static inline struct claim *agent_claim(const struct agent *agent, uint64_t serial)
{
    return ledger_find(&agent->claims, serial);
}

/* Whether the claim is from an earlier request, so that the client has been told of its grant. */
static inline bool agent_holds(const struct agent *agent, const struct claim *claim)
{
    return !agent->wait.first || claim->serial < agent->wait.first;
}

/* The strongest live claim on the key, or NULL. */
struct claim *agent_claim_on(const struct agent *agent, struct bytes key);
/* NULL if it has none. */
const struct terms *claim_terms(const struct home *home, const struct claim *claim);
struct declared *agent_declared(const struct agent *agent, struct bytes key);
struct stake *agent_find_stake(const struct agent *agent, site_id owner);

/* For a strategy that orders grants: sends the REQUEST of an unsent claim. */
void agent_admit(struct home *home, struct agent *agent, struct claim *claim);

/* Changing it, for this room alone. */

void agents_init(struct home *home);
void agent_init(struct home *home, struct agent *agent);
/* Forgets claims and declarations without telling anyone. There must be no wait. */
void agent_clear(struct home *home, struct agent *agent);

/* An unsent claim with the next serial. The key must be valid. */
struct claim *agent_add_claim(struct home *home, struct agent *agent, struct bytes key,
                              enum lock_mode mode);
/* Copies them, or takes them away with NULL. */
void claim_set_terms(struct home *home, struct claim *claim, const struct terms *terms);
/* Frees a claim that neither a manager nor the strategy has heard of. */
void agent_discard_claim(struct home *home, struct agent *agent, struct claim *claim);
/* Takes the claim out of the agent, but does not free it: agent_file_claim puts it back. */
void agent_withdraw(struct home *home, struct agent *agent, struct claim *claim,
                    enum parting parting);
void agent_file_claim(struct home *home, struct agent *agent, struct claim *claim);
/* Withdraws the claim and frees it. */
void agent_give_up(struct home *home, struct agent *agent, struct claim *claim,
                   enum parting parting);

/* Gives up each held claim on the key but `kept`, which may be NULL. */
void agent_release_key(struct home *home, struct agent *agent, struct bytes key,
                       const struct claim *kept, enum parting parting);

/* Finds or makes the stake. Making one may move the others. */
struct stake *agent_stake(struct home *home, struct agent *agent, site_id owner);
/* Sends a message about the transaction, unless the owner is out of reach or the stake is due. */
void agent_tell(struct home *home, struct agent *agent, site_id owner, struct message *message);
/* The same for one that has `wants_done`. With `awaited`, the client's answer waits for that. */
void agent_tell_for_done(struct home *home, struct agent *agent, site_id owner,
                         struct message *message, bool awaited);
/* The client's answer waits until the stake is settled, if the owner can be reached. */
void agent_await(struct home *home, struct stake *stake);
void agent_send_request(struct home *home, struct agent *agent, const struct claim *claim);

bool agent_may_declare(const struct agent *agent, const struct request *request);
void agent_declare(struct home *home, struct agent *agent, struct bytes key, enum lock_mode mode);

#endif
