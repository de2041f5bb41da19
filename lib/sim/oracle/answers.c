#include "sim/world/client.h"
#include "sim/world/node.h"

static const char *name_of(const struct sim_client *client)
{
    return client->process.name;
}

void oracle_client_gone(struct sim_client *client)
{
    struct belief *belief = &client->belief;
    oracle_drop_holds(belief);
    belief->is_doomed = belief->is_lost = false;
    belief->kept_start_us = 0;
}

static bool lowers(const struct operation *operation)
{
    return operation->kind == REQUEST_UNLOCK || operation->kind == REQUEST_DOWNGRADE;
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

    if (operation->kind == REQUEST_LOCK && !operation->awaits_wanted) {
        sim->result.requests++;
        sim->oracle.has_seen_several_keys |=
            operation->key_count > 1 || !mode_is_basic(operation->mode) || operation->is_tree;
        oracle_note_asker(client);
    } else if (operation->kind == REQUEST_COMMIT || operation->kind == REQUEST_ROLLBACK) {
        sim->oracle.has_seen_nowait |= operation->nowait;
        oracle_drop_holds(belief);
    } else if (lowers(operation) && oracle_hold_in_question(client)) {
        oracle_start_lowering(oracle_hold_in_question(client));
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

static const char *doubt_grant(struct sim_client *client)
{
    const struct operation *operation = &client->operation;
    if (!client_has_txn(client) || !client_is_valid(client))
        return "it cannot rely on the grant";
    size_t granted = 0;
    for (size_t i = 0; i < operation->key_count; i++)
        granted += client->tokens[i] != 0;
    oracle_take_grants(client);
    return granted == (operation->need ? operation->need : operation->key_count)
               ? NULL
               : "it has not got as many keys as it needs";
}

static const char *doubt_success(struct sim_client *client, bool is_amiss)
{
    enum request_kind kind = client->operation.kind;
    if (kind == REQUEST_ROLLBACK || kind == REQUEST_OPEN)
        return NULL;
    if (client->belief.came_too_late)
        return "its transaction was lost";
    if (kind == REQUEST_WHO)
        return oracle_doubt_roll(client);
    if (client->belief.is_doomed && kind != REQUEST_UNLOCK)
        return "it is a victim";
    if (is_amiss)
        return "it did not hold the key, or not in such a mode";
    if (client->operation.awaits_wanted)
        return oracle_doubt_wanted(client);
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
    bool may_poll =
        client->sim->disturbed || client->operation.awaits_wanted || client->operation.follows;
    return is_due || (timeout_us == 0 && may_poll) ? NULL : "its time was not up";
}

static bool may_be_invalid(const struct sim_client *client)
{
    const struct sim *sim = client->sim;
    const char *error = sim_error(client);
    bool is_disputed = false;
    for (size_t i = 0; i < client->operation.key_count; i++)
        is_disputed |= client->keys[i]->is_disputed;
    return !sim->oracle.commands_are_valid || (is_disputed && strstr(error, "semaphore")) ||
           (sim->config.old_sites && (strstr(error, "too old") || strstr(error, "declare")));
}

/* Takes the answer in, and says what is wrong with it, if anything. */
static const char *doubt_answer(struct sim_client *client, bool is_amiss)
{
    const struct operation *operation = &client->operation;
    const struct sim *sim = client->sim;
    switch (operation->status) {
    case STATUS_OK:
        return doubt_success(client, is_amiss);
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
        return is_amiss || may_be_invalid(client) ? NULL : "its command was valid";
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
    bool needs_hold = lowers(operation) || operation->awaits_wanted;
    struct hold *hold = needs_hold ? oracle_hold_in_question(client) : NULL;
    const char *doubt = client->is_waiting ? doubt_answer(client, needs_hold && !hold)
                                           : "it has been answered already";
    if (doubt)
        world_fail(client->sim, SIM_ANSWER, "%s is told \"%s\", but %s. %s", name_of(client),
                   status_name(operation->status), doubt, sim_error(client));

    if (hold && lowers(operation))
        oracle_end_lowering(hold, operation->status != STATUS_DEADLOCK &&
                                      operation->status != STATUS_INVALID);
    if (operation->kind == REQUEST_COMMIT || operation->kind == REQUEST_ROLLBACK)
        end_txn(client);
}
