#include "cluster/view_store.h"

#include "cluster/membership.h"
#include "cluster/proof.h"
#include "cluster/proposal.h"

#include <inttypes.h>
#include <stdlib.h>

static void begin_operation(struct cluster *cluster, bool is_swap)
{
    struct view_store *store = &cluster->store;
    store->is_asking = true;
    store->is_swapping = is_swap;
    store->wants_read = false;
    store->asked_us = cluster->runtime->time.now_us;
    store->number_asked = higher(cluster->view->number, cluster->earlier.view_number);
    store->operation++;
}

/* Returns whether there was anything to propose. */
static bool propose(struct cluster *cluster)
{
    const struct site_driver *driver = &cluster->runtime->driver;
    const struct view_store *store = &cluster->store;
    struct view *proposal = proposal_make(cluster);
    if (!proposal)
        return false;
    uint64_t expected = cluster->view->number;
    if (store->is_behind)
        expected = store->stored ? store->stored->number : 0;
    begin_operation(cluster, true);
    driver->swap_store(driver->context, store->operation, expected, proposal);
    free(proposal);
    return true;
}

static void read_view(struct cluster *cluster)
{
    const struct site_driver *driver = &cluster->runtime->driver;
    begin_operation(cluster, false);
    driver->read_store(driver->context, cluster->store.operation);
}

/* If we have been paused ourselves, the silence was ours. Either timer may be the first to wake. */
static void excuse_own_pause(struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    if (runtime->time.now_us - cluster->store.last_round_us > proof_span_us(runtime) &&
        runtime_follows(runtime, "own-pause"))
        cluster->membership.listening_us = runtime->time.now_us;
}

/* A site that owns nothing can leave the view in a moment, and without a link it cannot say so. */
static bool may_have_left(const struct cluster *cluster)
{
    for (site_id id = 0; id < cluster->view->count; id++) {
        const struct member *member = &cluster->view->members[id];
        if (view_has(cluster->view, id) && member->state != MEMBER_OWNING && !member->is_cleared &&
            !runtime_is_linked(cluster->runtime, id))
            return true;
    }
    return false;
}

/* Just after a move, grace may be waiting for such a site, so the store is read more often. */
static int64_t next_round_us(const struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    int64_t now_us = runtime->time.now_us, usual_us = runtime->config.lease_us / 10;
    bool is_eager = cluster->grace.active && now_us < cluster->membership.moved_us + usual_us &&
                    may_have_left(cluster);
    return now_us + later(is_eager ? usual_us / 8 : usual_us, 1);
}

static void on_prompt(struct timer *timer, void *context)
{
    (void)context;
    struct cluster *cluster = CONTAINER_OF(timer, struct cluster, store.prompt);
    excuse_own_pause(cluster);
    if (next_round_us(cluster) < cluster->store.round.at_us)
        timers_set(&cluster->runtime->timers, &cluster->store.round, next_round_us(cluster));
    if (!cluster->store.is_asking && !propose(cluster) && cluster->store.wants_read)
        read_view(cluster);
}

static void log_proof(struct cluster *cluster)
{
    struct membership *membership = &cluster->membership;
    if (membership->was_proven == proof_is_fresh(cluster))
        return;
    membership->was_proven = !membership->was_proven;
    runtime_log(cluster->runtime, membership->was_proven
                                      ? "serving: this site is in the current view"
                                      : "not serving: no proof of being in the current view");
}

static void on_round(struct timer *timer, void *context)
{
    struct cluster *cluster = CONTAINER_OF(timer, struct cluster, store.round);
    struct runtime *runtime = context;
    struct view_store *store = &cluster->store;
    int64_t now_us = runtime->time.now_us;
    timers_set(&runtime->timers, timer, next_round_us(cluster));
    excuse_own_pause(cluster);
    store->last_round_us = now_us;

    proof_from_members(cluster);
    log_proof(cluster);
    /* An answer that takes longer than a proof lasts is worth nothing, so ask anew. */
    if (store->is_asking && now_us - store->asked_us < proof_span_us(runtime))
        return;
    store->has_failed |= store->is_asking;
    if (!propose(cluster))
        read_view(cluster);
}

/* A linearizable store cannot lack a view that we knew of before we asked, unless it was reset. */
static bool is_behind(const struct cluster *cluster, const struct view *stored)
{
    uint64_t number = stored ? stored->number : 0;
    return number < cluster->store.number_asked ||
           (stored && number == cluster->view->number && !view_equal(stored, cluster->view));
}

static void note_stored(struct cluster *cluster, const struct view *stored)
{
    struct view_store *store = &cluster->store;
    bool was_behind = store->is_behind;
    store->is_behind =
        is_behind(cluster, stored) && runtime_follows(cluster->runtime, "distrust-store");
    free(store->stored);
    store->stored = store->is_behind && stored ? view_create(stored, stored->count) : NULL;
    if (store->is_behind && !was_behind)
        runtime_log(cluster->runtime,
                    "the coordinator holds view %" PRIu64 ", but this site has seen view %" PRIu64
                    ": it was restored to an older revision, and is not believed until the running "
                    "sites or an operator have put it right",
                    stored ? stored->number : 0, store->number_asked);
}

void view_store_on_answer(struct cluster *cluster, uint64_t operation, const struct view *view)
{
    struct view_store *store = &cluster->store;
    if (!store->is_asking ||
        (operation != store->operation && runtime_follows(cluster->runtime, "latest-answer")))
        return;
    store->is_asking = store->has_failed = false;
    note_stored(cluster, view);
    proposal_prompt(cluster);
    if (store->is_behind)
        return;
    if (!store->has_read)
        cluster->membership.listening_us = cluster->runtime->time.now_us;
    if (view)
        membership_adopt(cluster, view);
    store->has_read = true;
    if (view && view->number == cluster->view->number)
        proof_from_store(cluster, runtime_follows(cluster->runtime, "proof-from-asking")
                                      ? store->asked_us
                                      : cluster->runtime->time.now_us);
}

void view_store_on_failure(struct cluster *cluster, uint64_t operation)
{
    if (operation != cluster->store.operation)
        return;
    cluster->store.is_asking = false;
    cluster->store.has_failed = true;
}

void view_store_init(struct cluster *cluster)
{
    struct runtime *runtime = cluster->runtime;
    struct view_store *store = &cluster->store;
    if (!runtime->config.coordinated)
        return;
    store->round.fire = on_round;
    store->prompt.fire = on_prompt;
    store->last_round_us = runtime->time.now_us;
    timers_set(&runtime->timers, &store->round, runtime->time.now_us);
}
