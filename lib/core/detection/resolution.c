#include "detection/resolution.h"

#include "detection/cycle.h"
#include "home/wait.h"
#include "owner/manager.h"

struct ballot {
    struct list in_list;
    uint64_t number;
    struct finder finder;
    struct edge *edges;
    struct cycle_step *steps; /* for each edge, as its waiter's home describes it */
    size_t edge_count;
    bool awaits[SITES_MAX];
    size_t votes_due;
    int64_t closed_us; /* when the last member began to wait */
};

const struct edge *resolution_weakest_edge(const struct detection *detection,
                                           const struct edge *edges, size_t count)
{
    INVARIANT(count > 0);
    const struct edge *reader = NULL, *youngest = &edges[0];
    for (const struct edge *edge = edges; edge < edges + count; edge++) {
        if (edge->soft && (!reader || txn_older(&edge->waiting.txn, &reader->waiting.txn)))
            reader = edge;
        if (txn_older(&youngest->waiting.txn, &edge->waiting.txn))
            youngest = edge;
    }
    return reader && runtime_follows(detection->runtime, "promotion") ? reader : youngest;
}

void resolution_start(struct detection *detection, const struct edge *edges, size_t edge_count,
                      const struct finder *finder)
{
    /* ABORT, CONFIRM and VOTE each carry about all the edges. */
    if (edge_count == 0 ||
        !detection_spend(detection, 3 * (STEPS_PER_SEND + edge_count * STEPS_PER_ELEMENT)))
        return;
    const struct claim_id *resolver =
        &resolution_weakest_edge(detection, edges, edge_count)->waiting;
    struct message message = {
        .kind = MESSAGE_ABORT,
        .abort = {.resolver = *resolver,
                  .finder = finder ? *finder : (struct finder){.site = SITE_NONE},
                  .edges = edges,
                  .edge_count = edge_count}};
    runtime_send(detection->runtime, resolver->txn.home, &message);
}

static void conclude(struct detection *detection, const struct finder *finder, bool confirmed)
{
    struct message message = {.kind = MESSAGE_RESOLVED,
                              .resolved = {.finder_claim = finder->claim,
                                           .finder_round = finder->round,
                                           .was_deadlock = confirmed}};
    detection->runtime->stats.refuted += !confirmed;
    runtime_send(detection->runtime, finder->site, &message);
}

static bool is_still_waiting(const struct detection *detection, const struct claim_id *id)
{
    const struct agent *agent = home_find_agent(detection->home, &id->txn);
    const struct claim *claim = agent ? agent_claim(agent, id->serial) : NULL;
    return claim && !agent_holds(agent, claim) && claim->state != CLAIM_GRANTED;
}

static bool is_promoted(const struct detection *detection, const struct claim_id *id)
{
    const struct agent *agent = home_find_agent(detection->home, &id->txn);
    const struct claim *claim = agent ? agent_claim(agent, id->serial) : NULL;
    return claim && claim->promoted;
}

/* A soft edge to a writer turns hard when that is granted. One to another mode may just end. */
static bool still_blocks(const struct detection *detection, const struct edge *edge)
{
    const struct agent *agent = home_find_agent(detection->home, &edge->blocking.txn);
    const struct claim *claim = agent ? agent_claim(agent, edge->blocking.serial) : NULL;
    return claim && (!edge->soft || claim->state != CLAIM_GRANTED || claim->mode == MODE_EXCLUSIVE);
}

/* Checks the ends of the edges that live here. */
static bool vouches(const struct detection *detection, const struct edge *edges, size_t count)
{
    for (const struct edge *edge = edges; edge < edges + count; edge++) {
        if (edge->waiting.txn.home == detection->runtime->self &&
            runtime_follows(detection->runtime, "confirm-wait") &&
            (!is_still_waiting(detection, &edge->waiting) ||
             (edge->soft && is_promoted(detection, &edge->waiting))))
            return false;
        if (edge->blocking.txn.home == detection->runtime->self &&
            runtime_follows(detection->runtime, "confirm-claims") && !still_blocks(detection, edge))
            return false;
    }
    return true;
}

static void close_ballot(struct detection *detection, struct ballot *ballot, bool confirmed)
{
    struct pool *pool = &detection->pool;
    conclude(detection, &ballot->finder, confirmed);
    list_remove(&ballot->in_list);
    for (size_t i = 0; i < ballot->edge_count; i++)
        pool_free(pool, (char *)ballot->steps[i].key.data, ballot->steps[i].key.size);
    pool_free(pool, ballot->steps, ballot->edge_count * sizeof *ballot->steps);
    pool_free(pool, ballot->edges, ballot->edge_count * sizeof *ballot->edges);
    pool_free(pool, ballot, sizeof *ballot);
}

void resolution_drop_ballots(struct detection *detection, struct agent *agent)
{
    LIST_EACH_SAFE(struct ballot, ballot, &agent->ballots, in_list)
        close_ballot(detection, ballot, false);
}

/* Members that share a home are asked in one message, which names only their own edges. */
static void ask_home(struct detection *detection, struct ballot *ballot,
                     const struct claim_id *resolver, site_id home)
{
    if (home >= SITES_MAX || ballot->awaits[home])
        return;
    struct edge *edges =
        arena_alloc(&detection->runtime->scratch, ballot->edge_count * sizeof *edges);
    struct message message = {
        .kind = MESSAGE_CONFIRM,
        .confirm = {.resolver = *resolver, .ballot = ballot->number, .edges = edges}};
    for (const struct edge *edge = ballot->edges; edge < ballot->edges + ballot->edge_count;
         edge++) {
        if (edge->waiting.txn.home == home || edge->blocking.txn.home == home)
            edges[message.confirm.edge_count++] = *edge;
    }
    ballot->awaits[home] = true;
    ballot->votes_due++;
    runtime_send(detection->runtime, home, &message);
}

static void on_abort(struct detection *detection, const struct abort_message *abort)
{
    struct pool *pool = &detection->pool;
    size_t count = abort->edge_count;
    if (count == 0 || !is_still_waiting(detection, &abort->resolver) ||
        (runtime_follows(detection->runtime, "confirm") &&
         !vouches(detection, abort->edges, count))) {
        conclude(detection, &abort->finder, false);
        return;
    }
    struct ballot *ballot = pool_alloc(pool, sizeof *ballot);
    ballot->number = ++detection->last_ballot;
    ballot->finder = abort->finder;
    ballot->edge_count = count;
    ballot->edges = memcpy(pool_alloc(pool, count * sizeof *ballot->edges), abort->edges,
                           count * sizeof *ballot->edges);
    ballot->steps = pool_alloc(pool, count * sizeof *ballot->steps);
    list_append(&home_find_agent(detection->home, &abort->resolver.txn)->ballots, &ballot->in_list);
    for (size_t i = 0; i < count; i++)
        ask_home(detection, ballot, &abort->resolver, ballot->edges[i].waiting.txn.home);
}

static struct waiter_details describe(const struct detection *detection, const struct claim_id *id)
{
    const struct agent *agent = home_find_agent(detection->home, &id->txn);
    const struct claim *claim = agent ? agent_claim(agent, id->serial) : NULL;
    if (!claim)
        return (struct waiter_details){0};
    return (struct waiter_details){.key = claim_key(claim),
                                   .client = agent->client,
                                   .waited_us =
                                       detection->runtime->time.now_us - agent->wait.began_us};
}

static void on_confirm(struct detection *detection, site_id from,
                       const struct confirm_message *confirm)
{
    struct runtime *runtime = detection->runtime;
    struct waiter_details *waiters =
        arena_alloc(&runtime->scratch, confirm->edge_count * sizeof *waiters);
    bool is_yes = !runtime_follows(runtime, "confirm") ||
                  vouches(detection, confirm->edges, confirm->edge_count);
    struct message message = {.kind = MESSAGE_VOTE,
                              .vote = {.resolver = confirm->resolver,
                                       .ballot = confirm->ballot,
                                       .is_yes = is_yes,
                                       .waiters = waiters}};
    for (size_t i = 0; is_yes && i < confirm->edge_count; i++) {
        const struct claim_id *waiting = &confirm->edges[i].waiting;
        if (waiting->txn.home == runtime->self)
            waiters[message.vote.waiter_count++] = describe(detection, waiting);
    }
    runtime_send(runtime, from, &message);
}

static void note_members(struct detection *detection, struct ballot *ballot, site_id home,
                         const struct vote_message *vote)
{
    for (size_t i = 0, told = 0; i < ballot->edge_count && told < vote->waiter_count; i++) {
        if (ballot->edges[i].waiting.txn.home != home)
            continue;
        const struct waiter_details *waiter = &vote->waiters[told++];
        struct cycle_step *step = &ballot->steps[i];
        step->txn = ballot->edges[i].waiting.txn;
        if (waiter->client)
            step->client = *waiter->client;
        if (waiter->key.size > 0 && waiter->key.size <= KEY_MAX) {
            char *key = pool_alloc(&detection->pool, waiter->key.size);
            step->key =
                (struct bytes){memcpy(key, waiter->key.data, waiter->key.size), waiter->key.size};
        }
        ballot->closed_us = later(ballot->closed_us,
                                  detection->runtime->time.now_us - bounded_us(waiter->waited_us));
    }
}

static void find_cycle(struct detection *detection, const struct ballot *ballot,
                       struct resolution *found)
{
    struct runtime *runtime = detection->runtime;
    struct cycle cycle = cycle_through(&found->txn, ballot->edges, ballot->edge_count,
                                       &runtime->scratch, runtime->config.table_seed);
    struct cycle_step *steps = arena_alloc(&runtime->scratch, cycle.length * sizeof *steps);
    for (size_t i = 0; i < cycle.length; i++)
        steps[i] = ballot->steps[cycle.edges[i]];
    found->cycle = steps;
    found->cycle_length = cycle.length;
}

static void report(struct detection *detection, struct resolution *found, enum resolution_kind kind,
                   uint64_t *counter)
{
    found->kind = kind;
    ++*counter;
    histogram_add(&detection->runtime->stats.break_time, found->took_us);
    if (detection->runtime->driver.resolved)
        detection->runtime->driver.resolved(detection->runtime->driver.context, found);
}

static void refuse_wait(struct detection *detection, struct agent *agent, struct resolution *found)
{
    report(detection, found, RESOLUTION_VICTIM, &detection->runtime->stats.victims);
    wait_refuse(detection->home, agent, found);
}

void resolution_refuse_unconfirmed(struct detection *detection, struct agent *agent)
{
    if (agent->wait.first)
        refuse_wait(detection, agent, &(struct resolution){.txn = agent->txn});
}

/* Returns whether the deadlock was still there to break. */
static bool decide(struct detection *detection, struct agent *agent, const struct ballot *ballot)
{
    const struct edge *own = resolution_weakest_edge(detection, ballot->edges, ballot->edge_count);
    struct claim *claim = agent_claim(agent, own->waiting.serial);
    if (!txn_same(&own->waiting.txn, &agent->txn) || !agent->wait.first)
        return false;
    if (runtime_follows(detection->runtime, "recheck") &&
        runtime_follows(detection->runtime, "confirm") &&
        !vouches(detection, ballot->edges, ballot->edge_count))
        return false;
    struct resolution found = {.txn = agent->txn,
                               .took_us = detection->runtime->time.now_us - ballot->closed_us};
    find_cycle(detection, ballot, &found);
    if (found.cycle_length == 0)
        return false;

    if (own->soft && claim && runtime_follows(detection->runtime, "promotion")) {
        report(detection, &found, RESOLUTION_PROMOTION, &detection->runtime->stats.promotions);
        claim->promoted = true;
        runtime_send(detection->runtime, claim->owner,
                     &(struct message){.kind = MESSAGE_PROMOTE, .promote.claim = own->waiting});
    } else if (!agent->wait.held_before && runtime_follows(detection->runtime, "unseen-retry")) {
        report(detection, &found, RESOLUTION_RETRY, &detection->runtime->stats.retries);
        wait_again(detection->home, agent);
    } else {
        refuse_wait(detection, agent, &found);
    }
    return true;
}

static void on_vote(struct detection *detection, site_id from, const struct vote_message *vote)
{
    struct agent *agent = home_find_agent(detection->home, &vote->resolver.txn);
    if (!agent)
        return;
    LIST_EACH(struct ballot, ballot, &agent->ballots, in_list) {
        if (ballot->number != vote->ballot || !ballot->awaits[from])
            continue;
        ballot->awaits[from] = false;
        note_members(detection, ballot, from, vote);
        if (!vote->is_yes || --ballot->votes_due == 0)
            close_ballot(detection, ballot, vote->is_yes && decide(detection, agent, ballot));
        return;
    }
}

static void on_promote(struct detection *detection, const struct promote_message *promote)
{
    struct entry *entry = entry_find(detection->owner, &promote->claim);
    if (entry && !entry->held && entry->mode != MODE_EXCLUSIVE && entry->mode != MODE_SLOT)
        manager_promote(detection->owner, entry);
}

static void on_resolved(struct detection *detection, const struct resolved_message *outcome)
{
    struct finder finder = {detection->runtime->self, outcome->finder_claim, outcome->finder_round};
    CALL_HOOK(detection->runtime, resolved, &finder, outcome->was_deadlock);
}

void resolution_receive(struct detection *detection, site_id from, const struct message *message)
{
    if (message->kind == MESSAGE_ABORT)
        on_abort(detection, &message->abort);
    else if (message->kind == MESSAGE_CONFIRM && message->confirm.edge_count > 0)
        on_confirm(detection, from, &message->confirm);
    else if (message->kind == MESSAGE_VOTE)
        on_vote(detection, from, &message->vote);
    else if (message->kind == MESSAGE_PROMOTE)
        on_promote(detection, &message->promote);
    else if (message->kind == MESSAGE_RESOLVED)
        on_resolved(detection, &message->resolved);
}
