#include "strategy/prevention/seeker.h"

#include "strategy/prevention/marking.h"

enum {
    STEPS_PER_US = 4, /* at most, which leaves most of the site's time to others */
    STEPS_CREDIT_US = MILLISECOND_US,
    LIST_KEYS_MAX = 20000 /* or twice max_keys: an owner counts a list in one event */
};

/* Steps are paid for with time, and the home may run a little ahead. Returns when it may go on. */
static int64_t pay_for_steps(struct detection *detection)
{
    struct prevention *state = prevention_of(detection);
    state->steps_paid_us = later(state->steps_paid_us, detection->runtime->time.now_us) +
                           (int64_t)(state->steps / STEPS_PER_US);
    state->steps %= STEPS_PER_US;
    return state->steps_paid_us - STEPS_CREDIT_US;
}

static void add_chore(struct seeker *seeker)
{
    if (!list_linked(&seeker->in_chores))
        list_append(&prevention_of(seeker->detection)->chores, &seeker->in_chores);
}

static void refuse(struct seeker *seeker, const char *why)
{
    seeker->step = STEP_REFUSED;
    seeker->refusal = why;
    add_chore(seeker);
}

static void stop_seeking(struct seeker *seeker)
{
    if (seeker->look)
        look_end(seeker->look);
    seeker->look = NULL;
    seeker->step = STEP_IDLE;
}

static void admit(struct seeker *seeker)
{
    marking_lock(seeker);
    stop_seeking(seeker);
}

/* Step 3. */

/* One who holds nothing lets older transactions go first, or newcomers could starve them. */
static bool is_barred(const struct seeker *seeker)
{
    const struct runtime *runtime = seeker->detection->runtime;
    bool may_be_needed =
        seeker->agent->wait.held_before && runtime_follows(runtime, "holders-pass");
    return look_is_behind(seeker->look) && !may_be_needed && runtime_follows(runtime, "bar");
}

static void mark_if_safe(struct seeker *seeker)
{
    struct agent *agent = seeker->agent;
    size_t safe = 0;
    EACH_WAITING_CLAIM(claim, agent)
        safe += look_finds_safe(seeker->look, claim);
    if (safe < agent->wait.need || is_barred(seeker)) {
        if (agent->wait.is_try)
            wait_refuse_try(seeker->detection->home, agent);
    } else if (!look_met_stranger(seeker->look)) {
        marking_mark_safe(seeker);
    }
}

static bool marked_are_safe(struct seeker *seeker)
{
    LEDGER_EACH(struct claim, claim, &seeker->marked, 0) {
        if (!look_finds_safe(seeker->look, claim))
            return false;
    }
    return !look_met_stranger(seeker->look);
}

/* With a younger mark in the way it does nothing: that one will give way. */
static void decide(struct seeker *seeker)
{
    const struct runtime *runtime = seeker->detection->runtime;
    struct look *look = seeker->look;
    if (!look_is_current(look) || seeker->positives_due > 0)
        return;
    if (seeker->was_turned_down)
        marking_unmark(seeker);
    if (!look_walk(look, runtime_follows(runtime, "priority") ? STRONG_MARKS : ALL_MARKS))
        return;
    if (seeker->marked.count > 0 && !marked_are_safe(seeker) &&
        runtime_follows(runtime, "back-off"))
        marking_unmark(seeker);
    if (seeker->marked.count == 0)
        mark_if_safe(seeker);
    else if (look_walk(look,
                       runtime_follows(runtime, "count-younger") ? ALL_MARKS : STRONG_MARKS) &&
             marked_are_safe(seeker))
        admit(seeker);
}

/*
 * The look begins after any early marks were placed, so it need not be repeated for them. But it
 * may wait for a site that is down, and they must not keep others from those keys meanwhile.
 */
static void begin_looking(struct seeker *seeker)
{
    struct detection *detection = seeker->detection;
    seeker->step = STEP_LOOKING;
    add_chore(seeker);
    if (seeker->marked.count > 0) {
        seeker->early_until_us =
            detection->runtime->time.now_us + detection->runtime->config.lease_us / 50;
        list_append(&prevention_of(detection)->early_marks, &seeker->in_early_marks);
        detection_wake_at(detection, seeker->early_until_us);
    }
}

/* Its watch is there before its marks go, so that the lobbies do not let the next one pass it. */
static void look_on(struct seeker *seeker)
{
    if (!seeker->look) {
        seeker->look = look_begin(seeker->detection, seeker->agent, seeker->own);
        if (seeker->was_turned_down)
            marking_unmark(seeker);
    } else if (!look_is_too_large(seeker->look)) {
        decide(seeker);
    }
    if (seeker->look && look_is_too_large(seeker->look))
        refuse(seeker, "too many transactions with too many keys stand in its way");
}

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
        begin_looking(seeker);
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
        admit(seeker);
    } else if (!seeker->was_turned_down || seeker->has_been_in_lobby) {
        begin_looking(seeker);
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
        add_chore(seeker);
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
        refuse(seeker, "a site has no memory left for its declared keys");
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
        refuse(seeker, "it has declared more than twice max_keys keys");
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
    add_chore(seeker);
}

void seeker_wait_began(struct detection *detection, struct agent *agent)
{
    struct seeker *seeker = seeker_of(detection, agent);
    INVARIANT(seeker->step == STEP_IDLE);
    take_up_wait(seeker);
    /* This hook must not end the wait itself, as other chores may. */
    if (seeker->step == STEP_LOOKING && pay_for_steps(detection) <= detection->runtime->time.now_us)
        seeker->look = look_begin(detection, agent, seeker->own);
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
    stop_seeking(seeker);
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
        look_on(seeker);
    if (seeker->step == STEP_REFUSED)
        answer_limit(seeker->detection->home, seeker->agent, seeker->refusal);
}

/* Those that cannot be afforded yet are left to the timer, and much news then costs one walk. */
static void do_chores(struct detection *detection)
{
    struct prevention *state = prevention_of(detection);
    while (!list_empty(&state->chores) &&
           pay_for_steps(detection) <= detection->runtime->time.now_us) {
        struct seeker *seeker = LIST_HEAD_ITEM(&state->chores, struct seeker, in_chores);
        list_remove(&seeker->in_chores);
        state->steps++;
        do_chore(seeker);
    }
    if (!list_empty(&state->chores))
        detection_wake_at(detection, pay_for_steps(detection));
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
        do_chores(detection);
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
    prevention_of(detection)->steps += STEPS_PER_MESSAGE;
    look_receive(seeker->look, message);
    add_chore(seeker);
    do_chores(detection);
}

static void drop_overdue_marks(struct detection *detection)
{
    struct prevention *state = prevention_of(detection);
    for (struct seeker *first;
         (first = LIST_HEAD_ITEM(&state->early_marks, struct seeker, in_early_marks));) {
        if (first->early_until_us > detection->runtime->time.now_us) {
            detection_wake_at(detection, first->early_until_us);
            return;
        }
        marking_unmark(first);
        add_chore(first);
    }
}

void seekers_go_on(struct detection *detection)
{
    drop_overdue_marks(detection);
    do_chores(detection);
}
