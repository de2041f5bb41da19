#include "sim/world/client.h"
#include "sim/world/node.h"
#include "sim/world/store.h"
#include "sim/world/trace.h"

#include <stdlib.h>

enum {
    SLOW_LINK_FACTOR = 20,
    DRIFT_MAX_PPM = 4900, /* either way, so that two rates differ by under 1% */
    START_LEASES_MAX = 10,
};

uint64_t world_below(struct sim *sim, uint64_t bound)
{
    return random_below(&sim->random, bound);
}

bool world_chance(struct sim *sim, uint64_t percent)
{
    return world_below(sim, 100) < percent;
}

int64_t world_between_us(struct sim *sim, int64_t least_us, int64_t most_us)
{
    return least_us + (int64_t)world_below(sim, (uint64_t)(most_us - least_us) + 1);
}

void world_set_timer(struct sim *sim, struct timer *timer, int64_t after_us)
{
    network_set_timer(&sim->network, timer, world_now_us(sim) + after_us);
}

bool world_step(struct sim *sim, int64_t limit_us)
{
    if (sim->network.busy == 0)
        sim->fruitless_messages = 0;
    return !sim->stopped && network_step(&sim->network, sim, limit_us);
}

void world_add_process(struct sim *sim, struct process *process, const char *name)
{
    process_init(process, name);
    process->bit = sim->processes < 64 ? UINT64_C(1) << sim->processes++ : 0;
    process->clock_offset_us = world_between_us(sim, 1, 1000 * SECOND_US);
    if (sim->bad_clocks) {
        int64_t drifts_ppm[] = {-DRIFT_MAX_PPM, DRIFT_MAX_PPM,
                                world_between_us(sim, -DRIFT_MAX_PPM, DRIFT_MAX_PPM)};
        process->drift_ppm = WORLD_PICK(sim, drifts_ppm);
    }
}

int64_t world_link_delay_us(struct sim *sim, int64_t usual_us)
{
    bool is_slow = sim->config.uneven && world_chance(sim, sim->slow_link_percent);
    int64_t delay_us = is_slow ? SLOW_LINK_FACTOR * usual_us : usual_us;
    sim->longest_delay_us = later(sim->longest_delay_us, delay_us);
    return delay_us;
}

static void take_config(struct sim *sim, const struct sim_config *given)
{
    struct sim_config *config = &sim->config;
    *config = *given;
    config->site_count = given->site_count ? given->site_count : 1;
    config->link_delay_us = given->link_delay_us ? given->link_delay_us : 100;
    config->lease_us = given->lease_us ? given->lease_us : 10 * SECOND_US;
    sim->lease_us = config->lease_us;
    config->detect_interval_us =
        given->detect_interval_us ? given->detect_interval_us : 20 * MILLISECOND_US;
    if (given->delays_us) {
        size_t size = config->site_count * config->site_count * sizeof *given->delays_us;
        config->delays_us = memcpy(pool_alloc(&sim->pool, size), given->delays_us, size);
    }
}

static void create_nodes(struct sim *sim, size_t spare_sites)
{
    size_t founders = sim->config.site_count;
    sim->node_count = founders + spare_sites;
    INVARIANT(sim->node_count <= SITES_MAX);
    sim->nodes = pool_alloc(&sim->pool, sim->node_count * sizeof *sim->nodes);
    sim->first_view = view_create(NULL, founders);
    for (size_t i = 0; i < sim->node_count; i++)
        node_init(sim, &sim->nodes[i], i);
    for (size_t i = 0; i < founders; i++) {
        struct member member = node_member(&sim->nodes[i]);
        view_set_member(sim->first_view, (site_id)i, &member);
    }
    for (size_t i = 0; i < founders; i++)
        node_start(&sim->nodes[i]);
}

static void wait_until_ready(struct sim *sim)
{
    struct error error;
    int64_t pause_us = sim->config.link_delay_us;
    for (sim_drain(sim); !oracle_is_steady(sim, &error) && !sim->stopped; sim_drain(sim)) {
        if (world_now_us(sim) > START_LEASES_MAX * sim->config.lease_us) {
            world_fail(sim, SIM_VIEW, "the cluster does not start: %s", error.text);
            sim->stopped = true;
        }
        sim_run_for(sim, pause_us);
        pause_us = earlier(2 * pause_us, sim->config.lease_us / 10);
    }
    /* Drain leaves renewals in flight, and the first ones bring the leases that grants rest on. */
    sim_run_for(sim, 4 * sim->longest_delay_us);
    sim_drain(sim);
}

struct sim *world_create(const struct sim_config *config, struct world_options options)
{
    static const uint64_t slow_link_percents[] = {0, 15, 40};
    struct sim *sim = calloc(1, sizeof *sim);
    INVARIANT(sim);
    pool_init(&sim->pool, false);
    take_config(sim, config);
    sim->random = hash_number(config->seed);
    sim->bad_clocks = options.bad_clocks;
    sim->slow_link_percent = WORLD_PICK(sim, slow_link_percents);
    network_init(&sim->network, random_next(&sim->random), config->uneven);
    list_init(&sim->names);
    list_init(&sim->oracle.knots);
    keys_init(sim);

    sim->config.trace = config->trace_renewals ? config->trace : NULL;
    sim->store = config->coordinated ? store_create(sim) : NULL;
    create_nodes(sim, options.spare_sites);
    wait_until_ready(sim);
    sim->config.trace = config->trace;

    EACH_RUNNING_NODE(node, sim) {
        sim->oracle.resting_detection_bytes =
            higher(sim->oracle.resting_detection_bytes, node->site->detection.pool.bytes);
    }
    sim->began_us = sim->progress_us = world_now_us(sim);
    if (sim_passed(&sim->result))
        sim->result = (struct sim_result){0};
    return sim;
}

struct sim *sim_create(const struct sim_config *config)
{
    struct sim *sim = world_create(config, (struct world_options){0});
    sim->goes_on = true;
    return sim;
}

void sim_destroy(struct sim *sim)
{
    EACH_CLIENT(client, sim) {
        if (client->channel)
            channel_destroy(client->channel);
    }
    EACH_RUNNING_NODE(node, sim)
        site_destroy(node->site);
    for (size_t i = 0; i < sim->node_count; i++)
        free(sim->nodes[i].debts);
    if (sim->store)
        store_destroy(sim->store);
    network_free(&sim->network);
    buffer_free(&sim->encoded);
    text_free(&sim->line);
    free(sim->first_view);
    pool_clear(&sim->pool);
    free(sim);
}

int64_t sim_now_us(const struct sim *sim)
{
    return world_now_us(sim);
}

struct site *sim_site(const struct sim *sim, site_id site)
{
    return world_site(sim, site);
}
