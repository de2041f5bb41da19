#include "home/restate.h"

#include "cluster/grace.h"
#include "cluster/lease.h"
#include "cluster/synced.h"
#include "home/move.h"
#include "home/wait.h"

/*
 * So many slices may be on their way to one owner, ahead of any request or renewal. A RENEW follows
 * each, and its answer makes room for the next.
 */
enum {
    SLICES_AHEAD_MAX = 8
};

/* A held claim can do without its note, but no other. The owner was down when it was asked for. */
static bool is_beyond_owner(const struct home *home, const struct agent *agent,
                            const struct claim *claim)
{
    return cluster_is_old(home->cluster, claim->owner) &&
           (!mode_is_basic(claim->mode) || (claim->has_terms && !agent_holds(agent, claim)));
}

/*
 * The client may not hear of the loss, and the owner will not hear of the lock. So every home of
 * the session has the owner wait until the promise has ended, and none lets an earlier one off.
 */
static void lose_unstated(struct home *home, struct session *session, site_id owner,
                          const char *reason)
{
    if (runtime_follows(home->runtime, "outlast-unstated")) {
        grace_leave_unstated(home->cluster, session_expiry_us(session));
        synced_owe(home->cluster, owner);
        session->owes_moved = false;
    }
    session_lose(home, session, reason);
}

static void give_up_on_old_owner(struct home *home, struct agent *agent, site_id owner)
{
    struct error reason;
    LEDGER_EACH(struct claim, claim, &agent->claims, 0) {
        if (claim->owner != owner || !is_beyond_owner(home, agent, claim))
            continue;
        error_set(&reason, "site %s is too old for this kind of lock on %s",
                  cluster_site_name(home->cluster, owner),
                  answer_quote_key(home, claim_key(claim)));
        if (agent_holds(agent, claim)) {
            lose_unstated(home, session_of(agent), owner, reason.text);
        } else {
            wait_abandon(home, agent, PARTING_RELEASE);
            answer_give(home, session_of(agent), STATUS_INVALID, "%s", reason.text);
        }
        return;
    }
}

static void state_claim(struct home *home, struct agent *agent, struct claim *claim)
{
    if (is_beyond_owner(home, agent, claim))
        return;
    if (agent_holds(agent, claim)) {
        struct message message = {.kind = MESSAGE_RECLAIM,
                                  .reclaim = {.claim.serial = claim->serial,
                                              .key = claim_key(claim),
                                              .mode = claim->mode,
                                              .token = claim->token,
                                              .terms = claim_terms(home, claim)}};
        agent_tell(home, agent, claim->owner, &message);
    } else if (claim->state != CLAIM_UNSENT) {
        /* A grant that the client has not seen rests on no promise, so it is asked for again. */
        wait_doubt_claim(agent, claim);
        agent_send_request(home, agent, claim);
    }
}

static void count_sent(struct home *home, site_id owner)
{
    struct runtime *runtime = home->runtime;
    struct restating *restating = &home->restating;
    if (owner != runtime->self && runtime_is_linked(runtime, owner) &&
        ++restating->sent[owner] >= runtime->config.slice) {
        restating->sent[owner] = 0;
        restating->slices_ahead[owner]++;
        lease_renew(home->cluster, owner);
    }
}

static void attach(struct home *home, struct agent *agent, struct stake *stake)
{
    struct message message = {.kind = MESSAGE_ATTACH,
                              .attach = {.wants_done = true, .client = agent->client}};
    stake->state = STAKE_STATING;
    stake->introduced = true;
    agent_tell_for_done(home, agent, stake->owner, &message, false);
    stake->stale_until = stake->dones_due;
    count_sent(home, stake->owner);
}

static void close_statement(struct home *home, struct agent *agent, struct stake *stake)
{
    struct message message = {.kind = MESSAGE_ATTACHED, .attached.wants_done = true};
    stake->state = STAKE_STATED;
    /* The owner forgets a transaction that turns out to claim nothing there. */
    stake->introduced = false;
    /* A superseded agent no longer knows its waits. Their places are kept for its successor. */
    if (session_of(agent)->state == SESSION_SUPERSEDED)
        synced_owe(home->cluster, stake->owner);
    else
        agent_tell_for_done(home, agent, stake->owner, &message, false);
    if (cluster_is_old(home->cluster, stake->owner))
        give_up_on_old_owner(home, agent, stake->owner);
}

/* Starts a pass over the claims for the owners that are due, or takes the agent out of line. */
static void begin_pass(struct home *home, struct agent *agent)
{
    struct restatement *restatement = &agent->restatement;
    restatement->phase = RESTATEMENT_NONE;
    restatement->next_serial = 0;
    for (size_t i = 0; i < agent->stake_count; i++) {
        if (agent->stakes[i].state != STAKE_DUE)
            continue;
        restatement->phase = RESTATEMENT_STATING;
        attach(home, agent, &agent->stakes[i]);
    }
    if (restatement->phase != RESTATEMENT_NONE)
        return;
    list_remove(&restatement->in_list);
    move_announce(home, session_of(agent));
}

static void follow_key(struct home *home, struct agent *agent, struct claim *claim)
{
    site_id owner = view_owner(home->cluster->view, claim_key(claim));
    if (owner == claim->owner)
        return;
    bool is_held = agent_holds(agent, claim);
    /* The old owner too: it may have the key back by the time that our last messages arrive. */
    struct stake *old = agent_stake(home, agent, claim->owner);
    old->held -= is_held;
    old->state = STAKE_DUE;
    struct stake *new = agent_stake(home, agent, owner);
    new->held += is_held;
    new->state = STAKE_DUE;
    claim->owner = owner;
    if (!is_held)
        wait_doubt_claim(agent, claim);
}

/* An owner of version 1 takes any ATTACHED to mean that no other statement is half done. */
static bool must_not_pause(const struct home *home, const struct agent *agent)
{
    for (size_t i = 0; i < agent->stake_count; i++) {
        const struct stake *stake = &agent->stakes[i];
        if (stake->state == STAKE_STATING && cluster_is_old(home->cluster, stake->owner))
            return true;
    }
    return false;
}

/* Goes on with the pass until it is over, which it returns, or the slice is. */
static bool continue_pass(struct home *home, struct agent *agent, uint64_t slice_end)
{
    struct restatement *restatement = &agent->restatement;
    uint64_t *steps = &home->runtime->stats.steps;
    if (must_not_pause(home, agent))
        slice_end = UINT64_MAX;
    LEDGER_EACH(struct claim, claim, &agent->claims, restatement->next_serial) {
        if (*steps >= slice_end)
            return false;
        ++*steps;
        restatement->next_serial = claim->serial + 1;
        const struct stake *stake = agent_find_stake(agent, claim->owner);
        if (restatement->phase == RESTATEMENT_FOLLOWING) {
            follow_key(home, agent, claim);
        } else if (stake && stake->state == STAKE_STATING) {
            state_claim(home, agent, claim);
            count_sent(home, claim->owner);
        }
    }
    return true;
}

static void work_on(struct home *home, struct agent *agent, uint64_t slice_end)
{
    struct restatement *restatement = &agent->restatement;
    while (restatement->phase != RESTATEMENT_NONE && continue_pass(home, agent, slice_end)) {
        for (size_t i = 0; i < agent->stake_count; i++) {
            if (agent->stakes[i].state == STAKE_STATING)
                close_statement(home, agent, &agent->stakes[i]);
        }
        begin_pass(home, agent);
    }
    home->runtime->stats.steps++;
}

static bool links_have_room(const struct home *home)
{
    for (site_id owner = 0; owner < home->cluster->view->count; owner++) {
        if (home->restating.slices_ahead[owner] >= SLICES_AHEAD_MAX)
            return false;
    }
    return true;
}

static struct agent *next_in_line(const struct restating *restating)
{
    const struct list *line = list_empty(&restating->small) ? &restating->large : &restating->small;
    return LIST_HEAD_ITEM(line, struct agent, restatement.in_list);
}

static void do_slice(struct home *home)
{
    struct runtime *runtime = home->runtime;
    struct restating *restating = &home->restating;
    uint64_t slice_end = runtime_slice_end(runtime);
    /* An answer to a RENEW, or the end of that link, brings us back. */
    if (!links_have_room(home))
        return;
    struct agent *agent;
    while (runtime->stats.steps < slice_end && (agent = next_in_line(restating)))
        work_on(home, agent, slice_end);
    if (!next_in_line(restating))
        synced_set_restating(home->cluster, false);
    else
        runtime_soon(runtime, &restating->timer);
}

static void on_timer(struct timer *timer, void *context)
{
    (void)context;
    do_slice(CONTAINER_OF(timer, struct home, restating.timer));
}

static bool takes_one_slice(const struct home *home, const struct agent *agent)
{
    return agent->claims.count <= home->runtime->config.slice;
}

static void line_up(struct home *home, struct agent *agent)
{
    struct restatement *restatement = &agent->restatement;
    struct restating *restating = &home->restating;
    INVARIANT(session_is_open(session_of(agent)));
    if (restatement->phase != RESTATEMENT_NONE)
        return;
    /* A pass that is over at once, with the first real one to follow. */
    restatement->phase = RESTATEMENT_STATING;
    restatement->next_serial = UINT64_MAX;
    list_append(takes_one_slice(home, agent) ? &restating->small : &restating->large,
                &restatement->in_list);
    synced_set_restating(home->cluster, true);
    runtime_soon(home->runtime, &restating->timer);
}

static void follow_view(struct home *home, struct agent *agent)
{
    struct restatement *restatement = &agent->restatement;
    /* We have not looked at every key under the view before. One may have left its owner and come
     * back, and been forgotten there, so no owner can be left out. */
    bool has_missed_view = restatement->phase == RESTATEMENT_FOLLOWING &&
                           runtime_follows(home->runtime, "missed-view");
    for (size_t i = 0; i < agent->stake_count; i++) {
        if (has_missed_view || agent->stakes[i].state == STAKE_STATING)
            agent->stakes[i].state = STAKE_DUE;
    }
    line_up(home, agent);
    restatement->phase = RESTATEMENT_FOLLOWING;
    restatement->next_serial = 0;
}

void restate_everywhere(struct home *home, struct agent *agent)
{
    /* The view may have changed while the client was listing its locks. */
    follow_view(home, agent);
    for (site_id owner = 0; owner < home->cluster->view->count; owner++)
        agent_stake(home, agent, owner)->state = STAKE_DUE;
}

void restate_at_owner(struct home *home, site_id owner)
{
    LIST_EACH(struct agent, agent, &home->agents, in_list) {
        struct stake *stake = agent_find_stake(agent, owner);
        if (!stake)
            continue;
        stake->state = STAKE_DUE;
        line_up(home, agent);
    }
    do_slice(home);
}

void restate_moved_keys(struct home *home)
{
    LIST_EACH(struct agent, agent, &home->agents, in_list) {
        /* A grant is promised on the lease of the owner that made it, so it cannot wait. */
        answer_send_grant(home, session_of(agent));
        follow_view(home, agent);
    }
    do_slice(home);
}

void restate_hasten(struct home *home, struct agent *agent)
{
    if (agent->restatement.phase != RESTATEMENT_NONE && takes_one_slice(home, agent))
        work_on(home, agent, UINT64_MAX);
}

static void wake(struct home *home)
{
    if (home->cluster->is_restating)
        runtime_soon(home->runtime, &home->restating.timer);
}

void restate_on_renewed(struct home *home, site_id owner)
{
    home->restating.slices_ahead[owner] -= home->restating.slices_ahead[owner] > 0;
    wake(home);
}

void restate_init(struct home *home)
{
    list_init(&home->restating.small);
    list_init(&home->restating.large);
    home->restating.timer.fire = on_timer;
}

/* An answer need not wait for a site that is out of reach, and no new grant may rest on it. */
static void lose_owner(struct table_node *node, void *context)
{
    struct session *session = CONTAINER_OF(node, struct session, node);
    site_id owner = *(const site_id *)context;
    struct stake *stake = agent_find_stake(&session->agent, owner);
    if (!stake)
        return;
    stake->dones_due = stake->stale_until = 0;
    stake->awaited = false;
    EACH_WAITING_CLAIM(claim, &session->agent) {
        if (claim->owner == owner && runtime_follows(session->home->runtime, "doubt-grants"))
            wait_doubt_claim(&session->agent, claim);
    }
    move_announce(session->home, session);
    answer_review(session->home, session);
}

void restate_lose_owner(struct home *home, site_id owner)
{
    INVARIANT(!runtime_is_linked(home->runtime, owner));
    home->restating.slices_ahead[owner] = 0;
    wake(home);
    uint64_t cursor = 0;
    do
        cursor = table_scan(&home->sessions, cursor, lose_owner, &owner);
    while (cursor != 0);
}

void restate_on_done(struct home *home, site_id owner, const struct done_message *done)
{
    struct session *session = home_find_session(home, &done->txn);
    struct stake *stake = session ? agent_find_stake(&session->agent, owner) : NULL;
    if (!stake || stake->dones_due == 0)
        return;
    stake->stale_until -= stake->stale_until > 0;
    answer_name_holder(session, done->holder);
    if (done->confirmed_in_us > 0)
        stake->confirmed_us =
            home->runtime->time.now_us + outlasting_us(bounded_us(done->confirmed_in_us));
    if (--stake->dones_due > 0 || stake->state == STAKE_DUE || stake->state == STAKE_STATING)
        return;
    /* The link is FIFO, so any LOST for the restated claims has arrived before this. */
    stake->state = STAKE_SETTLED;
    stake->awaited = false;
    move_announce(home, session);
    answer_review(home, session);
}

void restate_on_lost(struct home *home, site_id owner, const struct lost_message *lost)
{
    if (lost->successor.number)
        move_supersede(home, &lost->successor);
    struct agent *agent = home_find_agent(home, &lost->txn);
    if (!agent)
        return;
    struct error reason;
    error_set(&reason, "site %s has let go of %s, whose lease ran out",
              cluster_site_name(home->cluster, owner),
              lost->key.size ? answer_quote_key(home, lost->key)
                             : answer_quote_held(home, agent, owner));
    session_lose(home, session_of(agent), reason.text);
}
