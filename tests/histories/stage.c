#include "stage.h"

#include "sim/runs/faults.h"
#include "sim/world/store.h"
#include "strategy/registry.h"
#include "suite.h"

#include <stdlib.h>

enum {
    SEEDS = 12,
    SEEDS_MAX = 100,
};

/* Random faults, which strike while a history has the cluster in its rare state. */
static struct {
    struct faults faults;
    struct timer timer;
} shaker;

static void shake(struct timer *timer, void *context)
{
    struct sim *sim = context;
    if (sim->client_count > 0)
        faults_inject(&shaker.faults);
    if (shaker.faults.enabled && world_chance(sim, 60))
        world_set_timer(sim, timer, world_between_us(sim, 0, SECOND_US / 2));
}

static void start_shaking(struct sim *sim)
{
    faults_init(&shaker.faults, sim, sim->store ? SIM_MIX_VIEWS : SIM_MIX_FAULTS);
    shaker.timer = (struct timer){.fire = shake};
    world_set_timer(sim, &shaker.timer, world_between_us(sim, 20000, 1200000));
}

static struct sim_result play(const struct history *history, const char *omitted, uint64_t seed,
                              bool shakes)
{
    struct sim_config config = {
        .strategy = strategy_find("probe"),
        .omitted_rule = omitted,
        .seed = seed,
        .site_count = 3,
        .lease_us = SECOND_US,
        .coordinated = history->setting & STORED,
        .slice = history->setting & SLICED ? 1 : 0,
        .check_interval = history->setting & SLICED ? 50 : 0,
    };
    const char *traced = getenv("UNKNOT_TRACE");
    if (traced && strcmp(traced, omitted ? omitted : "all") == 0)
        config.trace = stdout;
    struct sim *sim = world_create(
        &config, (struct world_options){.spare_sites = 2 * config.coordinated, .bad_clocks = true});
    sim->goes_on = sim->disturbed = sim->oracle.expects_faults = true;
    bool is_gentle = history->violation == SIM_LOSS || history->violation == SIM_ORDER;
    sim->excused_until_us = is_gentle && !shakes ? 0 : NEVER;
    wait_between_ms(sim, 1500, 2500);
    if (shakes)
        start_shaking(sim);
    history->play(sim);
    wait_ms(sim, 3000);
    struct error error;
    sim_drain(sim);
    if (!shakes && oracle_is_steady(sim, &error) && !oracle_holdings_agree(sim, &error))
        world_fail(sim, SIM_ANSWER, "%s", error.text);
    struct sim_result result = *sim_result(sim);
    sim_destroy(sim);
    return result;
}

void check_history(const struct history *history)
{
    bool is_needed = !history->rule;
    const char *name = history->rule ? history->rule : "every rule";
    uint64_t first = test_seed();
    for (uint64_t i = 0; i < (is_needed ? SEEDS : SEEDS_MAX); i++) {
        struct sim_result result = play(history, NULL, first + i, false);
        ck_assert_msg(sim_passed(&result), "with %s: %s", name, result.failure.text);
        is_needed = is_needed ||
                    play(history, history->rule, first + i, false).violations[history->violation];
    }
    ck_assert_msg(is_needed, "nothing goes wrong without %s", history->rule);

    if (history->violation == SIM_VIEW || history->violation == SIM_TOKEN)
        return;
    const char *count = getenv("UNKNOT_SHAKES");
    for (uint64_t i = 0; i < (count ? strtoull(count, NULL, 10) : SEEDS); i++) {
        struct sim_result result = play(history, NULL, first + i, true);
        ck_assert_msg(sim_passed(&result), "%s, shaken: %s", name, result.failure.text);
    }
}

static bool is_named(const struct process *process, const char *names)
{
    size_t size = strlen(process->name);
    for (const char *at = names; (at = strstr(at, process->name)); at += size) {
        if ((at == names || at[-1] == ' ') && (at[size] == ' ' || !at[size]))
            return true;
    }
    return false;
}

/* Returns NULL after the last. */
static struct process *process_at(struct sim *sim, size_t index)
{
    if (index < sim->node_count)
        return &sim->nodes[index].process;
    index -= sim->node_count;
    if (index < sim->client_count)
        return &sim->clients[index]->process;
    return index == sim->client_count && sim->store ? &sim->store->process : NULL;
}

static uint64_t bits(struct sim *sim, const char *names, const char *opposite)
{
    bool is_rest = strcmp(names, "*") == 0;
    uint64_t set = 0;
    for (size_t i = 0; process_at(sim, i); i++)
        set |=
            is_named(process_at(sim, i), is_rest ? opposite : names) ? process_at(sim, i)->bit : 0;
    ck_assert_msg(set, "nobody is called %s", names);
    return is_rest ? ~set : set;
}

static int64_t after_ms(const struct sim *sim, int64_t ms)
{
    return world_now_us(sim) + ms * MILLISECOND_US;
}

struct node *site(struct sim *sim, const char *name)
{
    size_t index = strtoul(name + 1, NULL, 10) - 1;
    ck_assert_uint_lt(index, sim->node_count);
    return &sim->nodes[index];
}

struct sim_client *client(struct sim *sim, const char *name, const char *home, const char *line)
{
    struct sim_client *added = client_create(sim, name, site(sim, home));
    client_start(added);
    while (added->is_waiting && world_step(sim, NEVER))
        continue;
    if (sim_outcome(added) == STATUS_OK)
        sim_do(added, "%s", line);
    wait_ms(sim, 1);
    return added;
}

void commit(struct sim_client *client)
{
    if (!client->is_waiting)
        client_end_txn(client);
}

void start(struct sim *sim, const char *name)
{
    if (!site(sim, name)->site)
        node_start(site(sim, name));
}

void wait_ms(struct sim *sim, int64_t ms)
{
    sim_run_for(sim, ms * MILLISECOND_US);
}

void wait_between_ms(struct sim *sim, int64_t least_ms, int64_t most_ms)
{
    sim_run_for(sim, world_between_us(sim, least_ms * MILLISECOND_US, most_ms * MILLISECOND_US));
}

void wait_for_message(struct sim *sim, const char *from, const char *to, enum message_kind kind)
{
    const struct link *link = &site(sim, to)->links[site(sim, from)->index];
    for (int64_t until_us = after_ms(sim, 1000); world_step(sim, until_us);) {
        const struct packet *next = link->end ? link->end->first : NULL;
        if (next && next->kind == PACKET_MESSAGE && next->message.kind == kind)
            return;
    }
}

void wait_for_state(struct sim *sim, const char *name, enum member_state state)
{
    for (int64_t until_us = after_ms(sim, 3000); world_step(sim, until_us);) {
        site_id id = view_find(sim->store->view, name);
        if (id != SITE_NONE && sim->store->view->members[id].state == state)
            return;
    }
}

void hold_up(struct sim *sim, const char *from, const char *to, int64_t ms)
{
    network_cut(&sim->network,
                (struct cut){bits(sim, from, to), bits(sim, to, from), after_ms(sim, ms)});
}

void cut(struct sim *sim, const char *some, const char *others, int64_t ms)
{
    hold_up(sim, some, others, ms);
    hold_up(sim, others, some, ms);
}

void reset(struct sim *sim, const char *some, const char *others)
{
    uint64_t a = bits(sim, some, others), b = bits(sim, others, some);
    LIST_EACH(struct connection, connection, &sim->network.connections, in_list) {
        uint64_t ends = connection->ends[0].process->bit | connection->ends[1].process->bit;
        if (ends & a && ends & b)
            network_sever(&sim->network, connection, 0);
    }
}

void freeze(struct sim *sim, const char *names, int64_t ms)
{
    for (size_t i = 0; process_at(sim, i); i++) {
        if (is_named(process_at(sim, i), names))
            process_at(sim, i)->paused_until_us = after_ms(sim, ms);
    }
}

void stop(struct sim *sim, const char *name, enum node_ending ending, int64_t ms)
{
    if (site(sim, name)->site)
        node_stop(site(sim, name), ending, ms * MILLISECOND_US);
}

void lose_state_file(struct sim *sim, const char *name)
{
    /* No guarantee is made if those who remember it fail as well. */
    shaker.faults.enabled = 0;
    stop(sim, name, NODE_KILLED, 10);
    site(sim, name)->disk = (struct site_state){0};
}

void empty_store(struct sim *sim)
{
    /* No guarantee is made if a site that has seen no view finds it so, and cannot ask the others.
     */
    shaker.faults.enabled = 0;
    free(sim->store->backup);
    sim->store->backup = NULL;
    store_restore(sim->store);
}

void kill_txns(struct sim *sim, const char *name)
{
    struct node *node = site(sim, name);
    if (!node_is_awake(node))
        return;
    node_enter(node);
    LIST_EACH_SAFE(struct agent, agent, &node->site->home.agents, in_list)
        site_kill(node->site, &agent->txn);
    node_leave(node);
}

void drain(struct sim *sim, const char *name)
{
    struct node *node = site(sim, name);
    struct error error;
    if (!node->site || node->process.paused_until_us > world_now_us(sim))
        return;
    node_enter(node);
    node->is_draining = site_drain(node->site, &error);
    node_leave(node);
}
