#include "home/session.h"

#include "cluster/proposal.h"
#include "cluster/synced.h"
#include "home/notice.h"
#include "home/wait.h"

#include <inttypes.h>

/* A client keeps the latest of its promises, and one from before a resume may be a longer one. */
int64_t session_expiry_us(const struct session *session)
{
    const struct home *home = session->home;
    return later(session->received_us + grantor_wait_us(home->runtime),
                 session->has_resumed ? home->cluster->past.horizon_us : 0);
}

/* Nobody is left to count on its locks, unless they are to be kept for a child of the process. */
static void bury(struct home *home, struct session *session)
{
    answer_forget(home, session);
    if (session->keep)
        wait_abandon(home, &session->agent, PARTING_RELEASE);
    else
        session_end(home, session);
}

/* The timer is not moved at each renewal; it looks when it fires. */
static void on_lease_timer(struct timer *timer, void *context)
{
    struct runtime *runtime = context;
    struct session *session = CONTAINER_OF(timer, struct session, lease);
    struct home *home = session->home;
    int64_t end_us = session_expiry_us(session);
    if (session->caller->has_died)
        bury(home, session);
    if (session_is_open(session) && runtime->time.now_us < end_us) {
        timers_set(&runtime->timers, timer, end_us);
        return;
    }
    if (session_is_open(session)) {
        runtime->stats.expired_sessions += !session_is_lost(session);
        session_lose(home, session,
                     session_add_lock(home, session, "the session's lease ran out").text);
        /* An earlier home may have promised more than we know, so it counts out its own lease. */
        session->owes_moved = false;
        session_end(home, session);
    }
    if (session->caller->closed)
        session_free(home, session);
}

struct session *session_create(struct home *home, struct caller *caller, uint64_t id,
                               const struct request *request)
{
    INVARIANT(request->kind == REQUEST_OPEN && !caller->closed);
    struct session *session = pool_alloc(&home->runtime->pool, sizeof *session);
    session->home = home;
    session->caller = caller;
    session->secret = request->secret;
    session->keep = request->flags & REQUEST_KEEP;
    session->lease.fire = on_lease_timer;
    if (request->client)
        session->client = *request->client;
    session->agent.txn =
        (struct txn){.session = id, .epoch = request->epoch, .home = home->runtime->self};
    session->agent.client = &session->client;
    agent_init(home, &session->agent);
    answer_init(&session->answer, wait_on_deadline);
    pacing_on_open(session, request);
    table_insert(&home->sessions, &session->node);
    list_append(&caller->sessions, &session->in_list);
    return session;
}

void session_free(struct home *home, struct session *session)
{
    struct runtime *runtime = home->runtime;
    struct agent *agent = &session->agent;
    struct caller *caller = session->caller;
    INVARIANT(!session_is_open(session));
    agent_clear(home, agent);
    answer_free(home, session);
    timers_cancel(&runtime->timers, &session->lease);
    table_remove(&home->sessions, &session->node);
    list_remove(&session->in_list);
    list_remove(&session->in_postponed);
    ledger_free(&agent->claims, &runtime->pool);
    pool_free(&runtime->pool, agent->stakes, agent->stake_capacity * sizeof *agent->stakes);
    pool_free(&runtime->pool, session, sizeof *session);
    if (caller->closed && list_empty(&caller->sessions))
        runtime->driver.release_caller(runtime->driver.context, caller);
}

/* The wall clock, nudged so that transactions which start here in turn rank in turn. */
static int64_t next_start_us(struct home *home)
{
    int64_t wall_us = later(home->runtime->time.wall_us, 1);
    bool has_stepped_back = home->last_start_us - wall_us > SECOND_US;
    home->last_start_us = has_stepped_back ? wall_us : later(wall_us, home->last_start_us + 1);
    return home->last_start_us;
}

void session_begin(struct home *home, struct session *session, const struct request *request)
{
    struct runtime *runtime = home->runtime;
    struct agent *agent = &session->agent;
    INVARIANT(session->state == SESSION_IDLE || session->state == SESSION_LAPSED ||
              session->state == SESSION_ARRIVING);
    /* Stakes outlive a transaction, to count the DONEs of its end. Those of an arrival are new. */
    if (session->state != SESSION_ARRIVING)
        agent->stake_count = 0;
    agent->last_serial = higher(agent->last_serial, home->last_serial);
    agent->txn.number = request->number;
    agent->txn.priority = request->priority;
    agent->txn.start_us = request->start_us ? request->start_us : next_start_us(home);
    session->has_resumed = session->state == SESSION_ARRIVING;
    session->state = SESSION_RUNNING;
    session->pace.is_retry = request->start_us != 0;
    home->cluster->open_txns++;
    session->sent_us = request->sent_us;
    session->received_us = runtime->time.now_us;
    list_append(&home->agents, &agent->in_list);
    if (!timer_is_set(&session->lease))
        timers_set(&runtime->timers, &session->lease,
                   runtime->time.now_us + grantor_wait_us(runtime));
}

void session_send_moved(struct home *home, struct session *session)
{
    INVARIANT(session->owes_moved);
    session->owes_moved = false;
    notice_send(home, &session->agent.txn);
}

static void leave_detection(struct runtime *runtime, struct agent *agent)
{
    CALL_HOOK(runtime, txn_ended, agent);
    agent->detection = NULL;
    if (!list_empty(&agent->ballots))
        runtime->hooks.drop_ballots(runtime->hooks.detection, agent);
}

/* END covers whatever was left to state. An owner that is owed an ATTACHED gets SYNCED instead. */
void session_drop_restatement(struct home *home, struct session *session)
{
    struct agent *agent = &session->agent;
    for (size_t i = 0; i < agent->stake_count; i++) {
        struct stake *stake = &agent->stakes[i];
        if (stake->has_heir)
            synced_release(home->cluster, stake->owner);
        stake->has_heir = false;
    }
    if (agent->restatement.phase == RESTATEMENT_NONE)
        return;
    for (size_t i = 0; i < agent->stake_count; i++) {
        struct stake *stake = &agent->stakes[i];
        if (stake->state == STAKE_STATING)
            synced_owe(home->cluster, stake->owner);
        stake->state = STAKE_SETTLED;
    }
    agent->restatement.phase = RESTATEMENT_NONE;
    list_remove(&agent->restatement.in_list);
}

static void send_ends(struct home *home, struct agent *agent, bool awaited)
{
    for (size_t i = 0; i < agent->stake_count; i++) {
        struct message message = {.kind = MESSAGE_END, .end.wants_done = awaited};
        if (awaited)
            agent_tell_for_done(home, agent, agent->stakes[i].owner, &message, true);
        else
            agent_tell(home, agent, agent->stakes[i].owner, &message);
    }
}

void session_end(struct home *home, struct session *session)
{
    struct agent *agent = &session->agent;
    if (!session_is_open(session))
        return;
    wait_abandon(home, agent, PARTING_RELEASE);
    leave_detection(home->runtime, agent);
    pacing_on_end(home, session);
    session_drop_restatement(home, session);
    send_ends(home, agent, session->answer.state != ANSWER_NONE);
    if (session->owes_moved)
        session_send_moved(home, session);
    agent_clear(home, agent);
    list_remove(&agent->in_list);
    if (--home->cluster->open_txns == 0 && cluster_is_leaving(home->cluster))
        proposal_prompt(home->cluster);
    if (session->state == SESSION_SUPERSEDED)
        session->state = SESSION_MOVED;
    else
        session->state = session->state == SESSION_LOST ? SESSION_LAPSED : SESSION_IDLE;
}

struct error session_add_lock(struct home *home, const struct session *session, const char *reason)
{
    struct error whole, lock = answer_name_weakest(home, &session->agent);
    error_set(&whole, "%s%s%s", reason, lock.text[0] ? "; it held " : "", lock.text);
    return whole;
}

static void log_losses(struct timer *timer, void *context)
{
    struct runtime *runtime = context;
    struct losses *losses = CONTAINER_OF(timer, struct losses, timer);
    runtime_log(runtime,
                "%" PRIu64 " transaction%s lost, %" PRIu64 " since the start; the last of %s",
                losses->count, losses->count == 1 ? " was" : "s were", runtime->stats.lost_txns,
                losses->last.text);
    losses->count = 0;
}

void session_count_loss(struct home *home, const struct session *session, const char *reason)
{
    struct runtime *runtime = home->runtime;
    struct losses *losses = &home->losses;
    runtime->stats.lost_txns++;
    error_set(&losses->last, "%s[%" PRIu32 "]: %s",
              answer_quote_key(home, bytes_of(session->client.name)), session->client.pid, reason);
    losses->timer.fire = log_losses;
    if (losses->count++ == 0)
        timers_set(&runtime->timers, &losses->timer,
                   runtime->time.now_us + earlier(runtime->config.lease_us / 10, SECOND_US));
}

void session_lose(struct home *home, struct session *session, const char *reason)
{
    INVARIANT(session_is_open(session));
    if (session_is_lost(session))
        return;
    session->state = SESSION_LOST;
    session_count_loss(home, session, reason);
    wait_abandon(home, &session->agent, PARTING_RELEASE);
    answer_lost(home, session, reason);
}

bool sessions_kill(struct home *home, const struct txn *txn)
{
    bool found = false;
    for (struct session *session = home_first_epoch(home, txn->session); session;
         session = home_next_epoch(session)) {
        if (session_is_open(session) && session->agent.txn.number == txn->number) {
            session_lose(home, session,
                         session_add_lock(home, session, "an operator ended the transaction").text);
            found = true;
        }
    }
    return found;
}

/* An open transaction outlives its connection, since its client may count on it and resume. */
void sessions_on_caller_closed(struct home *home, struct caller *caller)
{
    caller->closed = false; /* or freeing the last session would release it under the loop */
    LIST_EACH_SAFE(struct session, session, &caller->sessions, in_list) {
        if (!session_is_open(session))
            session_free(home, session);
    }
    caller->closed = true;
    if (list_empty(&caller->sessions))
        home->runtime->driver.release_caller(home->runtime->driver.context, caller);
}

/* By their timers, which take turns with other work, since there may be very many. */
void sessions_on_caller_died(struct home *home, struct caller *caller)
{
    caller->has_died = true;
    LIST_EACH(struct session, session, &caller->sessions, in_list)
        timers_set(&home->runtime->timers, &session->lease, home->runtime->time.now_us);
    sessions_on_caller_closed(home, caller);
}
