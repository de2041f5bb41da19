#include "sim/runs/faults.h"

#include "sim/world/client.h"
#include "sim/world/node.h"
#include "sim/world/store.h"
#include "sim/world/trace.h"

#include <inttypes.h>

#define HOUR_US (3600 * SECOND_US)

enum {
    /* How long after a harsh fault a lock may still be lost to it, and recovery may take. */
    AFTERMATH_LEASES = 3,
    RECOVERY_LEASES_MAX = 10,
    BAD_LINK_LEASES = 6,
    /* One of the two sites may be removed, and then cleared. It must stay out while the link is
     * bad. */
    BAD_LINK_VIEWS_MAX = 3,
    ATTEMPTS_MAX = 8,
    TOKENS_LEFT_MAX = 4,
};

bool faults_are_gentle(const struct faults *faults)
{
    return faults->mix != SIM_MIX_FAULTS && faults->mix != SIM_MIX_VIEWS;
}

int64_t faults_begin(struct faults *faults, int64_t duration_us, bool harsh)
{
    struct sim *sim = faults->sim;
    int64_t until_us = world_now_us(sim) + duration_us;
    sim->disturbed = true;
    sim->result.faults++;
    faults->over_us = later(faults->over_us, until_us);
    if (harsh)
        sim->excused_until_us =
            later(sim->excused_until_us, until_us + AFTERMATH_LEASES * sim->config.lease_us);
    return until_us;
}

/* A gentle mix stays below a lease divided by `gentle_divisor`. */
static int64_t begin_lasting_fault(struct faults *faults, int64_t gentle_divisor)
{
    struct sim *sim = faults->sim;
    int64_t lease_us = sim->config.lease_us, gentle_us = lease_us / gentle_divisor;
    int64_t bounds_us[] = {lease_us / 100, gentle_us, gentle_us, 2 * lease_us, 3 * lease_us};
    int64_t bound_us =
        bounds_us[world_below(sim, faults_are_gentle(faults) ? 3 : COUNT_OF(bounds_us))];
    return faults_begin(faults, world_between_us(sim, 0, bound_us), !faults_are_gentle(faults));
}

static double in_ms(int64_t time_us)
{
    return (double)time_us / MILLISECOND_US;
}

static struct node *pick_node(struct sim *sim)
{
    return &sim->nodes[world_below(sim, sim->node_count)];
}

static struct process *pick_process(struct sim *sim)
{
    if (world_chance(sim, 50))
        return &pick_node(sim)->process;
    return &sim->clients[world_below(sim, sim->client_count)]->process;
}

static size_t count_owners(const struct sim *sim)
{
    size_t count = 0;
    EACH_RUNNING_NODE(node, sim)
        count += node_is_at_work(node);
    return count;
}

static bool pause_process(struct faults *faults)
{
    struct process *process = pick_process(faults->sim);
    process->paused_until_us = later(process->paused_until_us, begin_lasting_fault(faults, 3));
    TRACE(faults->sim, process, "is paused until %.3f ms", in_ms(process->paused_until_us));
    return true;
}

static void add_names(struct sim *sim, uint64_t set)
{
    for (size_t i = 0; i < sim->node_count; i++) {
        if (sim->nodes[i].process.bit & set)
            text_printf(&sim->line, " %s", sim->nodes[i].process.name);
    }
    EACH_CLIENT(client, sim) {
        if (client->process.bit & set)
            text_printf(&sim->line, " %s", client->process.name);
    }
    if (sim->store && sim->store->process.bit & set)
        text_printf(&sim->line, " store");
}

void faults_cut(struct sim *sim, struct cut cut, bool both_ways)
{
    network_cut(&sim->network, cut);
    if (both_ways)
        network_cut(&sim->network, (struct cut){cut.to, cut.from, cut.until_us});
    if (!sim->config.trace)
        return;
    add_names(sim, cut.from);
    text_printf(&sim->line, " %s", both_ways ? "and" : "to");
    add_names(sim, cut.to);
    trace_line(sim, NULL, "nothing passes %s%s until %.3f ms", both_ways ? "between" : "from",
               text_string(&sim->line), in_ms(cut.until_us));
    text_clear(&sim->line);
}

static bool partition(struct faults *faults)
{
    struct sim *sim = faults->sim;
    uint64_t side = pick_process(sim)->bit;
    if (world_chance(sim, 30))
        side |= random_next(&sim->random);
    uint64_t rest = ~side & (world_chance(sim, 30) ? pick_node(sim)->process.bit : UINT64_MAX);
    bool outwards = world_chance(sim, 50);
    int64_t until_us = begin_lasting_fault(faults, 3);
    faults_cut(sim, (struct cut){outwards ? side : rest, outwards ? rest : side, until_us},
               world_chance(sim, 60));
    return true;
}

static bool reset_connections(struct faults *faults)
{
    struct sim *sim = faults->sim;
    int64_t notice_us = begin_lasting_fault(faults, 10) - world_now_us(sim);
    const struct process *process = pick_process(sim);
    LIST_EACH(struct connection, connection, &sim->network.connections, in_list) {
        const struct process *near = connection->ends[0].process;
        const struct process *far = connection->ends[1].process;
        if ((near == process || far == process) && world_chance(sim, 70)) {
            TRACE(sim, near, "has its connection to %s reset", far->name);
            network_sever(&sim->network, connection, notice_us);
        }
    }
    return true;
}

static bool restart_site(struct faults *faults)
{
    static const enum node_ending endings[] = {NODE_STOPPED, NODE_KILLED, NODE_KILLED,
                                               NODE_POWERED_OFF};
    struct sim *sim = faults->sim;
    struct node *node = pick_node(sim);
    if (!node->site)
        return false;
    int64_t down_us = begin_lasting_fault(faults, 2) - world_now_us(sim);
    node_stop(node, WORLD_PICK(sim, endings), down_us);
    if (world_chance(sim, 50))
        node->version = PROTOCOL_NEWEST;
    return true;
}

static bool jump_wall_clock(struct faults *faults)
{
    struct node *node = pick_node(faults->sim);
    if (faults->has_lost_state)
        return false;
    int64_t jump_us = world_chance(faults->sim, 70) ? -HOUR_US : HOUR_US;
    faults_begin(faults, 0, false);
    faults->has_jumped = true;
    node->wall_offset_us += jump_us;
    TRACE(faults->sim, &node->process, "sets its wall clock an hour %s",
          jump_us < 0 ? "back" : "on");
    return true;
}

static bool trouble_disk(struct faults *faults)
{
    struct node *node = pick_node(faults->sim);
    bool fails = world_chance(faults->sim, 50);
    int64_t until_us = begin_lasting_fault(faults, 2);
    *(fails ? &node->disk_fails_until_us : &node->disk_slow_until_us) = until_us;
    TRACE(faults->sim, &node->process, "has a %s disk until %.3f ms", fails ? "full" : "slow",
          in_ms(until_us));
    return !node->site || world_chance(faults->sim, 30) || restart_site(faults);
}

/* This is safe only if another site has its own, and its wall clock is ahead of its tokens. */
static bool lose_state_file(struct faults *faults)
{
    struct sim *sim = faults->sim;
    struct node *node = pick_node(sim);
    if (!node->site || sim->config.site_count < 2 || faults->has_jumped ||
        faults->has_changed_lease || (faults->has_lost_state && faults->has_lost_state != node))
        return false;
    node_stop(node, NODE_KILLED, begin_lasting_fault(faults, 2) - world_now_us(sim));
    TRACE(sim, &node->process, "loses its state file");
    node->disk = (struct site_state){0};
    faults->has_lost_state = node;
    return true;
}

/* As if a great many other keys had been granted. */
static bool use_up_tokens(struct faults *faults)
{
    struct sim *sim = faults->sim;
    struct node *node = pick_node(sim);
    if (!node->site || faults->has_lost_state ||
        node->site->cluster.tokens.last + TOKENS_LEFT_MAX >= node->site->cluster.tokens.ceiling)
        return false;
    faults_begin(faults, 0, false);
    faults->has_jumped = true; /* ahead of the clock */
    node->site->cluster.tokens.last =
        node->site->cluster.tokens.ceiling - 1 - world_below(sim, TOKENS_LEFT_MAX);
    TRACE(sim, &node->process, "has used nearly all of its reserved tokens");
    return true;
}

static bool kill_txn(struct faults *faults)
{
    struct node *node = pick_node(faults->sim);
    if (!node_is_awake(node) || list_empty(&node->site->home.agents))
        return false;
    const struct agent *agent = LIST_HEAD_ITEM(&node->site->home.agents, struct agent, in_list);
    struct txn txn = agent->txn;
    TRACE(faults->sim, &node->process, "is told to kill the transaction of %s",
          agent->client->name);
    faults_begin(faults, 0, true);
    node_enter(node);
    site_kill(node->site, &txn);
    node_leave(node);
    return true;
}

static bool lose_site(struct faults *faults)
{
    struct sim *sim = faults->sim;
    struct node *node = pick_node(sim);
    if (!node->site || count_owners(sim) < 2)
        return false;
    int64_t down_us = world_between_us(sim, sim->config.lease_us / 4, 3 * sim->config.lease_us);
    faults_begin(faults, down_us, !faults_are_gentle(faults));
    node_stop(node, world_chance(sim, 50) ? NODE_KILLED : NODE_POWERED_OFF, down_us);
    return true;
}

/* While all sites are up, no outage of the store is too long. */
static bool trouble_store(struct faults *faults)
{
    struct sim *sim = faults->sim;
    bool is_out = world_chance(sim, 50);
    int64_t duration_us = world_between_us(sim, 0, 2 * sim->config.lease_us);
    int64_t until_us = faults_begin(faults, duration_us, !faults_are_gentle(faults));
    *(is_out ? &sim->store->out_until_us : &sim->store->flaky_until_us) = until_us;
    TRACE(sim, &sim->store->process, "is %s until %.3f ms", is_out ? "out" : "flaky",
          in_ms(until_us));
    return true;
}

/* Only in a gentle mix: a site that has not seen the latest view could not tell. */
static bool restore_store(struct faults *faults)
{
    faults_begin(faults, 0, false);
    TRACE(faults->sim, &faults->sim->store->process, "is restored from a backup");
    store_restore(faults->sim->store);
    return true;
}

static bool spoil_link(struct faults *faults)
{
    struct sim *sim = faults->sim;
    struct node *a = pick_node(sim), *b = pick_node(sim);
    if (a == b || !a->site || !b->site || world_chance(sim, 50))
        return false;
    int64_t duration_us = BAD_LINK_LEASES * sim->config.lease_us;
    uint64_t views = sim->result.view_changes;
    faults_cut(
        sim, (struct cut){a->process.bit, b->process.bit, faults_begin(faults, duration_us, true)},
        world_chance(sim, 50));
    sim_run_for(sim, duration_us);
    if (sim->result.view_changes - views > BAD_LINK_VIEWS_MAX)
        world_fail(sim, SIM_VIEW, "one bad link has caused %" PRIu64 " views",
                   sim->result.view_changes - views);
    return true;
}

enum {
    MILD = 1 << SIM_MIX_MILD,
    FAULTS = 1 << SIM_MIX_FAULTS,
    GROWTH = 1 << SIM_MIX_GROWTH,
    VIEWS = 1 << SIM_MIX_VIEWS,
    UPKEEP = 1 << SIM_MIX_UPKEEP,
};

static const struct {
    bool (*inject)(struct faults *faults); /* returns false if it does not apply now */
    unsigned mixes;
} kinds[] = {
    {pause_process, MILD | FAULTS | GROWTH | VIEWS},
    {partition, MILD | FAULTS | GROWTH | VIEWS},
    {partition, FAULTS | VIEWS},
    {reset_connections, MILD | FAULTS | GROWTH | VIEWS},
    {restart_site, MILD | FAULTS | GROWTH | VIEWS},
    {restart_site, MILD | FAULTS},
    {jump_wall_clock, MILD | FAULTS | VIEWS},
    {trouble_disk, FAULTS | VIEWS},
    {lose_state_file, MILD | FAULTS | VIEWS},
    {use_up_tokens, FAULTS | VIEWS},
    {kill_txn, FAULTS | VIEWS},
    {upkeep_begin, MILD | FAULTS | GROWTH | VIEWS | UPKEEP},
    {upkeep_begin, GROWTH | VIEWS | UPKEEP},
    {upkeep_begin, GROWTH | VIEWS | UPKEEP},
    {lose_site, GROWTH | VIEWS},
    {trouble_store, GROWTH | VIEWS},
    {restore_store, GROWTH},
    {spoil_link, GROWTH},
    {siege_drive_off_client, FAULTS | VIEWS},
    {siege_cut_link, FAULTS | VIEWS},
    {siege_cut_link, FAULTS | VIEWS},
    {siege_isolate_hosts, FAULTS | VIEWS},
    {siege_isolate_hosts, VIEWS},
    {siege_leave_stale_lock, FAULTS | VIEWS},
    {siege_move_during_grace, FAULTS},
    {siege_suspend_hosts, FAULTS | VIEWS},
};

static void spring_ambush(struct timer *timer, void *context)
{
    struct sim *sim = context;
    struct faults *faults = CONTAINER_OF(timer, struct faults, ambush);
    if (faults->enabled && sim->ambushed.from != sim->ambushed.to && world_chance(sim, 60))
        siege_hold_up(faults, sim->ambushed);
    else
        faults_inject(faults);
}

void faults_init(struct faults *faults, struct sim *sim, enum sim_mix mix)
{
    *faults = (struct faults){.sim = sim, .mix = mix, .ambush.fire = spring_ambush};
    sim->ambush = &faults->ambush;
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (kinds[i].mixes & 1U << mix && world_chance(sim, 70))
            faults->enabled |= UINT64_C(1) << i;
    }
}

/* Gentle faults come one at a time, and leases have been renewed in between. Planned changes need
 * no such room, from each other or before a fault. */
static bool may_inject(const struct faults *faults, size_t kind)
{
    const struct sim *sim = faults->sim;
    struct error error;
    if (!faults_are_gentle(faults) || !sim->disturbed)
        return true;
    if (world_now_us(sim) < faults->over_us + sim->config.lease_us / 4)
        return false;
    return kinds[kind].inject == upkeep_begin ||
           (!upkeep_is_under_way(faults) && oracle_is_steady(sim, &error));
}

void faults_inject(struct faults *faults)
{
    if (!faults->enabled)
        return;
    if (!faults_are_gentle(faults) && world_chance(faults->sim, 70))
        siege_lay_ambush(faults->sim);
    for (size_t attempts = 0; attempts < ATTEMPTS_MAX;) {
        size_t kind = world_below(faults->sim, COUNT_OF(kinds));
        if (faults->enabled & UINT64_C(1) << kind)
            attempts = may_inject(faults, kind) && kinds[kind].inject(faults) ? ATTEMPTS_MAX
                                                                              : attempts + 1;
    }
}

static bool has_homeless_client(const struct sim *sim)
{
    EACH_CLIENT(client, sim) {
        if (client_is_homeless(client))
            return true;
    }
    return false;
}

/* A client may know of no site but one that has been drained, and new terms need every member. */
static void bring_back_needed_sites(const struct faults *faults)
{
    struct sim *sim = faults->sim;
    for (struct node *node = sim->nodes; node < sim->nodes + sim->node_count; node++) {
        if (!node->site && node->run > 0 && (faults->has_changed_lease || has_homeless_client(sim)))
            node_start(node);
    }
}

/* Until then a home keeps the locks of a transaction that its client has given up for lost. */
static bool has_passed_horizon(const struct sim *sim, struct error *error)
{
    EACH_RUNNING_NODE(node, sim) {
        if (node->site->runtime.time.now_us < node->site->cluster.past.horizon_us)
            return error_set(error, "%s still waits out a longer lease", node->process.name);
    }
    return true;
}

void faults_heal(struct faults *faults)
{
    struct sim *sim = faults->sim;
    int64_t lease_us = sim->config.lease_us;
    faults->enabled = 0;
    if (!sim->disturbed)
        return;
    int64_t over_us = later(faults->over_us, faults->command_us);
    sim_run_for(sim, later(over_us + lease_us + lease_us / 8 - world_now_us(sim), 0));
    int64_t until_us = world_now_us(sim) + RECOVERY_LEASES_MAX * lease_us;
    for (struct error error; !sim->stopped; sim_run_for(sim, lease_us / 4)) {
        bring_back_needed_sites(faults);
        sim_drain(sim);
        bool is_steady = oracle_is_steady(sim, &error) && has_passed_horizon(sim, &error);
        if (is_steady && (sim->network.busy || oracle_holdings_agree(sim, &error)))
            break;
        if (world_now_us(sim) > until_us)
            world_fail(sim, is_steady ? SIM_ANSWER : SIM_VIEW, "long after the last fault, %s",
                       error.text);
    }
    TRACE(sim, NULL, "all is healed");
}
