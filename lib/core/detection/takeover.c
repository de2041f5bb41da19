#include "detection/takeover.h"

#include "detection/detection.h"

enum {
    BUDGET_MAX = 4096 * STEPS_PER_SEND,
    EAGER_BUDGET_MAX = 6 * STEPS_PER_SEND,
    STEPS_PER_REVIEW = 16 * STEPS_PER_SEND,
    /* A site that only passes on the probes of others must earn something too. */
    US_PER_STEP_EARNED = 256,

    /* The end of an era visits all that a strategy has, and cannot be cut into slices. */
    STRATEGY_BYTES_MAX = 16 << 20,
    STRATEGY_WAITS_MAX = 32768,

    MOVES_MAX = 3,
    CALMS_PER_LEASE = 10,
    RELAPSES_MAX = 10
};

bool takeover_is_possible(const struct detection *detection)
{
    return strategy_detects(detection->runtime->config.strategy) &&
           !cluster_has_old_member(detection->cluster);
}

static void ask(struct detection *detection, const char *reason)
{
    if (detection->runtime->detector != SITE_NONE || !takeover_is_possible(detection))
        return;
    detection->takeover.reason = reason;
    runtime_disturb(detection->runtime);
}

void takeover_serve_novel(struct detection *detection)
{
    if (detection->is_running)
        ask(detection, "only it can follow semaphores and intention modes");
}

/* The budget. */

static void add_to_budget(struct detection *detection, uint64_t steps)
{
    bool is_eager = detection->runtime->config.backstop == BACKSTOP_EAGERLY;
    struct takeover *takeover = &detection->takeover;
    takeover->budget =
        earlier(takeover->budget + (int64_t)steps, is_eager ? EAGER_BUDGET_MAX : BUDGET_MAX);
}

static void count_earnings(struct detection *detection)
{
    const struct runtime *runtime = detection->runtime;
    struct takeover *takeover = &detection->takeover;
    int64_t by_time = (runtime->time.now_us - takeover->counted_us) / US_PER_STEP_EARNED;
    uint64_t waits = runtime->waits_served - takeover->waits_counted;
    takeover->counted_us += by_time * US_PER_STEP_EARNED;
    takeover->waits_counted = runtime->waits_served;
    add_to_budget(detection, (uint64_t)by_time + waits * STEPS_PER_WAIT);
}

void detection_earn(struct detection *detection, size_t waits)
{
    detection->runtime->waits_served += waits;
}

/* Waits earn at the pace of their clients, which may be more than a link can carry. */
static bool has_congested_link(const struct detection *detection)
{
    const struct runtime *runtime = detection->runtime;
    for (site_id id = 0; runtime->driver.is_congested && id < detection->cluster->view->count;
         id++) {
        if (id != runtime->self && runtime->driver.is_congested(runtime->driver.context, id))
            return true;
    }
    return false;
}

static const char *find_excess(const struct detection *detection)
{
    size_t bytes = detection->pool.bytes;
    if (detection->takeover.budget < 0)
        return "a crowd has made it too slow";
    if (bytes > STRATEGY_BYTES_MAX || bytes > runtime_detection_share(detection->runtime))
        return "a crowd has made it too large";
    if (detection->owner->waiting_count > STRATEGY_WAITS_MAX)
        return "too many are waiting";
    return has_congested_link(detection) ? "a link is congested" : NULL;
}

bool detection_spend(struct detection *detection, size_t steps)
{
    struct takeover *takeover = &detection->takeover;
    if (takeover->budget - (int64_t)steps >= takeover->review_below) {
        takeover->budget -= (int64_t)steps;
        return true;
    }
    if (!takeover->is_metered) {
        takeover->budget = BUDGET_MAX;
        return true;
    }
    count_earnings(detection);
    takeover->budget -= (int64_t)steps;
    const char *excess = takeover->reason ? takeover->reason : find_excess(detection);
    if (excess)
        ask(detection, excess);
    takeover->review_below = excess ? INT64_MAX : later(takeover->budget - STEPS_PER_REVIEW, 0);
    return !excess;
}

/* Eras. */

/* The backstop follows a session from home to home with no new era. A strategy cannot. */
void takeover_note_move(struct detection *detection)
{
    struct takeover *takeover = &detection->takeover;
    const struct runtime *runtime = detection->runtime;
    bool is_soon = runtime->time.now_us - takeover->moved_us < runtime->config.lease_us;
    takeover->moves = is_soon ? takeover->moves + 1 : 1;
    takeover->moved_us = runtime->time.now_us;
    if (takeover->is_metered && takeover->moves >= MOVES_MAX)
        takeover->reason = "it keeps having to start over, as when sessions keep resuming";
}

/* Whatever has ended an era of the backstop, the crowd is likely to be there still. */
site_id takeover_choose(struct detection *detection)
{
    const struct takeover *takeover = &detection->takeover;
    bool goes_on = detection->runtime->detector != SITE_NONE && !takeover->is_ending;
    return (takeover->reason || goes_on) && takeover_is_possible(detection)
               ? detection->runtime->self
               : SITE_NONE;
}

int64_t takeover_calm_us(const struct detection *detection, bool has_waiters)
{
    int64_t calm_us = detection->runtime->config.lease_us / CALMS_PER_LEASE;
    return has_waiters ? calm_us << detection->takeover.relapses : calm_us;
}

/* What is too much for the strategy may look calm to the backstop. Each try costs a rebuild. */
static void note_start(struct detection *detection)
{
    struct takeover *takeover = &detection->takeover;
    struct runtime *runtime = detection->runtime;
    if (runtime->time.now_us - takeover->ended_us >= takeover_calm_us(detection, true))
        takeover->relapses = 0;
    else if (takeover->ended_us != 0 && takeover->relapses < RELAPSES_MAX)
        takeover->relapses++;
    runtime->stats.takeovers++;
    if (takeover->reason)
        runtime_log(runtime, "the backstop takes over from %s: %s", runtime->config.strategy->name,
                    takeover->reason);
    else
        runtime_log(runtime, "the backstop takes over from %s, as site %s has asked",
                    runtime->config.strategy->name,
                    cluster_site_name(detection->cluster, runtime->detector));
}

bool takeover_begin_era(struct detection *detection)
{
    struct takeover *takeover = &detection->takeover;
    struct runtime *runtime = detection->runtime;
    bool is_on = runtime->detector != SITE_NONE;
    if (is_on && !takeover_is_possible(detection))
        return false;
    if (is_on && !takeover->is_on)
        note_start(detection);
    if (!is_on && takeover->is_on) {
        runtime_log(runtime, "the backstop hands back to %s", runtime->config.strategy->name);
        takeover->ended_us = runtime->time.now_us;
        add_to_budget(detection, UINT32_MAX);
    }
    takeover->is_on = is_on;
    takeover->is_metered =
        !is_on && runtime->config.backstop != BACKSTOP_NEVER && takeover_is_possible(detection);
    takeover->review_below = takeover->is_metered ? INT64_MAX : 0;
    takeover->is_ending = false;
    takeover->reason = NULL;
    return true;
}

void takeover_end(struct detection *detection)
{
    detection->takeover.is_ending = true;
    runtime_disturb(detection->runtime);
}
