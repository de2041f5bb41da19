#include "cluster/past.h"

#include <stdlib.h>

/* Counted from the start, since no clock tells how long the site was down. */
static int64_t debt_end_us(const struct cluster *cluster, const struct debt *debt)
{
    return cluster->started_us + outlasting_us(debt->left_us);
}

static void strike_off(struct past *past, struct debt *debt)
{
    past->unpaid -= debt->left_us > 0;
    debt->left_us = 0;
}

bool past_is_open(const struct cluster *cluster)
{
    return cluster->past.unpaid > 0 || cluster->past.has_doubt;
}

bool past_is_owed(const struct cluster *cluster)
{
    return past_is_open(cluster) || cluster->runtime->time.now_us < cluster->past.unnamed_end_us;
}

static void announce_if_closed(struct cluster *cluster)
{
    if (past_is_open(cluster))
        return;
    timers_cancel(&cluster->runtime->timers, &cluster->past.timer);
    past_free(cluster);
    cluster_announce(cluster, NEWS_MAY_VOUCH);
}

static int64_t doubt_end_us(const struct cluster *cluster)
{
    return cluster->started_us + outlasting_us(cluster->runtime->config.lease_us);
}

/* Lets go of whatever has outlived its lease. Many debts share one pass over the list. */
static void on_timer(struct timer *timer, void *context)
{
    struct runtime *runtime = context;
    struct cluster *cluster = CONTAINER_OF(timer, struct cluster, past.timer);
    struct past *past = &cluster->past;
    int64_t now_us = runtime->time.now_us;
    past->has_doubt &= now_us < doubt_end_us(cluster);
    for (size_t i = 0; past->debts && i < past->debts->count; i++) {
        if (now_us >= debt_end_us(cluster, &past->debts->items[i]))
            strike_off(past, &past->debts->items[i]);
    }
    timers_set(&runtime->timers, timer, now_us + 1 + runtime->config.lease_us / 100);
    announce_if_closed(cluster);
}

static int compare_debts(const void *a, const void *b)
{
    uint64_t first = ((const struct debt *)a)->session, second = ((const struct debt *)b)->session;
    return (first > second) - (first < second);
}

static void take_debts(struct cluster *cluster, const struct debts *given)
{
    struct past *past = &cluster->past;
    past->debts = malloc(debts_size(given->count));
    INVARIANT(past->debts);
    memcpy(past->debts, given, debts_size(given->count));
    qsort(past->debts->items, given->count, sizeof *given->items, compare_debts);
    for (size_t i = 0; i < given->count && runtime_follows(cluster->runtime, "debts"); i++) {
        struct debt *debt = &past->debts->items[i];
        debt->left_us = debt->is_notice ? 0 : bounded_us(debt->left_us);
        past->unpaid += debt->left_us > 0;
    }
    if (past->unpaid == 0)
        past_free(cluster);
}

void past_init(struct cluster *cluster)
{
    struct runtime *runtime = cluster->runtime;
    struct site_config *config = &runtime->config;
    struct site_state *state = &cluster->earlier;
    struct past *past = &cluster->past;
    int64_t owed_us = later(state->owed_to_clients_us, state->owed_to_sites_us);
    if (owed_us > config->lease_us)
        past_extend_horizon(cluster, owed_us);
    if (config->debts && !config->diskless)
        take_debts(cluster, config->debts);
    else
        past->unnamed_end_us = cluster->started_us + outlasting_us(state->owed_to_clients_us);
    config->debts = NULL;

    if (config->diskless)
        past_assume_crash(cluster);
    past->has_doubt = state->incarnation == 0 && runtime_follows(runtime, "doubt");
    if (past->has_doubt)
        state->owed_to_sites_us = later(state->owed_to_sites_us, config->lease_us);
    past->timer.fire = on_timer;
    if (past_is_open(cluster))
        timers_set(&runtime->timers, &past->timer, cluster->started_us + config->lease_us / 100);
    past_review(cluster);
}

void past_free(struct cluster *cluster)
{
    free(cluster->past.debts);
    cluster->past.debts = NULL;
}

/* Whether the view may be that of a cluster which is only starting, as far as the view can tell. */
static bool may_be_new(const struct cluster *cluster)
{
    const struct view *view = cluster->view;
    for (site_id id = 0; id < view->count; id++) {
        if (view->members[id].state != MEMBER_OWNING)
            return false;
    }
    return view->count > 1 && !view->other_lease_us;
}

void past_review(struct cluster *cluster)
{
    const struct view *view = cluster->view;
    site_id self = cluster->runtime->self;
    if (!cluster->past.has_doubt || view->count == 0)
        return;
    bool has_found_view = cluster->runtime->config.coordinated && !cluster->store.has_read;
    if (has_found_view && view_has(view, self) && !may_be_new(cluster) &&
        runtime_follows(cluster->runtime, "view-remembers"))
        past_assume_crash(cluster);
    /* If we are no member, any earlier run of ours was removed, and the owners wait for that. */
    for (site_id id = 0; view_has(view, self) && id < view->count; id++) {
        if (id != self && view_has(view, id) && cluster->peers[id].incarnation == 0)
            return;
    }
    cluster->past.has_doubt = false;
    announce_if_closed(cluster);
}

void past_pay(struct cluster *cluster, const struct txn *txn)
{
    struct past *past = &cluster->past;
    if (past->unpaid == 0)
        return;
    struct debt *first = past->debts->items, *end = first + past->debts->count;
    struct debt *debt = bsearch(&(struct debt){.session = txn->session}, first, past->debts->count,
                                sizeof *first, compare_debts);
    if (!debt)
        return;
    /* A session may have been left in several epochs. */
    while (debt > first && debt[-1].session == txn->session)
        debt--;
    for (; debt < end && debt->session == txn->session; debt++) {
        if (debt->epoch < txn->epoch)
            strike_off(past, debt);
    }
    announce_if_closed(cluster);
}

void past_assume_crash(struct cluster *cluster)
{
    struct site_state *state = &cluster->earlier;
    state->owed_to_sites_us = later(state->owed_to_sites_us, cluster->runtime->config.lease_us);
    cluster->past.unnamed_end_us = later(cluster->past.unnamed_end_us, doubt_end_us(cluster));
}

void past_extend_horizon(struct cluster *cluster, int64_t duration_us)
{
    const struct runtime *runtime = cluster->runtime;
    struct past *past = &cluster->past;
    if (duration_us == 0 || !runtime_follows(runtime, "horizon"))
        return;
    past->horizon_us = later(past->horizon_us, runtime->time.now_us + outlasting_us(duration_us));
    past->longer_lease_us = later(past->longer_lease_us, duration_us);
}

int64_t past_longest_lease_us(const struct cluster *cluster)
{
    const struct past *past = &cluster->past;
    int64_t lease_us = cluster->runtime->config.lease_us;
    /* However little is left of the horizon, the next run must be able to tell that it exists. */
    return cluster->runtime->time.now_us < past->horizon_us
               ? later(past->longer_lease_us, lease_us + 1)
               : lease_us;
}

int64_t past_left_us(const struct cluster *cluster)
{
    const struct past *past = &cluster->past;
    int64_t end_us = later(past->unnamed_end_us, past->has_doubt ? doubt_end_us(cluster) : 0);
    for (size_t i = 0; past->unpaid > 0 && i < past->debts->count; i++)
        end_us = later(end_us, debt_end_us(cluster, &past->debts->items[i]));
    return outlasted_us(cluster->runtime, end_us);
}

struct debts *past_list_debts(const struct cluster *cluster, size_t more)
{
    const struct past *past = &cluster->past;
    if (past->has_doubt || cluster->runtime->time.now_us < past->unnamed_end_us)
        return NULL;
    struct debts *debts = malloc(debts_size(past->unpaid + more));
    if (!debts)
        return NULL;
    debts->count = 0;
    bool passes_on = past->unpaid > 0 && runtime_follows(cluster->runtime, "inherit-debts");
    for (size_t i = 0; passes_on && i < past->debts->count; i++) {
        struct debt debt = past->debts->items[i];
        debt.left_us = outlasted_us(cluster->runtime, debt_end_us(cluster, &debt));
        if (debt.left_us > 0)
            debts->items[debts->count++] = debt;
    }
    return debts;
}
