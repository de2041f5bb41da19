#include "home/request.h"

#include "home/amend.h"
#include "home/ask.h"
#include "home/enquiry.h"
#include "home/restate.h"
#include "home/resume.h"
#include "home/wait.h"

#include <endian.h>

/* Only the client knows the secret, so the id that operators and other sites see gives no access.
 */
static uint64_t id_of(const struct home *home, uint64_t secret)
{
    uint64_t word = htole64(secret);
    return hash_keyed(home->runtime->config.secret,
                      (struct bytes){(const char *)&word, sizeof word});
}

static void on_unlock(struct home *home, struct session *session, struct bytes key)
{
    struct agent *agent = &session->agent;
    if (!agent_claim_on(agent, key)) {
        answer_give(home, session, STATUS_INVALID, "the key is not held");
        return;
    }
    agent_release_key(home, agent, key, NULL, PARTING_AWAITED);
    answer_ok(home, session);
}

static void on_downgrade(struct home *home, struct session *session, const struct request *request)
{
    if (amend_downgrade(home, session, request))
        answer_ok(home, session);
}

static void on_declare(struct home *home, struct session *session, const struct request *request)
{
    struct agent *agent = &session->agent;
    const struct site_config *config = &home->runtime->config;
    const struct site_limits *limits = &config->limits;
    if (!config->strategy->orders_grants) {
        answer_ok(home, session);
    } else if (agent->has_claimed) {
        answer_give(home, session, STATUS_INVALID,
                    "declare keys before the first request, or roll back first");
    } else if (agent->declarations_by_key.count + request->key_count > limits->locks_per_txn) {
        answer_give(home, session, STATUS_LIMIT, "a transaction may declare at most %zu keys",
                    limits->locks_per_txn);
    } else if (!agent_may_declare(agent, request)) {
        answer_give(home, session, STATUS_LIMIT,
                    "a transaction's declared keys may take at most %d MiB",
                    DECLARED_BYTES_MAX >> 20);
    } else if (runtime_committed_bytes(home->runtime) >= limits->memory_bytes) {
        answer_give(home, session, STATUS_LIMIT, "site %s has reached its memory limit",
                    config->name);
    } else {
        for (size_t i = 0; i < request->key_count; i++)
            agent_declare(home, agent, request->keys[i].key, request_key_mode(request, i));
        answer_ok(home, session);
    }
}

/* COMMIT or ROLLBACK. It takes the place of any operation that is still unanswered. */
static void on_end(struct home *home, struct session *session, const struct request *request)
{
    struct site_stats *stats = &home->runtime->stats;
    bool is_commit = request->kind == REQUEST_COMMIT;
    bool was_open = session_is_open(session), was_victim = session->state == SESSION_VICTIM;
    if (request->flags & REQUEST_LAPSED && was_open && !session_is_lost(session))
        session_count_loss(
            home, session,
            session_add_lock(home, session, "its client could not renew in time").text);
    answer_forget(home, session);
    answer_expect(session, request->id, false);
    session_end(home, session);

    if (is_commit && session->agent.txn.number == request->number && session_is_lost(session)) {
        answer_give(home, session, STATUS_LOST, "the transaction was lost before its commit");
    } else if (is_commit && was_victim) {
        stats->rollbacks++;
        answer_give(home, session, STATUS_DEADLOCK, "the transaction was a deadlock's victim");
    } else {
        *(is_commit ? &stats->commits : &stats->rollbacks) += was_open;
        answer_ok(home, session);
    }
}

static bool names_another_txn(const struct session *session, const struct request *request)
{
    return session_is_open(session) && request->number != session->agent.txn.number;
}

/*
 * A client that does not wait for its commit sends its next request right behind it. That must come
 * after the release, so it is turned away if some owner has yet to confirm.
 */
static bool comes_too_early(const struct session *session, const struct request *request)
{
    return session->answer.state != ANSWER_NONE && !session_is_open(session) &&
           request->number > session->agent.txn.number && session->caller->version >= 2;
}

static bool on_operation(struct home *home, struct session *session, const struct request *request)
{
    bool was_open = session_is_open(session);
    if (comes_too_early(session, request)) {
        answer_reply(home, session, &(struct reply){.kind = REPLY_EARLY, .id = request->id});
        return true;
    }
    if (session->answer.state != ANSWER_NONE || names_another_txn(session, request))
        return false;
    answer_expect(session, request->id, request->kind == REQUEST_LOCK);
    if (request->kind != REQUEST_BEGIN && !ask_check_keys(home, session, request))
        return true;
    if (!was_open && session->state != SESSION_MOVED && request->number > session->agent.txn.number)
        session_begin(home, session, request);

    if (session->state == SESSION_VICTIM)
        answer_give(home, session, STATUS_DEADLOCK, "the transaction is a victim: roll it back");
    else if (session->state != SESSION_RUNNING)
        answer_give(home, session, STATUS_LOST, "the transaction has been ended by its home");
    else if (request->kind == REQUEST_LOCK)
        ask_for_locks(home, session, request);
    else if (request->kind == REQUEST_UNLOCK)
        on_unlock(home, session, request->keys[0].key);
    else if (request->kind == REQUEST_DOWNGRADE)
        on_downgrade(home, session, request);
    else if (request->kind == REQUEST_DECLARE)
        on_declare(home, session, request);
    else if (was_open)
        answer_give(home, session, STATUS_INVALID, "a transaction is open already");
    else
        answer_ok(home, session);
    return true;
}

static bool on_who(struct home *home, struct session *session, const struct request *request)
{
    if (session->answer.state != ANSWER_NONE)
        return false;
    answer_expect(session, request->id, false);
    if (ask_check_keys(home, session, request))
        enquiry_begin(home, session, request);
    return true;
}

static bool on_session_request(struct home *home, struct session *session,
                               const struct request *request)
{
    resume_hasten(home, session);
    /* Every request renews the lease, but a lost transaction's must be left to run out. */
    if (!session_is_lost(session)) {
        session->sent_us = request->sent_us;
        session->received_us = home->runtime->time.now_us;
    }
    /* MOVED may have overtaken an arrival, whose client cannot know that. */
    bool is_resuming = request->kind == REQUEST_HOLD || request->kind == REQUEST_RESUME;
    if (is_resuming != session_is_arriving(session) && session->state != SESSION_MOVED)
        return false;

    restate_hasten(home, &session->agent);
    switch (request->kind) {
    case REQUEST_HOLD:
        resume_on_hold(home, session, request);
        return true;
    case REQUEST_RESUME:
        if (request->number != session->agent.txn.number)
            return false;
        resume_on_resume(home, session, request);
        return true;
    case REQUEST_COMMIT:
    case REQUEST_ROLLBACK:
        if (names_another_txn(session, request))
            return false;
        on_end(home, session, request);
        return true;
    case REQUEST_CANCEL:
        if ((session->agent.wait.first || session->answer.enquiry) &&
            session->answer.id == request->id) {
            wait_abandon(home, &session->agent, PARTING_AWAITED);
            answer_give(home, session, STATUS_CANCELLED, "the request was cancelled");
        }
        return true;
    case REQUEST_WHO:
        return on_who(home, session, request);
    case REQUEST_RENEW:
        answer_renewed(home, session);
        return true;
    case REQUEST_CLOSE:
        answer_forget(home, session);
        session_end(home, session);
        session_free(home, session);
        return true;
    default:
        return on_operation(home, session, request);
    }
}

bool request_handle(struct home *home, struct caller *caller, const struct request *request)
{
    const struct runtime *runtime = home->runtime;
    if (runtime->self == SITE_NONE || request->sent_us < 0 || request->sent_us > INT64_MAX / 2)
        return false;
    if (request->kind == REQUEST_PING) {
        runtime->driver.reply(runtime->driver.context, caller, &(struct reply){.kind = REPLY_PONG});
        return true;
    }
    uint64_t id = id_of(home, request->secret);
    struct session *session = home_first_epoch(home, id);
    while (session && session->caller != caller)
        session = home_next_epoch(session);
    if (request->kind == REQUEST_OPEN) {
        if (!session)
            resume_on_open(home, caller, id, request);
        return !session;
    }
    if (session)
        return on_session_request(home, session, request);
    /* These may follow an OPEN that was refused. */
    if ((request->kind >= REQUEST_RESUME && request->kind <= REQUEST_ROLLBACK) ||
        request->kind == REQUEST_DOWNGRADE || request->kind == REQUEST_WHO)
        answer_stranger(home, caller, request, STATUS_INVALID, "the session is not open");
    return true;
}
