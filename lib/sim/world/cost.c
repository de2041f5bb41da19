#include "sim/world/cost.h"

#include "wire/codec.h"

#include <inttypes.h>

enum {
    WORK_PER_US = 500,
    /* What the driver adds, outside the meter: to decode an event, and to encode a message. */
    EVENT_WORK = 200,
    MESSAGE_BYTE_WORK = 2,
};

uint64_t cost_suspend(const struct sim *sim)
{
    return sim->config.meter ? *sim->config.meter : 0;
}

void cost_resume(struct sim *sim, uint64_t reading)
{
    if (sim->config.meter)
        *sim->config.meter = reading;
}

void cost_begin_turn(struct node *node)
{
    node->turn_began = cost_suspend(node->sim);
}

int64_t cost_now_us(const struct node *node)
{
    uint64_t work = cost_suspend(node->sim) - node->turn_began;
    return later(node->process.busy_until_us, world_now_us(node->sim)) +
           (int64_t)(work / WORK_PER_US);
}

static void check_bound(struct node *node, const char *what, uint64_t count, uint64_t bound)
{
    if (bound && count > bound)
        world_fail(node->sim, SIM_COST, "at %s, %s is %" PRIu64 ", and its bound %" PRIu64,
                   node->process.name, what, count, bound);
}

void cost_end_turn(struct node *node)
{
    struct sim *sim = node->sim;
    struct sim_result *result = &sim->result;
    if (!sim->config.meter)
        return;
    uint64_t work = *sim->config.meter - node->turn_began + EVENT_WORK;
    node->unslept_work += work;
    node->process.busy_until_us = later(node->process.busy_until_us, world_now_us(sim)) +
                                  (int64_t)(node->unslept_work / WORK_PER_US);
    node->unslept_work %= WORK_PER_US;

    result->work += work;
    result->longest_turn = higher(result->longest_turn, work);
    result->peak_bytes = higher(result->peak_bytes, site_memory_bytes(node->site));
    check_bound(node, "the work of a turn", work, sim->bounds.turn);
    check_bound(node, "the work of all sites", result->work, sim->bounds.work);
    check_bound(node, "memory", result->peak_bytes, sim->bounds.bytes);
}

void cost_count_message(struct sim *sim, const struct message *message)
{
    if (!sim->config.meter)
        return;
    uint64_t reading = cost_suspend(sim);
    INVARIANT(encode_message(&sim->encoded, message));
    size_t size = buffer_size(&sim->encoded);
    buffer_consume(&sim->encoded, size);
    sim->result.link_bytes += size;
    cost_resume(sim, reading + size * MESSAGE_BYTE_WORK);
}
