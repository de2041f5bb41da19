/* Eras: how detection starts over after anything that a strategy could not follow. */
#include "detection/strategy.h"

/* Lets a burst of disturbances, such as many sessions resuming, share one new era. */
#define RESTART_DELAY_US MILLISECOND_US

static bool has_sent_claims(const struct agent *agent)
{
    EACH_WAITING_CLAIM(claim, agent) {
        if (claim->state != CLAIM_UNSENT)
            return true;
    }
    return false;
}

static void stop(struct detection *detection)
{
    struct runtime *runtime = detection->runtime;
    runtime->hooks.strategy = &strategy_silent;
    detection->is_running = false;
    detection->state = NULL;
    timers_cancel(&runtime->timers, &detection->wake);
    pool_clear(&detection->pool);
    LIST_EACH(struct queue, queue, &detection->owner->queues, in_list) {
        queue->detection = NULL;
        LIST_EACH(struct entry, entry, &queue->entries, in_list)
            entry->detection = NULL;
    }
    LIST_EACH(struct agent, agent, &detection->home->agents, in_list) {
        agent->detection = NULL;
        list_init(&agent->ballots);
        EACH_WAITING_CLAIM(claim, agent)
            claim->promoted = false;
        /* What was safe to admit in the old era may not be in the new one. */
        if (runtime->config.strategy->orders_grants && has_sent_claims(agent))
            wait_again(detection->home, agent);
    }
}

static void start(struct detection *detection)
{
    struct runtime *runtime = detection->runtime;
    INVARIANT(!detection->is_running && runtime->self != SITE_NONE);
    detection->is_running = true;
    runtime->hooks.strategy = runtime->config.strategy;
    if (runtime->hooks.strategy->start)
        runtime->hooks.strategy->start(detection);
    LIST_EACH(struct queue, queue, &detection->owner->queues, in_list)
        LOCK_HOOK(detection->owner, queue->lock, rebuild_lock, queue->lock);
    LIST_EACH(struct agent, agent, &detection->home->agents, in_list)
        CALL_HOOK(runtime, rebuild_agent, agent);
}

void detection_end_era(struct detection *detection)
{
    struct runtime *runtime = detection->runtime;
    INVARIANT(runtime->hooks.is_disturbed);
    runtime->hooks.is_disturbed = false;
    if (detection->is_running)
        stop(detection);
    if (!timer_is_set(&detection->restart))
        timers_set(&runtime->timers, &detection->restart, runtime->time.now_us + RESTART_DELAY_US);
}

static void on_restart(struct timer *timer, void *context)
{
    struct detection *detection = CONTAINER_OF(timer, struct detection, restart);
    struct runtime *runtime = context;
    if (runtime->self == SITE_NONE)
        return;
    runtime->era++;
    for (site_id peer = 0; peer < detection->cluster->view->count; peer++) {
        if (peer != runtime->self)
            runtime_send(runtime, peer, &(struct message){.kind = MESSAGE_ERA});
    }
    start(detection);
}

/* A site that is between eras itself only takes the number: its own next era will be later. */
void detection_follow_era(struct detection *detection, uint64_t era)
{
    INVARIANT(era > detection->runtime->era);
    bool was_running = detection->is_running;
    if (was_running)
        stop(detection);
    detection->runtime->era = era;
    if (was_running)
        start(detection);
}

void detection_receive(struct detection *detection, site_id from, const struct message *message)
{
    INVARIANT(message_is_detection(message->kind));
    if (!detection->is_running || message->era != detection->runtime->era)
        return;
    if (message->kind < MESSAGE_PROBE)
        resolution_receive(detection, from, message);
    else
        CALL_HOOK(detection->runtime, receive, from, message);
}

void detection_wake_at(struct detection *detection, int64_t at_us)
{
    struct runtime *runtime = detection->runtime;
    struct timer *wake = &detection->wake;
    INVARIANT(detection->is_running);
    if (!timer_is_set(wake) || at_us < wake->at_us)
        timers_set(&runtime->timers, wake, later(at_us, runtime->time.now_us + 1));
}

static void on_wake(struct timer *timer, void *context)
{
    const struct runtime *runtime = context;
    if (runtime->hooks.strategy->timer)
        runtime->hooks.strategy->timer(CONTAINER_OF(timer, struct detection, wake));
}

void detection_init(struct detection *detection, struct home *home, struct owner *owner)
{
    struct runtime *runtime = home->runtime;
    *detection = (struct detection){.runtime = runtime,
                                    .cluster = home->cluster,
                                    .home = home,
                                    .owner = owner,
                                    .restart.fire = on_restart,
                                    .wake.fire = on_wake};
    pool_init(&detection->pool, runtime->config.slabs);
    runtime->detection_pool = &detection->pool;
    runtime->hooks.detection = detection;
    runtime->hooks.drop_ballots = resolution_drop_ballots;
    if (runtime->self != SITE_NONE)
        start(detection);
}

const char *detection_check(const struct detection *detection)
{
    const struct runtime *runtime = detection->runtime;
    if (detection->is_running == (runtime->hooks.strategy == &strategy_silent))
        return "D1: the hooks do not match the era";
    if (detection->is_running)
        return NULL;
    if (runtime->self != SITE_NONE && !timer_is_set(&detection->restart))
        return "D1: no era is running, and none is due";
    bool has_state = detection->pool.bytes > 0;
    LIST_EACH(struct queue, queue, &detection->owner->queues, in_list)
        has_state |= queue->detection != NULL;
    LIST_EACH(struct agent, agent, &detection->home->agents, in_list)
        has_state |= agent->detection || !list_empty(&agent->ballots);
    return has_state ? "D2: state has outlived its era" : NULL;
}
