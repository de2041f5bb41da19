/*
 * While every site and client answers, a planned change may pause a key for a twentieth of a lease
 * beyond the time that a process is down. A key is paused while somebody waits for it alone, and
 * nobody holds it or has it in a request for several.
 */
#include "home/session.h"
#include "sim/oracle/modes.h"
#include "sim/world/client.h"
#include "sim/world/node.h"
#include "sim/world/store.h"

enum {
    LOOKS_PER_LEASE = 500,
    LEASES_WATCHED = 2
};

/* With a store, a site that has been cleared is not missed. */
static bool is_a_site_missing(const struct sim *sim)
{
    const struct view *view = world_view(sim);
    for (const struct node *node = sim->nodes; node < sim->nodes + sim->node_count; node++) {
        site_id id = view_find(view, node->process.name);
        bool runs = node->site && node->site->runtime.config.lease_us == sim->lease_us;
        if (!runs && view_has(view, id) && !view->members[id].is_cleared)
            return true;
    }
    return false;
}

static bool waits_for(const struct sim_client *client, const struct sim_key *key)
{
    if (!client->is_waiting || client->operation.kind != REQUEST_LOCK ||
        client->operation.awaits_wanted)
        return false;
    for (size_t i = 0; i < client->operation.key_count; i++) {
        if (client->keys[i] == key ||
            (client->operation.is_tree && oracle_is_below(client->placed_keys[i], key->placed)))
            return true;
    }
    return false;
}

static bool is_paused(const struct sim *sim, const struct sim_key *key)
{
    EACH_CLIENT(client, sim) {
        if ((client->operation.key_count > 1 || client->operation.is_tree) &&
            waits_for(client, key))
            return false;
    }
    return list_empty(&key->holds);
}

static uint64_t last_token(const struct sim_key *key)
{
    uint64_t token = 0;
    for (enum lock_mode mode = 0; key && mode < MODE_COUNT; mode++)
        token = higher(token, key->tokens[mode]);
    return token;
}

/* That delay is for the crowd's sake, and has a bound of its own. */
static bool is_paced(const struct sim_client *client)
{
    EACH_RUNNING_NODE(node, client->sim) {
        LIST_EACH(struct agent, agent, &node->site->home.agents, in_list) {
            if (agent->client->pid == client_pid(client) &&
                session_of(agent)->pace.state == PACE_HELD_BACK)
                return true;
        }
    }
    return false;
}

static void look_at(struct sim_client *client, int64_t step_us)
{
    struct sim *sim = client->sim;
    struct belief *belief = &client->belief;
    const struct sim_key *key = client->operation.key_count == 1 ? client->keys[0] : NULL;
    if (!key || !waits_for(client, key) || !is_paused(sim, key) || is_paced(client) ||
        belief->paused_token != last_token(key)) {
        belief->paused_us = 0;
        belief->paused_token = last_token(key);
        return;
    }
    belief->paused_us += step_us;
    if (belief->paused_us > sim->oracle.pause_max_us)
        world_fail(sim, SIM_PAUSE, "%s has waited %.1f ms for %s, which is free",
                   client->process.name, (double)belief->paused_us / MILLISECOND_US,
                   key->name.data);
}

static void look(struct timer *timer, void *context)
{
    struct sim *sim = context;
    int64_t step_us = sim->config.lease_us / LOOKS_PER_LEASE;
    if (!is_a_site_missing(sim)) {
        EACH_CLIENT(client, sim)
            look_at(client, step_us);
    }
    if (world_now_us(sim) < sim->oracle.watches_until_us)
        world_set_timer(sim, timer, step_us);
}

void oracle_watch_pauses(struct sim *sim, int64_t pause_max_us)
{
    struct oracle *oracle = &sim->oracle;
    if (!oracle->bounds_pauses)
        return;
    EACH_CLIENT(client, sim)
        client->belief.paused_us = 0;
    oracle->watches_until_us = world_now_us(sim) + LEASES_WATCHED * sim->config.lease_us;
    oracle->pause_max_us = pause_max_us;
    oracle->pause_timer.fire = look;
    world_set_timer(sim, &oracle->pause_timer, 0);
}
