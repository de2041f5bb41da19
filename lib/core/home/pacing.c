#include "home/pacing.h"

#include "home/session.h"

/* A session stays contended for this long, or for eight transactions that meet no contention. */
#define MARK_US SECOND_US
#define MARK_WEAR_US (MARK_US / 8)

/* A victim narrows the window by this share of those inside; a commit widens it by this much. */
#define NARROWING 0.05
#define WIDENING 0.02

/* The longest that any request is held back. */
#define PATIENCE_MAX_US (5 * SECOND_US)

/* The bounds on how long those inside may all stand still before more are let in. */
#define STALL_MIN_US (10 * MILLISECOND_US)
#define STALL_MAX_US (500 * MILLISECOND_US)

/* Throughput peaks when about a third of the transactions are blocked, and falls beyond that. */
static bool is_crowded(const struct pacing *pacing)
{
    return 3 * pacing->blocked >= pacing->inside;
}

static bool has_room(const struct home *home)
{
    const struct pacing *pacing = &home->pacing;
    return pacing->window == 0 || home->runtime->config.limits.pacing_floor == 0 ||
           (double)pacing->inside < pacing->window;
}

static int64_t client_now_us(const struct session *session)
{
    return session->sent_us + (session->home->runtime->time.now_us - session->received_us);
}

static void set_state(struct home *home, struct pace *pace, enum pace_state state)
{
    struct pacing *pacing = &home->pacing;
    bool was_inside = pace->state >= PACE_INSIDE, is_inside = state >= PACE_INSIDE;
    if (pace->state == PACE_HELD_BACK) {
        list_remove(&pace->in_list);
        timers_cancel(&home->runtime->timers, &pace->patience);
    }
    if (!was_inside)
        pace->since_us = home->runtime->time.now_us;
    pacing->inside += (size_t)is_inside - was_inside;
    pacing->blocked += (size_t)(state == PACE_BLOCKED) - (pace->state == PACE_BLOCKED);
    pacing->held_back += (size_t)(state == PACE_HELD_BACK) - (pace->state == PACE_HELD_BACK);
    pace->state = state;
}

static void let_in(struct home *home, struct session *session)
{
    struct pace *pace = &session->pace;
    INVARIANT(pace->state == PACE_HELD_BACK);
    /* Its time in line says nothing about whether it still contends. */
    pace->contended_until_us += home->runtime->time.now_us - pace->since_us;
    set_state(home, pace, PACE_INSIDE);
    EACH_WAITING_CLAIM(claim, &session->agent)
        agent_admit(home, &session->agent, claim);
}

/* Lets in the first in line, if there is room. Returns whether it did. */
static bool let_next_in(struct home *home)
{
    struct pacing *pacing = &home->pacing;
    if (pacing->held_back == 0 || !has_room(home))
        return false;
    struct list *line = list_empty(&pacing->retries) ? &pacing->newcomers : &pacing->retries;
    let_in(home, LIST_HEAD_ITEM(line, struct session, pace.in_list));
    return true;
}

/* One at a time and by a timer, so that they come after the release that has made room. */
static void on_turn(struct timer *timer, void *context)
{
    struct runtime *runtime = context;
    if (let_next_in(CONTAINER_OF(timer, struct home, pacing.turn)))
        timers_set(&runtime->timers, timer, runtime->time.now_us);
}

static void offer_turns(struct home *home)
{
    if (home->pacing.held_back > 0)
        timers_set(&home->runtime->timers, &home->pacing.turn, home->runtime->time.now_us);
}

/* A deadlock that is yet to be looked for stops them too, and letting more in makes that worse. */
static int64_t stall_us(const struct home *home)
{
    const struct runtime *runtime = home->runtime;
    int64_t unseen_us =
        runtime->config.strategy->is_periodic ? runtime->config.detect_interval_us : 0;
    int64_t span_us = 2 * (home->pacing.usual_stay_us + unseen_us);
    return home->pacing.progress_us + later(STALL_MIN_US, earlier(span_us, STALL_MAX_US));
}

/* Those inside may be waiting for one that is held back, or may just keep their locks for long. */
static void on_stall(struct timer *timer, void *context)
{
    struct runtime *runtime = context;
    struct home *home = CONTAINER_OF(timer, struct home, pacing.stall);
    struct pacing *pacing = &home->pacing;
    if (pacing->held_back == 0)
        return;
    if (runtime->time.now_us >= stall_us(home)) {
        pacing->window = 2 * (double)higher(pacing->inside, 1);
        pacing->progress_us = runtime->time.now_us;
        offer_turns(home);
    }
    timers_set(&runtime->timers, timer, stall_us(home));
}

static void on_patience(struct timer *timer, void *context)
{
    (void)context;
    struct session *session = CONTAINER_OF(timer, struct session, pace.patience);
    let_in(session->home, session);
}

static void hold_back(struct home *home, struct pace *pace, int64_t patience_us)
{
    struct runtime *runtime = home->runtime;
    struct pacing *pacing = &home->pacing;
    if (pacing->held_back == 0)
        pacing->progress_us = runtime->time.now_us;
    set_state(home, pace, PACE_HELD_BACK);
    list_append(pace->is_retry ? &pacing->retries : &pacing->newcomers, &pace->in_list);
    timers_set(&runtime->timers, &pace->patience, runtime->time.now_us + patience_us);
    if (!timer_is_set(&pacing->stall))
        timers_set(&runtime->timers, &pacing->stall, stall_us(home));
    runtime->stats.paced++;
}

void pacing_on_first_wait(struct home *home, struct session *session, int64_t timeout_us)
{
    struct pace *pace = &session->pace;
    INVARIANT(pace->state == PACE_OUTSIDE && session->agent.wait.first && timeout_us != 0);
    if (pace->contended_until_us <= client_now_us(session)) {
        pace->contended_until_us = 0;
        return;
    }
    pace->contended_until_us -= MARK_WEAR_US;
    if (home->pacing.held_back == 0 && has_room(home))
        set_state(home, pace, PACE_INSIDE);
    else
        hold_back(home, pace,
                  timeout_us < 0 ? PATIENCE_MAX_US : earlier(timeout_us / 10, PATIENCE_MAX_US));
}

void pacing_on_queued(struct home *home, struct session *session)
{
    const struct runtime *runtime = home->runtime;
    /* A strategy that orders grants has no victims, and a wait with nothing held blocks nobody. */
    if (runtime->config.limits.pacing_floor == 0 || runtime->config.strategy->orders_grants ||
        !session->agent.wait.held_before)
        return;
    session->pace.contended_until_us = client_now_us(session) + MARK_US;
    set_state(home, &session->pace, PACE_BLOCKED);
}

void pacing_on_victim(struct home *home, struct session *session)
{
    struct pacing *pacing = &home->pacing;
    double floor = (double)home->runtime->config.limits.pacing_floor;
    double inside = (double)pacing->inside;
    pacing_on_queued(home, session);
    if (floor == 0 || !is_crowded(pacing))
        return;
    if (pacing->window == 0 || pacing->window > inside)
        pacing->window = inside;
    pacing->window -= NARROWING * inside;
    if (pacing->window < floor)
        pacing->window = floor;
}

void pacing_on_wait_closed(struct home *home, struct session *session)
{
    struct pace *pace = &session->pace;
    if (pace->state == PACE_HELD_BACK)
        set_state(home, pace, PACE_OUTSIDE);
    else if (pace->state == PACE_BLOCKED)
        set_state(home, pace, PACE_INSIDE);
}

void pacing_on_end(struct home *home, struct session *session)
{
    struct pacing *pacing = &home->pacing;
    struct pace *pace = &session->pace;
    int64_t now_us = home->runtime->time.now_us;
    INVARIANT(!session->agent.wait.first);
    if (pace->state == PACE_OUTSIDE)
        return;
    if (session->state == SESSION_RUNNING) {
        pacing->usual_stay_us += (now_us - pace->since_us - pacing->usual_stay_us) / 8;
        if (pacing->held_back > 0)
            pacing->window += WIDENING;
    }
    set_state(home, pace, PACE_OUTSIDE);
    pacing->progress_us = now_us;
    offer_turns(home);
}

void pacing_on_open(struct session *session, const struct request *request)
{
    int64_t latest_us = request->sent_us + MARK_US;
    session->pace.contended_until_us = later(0, earlier(request->contended_until_us, latest_us));
    session->pace.patience.fire = on_patience;
}

void pacing_init(struct home *home)
{
    list_init(&home->pacing.retries);
    list_init(&home->pacing.newcomers);
    home->pacing.stall.fire = on_stall;
    home->pacing.turn.fire = on_turn;
}
