#include "strategy/prevention/seeker.h"

#include "strategy/prevention/decision.h"

enum {
    FRESH_WAIT_US = 50 * MILLISECOND_US,
    LIST_KEYS_MAX = 20000 /* or twice max_keys: an owner counts a list in one event */
};

/* Step 2. */

/* A long list is only gone through if the request is about as long. */
static bool asks_for_the_rest(const struct seeker *seeker)
{
    const struct agent *agent = seeker->agent;
    const struct declaration *own = seeker->own;
    if (agent->claims.count < own->count || own->count > agent->wait.pending + SLICE)
        return false;
    for (size_t i = 0; i < own->count; i++) {
        const struct claim *claim = agent_claim_on(agent, own->keys[i].key);
        if (!claim || !mode_covers(claim->mode, own->keys[i].mode))
            return false;
    }
    return true;
}

static void wait_in_lobby(struct seeker *seeker, struct claim *claim)
{
    seeker->step = STEP_IN_LOBBY;
    seeker->has_been_in_lobby = seeker->is_safe = true;
    marking_mark_early(seeker, claim, true);
}

static void mark_the_rest(struct seeker *seeker)
{
    seeker->step = STEP_MARKING_EARLY;
    EACH_WAITING_CLAIM(claim, seeker->agent) {
        if (!ledger_find(&seeker->marked, claim->serial))
            marking_mark_early(seeker, claim, false);
    }
}

static void begin_marking(struct seeker *seeker)
{
    const struct wait *wait = &seeker->agent->wait;
    if (prevention_of(seeker->detection)->only_looks || wait->need < wait->pending) {
        decision_begin(seeker);
        return;
    }
    seeker->is_last = asks_for_the_rest(seeker);
    seeker->is_safe = true;
    if (wait->pending == 1 && !wait->is_try)
        wait_in_lobby(seeker, marking_only_claim(seeker->agent));
    else
        mark_the_rest(seeker);
}

static void after_early_marks(struct seeker *seeker)
{
    if (!seeker->was_turned_down && seeker->is_safe) {
        marking_admit(seeker);
    } else if (!seeker->was_turned_down || seeker->has_been_in_lobby) {
        decision_begin(seeker);
    } else if (seeker->agent->wait.is_try) {
        wait_refuse_try(seeker->detection->home, seeker->agent);
    } else {
        marking_unmark(seeker);
        wait_in_lobby(seeker, agent_claim(seeker->agent, seeker->taken_serial));
    }
}

/* Those who want the same keys then wait in the same lobby, and do not take one each. */
static void note_taken(struct seeker *seeker, const struct claim *claim)
{
    const struct claim *other =
        seeker->was_turned_down ? agent_claim(seeker->agent, seeker->taken_serial) : NULL;
    if (!other || hash_bytes(claim_key(claim), 0) < hash_bytes(claim_key(other), 0))
        seeker->taken_serial = claim->serial;
}

static void after_positives(struct seeker *seeker)
{
    if (seeker->step == STEP_ENROLLING && seeker->was_turned_down) {
        wait_refuse_try(seeker->detection->home, seeker->agent);
    } else if (seeker->step == STEP_ENROLLING) {
        seeker->is_enrolling = false;
        begin_marking(seeker);
    } else if (seeker->step == STEP_LOOKING) {
        if (!seeker->was_turned_down && runtime_follows(seeker->detection->runtime, "look-again"))
            look_again(seeker->look);
        chores_add(seeker);
    } else {
        if (seeker->step == STEP_IN_LOBBY && !seeker->was_turned_down)
            mark_the_rest(seeker);
        if (seeker->positives_due == 0)
            after_early_marks(seeker);
    }
}

static void on_positive(struct seeker *seeker, const struct positive_message *positive)
{
    const struct claim *claim = ledger_find(&seeker->marked, positive->claim.serial);
    bool is_enrolling = seeker->step == STEP_ENROLLING;
    if (seeker->positives_due == 0 || seeker->step == STEP_REFUSED || (!claim && !is_enrolling))
        return;
    if (positive->is_too_much) {
        chores_refuse(seeker, "a site has no memory left for its declared keys");
        return;
    }
    if (!positive->is_placed && claim)
        note_taken(seeker, claim);
    seeker->was_turned_down |= !positive->is_placed && (claim || seeker->agent->wait.is_try);
    seeker->is_safe &= positive->is_safe;
    if (--seeker->positives_due == 0)
        after_positives(seeker);
}

/* Step 1. */

static void state_marks(struct seeker *seeker)
{
    if (!seeker->own)
        seeker->own = declaration_take_own(seeker->detection, seeker->agent);
    /* Without a list its locks stay those of a stranger. */
    if (seeker->is_unstated && seeker->own)
        marking_restate(seeker);
    prevention_of(seeker->detection)->unstated_count -= seeker->is_unstated;
    seeker->is_unstated = false;
}

static void take_up_wait(struct seeker *seeker)
{
    const struct detection *detection = seeker->detection;
    size_t most = higher(LIST_KEYS_MAX, 2 * detection->runtime->config.limits.keys_per_request);
    if (!seeker->agent->wait.held_before && seeker->agent->declarations_by_key.count > most) {
        chores_refuse(seeker, "it has declared more than twice max_keys keys");
        return;
    }
    state_marks(seeker);
    INVARIANT(seeker->own);
    seeker->positives_due = 0;
    seeker->has_been_in_lobby = false;
    if (seeker->is_enrolled || prevention_of(detection)->only_looks) {
        begin_marking(seeker);
    } else {
        seeker->step = STEP_ENROLLING;
        marking_enrol(seeker);
    }
}

static struct seeker *seeker_of(struct detection *detection, struct agent *agent)
{
    if (!agent->detection) {
        struct seeker *seeker = agent->detection = pool_alloc(&detection->pool, sizeof *seeker);
        *seeker = (struct seeker){.detection = detection, .agent = agent};
    }
    return agent->detection;
}

void seeker_rebuild(struct detection *detection, struct agent *agent)
{
    if (agent->claims.count == 0)
        return;
    struct seeker *seeker = seeker_of(detection, agent);
    seeker->is_unstated = true;
    prevention_of(detection)->unstated_count++;
    seeker->step = agent->wait.first ? STEP_STARTING : STEP_IDLE;
    /* Most requests are over in a moment. One that the era has caught must not wait for a crowd. */
    if (agent->wait.first && detection->runtime->time.now_us - agent->wait.began_us < FRESH_WAIT_US)
        list_insert_after(&prevention_of(detection)->chores, &seeker->in_chores);
    chores_add(seeker);
}

void seeker_wait_began(struct detection *detection, struct agent *agent)
{
    struct seeker *seeker = seeker_of(detection, agent);
    INVARIANT(seeker->step == STEP_IDLE);
    take_up_wait(seeker);
    /* This hook must not end the wait itself, as other chores may. */
    if (seeker->step == STEP_LOOKING && chores_can_afford(detection)) {
        prevention_of(detection)->steps = 0;
        seeker->look = look_begin(detection, agent, seeker->own);
        chores_pay(detection, prevention_of(detection)->steps);
    }
    if (list_linked(&seeker->in_chores))
        detection_wake_at(detection, 0);
}

void seeker_wait_ended(struct detection *detection, struct agent *agent)
{
    struct seeker *seeker = seeker_of(detection, agent);
    /* An enrolment that may still be in some lobby, or was refused somewhere, is begun anew. */
    if (seeker->is_enrolling)
        marking_retract(seeker);
    marking_unmark(seeker);
    marking_stop(seeker);
}

void seeker_claim_given_up(struct detection *detection, struct agent *agent,
                           const struct claim *claim)
{
    if (claim->state != CLAIM_UNSENT)
        marking_send(detection, MESSAGE_UNLOCK, agent, claim, NULL);
}

/* The weaker mark is there before the stronger one goes, so nobody finds the key free. */
void seeker_claim_lowered(struct detection *detection, struct agent *agent, struct claim *claim)
{
    struct seeker *seeker = seeker_of(detection, agent);
    state_marks(seeker);
    marking_send(detection, MESSAGE_LOCK, agent, claim, NULL);
}

void seeker_txn_ended(struct detection *detection, struct agent *agent)
{
    struct seeker *seeker = agent->detection;
    if (!seeker)
        return;
    LEDGER_EACH(struct claim, claim, &agent->claims, 0)
        seeker_claim_given_up(detection, agent, claim);
    marking_retract(seeker);
    prevention_of(detection)->unstated_count -= seeker->is_unstated;
    list_remove(&seeker->in_chores);
    declaration_release(detection, seeker->own);
    pool_free(&detection->pool, seeker, sizeof *seeker);
}

static void answer_limit(struct home *home, struct agent *agent, const char *why)
{
    wait_abandon(home, agent, PARTING_RELEASE);
    answer_give(home, session_of(agent), STATUS_LIMIT, "prevention cannot serve this request: %s",
                why);
}

static void do_chore(struct seeker *seeker)
{
    if (seeker->is_unstated)
        state_marks(seeker);
    if (seeker->step == STEP_STARTING)
        take_up_wait(seeker);
    else if (seeker->step == STEP_LOOKING)
        decision_go_on(seeker);
    if (seeker->step == STEP_REFUSED)
        answer_limit(seeker->detection->home, seeker->agent, seeker->refusal);
}

/* NULL if that wait is over. */
static struct seeker *find_seeker(const struct detection *detection, const struct txn *txn,
                                  uint64_t wait)
{
    const struct agent *agent = home_find_agent(detection->home, txn);
    return agent && wait != 0 && agent->wait.first == wait ? agent->detection : NULL;
}

void seeker_receive(struct detection *detection, const struct message *message)
{
    struct seeker *seeker = NULL;
    if (message->kind == MESSAGE_POSITIVE) {
        if ((seeker = find_seeker(detection, &message->positive.claim.txn, message->positive.wait)))
            on_positive(seeker, &message->positive);
        chores_do(detection, do_chore);
        return;
    }
    if (message->kind == MESSAGE_MARKS)
        seeker = find_seeker(detection, &message->marks.watcher, message->marks.wait);
    else if (message->kind == MESSAGE_FORGET)
        seeker = find_seeker(detection, &message->forget.watcher, message->forget.wait);
    else if (message->kind == MESSAGE_SIGNAL)
        seeker = find_seeker(detection, &message->signal.watcher, message->signal.wait);
    if (!seeker || !seeker->look)
        return;
    chores_pay(detection, STEPS_PER_MESSAGE);
    look_receive(seeker->look, message);
    chores_add(seeker);
    chores_do(detection, do_chore);
}

void seekers_go_on(struct detection *detection)
{
    decisions_drop_overdue_marks(detection);
    chores_do(detection, do_chore);
}
