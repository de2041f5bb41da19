#include "home/agent.h"

#include "runtime/aside.h"

/* The claims of a large transaction that has ended. */
struct remains {
    struct list in_list;
    struct ledger claims;
};

static uint64_t hash_claim(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(claim_key(CONTAINER_OF(node, struct claim, node)), seed);
}

static struct bytes declared_key(const struct declared *declared)
{
    return (struct bytes){declared->key, declared->key_size};
}

static uint64_t hash_declared(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(declared_key(CONTAINER_OF(node, struct declared, node)), seed);
}

void agent_init(struct home *home, struct agent *agent)
{
    table_init(&agent->claims_by_key, &home->runtime->pool, hash_claim,
               home->runtime->config.table_seed);
    table_init(&agent->declarations_by_key, &home->runtime->pool, hash_declared,
               home->runtime->config.table_seed);
    list_init(&agent->declarations);
    list_init(&agent->ballots);
    agent->last_serial = home->last_serial;
}

/* Each claim on a key covers the earlier ones, so the latest is the strongest. */
static struct claim *find_claim(const struct agent *agent, struct bytes key, bool wants_latest)
{
    const struct table *table = &agent->claims_by_key;
    struct claim *found = NULL;
    if (table->count == 0)
        return NULL;
    for (struct table_node *node = table_chain(table, hash_bytes(key, table->seed)); node;
         node = node->next) {
        struct claim *claim = CONTAINER_OF(node, struct claim, node);
        if (bytes_equal(claim_key(claim), key) &&
            (!found || (claim->serial > found->serial) == wants_latest))
            found = claim;
    }
    return found;
}

struct claim *agent_claim_on(const struct agent *agent, struct bytes key)
{
    return find_claim(agent, key, true);
}

const struct terms *claim_terms(const struct home *home, const struct claim *claim)
{
    return claim->has_terms ? &((struct rider *)aside_of(home->runtime, claim))->terms : NULL;
}

void claim_set_terms(struct home *home, struct claim *claim, const struct terms *terms)
{
    claim->has_terms = rider_set(home->runtime, claim, claim->has_terms, terms);
}

void agent_file_claim(struct home *home, struct agent *agent, struct claim *claim)
{
    ledger_add(&agent->claims, &home->runtime->pool, claim->serial, claim);
    table_insert(&agent->claims_by_key, &claim->node);
}

static void unfile_claim(struct agent *agent, struct claim *claim)
{
    ledger_remove(&agent->claims, claim->serial);
    table_remove(&agent->claims_by_key, &claim->node);
}

struct claim *agent_add_claim(struct home *home, struct agent *agent, struct bytes key,
                              enum lock_mode mode)
{
    INVARIANT(key.size > 0 && key.size <= KEY_MAX && !agent->wait.first);
    struct claim *claim = pool_alloc(&home->runtime->pool, sizeof *claim + key.size);
    claim->serial = ++agent->last_serial;
    claim->mode = (uint8_t)mode;
    claim->owner = view_owner(home->cluster->view, key);
    claim->key_size = (uint16_t)key.size;
    memcpy(claim->key, key.data, key.size);
    agent_file_claim(home, agent, claim);
    return claim;
}

static void free_claim(struct home *home, struct claim *claim)
{
    if (claim->has_terms)
        claim_set_terms(home, claim, NULL);
    pool_free(&home->runtime->pool, claim, sizeof *claim + claim->key_size);
}

void agent_discard_claim(struct home *home, struct agent *agent, struct claim *claim)
{
    INVARIANT(claim->state == CLAIM_UNSENT);
    unfile_claim(agent, claim);
    free_claim(home, claim);
}

struct stake *agent_find_stake(const struct agent *agent, site_id owner)
{
    for (size_t i = 0; i < agent->stake_count; i++) {
        if (agent->stakes[i].owner == owner)
            return &agent->stakes[i];
    }
    return NULL;
}

struct stake *agent_stake(struct home *home, struct agent *agent, site_id owner)
{
    struct stake *stake = agent_find_stake(agent, owner);
    if (stake)
        return stake;
    agent->stakes = pool_make_room(&home->runtime->pool, agent->stakes, sizeof *stake,
                                   agent->stake_count, &agent->stake_capacity);
    stake = &agent->stakes[agent->stake_count++];
    *stake = (struct stake){.owner = owner};
    return stake;
}

/* Sites drop what comes from outside the view, so such an owner would never answer. */
static bool can_reach(const struct home *home, site_id owner)
{
    return runtime_is_linked(home->runtime, owner) &&
           (owner == home->runtime->self || view_has(home->cluster->view, owner));
}

static bool may_tell(const struct home *home, const struct stake *stake, enum message_kind kind)
{
    return (stake->state != STAKE_DUE || kind == MESSAGE_END) && can_reach(home, stake->owner);
}

void agent_tell(struct home *home, struct agent *agent, site_id owner, struct message *message)
{
    /* The stake brings a restatement once the owner is back, and an END at the last. */
    const struct stake *stake = agent_stake(home, agent, owner);
    message->about = agent->txn;
    if (may_tell(home, stake, message->kind))
        runtime_send(home->runtime, owner, message);
}

void agent_await(struct home *home, struct stake *stake)
{
    INVARIANT(stake->state != STAKE_SETTLED || stake->dones_due > 0 ||
              !can_reach(home, stake->owner));
    stake->awaited |= can_reach(home, stake->owner);
}

void agent_tell_for_done(struct home *home, struct agent *agent, site_id owner,
                         struct message *message, bool awaited)
{
    struct stake *stake = agent_stake(home, agent, owner);
    stake->dones_due += may_tell(home, stake, message->kind);
    if (awaited)
        agent_await(home, stake);
    agent_tell(home, agent, owner, message);
}

void agent_send_request(struct home *home, struct agent *agent, const struct claim *claim)
{
    INVARIANT(claim->state == CLAIM_ASKED);
    struct stake *stake = agent_stake(home, agent, claim->owner);
    /* The statement will come to it, after the held claims that it may be an upgrade of. */
    if (stake->state == STAKE_STATING && claim->serial >= agent->restatement.next_serial)
        return;
    struct message message = {.kind = MESSAGE_REQUEST,
                              .request = {.claim.serial = claim->serial,
                                          .key = claim_key(claim),
                                          .mode = claim->mode,
                                          .is_try = agent->wait.is_try,
                                          .is_upgrade = claim->upgrade,
                                          .is_bare = agent->wait.bare,
                                          .ticket = claim->token,
                                          .client = stake->introduced ? NULL : agent->client}};
    message.request.spare = (uint32_t)(agent->wait.pending - agent->wait.need);
    /* A slot whose grant is in doubt is asked for anew, and may turn out to be another. */
    struct terms terms;
    if (claim->has_terms) {
        terms = *claim_terms(home, claim);
        terms.slot = 0;
        message.request.terms = &terms;
    }
    stake->introduced = true;
    agent_tell(home, agent, claim->owner, &message);
}

void agent_admit(struct home *home, struct agent *agent, struct claim *claim)
{
    INVARIANT(claim->state == CLAIM_UNSENT);
    claim->state = CLAIM_ASKED;
    agent_send_request(home, agent, claim);
}

void agent_withdraw(struct home *home, struct agent *agent, struct claim *claim,
                    enum parting parting)
{
    struct message message = {
        .kind = MESSAGE_RELEASE,
        .release = {.claim.serial = claim->serial, .wants_done = parting == PARTING_AWAITED}};
    bool has_entry = claim->state != CLAIM_UNSENT && claim->state != CLAIM_REFUSED;
    unfile_claim(agent, claim);
    if (has_entry && parting == PARTING_AWAITED)
        agent_tell_for_done(home, agent, claim->owner, &message, true);
    else if (has_entry && parting == PARTING_RELEASE)
        agent_tell(home, agent, claim->owner, &message);
    CALL_HOOK(home->runtime, claim_given_up, agent, claim);
}

void agent_give_up(struct home *home, struct agent *agent, struct claim *claim,
                   enum parting parting)
{
    agent_withdraw(home, agent, claim, parting);
    free_claim(home, claim);
}

/* The weakest goes first, so that the key's followers do not see it stay behind. */
void agent_release_key(struct home *home, struct agent *agent, struct bytes key,
                       const struct claim *kept, enum parting parting)
{
    for (struct claim *claim; (claim = find_claim(agent, key, false)) != kept;) {
        agent_stake(home, agent, claim->owner)->held--;
        agent_give_up(home, agent, claim, parting);
    }
}

struct declared *agent_declared(const struct agent *agent, struct bytes key)
{
    const struct table *table = &agent->declarations_by_key;
    for (struct table_node *node = table_chain(table, hash_bytes(key, table->seed)); node;
         node = node->next) {
        struct declared *declared = CONTAINER_OF(node, struct declared, node);
        if (bytes_equal(declared_key(declared), key))
            return declared;
    }
    return NULL;
}

bool agent_may_declare(const struct agent *agent, const struct request *request)
{
    size_t bytes = agent->declared_bytes;
    for (size_t i = 0; i < request->key_count; i++)
        bytes += sizeof(struct declared) + request->keys[i].key.size;
    return bytes <= DECLARED_BYTES_MAX;
}

void agent_declare(struct home *home, struct agent *agent, struct bytes key, enum lock_mode mode)
{
    struct declared *declared = agent_declared(agent, key);
    if (declared) {
        declared->mode = mode_join(declared->mode, mode);
        return;
    }
    declared = pool_alloc(&home->runtime->pool, sizeof *declared + key.size);
    agent->declared_bytes += sizeof *declared + key.size;
    declared->mode = mode;
    declared->key_size = key.size;
    memcpy(declared->key, key.data, key.size);
    table_insert(&agent->declarations_by_key, &declared->node);
    list_append(&agent->declarations, &declared->in_list);
}

static void free_slice(struct home *home, struct ledger *claims)
{
    struct claim *claim;
    uint64_t slice_end = runtime_slice_end(home->runtime);
    while (home->runtime->stats.steps < slice_end && (claim = ledger_last(claims))) {
        home->runtime->stats.steps++;
        ledger_remove(claims, claim->serial);
        free_claim(home, claim);
    }
}

void agent_clear(struct home *home, struct agent *agent)
{
    enum {
        KEPT_SLOTS_MAX = 32
    };
    INVARIANT(!agent->wait.first);
    table_clear(&agent->claims_by_key);
    free_slice(home, &agent->claims);
    if (agent->claims.count > 0) {
        struct remains *remains = pool_alloc(&home->runtime->pool, sizeof *remains);
        remains->claims = agent->claims;
        agent->claims = (struct ledger){0};
        list_append(&home->remains, &remains->in_list);
        runtime_soon(home->runtime, &home->chores);
    } else if (agent->claims.capacity > KEPT_SLOTS_MAX) {
        ledger_free(&agent->claims, &home->runtime->pool);
    }
    home->last_serial = higher(home->last_serial, agent->last_serial);

    table_clear(&agent->declarations_by_key);
    LIST_EACH_SAFE(struct declared, declared, &agent->declarations, in_list)
        pool_free(&home->runtime->pool, declared, sizeof *declared + declared->key_size);
    list_init(&agent->declarations);
    agent->declared_bytes = 0;
    agent->has_claimed = false;
}

static void on_chores(struct timer *timer, void *context)
{
    struct home *home = CONTAINER_OF(timer, struct home, chores);
    struct runtime *runtime = context;
    struct remains *remains = LIST_HEAD_ITEM(&home->remains, struct remains, in_list);
    free_slice(home, &remains->claims);
    if (remains->claims.count == 0) {
        list_remove(&remains->in_list);
        ledger_free(&remains->claims, &runtime->pool);
        pool_free(&runtime->pool, remains, sizeof *remains);
    }
    if (!list_empty(&home->remains))
        runtime_soon(runtime, timer);
}

void agents_init(struct home *home)
{
    list_init(&home->agents);
    list_init(&home->remains);
    home->chores.fire = on_chores;
}
