/* What each client has been told that it holds, and whether anybody else has been told the same. */
#include "sim/oracle/modes.h"
#include "sim/world/client.h"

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

static void set_mode(struct hold *hold, enum lock_mode mode)
{
    if (hold->mode != MODE_NONE)
        hold->key->holders[hold->mode]--;
    if (mode != MODE_NONE)
        hold->key->holders[mode]++;
    hold->mode = hold->relied_on = mode;
}

static void drop_hold(struct hold *hold)
{
    set_mode(hold, MODE_NONE);
    if (hold->slot)
        hold->key->slots[hold->slot].holders--;
    list_remove(&hold->of_client);
    list_remove(&hold->of_key);
    pool_free(&hold->client->sim->pool, hold, sizeof *hold);
}

void oracle_drop_holds(struct belief *belief)
{
    LIST_EACH_SAFE(struct hold, hold, &belief->holds, of_client)
        drop_hold(hold);
    belief->superseded = NULL;
}

static struct hold *obtain_hold(struct sim_client *client, struct sim_key *key)
{
    struct hold *hold = oracle_hold(client, key);
    if (hold)
        return hold;
    hold = pool_alloc(&client->sim->pool, sizeof *hold);
    *hold = (struct hold){
        .client = client, .key = key, .mode = MODE_NONE, .own = MODE_NONE, .intent = MODE_NONE};
    list_append(&client->belief.holds, &hold->of_client);
    list_append(&key->holds, &hold->of_key);
    return hold;
}

static bool are_rivals(const struct hold *hold, const struct hold *other)
{
    if (hold->mode == MODE_SLOT && other->relied_on == MODE_SLOT)
        return hold->slot == other->slot || hold->limit != other->limit;
    return !oracle_compatible(hold->mode, other->relied_on);
}

/* Spares a crowd the walk over all holders. */
static bool may_have_rivals(const struct hold *hold)
{
    const struct sim_key *key = hold->key;
    for (enum lock_mode mode = 0; mode < MODE_COUNT; mode++) {
        if (key->holders[mode] > (mode == hold->mode) && !oracle_compatible(mode, hold->mode))
            return true;
    }
    return hold->slot && (key->slots[hold->slot].holders > 1 || key->is_disputed);
}

static void check_exclusion(const struct hold *hold)
{
    if (!may_have_rivals(hold))
        return;
    LIST_EACH(struct hold, other, &hold->key->holds, of_key) {
        if (other == hold || !are_rivals(hold, other))
            continue;
        if (client_is_valid(other->client))
            world_fail(hold->client->sim, SIM_EXCLUSION, "%s is granted %s, which %s still holds",
                       name_of(hold->client), hold->key->name.data, name_of(other->client));
        else
            other->client->belief.superseded = hold->key;
    }
}

/* It must be above that of each earlier grant that it conflicts with. */
static void check_token(const struct hold *hold)
{
    struct sim_key *key = hold->key;
    uint64_t floor = hold->slot ? key->slots[hold->slot].token : 0;
    for (enum lock_mode mode = 0; mode < MODE_COUNT; mode++)
        floor = oracle_compatible(mode, hold->mode) ? floor : higher(floor, key->tokens[mode]);
    if (hold->token <= floor || hold->token >= TOKEN_LIMIT)
        world_fail(hold->client->sim, SIM_TOKEN,
                   "%s is granted %s with token %" PRIu64 ", after %" PRIu64, name_of(hold->client),
                   key->name.data, hold->token, floor);
    key->tokens[hold->mode] = higher(key->tokens[hold->mode], hold->token);
    if (hold->slot)
        key->slots[hold->slot].token = hold->token;
}

/* `token` is 0 for an ancestor, whose token the application is not told. */
static void raise_hold(struct hold *hold, enum lock_mode mode, uint64_t token)
{
    if (hold->mode != MODE_NONE && oracle_covers(hold->mode, mode)) {
        if (token && hold->token && token != hold->token)
            world_fail(hold->client->sim, SIM_ANSWER, "%s asks again for %s and gets another token",
                       name_of(hold->client), hold->key->name.data);
        return;
    }
    set_mode(hold, hold->mode == MODE_NONE ? mode : oracle_join(hold->mode, mode));
    hold->token = token;
    check_exclusion(hold);
    if (token)
        check_token(hold);
}

static void take_slot(struct hold *hold, const struct operation *operation)
{
    struct sim *sim = hold->client->sim;
    struct sim_key *key = hold->key;
    if (hold->slot ? operation->slot != hold->slot
                   : operation->slot < 1 || operation->slot > operation->terms->limit) {
        world_fail(sim, SIM_ANSWER, "%s is given slot %" PRIu32 " of %s", name_of(hold->client),
                   operation->slot, key->name.data);
    } else if (!hold->slot) {
        if (!key->slots)
            key->slots = pool_alloc(&sim->pool, (SLOTS_MAX + 1) * sizeof *key->slots);
        hold->slot = operation->slot;
        hold->limit = operation->terms->limit;
        key->slots[hold->slot].holders++;
    }
}

static void take_ancestors(struct hold *path, enum lock_mode intent)
{
    struct sim_client *client = path->client;
    struct bytes name = path->key->placed;
    path->intent = oracle_join(path->intent, intent);
    for (size_t size = 1; size < name.size; size++) {
        if (name.data[size] == '/')
            raise_hold(obtain_hold(client, keys_get(client->sim, (struct bytes){name.data, size})),
                       intent, 0);
    }
}

void oracle_take_grants(struct sim_client *client)
{
    const struct operation *operation = &client->operation;
    for (size_t i = 0; i < operation->key_count; i++) {
        if (!client->tokens[i])
            continue;
        struct hold *hold = obtain_hold(client, client->keys[i]);
        if (operation->mode == MODE_SLOT)
            take_slot(hold, operation);
        if (operation->terms && operation->terms->has_note)
            hold->note = operation->terms->note;
        hold->own =
            hold->own == MODE_NONE ? operation->mode : oracle_join(hold->own, operation->mode);
        raise_hold(hold, operation->mode, client->tokens[i]);
    }
    for (size_t i = 0; operation->is_tree && i < operation->key_count; i++) {
        if (client->tokens[i])
            take_ancestors(oracle_hold(client, client->keys[i]), oracle_intention(operation->mode));
    }
}

struct hold *oracle_hold_in_question(const struct sim_client *client)
{
    const struct operation *operation = &client->operation;
    struct hold *hold = oracle_hold(client, client->keys[0]);
    if (!hold || hold->own == MODE_NONE)
        return NULL;
    bool is_possible = hold->own != MODE_SLOT && oracle_covers(hold->own, operation->mode);
    return operation->kind != REQUEST_DOWNGRADE || is_possible ? hold : NULL;
}

static enum lock_mode own_after(const struct sim_client *client)
{
    return client->operation.kind == REQUEST_UNLOCK ? MODE_NONE : client->operation.mode;
}

static enum lock_mode intent_after(const struct hold *lowered)
{
    enum lock_mode wanted = oracle_intention(own_after(lowered->client));
    return oracle_covers(lowered->intent, wanted) ? wanted : lowered->intent;
}

/* Worked out afresh from all the paths, where the library keeps counts. */
static enum lock_mode mode_after(const struct hold *hold, const struct hold *lowered)
{
    enum lock_mode mode = hold == lowered ? own_after(hold->client) : hold->own;
    LIST_EACH(struct hold, below, &hold->client->belief.holds, of_client) {
        if (mode != MODE_SLOT && oracle_is_below(below->key->placed, hold->key->placed))
            mode = oracle_join(mode, below == lowered ? intent_after(below) : below->intent);
    }
    return mode;
}

void oracle_start_lowering(struct hold *lowered)
{
    LIST_EACH(struct hold, hold, &lowered->client->belief.holds, of_client) {
        if (hold == lowered || oracle_is_below(lowered->key->placed, hold->key->placed))
            hold->relied_on = mode_after(hold, lowered);
    }
}

void oracle_end_lowering(struct hold *lowered, bool is_done)
{
    if (is_done) {
        lowered->intent = intent_after(lowered);
        lowered->own = own_after(lowered->client);
        lowered->note.size = lowered->own == MODE_NONE ? 0 : lowered->note.size;
    }
    struct list *holds = &lowered->client->belief.holds; /* `lowered` may be among those dropped */
    LIST_EACH_SAFE(struct hold, hold, holds, of_client) {
        if (is_done && hold->relied_on == MODE_NONE)
            drop_hold(hold);
        else
            set_mode(hold, is_done ? hold->relied_on : hold->mode);
    }
}
