#include "sim/crowds/bystanders.h"

#include "sim/crowds/cast.h"
#include "sim/world/node.h"

#define FLAP_PERIOD_US (20 * MILLISECOND_US)
#define WAIT_MAX_US (50 * MILLISECOND_US)

const char *sim_upset_name(enum sim_upset upset)
{
    static const char *const names[SIM_UPSET_COUNT] = {
        "none", "flapping", "reset", "exodus", "pause", "restart", "join", "failover",
    };
    return names[upset];
}

static bool is_excused(const struct prober *prober)
{
    return prober->bystanders->excuses_busy_site &&
           (prober->home == BUSY_SITE || prober->owner == BUSY_SITE);
}

static void probe(struct timer *timer, void *sim)
{
    struct prober *prober = CONTAINER_OF(timer, struct prober, pause);
    bool declares = prober->client->sim->config.strategy->orders_grants &&
                    prober->client->operation.kind != REQUEST_DECLARE;
    if (prober->client->operation.kind != REQUEST_DECLARE)
        prober->asked_us = world_now_us(sim);
    if (!prober->bystanders->are_leaving)
        sim_do(prober->client, "%s s%d/probe%d", declares ? "declare" : "lock", prober->owner + 1,
               prober->home);
}

static void on_answer(struct timer *timer, void *context)
{
    struct sim *sim = context;
    struct prober *prober = CONTAINER_OF(timer, struct prober, answer);
    struct sim_client *client = prober->client;
    int64_t waited_us = is_excused(prober) ? 0 : world_now_us(sim) - prober->asked_us;
    sim->result.longest_wait_us = later(sim->result.longest_wait_us, waited_us);
    if (sim_outcome(client) != STATUS_OK)
        world_fail(sim, SIM_COST, "%s is refused: %s", client->process.name, sim_error(client));
    else if (waited_us > WAIT_MAX_US)
        world_fail(sim, SIM_COST, "%s has waited %.1f ms", client->process.name,
                   (double)waited_us / MILLISECOND_US);

    if (client->operation.kind == REQUEST_LOCK)
        client_end_txn(client);
    else
        world_set_timer(sim, &prober->pause,
                        client->operation.kind == REQUEST_DECLARE ? 0
                                                                  : prober->bystanders->period_us);
}

/* Adds a client that asks for the keys. */
static struct sim_client *add_holder(struct sim *sim, const char *name, site_id home,
                                     const char *keys)
{
    struct sim_client *client = sim_add_client(sim, name, home);
    if (sim->config.strategy->orders_grants) {
        sim_do(client, "declare %s", keys);
        sim_drain(sim);
    }
    sim_do(client, "lock %s", keys);
    sim_drain(sim);
    return client;
}

static void flap(struct timer *timer, void *context)
{
    struct sim *sim = context;
    struct bystanders *bystanders = CONTAINER_OF(timer, struct bystanders, flap);
    const struct end *end = client_end(WORLD_PICK(sim, bystanders->flappers));
    if (end && !end->connection->severed)
        network_sever(&sim->network, end->connection, 0);
    if (!bystanders->are_leaving)
        world_set_timer(sim, timer, FLAP_PERIOD_US);
}

void bystanders_enter(struct bystanders *bystanders, struct sim *sim, const struct sim_crowd *run)
{
    *bystanders = (struct bystanders){.sim = sim, .flap.fire = flap};
    /* Rarer beside a small crowd, or their own cost would hide how the crowd's grows. */
    bystanders->period_us = later(10 * SECOND_US / (int64_t)run->size, 5 * MILLISECOND_US);
    char name[32], keys[64];
    for (int home = 0; home < CROWD_SITES; home++) {
        snprintf(name, sizeof name, "holder at s%d", home + 1);
        snprintf(keys, sizeof keys, "s1/kept%d s2/kept%d s3/kept%d", home, home, home);
        add_holder(sim, name, (site_id)home, keys);
    }
    /* One has no edge, one blocks another, and one waits. */
    for (int i = 0; i < FLAPPERS && run->upset == SIM_UPSET_FLAPPING; i++)
        bystanders->flappers[i] = add_holder(sim, "flapper", (site_id)i, i ? "wanted" : "unwanted");
    for (size_t i = 0; i < COUNT_OF(bystanders->probers); i++) {
        struct prober *prober = &bystanders->probers[i];
        *prober = (struct prober){.answer.fire = on_answer,
                                  .pause.fire = probe,
                                  .bystanders = bystanders,
                                  .home = (site_id)(i / CROWD_SITES),
                                  .owner = (site_id)(i % CROWD_SITES)};
        snprintf(name, sizeof name, "bystander s%d>s%d", prober->home + 1, prober->owner + 1);
        prober->client = sim_add_client(sim, name, prober->home);
        prober->client->on_answer = &prober->answer;
        world_set_timer(sim, &prober->pause, 0);
    }
}

static bool is_site(const struct sim *sim, const struct process *process)
{
    EACH_RUNNING_NODE(node, sim) {
        if (process == &node->process)
            return true;
    }
    return false;
}

static void reset(struct node *node, bool links)
{
    struct network *network = &node->sim->network;
    LIST_EACH(struct connection, connection, &network->connections, in_list) {
        const struct process *near = connection->ends[0].process;
        bool is_ours = near == &node->process || connection->ends[1].process == &node->process;
        if (is_ours && is_site(node->sim, near) == links)
            network_sever(network, connection, 0);
    }
}

void bystanders_suffer(struct bystanders *bystanders, enum sim_upset upset)
{
    struct sim *sim = bystanders->sim;
    struct node *busy = &sim->nodes[BUSY_SITE];
    int64_t lease_us = sim->config.lease_us;
    sim->disturbed = upset != SIM_UPSET_NONE;
    sim->result.faults += sim->disturbed;
    bystanders->excuses_busy_site = upset > SIM_UPSET_FLAPPING;
    switch (upset) {
    case SIM_UPSET_FLAPPING:
        world_set_timer(sim, &bystanders->flap, 0);
        break;
    case SIM_UPSET_RESET:
    case SIM_UPSET_EXODUS:
        reset(busy, upset == SIM_UPSET_RESET);
        break;
    case SIM_UPSET_PAUSE:
        busy->process.paused_until_us = world_now_us(sim) + lease_us * 3 / 10;
        break;
    case SIM_UPSET_RESTART:
        node_stop(busy, NODE_KILLED, lease_us / 20);
        break;
    case SIM_UPSET_JOIN:
        node_start(&sim->nodes[CROWD_SITES]);
        break;
    case SIM_UPSET_FAILOVER:
        node_stop(busy, NODE_KILLED, NEVER);
        break;
    default:
        break;
    }
}

void bystanders_leave(struct bystanders *bystanders)
{
    struct error error;
    struct sim *sim = bystanders->sim;
    bystanders->are_leaving = true;
    sim_drain(sim);
    for (int tenths = 0; tenths < 30 && !oracle_is_steady(sim, &error); tenths++)
        sim_run_for(sim, sim->config.lease_us / 10);
    sim_drain(sim);
    for (size_t i = 0; i < COUNT_OF(bystanders->probers); i++)
        bystanders->probers[i].client->on_answer = NULL;
}
