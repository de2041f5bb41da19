/* Letting time pass: for a while, until all is quiet, or until everyone has finished. */
#include "sim/world/client.h"
#include "sim/world/node.h"

#include <inttypes.h>

enum {
    /* Rounds of detection that any strategy may take, besides one for each site and client. */
    PATIENCE_ROUNDS = 8,
    /* Rounds after which a strategy with a timer is taken to have nothing more to say. */
    QUIET_ROUNDS = 3,
    SETTLE_ROUNDS_MAX = 100000,
    /* A dead client's locks rest on its lease and on its home's. */
    LINGER_LEASES_MAX = 3,
};

static int64_t round_us(const struct sim *sim)
{
    return sim->config.detect_interval_us + 4 * sim->longest_delay_us;
}

/* How long a strategy with a timer may leave a deadlock standing. */
static int64_t patience_us(const struct sim *sim)
{
    return (int64_t)(PATIENCE_ROUNDS + sim->node_count + sim->client_count) * round_us(sim);
}

static int64_t idle_us(const struct sim *sim)
{
    return world_now_us(sim) - sim->progress_us;
}

/* A site that is between two slices of its work has nothing in flight, and yet is not done. */
static bool is_busy(const struct sim *sim)
{
    EACH_RUNNING_NODE(node, sim) {
        const struct site *site = node->site;
        if (timer_is_set(&site->home.postponed.timer) ||
            timer_is_set(&site->home.restating.timer) || timer_is_set(&site->home.pacing.turn) ||
            timer_is_set(&site->owner.serving) || timer_is_set(&site->owner.chores) ||
            site_deadline_us(site) <= site->runtime.time.now_us)
            return true;
    }
    return sim->network.busy > 0;
}

static bool has_detection_timer(const struct sim *sim)
{
    EACH_RUNNING_NODE(node, sim) {
        if (timer_is_set(&node->site->detection.wake) ||
            timer_is_set(&node->site->detection.restart))
            return true;
    }
    return false;
}

bool world_is_stalled(const struct sim *sim)
{
    if (idle_us(sim) > patience_us(sim) && has_detection_timer(sim))
        return true;
    return !is_busy(sim) && !has_detection_timer(sim);
}

void sim_run_for(struct sim *sim, int64_t duration_us)
{
    int64_t until_us = world_now_us(sim) + duration_us;
    while (world_step(sim, until_us))
        continue;
    if (!sim->stopped)
        sim->network.now_us = until_us;
}

void sim_drain(struct sim *sim)
{
    while (world_step(sim, is_busy(sim) ? NEVER : world_now_us(sim))) {
        /* A period shorter than the links keeps something in flight for as long as anyone waits. */
        if (idle_us(sim) > patience_us(sim) && has_detection_timer(sim)) {
            sim->fruitless_messages = 0;
            return;
        }
    }
}

/* Returns the youngest member of a deadlock that detection has left, or NULL. */
static const struct agent *rest(struct sim *sim, int64_t quiet_us)
{
    for (size_t round = 0; round < SETTLE_ROUNDS_MAX; round++) {
        sim_drain(sim);
        if (sim->stopped)
            return NULL;
        const struct agent *stuck = oracle_find_stuck(sim);
        if (!has_detection_timer(sim) || idle_us(sim) >= (stuck ? patience_us(sim) : quiet_us))
            return stuck;
        sim_run_for(sim, sim->config.detect_interval_us);
    }
    world_fail(sim, SIM_LIVELOCK, "detection never comes to rest");
    sim->stopped = true;
    return NULL;
}

static bool settle(struct sim *sim, int64_t quiet_us)
{
    const struct agent *stuck = rest(sim, quiet_us);
    struct error error;
    if (stuck)
        world_fail(sim, SIM_MISSED, "%s is deadlocked, and nothing will change that",
                   stuck->client->name);
    else if (!is_busy(sim) && !oracle_holdings_agree(sim, &error))
        world_fail(sim, SIM_ANSWER, "%s", error.text);
    return !stuck && !sim->stopped;
}

bool world_settle(struct sim *sim)
{
    return settle(sim, 0);
}

bool sim_settle(struct sim *sim)
{
    return settle(sim, QUIET_ROUNDS * round_us(sim)) && sim_passed(&sim->result);
}

static const struct sim_client *find_waiter(const struct sim *sim)
{
    EACH_CLIENT(client, sim) {
        if (client->is_waiting)
            return client;
    }
    return NULL;
}

static bool end_idle_transactions(struct sim *sim)
{
    bool any = false;
    EACH_CLIENT(client, sim) {
        if (!client->is_waiting && client_has_txn(client)) {
            client_end_txn(client);
            any = true;
        }
    }
    return any;
}

bool world_end_transactions(struct sim *sim)
{
    int64_t ended_us = world_now_us(sim);
    while (world_settle(sim)) {
        if (end_idle_transactions(sim)) {
            ended_us = world_now_us(sim);
        } else if (!find_waiter(sim)) {
            return true;
        } else if (world_now_us(sim) - ended_us < LINGER_LEASES_MAX * sim->config.lease_us) {
            sim_run_for(sim, sim->config.lease_us / 8);
        } else {
            world_fail(sim, SIM_MISSED, "%s is never answered", find_waiter(sim)->process.name);
            break;
        }
    }
    return false;
}

static void check_silence(struct sim *sim)
{
    if (!has_detection_timer(sim))
        return;
    sim_run_for(sim, QUIET_ROUNDS * round_us(sim));
    uint64_t before = sim->result.detection_messages, views = sim->result.view_changes;
    sim_run_for(sim, QUIET_ROUNDS * round_us(sim));
    /* A new view starts an era, and a strategy may open that with a word. */
    if (sim->result.detection_messages > before && sim->result.view_changes == views)
        world_fail(sim, SIM_LEAK, "%" PRIu64 " detection messages while nobody waits",
                   sim->result.detection_messages - before);
}

void world_check_empty(struct sim *sim, bool closed, int64_t within_us)
{
    int64_t until_us = world_now_us(sim) + within_us;
    struct error error;
    for (sim_drain(sim); !oracle_is_empty(sim, closed, &error) && !sim->stopped; sim_drain(sim)) {
        if (world_now_us(sim) >= until_us) {
            world_fail(sim, SIM_LEAK, "%s", error.text);
            return;
        }
        sim_run_for(sim, later(within_us / 16, 1));
    }
    check_silence(sim);
}

bool sim_finish(struct sim *sim)
{
    if (world_end_transactions(sim))
        world_check_empty(sim, false, patience_us(sim));
    return sim_passed(&sim->result);
}
