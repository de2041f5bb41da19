#include "home/resume.h"

#include "cluster/past.h"
#include "home/amend.h"
#include "home/ask.h"
#include "home/move.h"
#include "home/restate.h"

#define BATCH_US MILLISECOND_US
#define BATCH_PERIOD_MAX_US (30 * MILLISECOND_US)

/* A session that brings locks with it may pass a limit by half, so that a full site loses none. */
static bool exceeds(size_t used, size_t limit, bool is_resuming)
{
    return used >= limit && (!is_resuming || used - limit >= limit / 2);
}

static bool has_epoch_from(const struct home *home, uint64_t id, uint64_t epoch)
{
    struct session *other = home_first_epoch(home, id);
    while (other && other->agent.txn.epoch < epoch)
        other = home_next_epoch(other);
    return other != NULL;
}

static bool has_room(const struct home *home, bool is_resuming, bool is_known, struct error *error)
{
    const struct runtime *runtime = home->runtime;
    const struct site_limits *limits =
        is_resuming ? &home->highest_limits : &runtime->config.limits;
    if (exceeds(home->sessions.count, limits->sessions, is_resuming || is_known))
        return error_set(error, "site %s has reached its limit of %zu sessions",
                         runtime->config.name, limits->sessions);
    if (exceeds(runtime_committed_bytes(runtime), limits->memory_bytes, is_resuming))
        return error_set(error, "site %s has reached its memory limit", runtime->config.name);
    return true;
}

void resume_on_open(struct home *home, struct caller *caller, uint64_t id,
                    const struct request *request)
{
    bool is_resuming = request->flags & REQUEST_RESUMING;
    struct error error;
    if (has_epoch_from(home, id, request->epoch)) {
        answer_stranger(home, caller, request, STATUS_INVALID,
                        "the session has a later epoch here");
        return;
    }
    if (!has_room(home, is_resuming, home_first_epoch(home, id) != NULL, &error)) {
        answer_stranger(home, caller, request, STATUS_LIMIT, error.text);
        return;
    }
    struct session *session = session_create(home, caller, id, request);
    if (is_resuming) {
        session->state = SESSION_ARRIVING;
        session->agent.txn.number = request->number;
    } else if (!(request->flags & REQUEST_KEEP)) {
        /* It holds nothing, so we need not wait to hear that from wherever it has been. One that
         * keeps its locks may have left a lost transaction, on which its own callers rely. */
        past_pay(home->cluster, &session->agent.txn);
    }
    answer_reply(home, session, &(struct reply){.kind = REPLY_OPENED});
}

static bool take_lock(struct home *home, struct session *session, const struct request_key *held,
                      const struct terms *terms)
{
    struct agent *agent = &session->agent;
    if (held->mode == MODE_NONE || !terms_fit(terms, held->mode, true) || held->token == 0 ||
        held->token > INT64_MAX ||
        held->seal != answer_seal(home, session, held->key, held->mode, held->token, terms) ||
        agent->claims.count >= home->highest_limits.locks_per_txn ||
        agent_claim_on(agent, held->key))
        return false;
    struct claim *claim = agent_add_claim(home, agent, held->key, held->mode);
    claim->state = CLAIM_GRANTED;
    claim->token = held->token;
    claim_set_terms(home, claim, terms);
    agent->has_claimed = true;
    agent_stake(home, agent, claim->owner)->held++;
    return true;
}

/* Returns whether all that the request lists could be taken over. */
static bool take_over(struct home *home, struct session *session, const struct request *request)
{
    const struct runtime *runtime = home->runtime;
    bool is_declaration = request->flags & REQUEST_DECLARED;
    if (exceeds(runtime_committed_bytes(runtime), home->highest_limits.memory_bytes, true))
        return false;
    if (is_declaration && !runtime->config.strategy->orders_grants)
        return true;
    if (is_declaration && !agent_may_declare(&session->agent, request))
        return false;
    for (size_t i = 0; i < request->key_count; i++) {
        const struct request_key *held = &request->keys[i];
        struct error error;
        if (!key_check(held->key, &error) || (is_declaration && !mode_can_be_asked(held->mode)))
            return false;
        if (is_declaration)
            agent_declare(home, &session->agent, held->key, held->mode);
        else if (!take_lock(home, session, held, request->terms))
            return false;
    }
    return true;
}

void resume_on_hold(struct home *home, struct session *session, const struct request *request)
{
    INVARIANT(!session_is_open(session));
    if (session->state == SESSION_ARRIVING && !take_over(home, session, request))
        session->state = SESSION_REJECTED;
}

/* Saying nothing to the owners leaves the locks with the earlier epoch, until that ends. */
static void turn_away(struct home *home, struct session *session, const char *cause)
{
    struct error reason;
    error_set(&reason, "its new home, site %s, could not take over its locks%s%s",
              home->runtime->config.name, cause[0] ? ": " : "", cause);
    reason = session_add_lock(home, session, reason.text);
    if (session->state == SESSION_REJECTED)
        session_count_loss(home, session, reason.text);
    agent_clear(home, &session->agent);
    if (session->state != SESSION_MOVED)
        session->state = SESSION_LAPSED;
    answer_lost(home, session, reason.text);
}

/*
 * The owners may have acted on a repeated downgrade. If the old modes were claimed from them, they
 * would let go of the lower ones, on which the client still relies. So it is carried out even for a
 * transaction that has been ended, and one that cannot be turns the session away.
 */
static bool is_downgrade(const struct request *request)
{
    return request->key_count > 0 && request->flags & REQUEST_DOWNGRADING;
}

static void resume(struct home *home, struct session *session, const struct request *request)
{
    struct agent *agent = &session->agent;
    struct error cause = {""};
    bool must_lower = is_downgrade(request) && runtime_follows(home->runtime, "repeat-downgrade");
    INVARIANT(!session_is_open(session));
    if (session->state == SESSION_ARRIVING && must_lower &&
        ask_judge_keys(home, request, &cause) != STATUS_OK)
        session->state = SESSION_REJECTED;
    if (session->state != SESSION_ARRIVING ||
        has_epoch_from(home, agent->txn.session, agent->txn.epoch + UINT64_C(1))) {
        turn_away(home, session, cause.text);
        return;
    }
    bool was_lost = move_replace_earlier_epochs(home, &agent->txn);
    bool has_keys = request->key_count > 0 && (!was_lost || must_lower);
    bool has_lock = has_keys && !is_downgrade(request);
    /* Whether a lock that it holds has waiters is for the owner to say, when it is restated. */
    if (has_lock || (agent->claims.count > 0 && home->runtime->config.strategy->orders_grants))
        runtime_disturb_by_move(home->runtime);
    home->runtime->stats.resumes++;
    session_begin(home, session, request);
    session->owes_moved = true;
    /* Every owner is told, as the old home may have claimed keys that the client never heard of. */
    restate_everywhere(home, agent);

    answer_expect(session, request->id, has_lock);
    bool is_proper = !has_keys || ask_check_keys(home, session, request);
    if (is_proper && has_lock)
        ask_for_locks(home, session, request);
    else if (is_proper && has_keys)
        is_proper = amend_downgrade(home, session, request);
    for (size_t i = 0; is_proper && !has_lock && i < agent->stake_count; i++)
        agent_await(home, &agent->stakes[i]);
    restate_hasten(home, agent);
    if (was_lost)
        session_lose(
            home, session,
            session_add_lock(home, session, "the transaction was ended before the session resumed")
                .text);
    else if (is_proper && !has_lock)
        answer_ok(home, session);
}

void resume_hasten(struct home *home, struct session *session)
{
    if (!list_linked(&session->in_postponed))
        return;
    list_remove(&session->in_postponed);
    resume(home, session, session->postponed);
}

static void take_batch(struct timer *timer, void *context)
{
    enum {
        RESUMES_PER_SLICE = 32
    };
    struct runtime *runtime = context;
    struct home *home = CONTAINER_OF(timer, struct home, postponed.timer);
    struct list *sessions = &home->postponed.sessions;
    home->postponed.taken_us = runtime->time.now_us;
    for (size_t i = 0; i < RESUMES_PER_SLICE && !list_empty(sessions); i++)
        resume_hasten(home, LIST_HEAD_ITEM(sessions, struct session, in_postponed));
    if (list_empty(sessions))
        arena_free(&home->postponed.arena);
    else
        runtime_soon(runtime, timer);
}

void resume_on_resume(struct home *home, struct session *session, const struct request *request)
{
    struct runtime *runtime = home->runtime;
    struct postponed *postponed = &home->postponed;
    int64_t now_us = runtime->time.now_us;
    int64_t next_us =
        postponed->taken_us + earlier(runtime->config.lease_us / 100, BATCH_PERIOD_MAX_US);
    if (now_us >= next_us)
        postponed->taken_us = now_us;
    if (!runtime->config.strategy->orders_grants || now_us < postponed->taken_us + BATCH_US) {
        resume(home, session, request);
        return;
    }
    struct request *copy = arena_alloc(&postponed->arena, sizeof *copy);
    request_copy(copy, request, &postponed->arena);
    session->postponed = copy;
    list_append(&postponed->sessions, &session->in_postponed);
    postponed->timer.fire = take_batch;
    if (!timer_is_set(&postponed->timer))
        timers_set(&runtime->timers, &postponed->timer, next_us);
}
