/* Eras: how detection starts over after anything that a strategy could not follow. */
#include "detection/backstop/backstop.h"
#include "detection/strategy.h"
#include "protocol/layout.h"

/* Lets a burst of disturbances, such as many sessions resuming, share one new era. */
#define RESTART_DELAY_US MILLISECOND_US
/* The more there is to rebuild, the longer. */
#define RESTART_DELAY_PER_WAITER_US 2

static bool has_sent_claims(const struct agent *agent)
{
    EACH_WAITING_CLAIM(claim, agent) {
        if (claim->state != CLAIM_UNSENT)
            return true;
    }
    return false;
}

static void clear_queues(struct owner *owner)
{
    LIST_EACH(struct queue, queue, &owner->queues, in_list) {
        queue->detection = NULL;
        LIST_EACH(struct entry, entry, &queue->entries, in_list)
            entry->is_marked = false;
    }
}

static void stop(struct detection *detection)
{
    struct runtime *runtime = detection->runtime;
    runtime->hooks.strategy = &strategy_silent;
    runtime->is_detector_full = false;
    detection->is_running = false;
    detection->state = NULL;
    timers_cancel(&runtime->timers, &detection->wake);
    pool_clear(&detection->pool);
    /* The backstop hangs nothing on them, and under it they may be very many. */
    if (!detection->takeover.is_on)
        clear_queues(detection->owner);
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
    const struct strategy *strategy = runtime->hooks.strategy =
        runtime->detector == SITE_NONE ? runtime->config.strategy : &strategy_backstop;
    if (!takeover_begin_era(detection))
        runtime_disturb(runtime);
    if (runtime->hooks.strategy->start)
        runtime->hooks.strategy->start(detection);
    LIST_EACH(struct queue, queue, &detection->owner->queues, in_list) {
        if (!strategy->rebuild_lock || runtime->hooks.is_disturbed)
            break;
        LOCK_HOOK(detection->owner, queue->lock, rebuild_lock, queue->lock);
    }
    LIST_EACH(struct agent, agent, &detection->home->agents, in_list) {
        if (!strategy->rebuild_agent || runtime->hooks.is_disturbed)
            break;
        strategy->rebuild_agent(detection, agent);
    }
}

void detection_end_era(struct detection *detection)
{
    struct runtime *runtime = detection->runtime;
    INVARIANT(runtime->hooks.is_disturbed);
    runtime->hooks.is_disturbed = false;
    if (detection->is_running && runtime->hooks.has_moved)
        takeover_note_move(detection);
    runtime->hooks.has_moved = false;
    if (detection->is_running)
        stop(detection);
    int64_t delay_us =
        RESTART_DELAY_US + (int64_t)detection->owner->waiting_count * RESTART_DELAY_PER_WAITER_US;
    if (!timer_is_set(&detection->restart))
        timers_set(&runtime->timers, &detection->restart, runtime->time.now_us + delay_us);
}

static void on_restart(struct timer *timer, void *context)
{
    struct detection *detection = CONTAINER_OF(timer, struct detection, restart);
    struct runtime *runtime = context;
    if (runtime->self == SITE_NONE)
        return;
    runtime->era++;
    runtime->detector = takeover_choose(detection);
    for (site_id peer = 0; peer < detection->cluster->view->count; peer++) {
        if (peer != runtime->self)
            runtime_send(runtime, peer, &(struct message){.kind = MESSAGE_ERA});
    }
    start(detection);
}

/* Two sites may start eras of one number at once. That which names the higher site wins. */
static int compare_eras(const struct message *message, const struct runtime *runtime)
{
    uint32_t detector = (site_id)(runtime->detector + 1);
    if (message->era != runtime->era)
        return message->era > runtime->era ? 1 : -1;
    return (message->detector > detector) - (message->detector < detector);
}

/* A site that is between eras itself only takes the number: its own next era will be later. */
void detection_follow_era(struct detection *detection, const struct message *message)
{
    struct runtime *runtime = detection->runtime;
    if (compare_eras(message, runtime) <= 0 || message->detector > SITES_MAX)
        return;
    bool was_running = detection->is_running;
    if (was_running)
        stop(detection);
    runtime->era = message->era;
    runtime->detector = (site_id)(message->detector - 1);
    if (was_running)
        start(detection);
}

bool detection_accepts(const struct detection *detection, const struct message *message)
{
    return detection->is_running && message->detector <= SITES_MAX &&
           compare_eras(message, detection->runtime) >= 0;
}

void detection_receive(struct detection *detection, site_id from, const struct message *message)
{
    INVARIANT(message_is_detection(message->kind));
    if (!detection_accepts(detection, message))
        return;
    if (message->kind < MESSAGE_PROBE)
        resolution_receive(detection, from, message);
    else
        CALL_HOOK(detection->runtime, receive, from, message);
}

void detection_send(struct detection *detection, site_id to, struct message *message)
{
    size_t steps = STEPS_PER_SEND;
    const struct layout *layout = message_layout(message->kind);
    EACH_FIELD(field, layout) {
        if (field->type == FIELD_LIST)
            steps += field_length(field, message) * STEPS_PER_ELEMENT;
    }
    if (detection_spend(detection, steps))
        runtime_send(detection->runtime, to, message);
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
    bool is_backstop = runtime->hooks.strategy == &strategy_backstop;
    if (detection->is_running && is_backstop != (runtime->detector != SITE_NONE))
        return "D3: the hooks are not those that the era names";
    if (detection->is_running && !is_backstop && detection->owner->novel_waiters > 0 &&
        takeover_is_possible(detection))
        return "D3: nobody looks at a wait on a novel lock";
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
