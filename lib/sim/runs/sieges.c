/*
 * Harsh faults that follow the lines along which leases rest on each other, and last about as long
 * as the periods that the core waits. Faults drawn blindly seldom combine in these ways.
 */
#include "sim/runs/faults.h"
#include "sim/world/client.h"
#include "sim/world/node.h"
#include "sim/world/store.h"
#include "sim/world/trace.h"

static int64_t begin_siege(struct faults *faults)
{
    static const int64_t percents[][2] = {{2, 20}, {20, 60}, {90, 115}, {115, 160}, {160, 300}};
    const int64_t *range = WORLD_PICK(faults->sim, percents);
    int64_t percent_us = faults->sim->config.lease_us / 100;
    return faults_begin(
        faults, world_between_us(faults->sim, range[0] * percent_us, range[1] * percent_us), true);
}

/* Some sites, each with the clients that it serves. */
static uint64_t pick_hosts(struct sim *sim, uint64_t percent)
{
    uint64_t set = sim->nodes[world_below(sim, sim->node_count)].process.bit;
    EACH_RUNNING_NODE(node, sim)
        set |= world_chance(sim, percent) ? node->process.bit : 0;
    EACH_CLIENT(client, sim) {
        if (client_home(client) && client_home(client)->bit & set)
            set |= client->process.bit;
    }
    return set;
}

bool siege_drive_off_client(struct faults *faults)
{
    struct sim *sim = faults->sim;
    const struct sim_client *client = sim->clients[world_below(sim, sim->client_count)];
    if (!client_home(client) || list_empty(&client->belief.holds))
        return false;
    faults_cut(sim,
               (struct cut){client->process.bit, client_home(client)->bit, begin_siege(faults)},
               true);
    return true;
}

bool siege_cut_link(struct faults *faults)
{
    struct sim *sim = faults->sim;
    uint64_t from = sim->nodes[world_below(sim, sim->node_count)].process.bit;
    uint64_t to = sim->nodes[world_below(sim, sim->node_count)].process.bit;
    if (sim->store && (from == to || world_chance(sim, 20)))
        to = sim->store->process.bit;
    if (from != to)
        faults_cut(sim, (struct cut){from, to, begin_siege(faults)}, world_chance(sim, 70));
    return from != to;
}

bool siege_isolate_hosts(struct faults *faults)
{
    struct sim *sim = faults->sim;
    uint64_t side = pick_hosts(sim, 20);
    uint64_t shared = sim->store && world_chance(sim, 30) ? sim->store->process.bit : 0;
    int64_t until_us = begin_siege(faults);
    faults_cut(sim, (struct cut){side, ~(side | shared), until_us}, true);
    EACH_RUNNING_NODE(node, sim) {
        if (node->process.bit & side && world_chance(sim, 50))
            node->keeps_callers_until_us = until_us;
    }
    return true;
}

static void suspend(struct sim *sim, struct process *process, int64_t until_us)
{
    process->paused_until_us = later(process->paused_until_us, until_us);
    TRACE(sim, process, "is suspended until %.3f ms", (double)until_us / MILLISECOND_US);
}

bool siege_suspend_hosts(struct faults *faults)
{
    struct sim *sim = faults->sim;
    uint64_t set = pick_hosts(sim, 50);
    int64_t until_us = begin_siege(faults);
    EACH_RUNNING_NODE(node, sim) {
        if (node->process.bit & set)
            suspend(sim, &node->process, until_us);
    }
    EACH_CLIENT(client, sim) {
        if (client->process.bit & set)
            suspend(sim, &client->process, until_us);
    }
    return true;
}

/* A client, and the owner of a key that it holds, which is not its home. */
static bool pick_remote_lock(struct sim *sim, struct sim_client **client, struct node **owner)
{
    *client = sim->clients[world_below(sim, sim->client_count)];
    LIST_EACH(struct hold, hold, &(*client)->belief.holds, of_client) {
        *owner = sim->nodes_by_id[view_owner(world_view(sim), hold->key->placed)];
        if (*owner && (*owner)->site && client_home(*client) &&
            client_home(*client) != &(*owner)->process)
            return true;
    }
    return false;
}

static void freeze_client(struct timer *timer, void *context)
{
    struct sim *sim = context;
    struct faults *faults = CONTAINER_OF(timer, struct faults, freeze);
    suspend(sim, faults->frozen, world_now_us(sim) + sim->config.lease_us);
}

static void restart_owner(struct timer *timer, void *sim)
{
    struct node *owner = CONTAINER_OF(timer, struct faults, restart)->restarted;
    if (owner->site)
        node_stop(owner, NODE_KILLED, ((struct sim *)sim)->config.lease_us / 100);
}

/* An owner frees a lock that its home still speaks for, and restarts before they meet again. */
bool siege_leave_stale_lock(struct faults *faults)
{
    struct sim *sim = faults->sim;
    struct sim_client *client;
    struct node *owner;
    if (timer_is_set(&faults->restart) || !pick_remote_lock(sim, &client, &owner))
        return false;
    int64_t tenth_us = sim->config.lease_us / 10;
    int64_t until_us = faults_begin(faults, 18 * tenth_us, true) - 5 * tenth_us;
    faults_cut(sim, (struct cut){client_home(client)->bit, owner->process.bit, until_us}, true);
    faults->frozen = &client->process;
    faults->restarted = owner;
    faults->freeze.fire = freeze_client;
    faults->restart.fire = restart_owner;
    world_set_timer(sim, &faults->freeze, world_between_us(sim, 4 * tenth_us, 8 * tenth_us));
    world_set_timer(sim, &faults->restart, world_between_us(sim, 10 * tenth_us, 13 * tenth_us));
    return true;
}

/* A holder has to find another home while its key's owner waits for the old one. */
bool siege_move_during_grace(struct faults *faults)
{
    struct sim *sim = faults->sim;
    struct sim_client *client;
    struct node *owner;
    if (!pick_remote_lock(sim, &client, &owner))
        return false;
    int64_t lease_us = sim->config.lease_us, until_us = faults_begin(faults, lease_us, true);
    uint64_t home = client_home(client)->bit;
    faults_cut(sim, (struct cut){client->process.bit, home | owner->process.bit, until_us}, true);
    until_us -= world_between_us(sim, lease_us / 2, lease_us * 3 / 4);
    faults_cut(sim, (struct cut){home, owner->process.bit, until_us}, true);
    node_stop(owner, NODE_STOPPED, lease_us / 100);
    sim->ambush_kind = MESSAGE_RECLAIM;
    sim->ambush_countdown = 1;
    return true;
}

void siege_lay_ambush(struct sim *sim)
{
    static const enum message_kind kinds[] = {
        MESSAGE_ATTACH, MESSAGE_ATTACH, MESSAGE_RECLAIM, MESSAGE_RECLAIM, MESSAGE_ATTACHED,
        MESSAGE_SYNCED, MESSAGE_VIEW,   MESSAGE_GRANT,   MESSAGE_DONE,    MESSAGE_RENEWED,
    };
    sim->ambush_kind = world_chance(sim, 60) ? WORLD_PICK(sim, kinds) : 0;
    sim->ambush_countdown = 1 + world_below(sim, sim->ambush_kind ? 3 : 40);
}

void siege_hold_up(struct faults *faults, struct cut link)
{
    link.until_us = begin_siege(faults);
    faults_cut(faults->sim, link, false);
}
