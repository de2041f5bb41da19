/*
 * An operator at work: joins, drains, clean restarts and a change of the lease, in bursts, each
 * command as soon as the one before has returned.
 */
#include "sim/runs/faults.h"

#include "sim/world/client.h"
#include "sim/world/node.h"
#include "sim/world/store.h"
#include "sim/world/trace.h"

enum {
    BURST_MAX = 8,
    LOOK_AGAIN_US = 250,
};

static bool join(struct node *node)
{
    if (node->site || timer_is_set(&node->restart))
        return false;
    node_start(node);
    return true;
}

/* Such a client would be stranded, whatever the cluster did, if the site went away for good. */
static bool is_a_clients_last_hope(const struct node *node)
{
    EACH_CLIENT(client, node->sim) {
        if (client->first_home == node && client_is_homeless(client) &&
            !cluster_has_other_owner(&node->site->cluster))
            return true;
    }
    return false;
}

static bool drain(struct node *node)
{
    size_t others = 0;
    EACH_RUNNING_NODE(other, node->sim)
        others += other != node && node_is_at_work(other);
    if (!node_is_at_work(node) || !node_is_awake(node) || others == 0 ||
        is_a_clients_last_hope(node))
        return false;
    struct error error;
    node_enter(node);
    node->is_draining = site_drain(node->site, &error);
    TRACE(node->sim, &node->process, "is told to drain: %s", node->is_draining ? "ok" : error.text);
    node_leave(node);
    return true;
}

/* A site that is away for long uses up its holders' leases, so that ends the burst. */
static bool restart(struct faults *faults, struct node *node)
{
    struct sim *sim = faults->sim;
    bool is_long = faults->commands_left == 0 && world_chance(sim, 50);
    int64_t down_us = world_between_us(sim, 0, sim->lease_us / (is_long ? 4 : 50));
    if (!node_is_at_work(node))
        return false;
    if (is_long)
        faults_begin(faults, down_us, false);
    node_ask_stop(node, 0, down_us);
    return true;
}

/* To half of what the run began with, or back. In a harsh mix the sites take their time. */
static bool change_lease(struct faults *faults)
{
    struct sim *sim = faults->sim;
    int64_t first_us = sim->config.lease_us;
    int64_t span_us = faults_are_gentle(faults) ? first_us / 50 : first_us;
    bool is_ready = faults->mix != SIM_MIX_GROWTH && faults->mix != SIM_MIX_MILD &&
                    !faults->has_lost_state && sim->config.old_sites == 0;
    if (!is_ready || world_chance(sim, 70))
        return false;
    sim->lease_us = sim->lease_us == first_us ? first_us / 2 : first_us;
    TRACE(sim, NULL, "the cluster file now has a lease of %.3f s",
          (double)sim->lease_us / SECOND_US);
    faults->has_changed_lease = true;
    faults->commands_left = 0;
    faults_begin(faults, 2 * span_us, !faults_are_gentle(faults));
    EACH_RUNNING_NODE(node, sim) {
        if (!node->is_stopping)
            node_ask_stop(node, world_between_us(sim, 0, span_us),
                          world_between_us(sim, 0, span_us));
    }
    return true;
}

static bool give_command(struct faults *faults)
{
    struct sim *sim = faults->sim;
    struct node *node = &sim->nodes[world_below(sim, sim->node_count)];
    uint64_t roll = world_below(sim, 10);
    if (roll == 0)
        return change_lease(faults);
    if (roll < 5 || !sim->store)
        return restart(faults, node);
    return node->site ? drain(node) : join(node);
}

/* A restart returns when the new process runs, and a drain when the site is empty and stopped. */
static bool has_returned(const struct sim *sim)
{
    for (const struct node *node = sim->nodes; node < sim->nodes + sim->node_count; node++) {
        if (node->site ? node->is_stopping || node->is_draining : timer_is_set(&node->restart))
            return false;
    }
    return true;
}

static void on_timer(struct timer *timer, void *context)
{
    struct sim *sim = context;
    struct faults *faults = CONTAINER_OF(timer, struct faults, upkeep);
    /* With a store, now and then a second operator does not wait for the first. */
    if (has_returned(sim) || (sim->store && world_chance(sim, 1))) {
        if (faults->commands_left == 0 || !faults->enabled)
            return;
        int64_t lease_us = sim->lease_us;
        faults->commands_left--;
        if (give_command(faults)) {
            faults->command_us = world_now_us(sim);
            if (faults_are_gentle(faults))
                sim->result.faults++;
            else
                faults_begin(faults, sim->config.lease_us / 2, true);
            /* A new lease restarts every site, and each may have to find all the others. */
            oracle_watch_pauses(sim, sim->config.lease_us / (sim->lease_us == lease_us ? 20 : 10));
        }
    }
    if (faults->commands_left > 0 && world_now_us(sim) < faults->command_us + sim->lease_us)
        world_set_timer(sim, timer, LOOK_AGAIN_US);
}

bool upkeep_is_under_way(const struct faults *faults)
{
    return timer_is_set(&faults->upkeep) || !has_returned(faults->sim);
}

bool upkeep_begin(struct faults *faults)
{
    if (timer_is_set(&faults->upkeep))
        return false;
    faults->commands_left = 1 + world_below(faults->sim, BURST_MAX);
    faults->command_us = world_now_us(faults->sim);
    faults->upkeep.fire = on_timer;
    faults->sim->disturbed = true;
    world_set_timer(faults->sim, &faults->upkeep, 0);
    return true;
}
