#include "strategy/prevention/decision.h"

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
        marking_admit(seeker);
}

/*
 * The look begins after any early marks were placed, so it need not be repeated for them. But it
 * may wait for a site that is down, and they must not keep others from those keys meanwhile.
 */
void decision_begin(struct seeker *seeker)
{
    struct detection *detection = seeker->detection;
    seeker->step = STEP_LOOKING;
    chores_add(seeker);
    if (seeker->marked.count > 0) {
        seeker->early_until_us =
            detection->runtime->time.now_us + detection->runtime->config.lease_us / 50;
        list_append(&prevention_of(detection)->early_marks, &seeker->in_early_marks);
        detection_wake_at(detection, seeker->early_until_us);
    }
}

/* Its watch is there before its marks go, so that the lobbies do not let the next one pass it. */
void decision_go_on(struct seeker *seeker)
{
    if (!seeker->look) {
        seeker->look = look_begin(seeker->detection, seeker->agent, seeker->own);
        if (seeker->was_turned_down)
            marking_unmark(seeker);
    } else if (!look_is_too_large(seeker->look)) {
        decide(seeker);
    }
    if (seeker->look && look_is_too_large(seeker->look))
        chores_refuse(seeker, "too many transactions with too many keys stand in its way");
}

void decisions_drop_overdue_marks(struct detection *detection)
{
    struct prevention *state = prevention_of(detection);
    for (struct seeker *first;
         (first = LIST_HEAD_ITEM(&state->early_marks, struct seeker, in_early_marks));) {
        if (first->early_until_us > detection->runtime->time.now_us) {
            detection_wake_at(detection, first->early_until_us);
            return;
        }
        marking_unmark(first);
        chores_add(first);
    }
}
