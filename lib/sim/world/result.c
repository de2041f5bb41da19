#include "sim/world/node.h"
#include "sim/world/trace.h"

#include <inttypes.h>
#include <stdarg.h>

const char *sim_violation_name(enum sim_violation violation)
{
    static const char *const names[SIM_VIOLATION_COUNT] = {
        "two holders", "token",        "missed",        "livelock",      "false victim",
        "false cycle", "out of order", "untrue answer", "needless loss", "leak",
        "view",        "cost",         "invariant",     "pause",
    };
    return names[violation];
}

void world_fail(struct sim *sim, enum sim_violation violation, const char *format, ...)
{
    if (sim->stopped)
        return;
    struct error error;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error.text, sizeof error.text, format, arguments);
    va_end(arguments);
    TRACE(sim, NULL, "VIOLATION, %s: %s", sim_violation_name(violation), error.text);

    sim->result.violations[violation]++;
    sim->stopped = !sim->goes_on;
    if (sim_passed(&sim->result))
        error_set(&sim->result.failure, "seed %" PRIu64 ", at %.3f ms: %s: %s", sim->config.seed,
                  (double)world_now_us(sim) / MILLISECOND_US, sim_violation_name(violation),
                  error.text);
}

void world_digest(struct sim *sim, uint64_t event)
{
    sim->result.digest = hash_number(sim->result.digest + event) + (uint64_t)world_now_us(sim);
}

void result_add_stats(struct sim_result *result, const struct site_stats *stats)
{
    result->conflicts += stats->waits;
    result->refuted += stats->refuted;
    result->takeovers += stats->takeovers;
}

const struct sim_result *sim_result(struct sim *sim)
{
    sim->summary = sim->result;
    sim->summary.elapsed_us = world_now_us(sim) - sim->began_us;
    EACH_RUNNING_NODE(node, sim)
        result_add_stats(&sim->summary, site_stats(node->site));
    return &sim->summary;
}

uint64_t sim_result_messages(const struct sim_result *result)
{
    uint64_t count = 0;
    for (size_t i = 0; i < MESSAGE_KIND_LIMIT; i++)
        count += result->messages[i];
    return count;
}

void sim_result_add(struct sim_result *total, const struct sim_result *result)
{
    for (size_t i = 0; i < SIM_VIOLATION_COUNT; i++)
        total->violations[i] += result->violations[i];
    for (size_t i = 0; i < MESSAGE_KIND_LIMIT; i++)
        total->messages[i] += result->messages[i];
    if (sim_passed(total))
        total->failure = result->failure;
    total->elapsed_us += result->elapsed_us;
    total->commits += result->commits;
    total->requests += result->requests;
    total->conflicts += result->conflicts;
    total->victims += result->victims;
    total->retries += result->retries;
    total->promotions += result->promotions;
    total->refuted += result->refuted;
    total->takeovers += result->takeovers;
    total->lost += result->lost;
    total->faults += result->faults;
    total->view_changes += result->view_changes;
    total->breaks += result->breaks;
    total->break_us += result->break_us;
    total->longest_break_us = later(total->longest_break_us, result->longest_break_us);
    total->cycle_members += result->cycle_members;
    total->detection_messages += result->detection_messages;
    total->remote_detection_messages += result->remote_detection_messages;
    total->detection_bytes += result->detection_bytes;
    total->peak_detection_bytes = higher(total->peak_detection_bytes, result->peak_detection_bytes);
    total->work += result->work;
    total->longest_turn = higher(total->longest_turn, result->longest_turn);
    total->link_bytes += result->link_bytes;
    total->peak_bytes = higher(total->peak_bytes, result->peak_bytes);
    total->longest_wait_us = later(total->longest_wait_us, result->longest_wait_us);
    total->digest = hash_number(total->digest) + result->digest;
}
