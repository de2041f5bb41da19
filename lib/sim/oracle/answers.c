#include "sim/world/client.h"
#include "sim/world/node.h"

#include <inttypes.h>

#define TOKEN_LIMIT (UINT64_C(1) << 63)

static const char *name_of(const struct sim_client *client)
{
    return client->process.name;
}

/* It would be on both lists, and either may be long, so the search ends with the shorter. */
struct hold *oracle_hold(const struct sim_client *client, const struct sim_key *key)
{
    struct hold *own = LIST_HEAD_ITEM(&client->belief.holds, struct hold, of_client);
    LIST_EACH(struct hold, hold, &key->holds, of_key) {
        if (!own || own->key == key)
            return own;
        if (hold->client == client)
            return hold;
        own = LIST_NEXT_ITEM(&client->belief.holds, own, struct hold, of_client);
    }
    return NULL;
}

static void drop_hold(struct hold *hold)
{
    list_remove(&hold->of_client);
    list_remove(&hold->of_key);
    hold->key->holders[hold->mode]--;
    pool_free(&hold->client->sim->pool, hold, sizeof *hold);
}

static void drop_holds(struct belief *belief)
{
    LIST_EACH_SAFE(struct hold, hold, &belief->holds, of_client)
        drop_hold(hold);
    belief->superseded = NULL;
}

void oracle_client_gone(struct sim_client *client)
{
    struct belief *belief = &client->belief;
    drop_holds(belief);
    belief->is_doomed = belief->is_lost = false;
    belief->kept_start_us = 0;
}

void oracle_submitted(struct sim_client *client)
{
    struct sim *sim = client->sim;
    struct belief *belief = &client->belief;
    const struct operation *operation = &client->operation;
    oracle_client_acted(client);
    belief->submitted_us = world_now_us(sim);
    belief->deadlocked_us = NEVER;
    belief->came_too_late = belief->is_lost;
    belief->has_cancelled = belief->is_victim = false;
    belief->arrival_count = 0;

    if (operation->kind == REQUEST_LOCK) {
        sim->result.requests++;
        sim->oracle.has_seen_several_keys |= operation->key_count > 1;
    } else if (operation->kind == REQUEST_COMMIT || operation->kind == REQUEST_ROLLBACK) {
        sim->oracle.has_seen_nowait |= operation->nowait;
        drop_holds(belief);
    } else if (operation->kind == REQUEST_UNLOCK && oracle_hold(client, client->keys[0])) {
        oracle_hold(client, client->keys[0])->releasing = true;
    }
}

/* A session's requests come after its last release, also if it did not wait for that. */
void oracle_requested(struct sim *sim, const struct txn *txn)
{
    struct txn last = {.session = txn->session, .number = txn->number - 1};
    if (sim->disturbed || !sim->oracle.has_seen_nowait)
        return;
    EACH_RUNNING_NODE(node, sim) {
        const struct tenant *tenant = tenant_find(&node->site->owner, &last);
        if (tenant && tenant->entries.count > 0)
            world_fail(sim, SIM_ORDER, "%s asks for a key before %s has released its last ones",
                       tenant->client.name, node->process.name);
    }
}

static bool is_excused(const struct sim_client *client)
{
    return world_now_us(client->sim) < client->sim->excused_until_us;
}

void oracle_lost(struct sim_client *client)
{
    if (client->belief.is_lost)
        return;
    client->belief.is_lost = true;
    client->sim->result.lost++;
    if (!is_excused(client))
        world_fail(client->sim, SIM_LOSS, "%s has lost its transaction: %s", name_of(client),
                   sim_error(client));
}

void oracle_client_acted(struct sim_client *client)
{
    const struct belief *belief = &client->belief;
    if (list_empty(&belief->holds))
        return;
    if (!client_is_valid(client))
        oracle_lost(client);
    else if (belief->superseded)
        world_fail(client->sim, SIM_EXCLUSION, "%s relies on %s again, after another has had it",
                   name_of(client), belief->superseded->name.data);
}

/* The transaction that follows a victim's rollback is as old as the victim. */
void oracle_replied(struct sim_client *client, const struct reply *reply)
{
    struct belief *belief = &client->belief;
    if (reply->kind != REPLY_ANSWER || !reply->start_us)
        return;
    if (belief->kept_start_us && reply->number > belief->kept_after) {
        bool is_granted = reply->grant_count > 0;
        if (is_granted && reply->number == belief->kept_after + 1 &&
            reply->start_us != belief->kept_start_us)
            world_fail(client->sim, SIM_ORDER, "%s retries without the rank that it had",
                       name_of(client));
        belief->kept_start_us = 0;
    }
    belief->start_us = reply->start_us;
    belief->number = reply->number;
}

static bool are_compatible(enum lock_mode a, enum lock_mode b)
{
    return a == MODE_SHARED && b == MODE_SHARED;
}

static bool has_rivals(const struct hold *hold)
{
    for (enum lock_mode mode = 0; mode < MODE_COUNT; mode++) {
        if (hold->key->holders[mode] > (mode == hold->mode) && !are_compatible(mode, hold->mode))
            return true;
    }
    return false;
}

static void check_exclusion(const struct hold *hold)
{
    if (!has_rivals(hold))
        return;
    LIST_EACH(struct hold, other, &hold->key->holds, of_key) {
        if (other == hold || other->releasing || are_compatible(hold->mode, other->mode))
            continue;
        if (client_is_valid(other->client))
            world_fail(hold->client->sim, SIM_EXCLUSION, "%s is granted %s, which %s still holds",
                       name_of(hold->client), hold->key->name.data, name_of(other->client));
        else
            other->client->belief.superseded = hold->key;
    }
}

static void check_token(const struct hold *hold)
{
    struct sim_key *key = hold->key;
    bool exclusive = hold->mode == MODE_EXCLUSIVE;
    uint64_t floor = exclusive ? key->highest_token : key->exclusive_token;
    if (hold->token <= floor || hold->token >= TOKEN_LIMIT)
        world_fail(hold->client->sim, SIM_TOKEN,
                   "%s is granted %s with token %" PRIu64 ", after %" PRIu64, name_of(hold->client),
                   key->name.data, hold->token, floor);
    key->highest_token = higher(key->highest_token, hold->token);
    if (exclusive)
        key->exclusive_token = hold->token;
}

static void take_grant(struct sim_client *client, struct sim_key *key, uint64_t token)
{
    enum lock_mode mode = client->operation.mode;
    struct hold *hold = oracle_hold(client, key);
    if (hold && (hold->mode == MODE_EXCLUSIVE || mode == MODE_SHARED)) {
        if (token != hold->token)
            world_fail(client->sim, SIM_ANSWER, "%s asks again for %s and gets another token",
                       name_of(client), key->name.data);
        return;
    }
    if (!hold) {
        hold = pool_alloc(&client->sim->pool, sizeof *hold);
        *hold = (struct hold){.client = client, .key = key};
        list_append(&client->belief.holds, &hold->of_client);
        list_append(&key->holds, &hold->of_key);
    } else {
        key->holders[hold->mode]--;
    }
    key->holders[mode]++;
    hold->mode = mode;
    hold->token = token;
    check_exclusion(hold);
    check_token(hold);
}

static const char *doubt_grant(struct sim_client *client)
{
    const struct operation *operation = &client->operation;
    if (!client_has_txn(client) || !client_is_valid(client))
        return "it cannot rely on the grant";
    size_t granted = 0;
    for (size_t i = 0; i < operation->key_count; i++) {
        granted += client->tokens[i] != 0;
        if (client->tokens[i])
            take_grant(client, client->keys[i], client->tokens[i]);
    }
    return granted == (operation->need ? operation->need : operation->key_count)
               ? NULL
               : "it has not got as many keys as it needs";
}

static const char *doubt_success(struct sim_client *client, bool unlocks_nothing)
{
    enum request_kind kind = client->operation.kind;
    if (kind == REQUEST_ROLLBACK || kind == REQUEST_OPEN)
        return NULL;
    if (client->belief.came_too_late)
        return "its transaction was lost";
    if (client->belief.is_doomed && kind != REQUEST_UNLOCK)
        return "it is a victim";
    if (unlocks_nothing)
        return "it did not hold the key";
    return kind == REQUEST_LOCK ? doubt_grant(client) : NULL;
}

static const char *doubt_deadlock(struct sim_client *client)
{
    struct belief *belief = &client->belief;
    if (belief->is_doomed)
        return NULL;
    belief->is_doomed = true;
    belief->deadlocks++;
    if (!belief->is_victim)
        return "no resolution has chosen it";
    if (client->sim->config.strategy->only_simulated)
        return NULL;
    if (list_empty(&belief->holds))
        return "it held nothing";
    size_t length;
    const struct cycle_step *cycle = client_session_cycle(client->session, &length);
    /* After a fault it may have been chosen twice, and hear of the first time. */
    if (!client->sim->disturbed && oracle_cycle_digest(cycle, length) != belief->cycle_digest)
        return "the cycle is not the one that was broken";
    return NULL;
}

static const char *doubt_timeout(const struct sim_client *client)
{
    int64_t timeout_us = client->operation.timeout_us;
    int64_t waited_us = world_now_us(client->sim) - client->belief.submitted_us;
    /* Its clock may run 1% fast, and each reading may be rounded. */
    bool is_due = timeout_us > 0 && waited_us + waited_us / 100 + 2 >= timeout_us;
    return is_due || (timeout_us == 0 && client->sim->disturbed) ? NULL : "its time was not up";
}

/* Takes the answer in, and says what is wrong with it, if anything. */
static const char *doubt_answer(struct sim_client *client, bool unlocks_nothing)
{
    const struct operation *operation = &client->operation;
    const struct sim *sim = client->sim;
    switch (operation->status) {
    case STATUS_OK:
        return doubt_success(client, unlocks_nothing);
    case STATUS_BUSY:
        return operation->timeout_us == 0 ? NULL : "it was willing to wait";
    case STATUS_TIMEOUT:
        return doubt_timeout(client);
    case STATUS_DEADLOCK:
        return doubt_deadlock(client);
    case STATUS_CANCELLED:
        return client->belief.has_cancelled ? NULL : "it did not cancel";
    case STATUS_LOST:
        oracle_lost(client);
        return NULL;
    case STATUS_UNAVAILABLE:
        return sim->disturbed ? NULL : "nothing has failed";
    case STATUS_INVALID:
        return unlocks_nothing || !sim->oracle.commands_are_valid ? NULL : "its command was valid";
    case STATUS_LIMIT:
        return sim->oracle.expects_limits ? NULL : "no limit has been set";
    default:
        return "nothing stands in its way";
    }
}

static void end_txn(struct sim_client *client)
{
    struct belief *belief = &client->belief;
    const struct operation *operation = &client->operation;
    client->sim->result.commits +=
        operation->kind == REQUEST_COMMIT && operation->status == STATUS_OK;
    bool retries = belief->is_doomed && !belief->is_lost && operation->kind == REQUEST_ROLLBACK;
    belief->kept_start_us = retries ? belief->start_us : 0;
    belief->kept_after = belief->number;
    belief->is_doomed = belief->is_lost = false;
}

void oracle_answered(struct sim_client *client)
{
    const struct operation *operation = &client->operation;
    bool unlocks = operation->kind == REQUEST_UNLOCK;
    struct hold *unlocked = unlocks ? oracle_hold(client, client->keys[0]) : NULL;
    const char *doubt = client->is_waiting ? doubt_answer(client, unlocks && !unlocked)
                                           : "it has been answered already";
    if (doubt)
        world_fail(client->sim, SIM_ANSWER, "%s is told \"%s\", but %s. %s", name_of(client),
                   status_name(operation->status), doubt, sim_error(client));

    if (unlocked && operation->status == STATUS_DEADLOCK)
        unlocked->releasing = false;
    else if (unlocked)
        drop_hold(unlocked);
    if (operation->kind == REQUEST_COMMIT || operation->kind == REQUEST_ROLLBACK)
        end_txn(client);
}
