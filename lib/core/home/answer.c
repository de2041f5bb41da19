#include "home/answer.h"

#include "cluster/lease.h"
#include "cluster/proof.h"
#include "home/enquiry.h"
#include "runtime/aside.h"

#include <stdarg.h>
#include <stdio.h>

/* How long a LOCK's answer waits for owners to take back what the request does not keep. */
#define RELEASE_PATIENCE_US (250 * MILLISECOND_US)

/* Most waits end sooner than this, and then their client is spared a wake-up for the tickets. */
#define TICKET_DELAY_US (20 * MILLISECOND_US)

uint64_t answer_seal(const struct home *home, const struct session *session, struct bytes key,
                     enum lock_mode mode, uint64_t token, const struct terms *terms)
{
    const struct site_config *config = &home->runtime->config;
    if (!config->sealed)
        return 0;
    const struct txn *txn = &session->agent.txn;
    uint64_t semaphore = terms ? (uint64_t)terms->limit << 32 | terms->slot << 8 : 0;
    uint64_t facts[] = {txn->session, txn->number, semaphore | mode, token};
    char sealed[sizeof facts + KEY_MAX];
    INVARIANT(key.size <= KEY_MAX);
    for (size_t i = 0; i < sizeof facts; i++)
        sealed[i] = (char)(facts[i / 8] >> i % 8 * 8);
    memcpy(sealed + sizeof facts, key.data, key.size);
    return hash_keyed(config->secret, (struct bytes){sealed, sizeof facts + key.size});
}

const char *answer_quote_key(struct home *home, struct bytes key)
{
    enum {
        SHOWN_MAX = 80
    };
    struct text text = {0};
    text_add_quoted(&text, (struct bytes){key.data, key.size > SHOWN_MAX ? SHOWN_MAX : key.size});
    if (key.size > SHOWN_MAX)
        text_add(&text, bytes_of("..."));
    const char *copy = arena_copy(&home->runtime->scratch, text_string(&text), text.size + 1);
    text_free(&text);
    return copy;
}

/* The client sent its renewal before we received it, so counting from there errs on the safe side.
 */
static int64_t on_client_clock(const struct session *session, int64_t end_us)
{
    return end_us > session->received_us ? session->sent_us + (end_us - session->received_us) : 0;
}

/* The shortest of the leases that the session and its locks rest on, or 0 for no promise. */
static int64_t promise_us(const struct home *home, const struct session *session)
{
    const struct runtime *runtime = home->runtime;
    int64_t end_us = session->received_us + runtime->config.lease_us;
    /* The stakes may name owners that have given the keys away. */
    if (session->agent.restatement.phase == RESTATEMENT_FOLLOWING &&
        runtime_follows(runtime, "follow-first"))
        return 0;
    for (size_t i = 0; i < session->agent.stake_count; i++) {
        const struct stake *stake = &session->agent.stakes[i];
        if (stake->held == 0)
            continue;
        /* A lease covers only what the owner knows of, and it may yet answer LOST. */
        if (stake->state != STAKE_SETTLED && runtime_follows(runtime, "attach-first"))
            return 0;
        /* The key's earlier owner may not know of the move, and may still give the key away. */
        if (runtime->time.now_us < stake->confirmed_us && !proof_is_only_view(home->cluster) &&
            runtime_follows(runtime, "reclaims-wait"))
            return 0;
        end_us = earlier(end_us, lease_end_us(home->cluster, stake->owner));
    }
    return on_client_clock(session, end_us);
}

void answer_reply(struct home *home, struct session *session, struct reply *reply)
{
    const struct site_driver *driver = &home->runtime->driver;
    if (session->caller->closed)
        return;
    reply->secret = session->secret;
    reply->number = session->agent.txn.number;
    if (session_is_open(session)) {
        reply->start_us = session->agent.txn.start_us;
        reply->held_until_us = session_is_lost(session) ? 0 : promise_us(home, session);
    }
    driver->reply(driver->context, session->caller, reply);
}

const char *answer_quote_held(struct home *home, const struct agent *agent, site_id owner)
{
    size_t tried = 0;
    LEDGER_EACH(struct claim, claim, &agent->claims, 0) {
        if (claim->owner == owner && agent_holds(agent, claim))
            return answer_quote_key(home, claim_key(claim));
        if (++tried == SLICE)
            break;
    }
    return "a key";
}

struct error answer_name_weakest(struct home *home, const struct agent *agent)
{
    const struct stake *weakest = NULL;
    int64_t weakest_us = NEVER;
    struct error name = {""};
    for (size_t i = 0; i < agent->stake_count; i++) {
        const struct stake *stake = &agent->stakes[i];
        int64_t end_us =
            stake->state == STAKE_SETTLED ? lease_end_us(home->cluster, stake->owner) : 0;
        if (stake->held > 0 && (!weakest || end_us < weakest_us)) {
            weakest = stake;
            weakest_us = end_us;
        }
    }
    if (weakest)
        error_set(&name, "%s at site %s%s", answer_quote_held(home, agent, weakest->owner),
                  cluster_site_name(home->cluster, weakest->owner),
                  runtime_is_linked(home->runtime, weakest->owner) ? "" : ", which is unreachable");
    return name;
}

/* The client's own clock tells it of most losses, so it has to know the cause beforehand. */
void answer_renewed(struct home *home, struct session *session)
{
    struct reply reply = {.kind = REPLY_RENEWED};
    struct error weakest;
    if (session_is_open(session) &&
        promise_us(home, session) < session->sent_us + home->runtime->config.lease_us / 2) {
        weakest = answer_name_weakest(home, &session->agent);
        reply.text = bytes_of(weakest.text);
    }
    answer_reply(home, session, &reply);
}

void answer_stranger(struct home *home, struct caller *caller, const struct request *request,
                     enum status status, const char *reason)
{
    struct reply reply = {.kind = request->kind == REQUEST_OPEN ? REPLY_OPENED : REPLY_ANSWER,
                          .status = status,
                          .secret = request->secret,
                          .id = request->id,
                          .number = request->number,
                          .text = bytes_of(reason)};
    home->runtime->driver.reply(home->runtime->driver.context, caller, &reply);
}

/* Lists the token of each key of the request whose claim is in `state`. */
static void add_tokens(struct home *home, const struct session *session, struct reply *reply,
                       enum claim_state state)
{
    struct runtime *runtime = home->runtime;
    const struct answer *answer = &session->answer;
    struct grant *grants = arena_alloc(&runtime->scratch, answer->serial_count * sizeof *grants);
    int64_t end_us = session->received_us + runtime->config.lease_us;
    for (size_t i = 0; i < answer->serial_count; i++) {
        const struct claim *claim = agent_claim(&session->agent, answer->serials[i]);
        grants[i] = (struct grant){0};
        if (!claim || claim->state != state)
            continue;
        grants[i].token = claim->token;
        if (state != CLAIM_GRANTED)
            continue;
        const struct terms *terms = claim_terms(home, claim);
        grants[i].seal =
            answer_seal(home, session, claim_key(claim), claim->mode, claim->token, terms);
        reply->slot = terms ? terms->slot : 0;
        if (claim->serial >= answer->first_new && runtime_follows(home->runtime, "grant-on-lease"))
            end_us = earlier(end_us, lease_end_us(home->cluster, claim->owner));
    }
    reply->grants = grants;
    reply->grant_count = answer->serial_count;
    if (state == CLAIM_GRANTED)
        reply->granted_until_us = on_client_clock(session, end_us);
}

static void send_answer(struct home *home, struct session *session, struct reply *reply)
{
    struct answer *answer = &session->answer;
    reply->kind = REPLY_ANSWER;
    reply->id = answer->id;
    reply->contended_until_us = session->pace.contended_until_us;
    home->runtime->stats.outcomes[reply->status] += answer->is_lock;
    answer_forget(home, session);
    answer_reply(home, session, reply);
}

void answer_wanted(struct home *home, struct session *session, const struct claim *claim)
{
    const struct answer *answer = &session->answer;
    struct rider *rider = aside_of(home->runtime, claim);
    rider->is_wanted = answer->state != ANSWER_NONE && answer->is_lock &&
                       answer->serial_count > 0 && claim->serial >= answer->first_new;
    if (!rider->is_wanted)
        answer_reply(home, session,
                     &(struct reply){.kind = REPLY_WANTED, .text = claim_key(claim)});
}

/* Notices about the keys of a LOCK that has just been answered. */
static void send_held_back_notices(struct home *home, struct session *session)
{
    const struct answer *answer = &session->answer;
    for (size_t i = 0; i < answer->serial_count; i++) {
        const struct claim *claim = agent_claim(&session->agent, answer->serials[i]);
        if (claim && claim->has_terms &&
            ((struct rider *)aside_of(home->runtime, claim))->is_wanted)
            answer_wanted(home, session, claim);
    }
}

void answer_send_decided(struct home *home, struct session *session)
{
    struct answer *answer = &session->answer;
    INVARIANT(answer->state == ANSWER_DECIDED);
    struct reply reply = {.status = answer->status};
    if (answer->status != STATUS_OK)
        reply.text = bytes_of(answer->reason.text);
    else if (answer->serial_count > 0)
        add_tokens(home, session, &reply, CLAIM_GRANTED);
    send_answer(home, session, &reply);
    if (home->runtime->asides.count > 0)
        send_held_back_notices(home, session);
}

void answer_roll(struct home *home, struct session *session, const struct roll *roll)
{
    send_answer(home, session, &(struct reply){.roll = roll});
}

void answer_ask_for_holder(struct home *home, struct session *session, const struct claim *claim)
{
    struct message message = {.kind = MESSAGE_BLAME, .blame.key = claim_key(claim)};
    if (cluster_is_old(home->cluster, claim->owner))
        return;
    session->answer.wants_holder = true;
    agent_tell_for_done(home, &session->agent, claim->owner, &message, true);
}

void answer_name_holder(struct session *session, struct bytes holder)
{
    struct answer *answer = &session->answer;
    if (!answer->wants_holder || holder.size == 0)
        return;
    struct error reason = answer->reason;
    error_set(&answer->reason, "%s: it is locked %.*s", reason.text, (int)holder.size, holder.data);
    answer->wants_holder = false;
}

static bool is_held_back(const struct home *home, const struct session *session)
{
    for (size_t i = 0; i < session->agent.stake_count; i++) {
        if (session->agent.stakes[i].awaited)
            return true;
    }
    /* A grant would come with no promise, and be lost at once. It cannot go stale here: its client
     * is promised nothing meanwhile, and gives up before the owner's lease can run out. */
    return session->answer.is_lock && session->answer.status == STATUS_OK &&
           !home->cluster->tokens.is_recorded;
}

void answer_review(struct home *home, struct session *session)
{
    if (session->answer.state == ANSWER_DECIDED && !is_held_back(home, session))
        answer_send_decided(home, session);
}

void answer_send_grant(struct home *home, struct session *session)
{
    const struct answer *answer = &session->answer;
    if (answer->state == ANSWER_DECIDED && answer->is_lock && home->cluster->tokens.is_recorded)
        answer_send_decided(home, session);
}

static void decide(struct home *home, struct session *session, enum status status)
{
    struct runtime *runtime = home->runtime;
    struct answer *answer = &session->answer;
    if (answer->state == ANSWER_NONE)
        return;
    answer->status = status;
    answer->state = ANSWER_DECIDED;
    if (!is_held_back(home, session))
        answer_send_decided(home, session);
    else if (answer->is_lock && home->cluster->tokens.is_recorded)
        timers_set(&runtime->timers, &answer->deadline, runtime->time.now_us + RELEASE_PATIENCE_US);
}

void answer_ok(struct home *home, struct session *session)
{
    decide(home, session, STATUS_OK);
}

void answer_give(struct home *home, struct session *session, enum status status, const char *format,
                 ...)
{
    struct error *reason = &session->answer.reason;
    va_list arguments;
    INVARIANT(status != STATUS_OK);
    va_start(arguments, format);
    vsnprintf(reason->text, sizeof reason->text, format, arguments);
    va_end(arguments);
    decide(home, session, status);
}

void answer_deadlock(struct home *home, struct session *session, const struct resolution *found)
{
    struct reply reply = {
        .status = STATUS_DEADLOCK, .cycle = found->cycle, .cycle_length = found->cycle_length};
    INVARIANT(session->state == SESSION_VICTIM);
    send_answer(home, session, &reply);
}

void answer_lost(struct home *home, struct session *session, const char *reason)
{
    const struct answer *answer = &session->answer;
    INVARIANT(session_is_lost(session));
    home->runtime->stats.outcomes[STATUS_LOST] += answer->state != ANSWER_NONE && answer->is_lock;
    answer_forget(home, session);
    answer_reply(home, session, &(struct reply){.kind = REPLY_LOST, .text = bytes_of(reason)});
}

void answer_expect(struct session *session, uint64_t id, bool is_lock)
{
    INVARIANT(session->answer.state == ANSWER_NONE);
    session->answer.state = ANSWER_DUE;
    session->answer.is_lock = is_lock;
    session->answer.id = id;
    session->answer.serial_count = 0;
}

uint64_t *answer_list_keys(struct home *home, struct session *session,
                           const struct request *request)
{
    struct answer *answer = &session->answer;
    if (answer->serial_capacity < request->key_count)
        answer->serials =
            pool_make_room(&home->runtime->pool, answer->serials, sizeof *answer->serials,
                           request->key_count, &answer->serial_capacity);
    answer->serial_count = request->key_count;
    answer->ancestors = request->ancestors;
    return answer->serials;
}

void answer_set_timeout(struct home *home, struct session *session, int64_t timeout_us)
{
    struct runtime *runtime = home->runtime;
    if (timeout_us >= 0)
        timers_set(&runtime->timers, &session->answer.deadline,
                   runtime->time.now_us + (timeout_us ? bounded_us(timeout_us) : TRY_PATIENCE_US));
}

void answer_forget(struct home *home, struct session *session)
{
    session->answer.state = ANSWER_NONE;
    session->answer.has_new_tickets = session->answer.wants_holder = false;
    if (session->answer.has_terms)
        session->answer.has_terms = rider_set(home->runtime, &session->answer, true, NULL);
    if (session->answer.enquiry)
        enquiry_end(home, session);
    timers_cancel(&home->runtime->timers, &session->answer.deadline);
    for (size_t i = 0; i < session->agent.stake_count; i++)
        session->agent.stakes[i].awaited = false;
}

static int64_t tickets_due_us(const struct runtime *runtime, const struct session *session)
{
    return session->agent.wait.began_us + earlier(TICKET_DELAY_US, runtime->config.lease_us / 50);
}

void answer_note_ticket(struct home *home, struct session *session)
{
    struct runtime *runtime = home->runtime;
    INVARIANT(session->agent.wait.first);
    session->answer.has_new_tickets = true;
    if (!timer_is_set(&session->answer.tickets))
        timers_set(&runtime->timers, &session->answer.tickets,
                   later(tickets_due_us(runtime, session), runtime->time.now_us + 1));
}

/* The timer is left running when a wait ends, so it may have been set for an earlier one. */
static void on_tickets_timer(struct timer *timer, void *context)
{
    const struct runtime *runtime = context;
    struct session *session = CONTAINER_OF(timer, struct session, answer.tickets);
    if (!session->answer.has_new_tickets || !session->agent.wait.first)
        return;
    if (runtime->time.now_us < tickets_due_us(runtime, session)) {
        answer_note_ticket(session->home, session);
        return;
    }
    struct reply reply = {.kind = REPLY_QUEUED, .id = session->answer.id};
    session->answer.has_new_tickets = false;
    add_tokens(session->home, session, &reply, CLAIM_QUEUED);
    answer_reply(session->home, session, &reply);
}

void answer_init(struct answer *answer, void (*on_deadline)(struct timer *timer, void *context))
{
    answer->deadline.fire = on_deadline;
    answer->tickets.fire = on_tickets_timer;
}

void answer_free(struct home *home, struct session *session)
{
    struct answer *answer = &session->answer;
    answer_forget(home, session);
    timers_cancel(&home->runtime->timers, &answer->tickets);
    pool_free(&home->runtime->pool, answer->serials,
              answer->serial_capacity * sizeof *answer->serials);
}
