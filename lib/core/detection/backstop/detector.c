#include "detection/backstop/detector.h"

#include "detection/backstop/mirror.h"

enum {
    STEPS_PER_SLICE = 2 * SLICE,
    /* Hunts follow each other at once while they take no more steps than these earn. */
    STEPS_PER_ROW = 16,
    STEPS_PER_EDGE_NAMED = 16,
    /* A step beyond that puts the next hunt off by this long, some hundred times what it took. So
     * a long chain is walked once for many new waiters, and not for each. */
    UNPAID_STEP_US = 8,

    /* No further deadlock is named while those without a verdict have so many edges. */
    AWAITED_EDGES_MAX = 128,
    /* A verdict is lost when a member is linked to this site but not to the resolver's home. */
    VERDICTS_AWAITED_PER_LEASE = 4,
    REFUTED_EDGE_US = 50,

    /* So few waiting claims, not counting bare ones, are no crowd. */
    CALM_CROWD_MAX = 32
};

/*
 * A deadlock that has been handed to resolution. The census lags, so what will be changed is set
 * aside until the verdict. A refutation does not say which edge was stale, and any other may be on
 * a real cycle too. So one claim, drawn by lot, is then set aside for a while instead.
 */
struct open_case {
    struct timer timer;
    uint64_t round; /* 0 once it has been refuted */
    size_t edge_count;
    struct claim_id aside, by_lot;
    enum aside extent;
};

static int64_t now_us(const struct backstop_detector *detector)
{
    return detector->detection->runtime->time.now_us;
}

void backstop_detector_init(struct backstop_detector *detector, struct detection *detection)
{
    *detector = (struct backstop_detector){.detection = detection,
                                           .hunt.census = &detector->census,
                                           .cases.pool = &detection->pool,
                                           .calm_since_us = detection->runtime->time.now_us};
    census_init(&detector->census, &detection->pool, detection->runtime->config.table_seed);
    for (site_id owner = 0; owner < detection->cluster->view->count; owner++) {
        if (view_has(detection->cluster->view, owner))
            detection_send(detection, owner, &(struct message){.kind = MESSAGE_SUBSCRIBE});
    }
}

static void send_counted(struct backstop_detector *detector, site_id owner)
{
    struct counted_message counted = {detector->uncounted[owner], detector->is_full};
    detection_send(detector->detection, owner,
                   &(struct message){.kind = MESSAGE_COUNTED, .counted = counted});
    detector->uncounted[owner] = 0;
}

static void review_memory(struct backstop_detector *detector)
{
    const struct view *view = detector->detection->cluster->view;
    if (detector->is_full == runtime_is_full_of_waits(detector->detection->runtime))
        return;
    detector->is_full = !detector->is_full;
    for (site_id owner = 0; owner < view->count; owner++) {
        if (view_has(view, owner))
            send_counted(detector, owner);
    }
}

void backstop_detector_on_rows(struct backstop_detector *detector, site_id owner,
                               const struct rows_message *message)
{
    struct detection *detection = detector->detection;
    for (size_t i = 0; i < message->row_count; i++) {
        struct census_row row = message->rows[i];
        row.is_unspoken |= !runtime_is_linked(detection->runtime, row.claim.txn.home);
        /* A session that keeps moving would keep ending the strategy's eras. */
        if (census_apply(&detector->census, owner, &row))
            detector->calm_since_us = NEVER;
    }
    detector->paid_steps += STEPS_PER_ROW * message->row_count;
    detector->uncounted[owner] += message->row_count;
    if (detector->uncounted[owner] >= ROWS_PER_BATCH)
        send_counted(detector, owner);
}

static void close_case(struct backstop_detector *detector, struct open_case *open)
{
    timers_cancel(&detector->cases, &open->timer);
    pool_free(&detector->detection->pool, open, sizeof *open);
}

void backstop_detector_on_verdict(struct backstop_detector *detector, uint64_t round,
                                  bool confirmed)
{
    struct open_case *open = ledger_find(&detector->awaited, round);
    if (!open)
        return;
    ledger_remove(&detector->awaited, round);
    detector->awaited_edges -= open->edge_count;
    /* A victim's claims are about to go, and a waiter that is let through gets a new row. */
    if (confirmed) {
        close_case(detector, open);
        return;
    }
    census_restore(&detector->census, &open->aside, open->extent);
    census_set_aside(&detector->census, &open->by_lot, ASIDE_CLAIM);
    open->round = 0;
    int64_t rest_us = detector->detection->runtime->config.detect_interval_us +
                      (int64_t)open->edge_count * REFUTED_EDGE_US;
    timers_set(&detector->cases, &open->timer, now_us(detector) + rest_us);
}

static void on_case_timer(struct timer *timer, void *context)
{
    struct backstop_detector *detector = context;
    struct open_case *open = CONTAINER_OF(timer, struct open_case, timer);
    if (open->round != 0) {
        backstop_detector_on_verdict(detector, open->round, false);
        return;
    }
    census_restore(&detector->census, &open->by_lot, ASIDE_CLAIM);
    close_case(detector, open);
}

static void open_case(struct backstop_detector *detector)
{
    struct detection *detection = detector->detection;
    struct runtime *runtime = detection->runtime;
    struct hunt *hunt = &detector->hunt;
    struct edge weakest = *resolution_weakest_edge(detection, hunt->edges, hunt->edge_count);
    hunt_centre_on(hunt, &weakest.waiting.txn);

    struct open_case *open = pool_alloc(&detection->pool, sizeof *open);
    *open = (struct open_case){.timer.fire = on_case_timer,
                               .round = ++detector->last_round,
                               .edge_count = hunt->edge_count,
                               .aside = weakest.waiting,
                               .extent = weakest.soft ? ASIDE_SOFT_EDGES : ASIDE_WAIT};
    open->by_lot = hunt->edges[hash_number(open->round) % hunt->edge_count].waiting;
    ledger_add(&detector->awaited, &detection->pool, open->round, open);
    detector->awaited_edges += open->edge_count;
    detector->paid_steps += STEPS_PER_EDGE_NAMED * open->edge_count;
    timers_set(&detector->cases, &open->timer,
               now_us(detector) + runtime->config.lease_us / VERDICTS_AWAITED_PER_LEASE);

    resolution_start(detection, hunt->edges, hunt->edge_count,
                     &(struct finder){.site = runtime->self, .round = open->round});
    hunt_leave(hunt);
    census_set_aside(&detector->census, &open->aside, open->extent);
}

/* When the hunt can go on, or a new one begin. */
static int64_t hunt_due_us(const struct backstop_detector *detector)
{
    if (detector->awaited_edges >= AWAITED_EDGES_MAX)
        return NEVER;
    if (detector->hunt.is_on)
        return now_us(detector);
    return list_empty(&detector->census.suspects) ? NEVER : detector->next_hunt_us;
}

static void hunt_one_slice(struct backstop_detector *detector)
{
    struct hunt *hunt = &detector->hunt;
    uint64_t until = hunt->steps + STEPS_PER_SLICE;
    enum hunt_result result = HUNT_PAUSED;
    while (detector->awaited_edges < AWAITED_EDGES_MAX &&
           (result = hunt_run(hunt, until)) == HUNT_FOUND)
        open_case(detector);
    if (result != HUNT_OVER || hunt->steps <= detector->paid_steps)
        return;
    detector->next_hunt_us =
        now_us(detector) + (int64_t)(hunt->steps - detector->paid_steps) * UNPAID_STEP_US;
    detector->paid_steps = hunt->steps;
}

int64_t backstop_detector_work(struct backstop_detector *detector)
{
    const struct census *census = &detector->census;
    for (size_t i = 0; i < SLICE && timers_fire_one(&detector->cases, now_us(detector), detector);)
        i++;
    if (hunt_due_us(detector) <= now_us(detector))
        hunt_one_slice(detector);

    bool is_calm = census->crowd <= CALM_CROWD_MAX && census->hidden == 0;
    detector->calm_since_us = is_calm ? earlier(detector->calm_since_us, now_us(detector)) : NEVER;
    review_memory(detector);
    /* Memory may also be freed by what the census never hears of. */
    int64_t review_us =
        detector->is_full
            ? now_us(detector) + detector->detection->runtime->config.detect_interval_us
            : NEVER;
    return earlier(earlier(hunt_due_us(detector), review_us), timers_next_us(&detector->cases));
}
