#include "home/wait.h"

#include "cluster/synced.h"
#include "home/amend.h"
#include "home/enquiry.h"

void wait_start(struct home *home, struct agent *agent)
{
    INVARIANT(agent->wait.first && agent->wait.need > 0 && agent->wait.queued == 0);
    if (!home->runtime->config.strategy->orders_grants &&
        session_of(agent)->pace.state != PACE_HELD_BACK) {
        EACH_WAITING_CLAIM(claim, agent)
            agent_admit(home, agent, claim);
    }
    CALL_HOOK(home->runtime, wait_began, agent);
}

/* Returns the serial of the first claim of the wait, which the caller must now keep or give up. */
static uint64_t close_wait(struct home *home, struct agent *agent)
{
    struct runtime *runtime = home->runtime;
    uint64_t first = agent->wait.first;
    INVARIANT(first);
    if (agent->wait.counted)
        histogram_add(&runtime->stats.wait_time, runtime->time.now_us - agent->wait.began_us);
    timers_cancel(&runtime->timers, &session_of(agent)->answer.deadline);
    agent->wait = (struct wait){0};
    pacing_on_wait_closed(home, session_of(agent));
    CALL_HOOK(runtime, wait_ended, agent);
    return first;
}

/* With k of n keys, the claims that have not been granted are no longer wanted. */
static void finish(struct home *home, struct agent *agent)
{
    uint64_t first = close_wait(home, agent);
    LEDGER_EACH(struct claim, claim, &agent->claims, first) {
        if (claim->state == CLAIM_GRANTED)
            agent_stake(home, agent, claim->owner)->held++;
        else
            agent_give_up(home, agent, claim, PARTING_AWAITED);
    }
    if (session_of(agent)->answer.has_terms)
        amend_held_keys(home, session_of(agent));
    answer_ok(home, session_of(agent));
}

void wait_abandon(struct home *home, struct agent *agent, enum parting parting)
{
    if (!agent->wait.first)
        return;
    uint64_t first = close_wait(home, agent);
    LEDGER_EACH(struct claim, claim, &agent->claims, first)
        agent_give_up(home, agent, claim, parting);
}

void wait_bequeath(struct home *home, struct agent *agent)
{
    if (!agent->wait.first)
        return;
    runtime_disturb_by_move(home->runtime);
    EACH_WAITING_CLAIM(claim, agent) {
        struct stake *stake = agent_stake(home, agent, claim->owner);
        if (!stake->has_heir && runtime_follows(home->runtime, "await-heirs")) {
            stake->has_heir = true;
            synced_hold(home->cluster, claim->owner);
        }
    }
    /* An admission is good only in its own era, so under such a strategy the heir starts anew. */
    bool keeps_places = !home->runtime->config.strategy->orders_grants;
    wait_abandon(home, agent, keeps_places ? PARTING_HEIR : PARTING_RELEASE);
}

void wait_doubt_claim(struct agent *agent, struct claim *claim)
{
    INVARIANT(!agent_holds(agent, claim));
    if (claim->state == CLAIM_UNSENT)
        return;
    agent->wait.queued -= claim->state == CLAIM_QUEUED;
    if (claim->state == CLAIM_GRANTED) {
        agent->wait.need++;
        agent->wait.pending++;
        claim->token = 1; /* a ticket for the head of the queue, where it has been */
    }
    claim->state = CLAIM_ASKED;
}

void wait_again(struct home *home, struct agent *agent)
{
    struct answer *answer = &session_of(agent)->answer;
    struct wait wait = agent->wait;
    INVARIANT(wait.first);
    /* New serials, so that answers and probes about the old claims fit nothing. */
    uint64_t shift = agent->last_serial + 1 - wait.first;
    struct claim **claims = arena_alloc(&home->runtime->scratch, shift * sizeof *claims);
    size_t count = 0;

    agent->wait = (struct wait){0};
    CALL_HOOK(home->runtime, wait_ended, agent);
    LEDGER_EACH(struct claim, claim, &agent->claims, wait.first) {
        wait.need += claim->state == CLAIM_GRANTED;
        claims[count++] = claim;
        agent_withdraw(home, agent, claim, PARTING_RELEASE);
    }
    for (size_t i = 0; i < count; i++) {
        claims[i]->serial += shift;
        claims[i]->state = CLAIM_UNSENT;
        claims[i]->token = 0;
        claims[i]->promoted = false;
        agent_file_claim(home, agent, claims[i]);
    }
    for (size_t i = 0; i < answer->serial_count; i++)
        answer->serials[i] += answer->serials[i] >= wait.first ? shift : 0;
    agent->last_serial += shift;
    wait.first += shift;
    wait.pending = count;
    wait.queued = 0;
    agent->wait = wait;
    wait_start(home, agent);
}

/* The claim to blame for a wait that has not ended: if possible, one whose owner is away. */
static const struct claim *slowest_claim(const struct home *home, const struct agent *agent)
{
    const struct claim *slowest = NULL;
    EACH_WAITING_CLAIM(claim, agent) {
        if (claim->state != CLAIM_GRANTED &&
            (!slowest || !runtime_is_linked(home->runtime, claim->owner)))
            slowest = claim;
    }
    INVARIANT(slowest);
    return slowest;
}

static void time_out(struct home *home, struct session *session)
{
    const struct claim *claim = slowest_claim(home, &session->agent);
    const char *key = answer_quote_key(home, claim_key(claim));
    const char *owner = cluster_site_name(home->cluster, claim->owner);
    bool is_linked = runtime_is_linked(home->runtime, claim->owner);
    bool is_try = session->agent.wait.is_try;
    if (!is_try)
        answer_ask_for_holder(home, session, claim);
    wait_abandon(home, &session->agent, PARTING_AWAITED);
    if (is_try)
        answer_give(home, session, STATUS_UNAVAILABLE, "site %s, which owns %s, %s", owner, key,
                    is_linked ? "cannot grant it yet" : "is unreachable");
    else
        answer_give(home, session, STATUS_TIMEOUT, "timed out waiting for %s at site %s%s", key,
                    owner, is_linked ? "" : ", which is unreachable");
}

void wait_on_deadline(struct timer *timer, void *context)
{
    (void)context;
    struct session *session = CONTAINER_OF(timer, struct session, answer.deadline);
    if (session->answer.state == ANSWER_DECIDED)
        answer_send_decided(session->home, session);
    else if (session->agent.wait.first)
        time_out(session->home, session);
    else if (session->answer.enquiry)
        enquiry_time_out(session->home, session);
}

void wait_refuse(struct home *home, struct agent *agent, const struct resolution *found)
{
    struct session *session = session_of(agent);
    INVARIANT(agent->wait.first && session->state == SESSION_RUNNING);
    session->state = SESSION_VICTIM;
    pacing_on_victim(home, session);
    wait_abandon(home, agent, PARTING_RELEASE);
    answer_deadlock(home, session, found);
}

void wait_refuse_try(struct home *home, struct agent *agent)
{
    INVARIANT(agent->wait.is_try);
    const struct claim *claim = slowest_claim(home, agent);
    const char *key = answer_quote_key(home, claim_key(claim));
    answer_ask_for_holder(home, session_of(agent), claim);
    wait_abandon(home, agent, PARTING_AWAITED);
    answer_give(home, session_of(agent), STATUS_BUSY, "%s cannot safely be granted now", key);
}

/* The claim that a manager's answer is about, if it still awaits one from that owner. */
static struct claim *answered_claim(struct home *home, site_id owner, const struct claim_id *id,
                                    struct agent **agent)
{
    *agent = home_find_agent(home, &id->txn);
    struct claim *claim = *agent ? agent_claim(*agent, id->serial) : NULL;
    if (!claim || claim->owner != owner ||
        (claim->state != CLAIM_ASKED && claim->state != CLAIM_QUEUED))
        return NULL;
    /* The key may not be that site's any more. If it is, restating brings the answer again. */
    if ((*agent)->restatement.phase == RESTATEMENT_FOLLOWING) {
        agent_stake(home, *agent, owner)->state = STAKE_DUE;
        return NULL;
    }
    /* An answer that has crossed a restatement is void. The manager takes the restated REQUEST to
     * mean that nobody saw it, and decides again, perhaps in favour of somebody else. */
    bool has_crossed = agent_stake(home, *agent, owner)->stale_until > 0;
    return has_crossed && runtime_follows(home->runtime, "crossed-answers") ? NULL : claim;
}

/* If the owner loses its state file, our GREET tells its next run how far it had counted. */
static void remember_number(struct home *home, site_id owner, uint64_t number)
{
    struct peer *peer = &home->cluster->peers[owner];
    peer->highest_token = higher(peer->highest_token, number);
}

void wait_on_grant(struct home *home, site_id owner, const struct grant_message *grant)
{
    struct agent *agent;
    struct claim *claim = answered_claim(home, owner, &grant->claim, &agent);
    if (!claim)
        return;
    if (claim->mode == MODE_SLOT) {
        struct terms terms = *claim_terms(home, claim);
        terms.slot = grant->slot;
        claim_set_terms(home, claim, &terms);
    }
    remember_number(home, owner, grant->token);
    agent->wait.queued -= claim->state == CLAIM_QUEUED;
    agent->wait.pending--;
    agent->wait.need--;
    claim->state = CLAIM_GRANTED;
    claim->token = grant->token;
    CALL_HOOK(home->runtime, claim_granted, agent, claim, grant->probes_withheld);
    if (agent->wait.first && agent->wait.need == 0)
        finish(home, agent);
}

void wait_on_queued(struct home *home, site_id owner, const struct queued_message *queued)
{
    struct agent *agent;
    struct claim *claim = answered_claim(home, owner, &queued->claim, &agent);
    if (!claim || (claim->state != CLAIM_ASKED && claim->state != CLAIM_QUEUED))
        return;
    /* One that only comes back is the client's word. */
    if (queued->ticket != claim->token)
        remember_number(home, owner, queued->ticket);
    claim->token = queued->ticket;
    answer_note_ticket(home, session_of(agent));
    /* The owner has only given it another ticket. */
    if (claim->state == CLAIM_QUEUED)
        return;
    claim->state = CLAIM_QUEUED;
    agent->wait.queued++;
    home->runtime->waits_served++;
    home->runtime->stats.waits += !agent->wait.counted;
    agent->wait.counted = true;
    pacing_on_queued(home, session_of(agent));
    CALL_HOOK(home->runtime, claim_queued, agent, claim);
}

void wait_on_refuse(struct home *home, site_id owner, const struct refuse_message *refuse)
{
    struct agent *agent;
    struct claim *claim = answered_claim(home, owner, &refuse->claim, &agent);
    if (!claim)
        return;
    int size = (int)refuse->reason.size;
    const char *reason = size ? refuse->reason.data : "";
    bool is_busy = refuse->status == STATUS_BUSY;
    const char *key = answer_quote_key(home, claim_key(claim));
    agent->wait.queued -= claim->state == CLAIM_QUEUED;
    claim->state = CLAIM_REFUSED;
    /* A try for k of n keys can still succeed with the others. */
    if (is_busy && agent->wait.pending > agent->wait.need &&
        !home->runtime->config.strategy->orders_grants) {
        agent->wait.pending--;
        agent_give_up(home, agent, claim, PARTING_RELEASE);
        return;
    }
    wait_abandon(home, agent, PARTING_AWAITED);
    if (is_busy)
        answer_give(home, session_of(agent), STATUS_BUSY, "%s is locked%s%.*s", key,
                    size ? " " : "", size, reason);
    else if (refuse->status == STATUS_INVALID)
        answer_give(home, session_of(agent), STATUS_INVALID, "%s %.*s", key, size, reason);
    else
        answer_give(home, session_of(agent),
                    refuse->status == STATUS_LIMIT ? STATUS_LIMIT : STATUS_UNAVAILABLE,
                    "site %s cannot grant %s: %.*s", cluster_site_name(home->cluster, owner), key,
                    size, reason);
}
