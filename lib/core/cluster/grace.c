#include "cluster/grace.h"

#include "cluster/past.h"
#include "cluster/proposal.h"
#include "cluster/tokens.h"

#include <stdlib.h>

/* With no lease outstanding, a site still listens this long for a peer that remembers otherwise. */
#define GREETING_WAIT_US (500 * MILLISECOND_US)

/* The longest that a site waits for its wall clock to pass the tokens of its last run. */
#define CLOCK_WAIT_US (2 * SECOND_US)

void grace_free(struct cluster *cluster)
{
    struct grace *grace = &cluster->grace;
    while (grace->earlier_count > 0)
        free(grace->earlier[--grace->earlier_count]);
}

bool grace_covers(const struct cluster *cluster, struct bytes key)
{
    const struct grace *grace = &cluster->grace;
    if (!grace->active || grace->all_keys)
        return grace->active;
    for (size_t i = 0; i < grace->earlier_count; i++) {
        if (view_owner(grace->earlier[i], key) != cluster->runtime->self)
            return true;
    }
    return false;
}

bool grace_honours_tickets(const struct cluster *cluster)
{
    return cluster->grace.active || cluster->runtime->time.now_us < cluster->grace.tickets_end_us;
}

/* Until when clients may hold locks that no member can state, and that only time accounts for. */
static int64_t unaccounted_us(const struct cluster *cluster)
{
    return later(cluster->grace.unstated_end_us, cluster->past.unnamed_end_us);
}

/* From when every holder has been heard of, or NEVER while some home has yet to state its own. */
static int64_t all_stated_us(const struct cluster *cluster)
{
    int64_t stated_us = past_is_open(cluster) ? NEVER : unaccounted_us(cluster);
    for (site_id home = 0; home < cluster->view->count; home++) {
        const struct peer *peer = &cluster->peers[home];
        /* A session may resume at a home that has said SYNCED already. From its ATTACH on we no
         * longer listen to its old home, so its locks are unknown until the new one has done. */
        bool has_stated = peer->synced && peer->open_statements == 0;
        if (view_has(cluster->view, home) && !cluster->view->members[home].is_cleared)
            stated_us = later(stated_us, has_stated ? peer->accounted_us : NEVER);
    }
    return stated_us;
}

/* From when no lease is left that an unheard holder could rest on. */
static int64_t all_expired_us(const struct cluster *cluster)
{
    int64_t expired_us = later(cluster->grace.not_after_us, cluster->past.horizon_us);
    /* Our state file bounds only the leases that we gave. A key that came from another site may
     * rest on a longer one, so wait until every home can account for its clients. */
    for (site_id home = 0; cluster->grace.has_new_keys && home < cluster->view->count; home++)
        expired_us = later(expired_us, cluster->peers[home].accounted_us);
    return expired_us;
}

static int64_t end_us(const struct cluster *cluster)
{
    site_id self = cluster->runtime->self;
    /* Our own clients' locks rest on no lease that runs out, so they must have been stated. */
    if (self == SITE_NONE || !cluster->peers[self].synced)
        return NEVER;
    return later(cluster->grace.not_before_us,
                 earlier(all_stated_us(cluster), all_expired_us(cluster)));
}

/* Ends the grace period, or sets the timer for when it will end if nothing more is heard. */
static void review(struct cluster *cluster)
{
    struct runtime *runtime = cluster->runtime;
    struct grace *grace = &cluster->grace;
    if (!grace->active)
        return;
    int64_t at_us = end_us(cluster);
    if (runtime->time.now_us < at_us) {
        timers_set(&runtime->timers, &grace->timer, at_us);
        return;
    }
    if (grace->is_announced)
        cluster_announce(cluster, NEWS_RECOVERED);
    /* The run that the state file has forgotten may have been a little ahead of the clock. */
    if (cluster->earlier.incarnation == 0)
        tokens_stay_above(cluster, (uint64_t)later(runtime->time.wall_us, 0));
    timers_cancel(&runtime->timers, &grace->timer);
    grace->active = grace->all_keys = grace->distrusts_state = grace->is_announced = false;
    if (runtime_follows(runtime, "late-tickets"))
        grace->tickets_end_us = runtime->time.now_us + runtime->config.lease_us;
    grace_free(cluster);
    /* Strategies have been told that these keys' holders are unknown. */
    runtime_disturb(runtime);
    cluster_announce(cluster, NEWS_GRANTS_CHANGED);
    proposal_prompt(cluster);
}

static void on_timer(struct timer *timer, void *context)
{
    (void)context;
    review(CONTAINER_OF(timer, struct cluster, grace.timer));
}

static void log_start(struct cluster *cluster, const char *cause)
{
    struct runtime *runtime = cluster->runtime;
    cluster->grace.is_announced = true;
    runtime_log(runtime, "%s: new grants wait up to %.1f s for holders to reclaim their locks",
                cause, (double)(cluster->grace.not_after_us - runtime->time.now_us) / SECOND_US);
}

/* Tokens that keep behind the wall clock still rise if the state file is lost later. */
static int64_t clock_wait_us(const struct cluster *cluster)
{
    uint64_t wall = (uint64_t)later(cluster->runtime->time.wall_us, 0);
    uint64_t ahead = higher(cluster->earlier.token_ceiling, wall) - wall;
    return ahead < CLOCK_WAIT_US ? (int64_t)ahead : CLOCK_WAIT_US;
}

void grace_init(struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    const struct site_config *config = &runtime->config;
    struct grace *grace = &cluster->grace;
    struct site_state *state = &cluster->earlier;
    int64_t now_us = runtime->time.now_us;
    bool has_moved = state->incarnation != 0 && state->placement != config->placement;
    if (has_moved)
        state->owed_to_sites_us = later(state->owed_to_sites_us, config->lease_us);
    int64_t owed_us = runtime_follows(runtime, "grace") ? state->owed_to_sites_us : 0;

    grace->has_new_keys = !config->coordinated && (has_moved || state->incarnation == 0);
    grace->timer.fire = on_timer;
    grace->active = grace->all_keys = true;
    grace->not_after_us =
        now_us + later(outlasting_us(owed_us), earlier(GREETING_WAIT_US, config->lease_us / 10));
    /* With a coordinator, the rest follows from the first view that this site adopts. */
    if (config->coordinated)
        return;

    grace->not_before_us = now_us + clock_wait_us(cluster);
    if (state->owed_to_sites_us > 0 && state->incarnation != 0)
        log_start(cluster,
                  has_moved ? "the placement has changed" : "the last run may have left locks");
    grace_send_synced(cluster, runtime->self);
}

void grace_distrust_state(struct cluster *cluster)
{
    struct runtime *runtime = cluster->runtime;
    struct grace *grace = &cluster->grace;
    int64_t until_us = cluster->started_us + outlasting_us(runtime->config.lease_us);
    if (grace->distrusts_state || runtime->time.now_us >= until_us)
        return;
    runtime_disturb(runtime);
    grace->active = grace->all_keys = grace->distrusts_state = true;
    past_assume_crash(cluster);
    grace->not_after_us = later(grace->not_after_us, until_us);
    log_start(cluster, "another site remembers a run that the state file does not");
    /* Our last SYNCED claimed to speak for all of our clients. */
    grace_send_synced_to_all(cluster);
}

/* An old owner serves until its proof runs out, and its last leases run on from there. */
static int64_t old_leases_end_us(const struct runtime *runtime)
{
    if (!runtime_follows(runtime, "successor-waits"))
        return runtime->time.now_us + runtime->config.lease_us / 10;
    int64_t span_us = runtime_follows(runtime, "outlast-proof") ? proof_span_us(runtime) : 0;
    return runtime->time.now_us + outlasting_us(span_us + runtime->config.lease_us);
}

void grace_after_move(struct cluster *cluster, struct view *before)
{
    const struct runtime *runtime = cluster->runtime;
    struct grace *grace = &cluster->grace;
    INVARIANT(runtime->config.coordinated);
    if (before && grace->earlier_count < EARLIER_VIEWS_MAX) {
        grace->earlier[grace->earlier_count++] = before;
    } else {
        grace->all_keys = true;
        free(before);
    }
    grace->active = true;
    grace->not_after_us = later(grace->not_after_us, old_leases_end_us(runtime));
    grace->confirm_us = runtime->time.now_us + outlasting_us(proof_span_us(runtime));
}

void grace_leave_unstated(struct cluster *cluster, int64_t until_us)
{
    cluster->grace.unstated_end_us = later(cluster->grace.unstated_end_us, until_us);
}

void grace_after_removal(struct cluster *cluster)
{
    grace_leave_unstated(cluster,
                         later(old_leases_end_us(cluster->runtime), cluster->past.horizon_us));
}

void grace_send_synced(struct cluster *cluster, site_id owner)
{
    if (cluster->peers[owner].heirs > 0 ||
        (cluster->is_restating && runtime_follows(cluster->runtime, "state-before-synced"))) {
        cluster->peers[owner].is_owed_synced = true;
        return;
    }
    struct message message = {
        .kind = MESSAGE_SYNCED,
        .synced = {.view_number = cluster->view->number,
                   .accounted_in_us =
                       later(0, unaccounted_us(cluster) - cluster->runtime->time.now_us)}};
    /* An owner never shortens a wait that it was told of, so one that may end early is not told
     * as a duration. Our own grace period looks at the past itself. */
    if (past_is_open(cluster) && owner != cluster->runtime->self)
        message.synced = (struct synced_message){
            .view_number = VIEW_NUMBER_NONE,
            .accounted_in_us = cluster->past.has_doubt ? 0 : past_left_us(cluster)};
    runtime_send(cluster->runtime, owner, &message);
}

void grace_send_synced_to_all(struct cluster *cluster)
{
    for (site_id owner = 0; owner < cluster->view->count; owner++)
        grace_send_synced(cluster, owner);
}

void grace_on_attach(struct cluster *cluster, site_id home)
{
    cluster->peers[home].open_statements += runtime_follows(cluster->runtime, "restating");
}

void grace_on_attached(struct cluster *cluster, site_id home)
{
    size_t *open = &cluster->peers[home].open_statements;
    /* Another may be half done: a large one, or one that the end of the last link cut short. */
    *open = *open > 0 && runtime_follows(cluster->runtime, "every-statement") ? *open - 1 : 0;
    review(cluster);
}

/* Whatever an earlier run of the home vouched for, it may have stopped in a restatement. */
static void await_vouching(struct cluster *cluster, struct peer *peer, int64_t left_us)
{
    struct grace *grace = &cluster->grace;
    peer->synced = false;
    if (grace->has_new_keys)
        grace->not_after_us = later(grace->not_after_us, cluster->runtime->time.now_us + left_us);
    review(cluster);
}

void grace_on_synced(struct cluster *cluster, site_id home, const struct synced_message *synced)
{
    struct peer *peer = &cluster->peers[home];
    int64_t left_us = outlasting_us(bounded_us(synced->accounted_in_us));
    peer->open_statements = 0;
    if (synced->view_number == VIEW_NUMBER_NONE)
        await_vouching(cluster, peer, left_us);
    /* Under another view it may have stated some of our keys to another owner. */
    if (synced->view_number != cluster->view->number)
        return;
    /* It may have taken over a session with a longer lease than its own state file knows of. */
    if (left_us > 0)
        left_us = later(left_us, cluster->past.horizon_us - cluster->runtime->time.now_us);
    peer->synced = true;
    if (runtime_follows(cluster->runtime, "homes-account"))
        peer->accounted_us = later(peer->accounted_us, cluster->runtime->time.now_us + left_us);
    review(cluster);
    proposal_prompt(cluster);
}
