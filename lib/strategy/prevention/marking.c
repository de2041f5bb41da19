#include "strategy/prevention/marking.h"

static void send(struct detection *detection, site_id owner, enum message_kind kind,
                 struct mark_message mark, const struct declaration *list)
{
    mark.list = list ? list->keys : NULL;
    mark.list_length = list ? list->count : 0;
    prevention_of(detection)->steps += STEPS_PER_MESSAGE + mark.list_length;
    detection_send(detection, owner, &(struct message){.kind = kind, .mark = mark});
}

static struct mark_message about(const struct agent *agent, const struct claim *claim)
{
    return (struct mark_message){.claim = agent_claim_id(agent, claim),
                                 .wait = agent->wait.first,
                                 .key = claim_key(claim),
                                 .mode = claim->mode};
}

void marking_send(struct detection *detection, enum message_kind kind, const struct agent *agent,
                  const struct claim *claim, const struct declaration *list)
{
    send(detection, claim->owner, kind, about(agent, claim), list);
}

/* The list, for an owner that may not have it yet. */
static const struct declaration *list_for(const struct seeker *seeker, struct told *told,
                                          const struct claim *claim)
{
    return !seeker->is_enrolled && tell_once(told, claim->owner) ? seeker->own : NULL;
}

/* Returns how many owners the list has. */
static size_t send_to_owners(struct seeker *seeker, enum message_kind kind,
                             struct mark_message message)
{
    const struct declaration *own = seeker->own;
    struct told told = {0};
    size_t count = 0;
    message.claim.txn = seeker->agent->txn;
    for (size_t i = 0; i < own->count; i++) {
        site_id owner = view_owner(seeker->detection->cluster->view, own->keys[i].key);
        if (!tell_once(&told, owner))
            continue;
        send(seeker->detection, owner, kind, message, kind == MESSAGE_ENROL ? own : NULL);
        count++;
    }
    seeker->is_enrolled = kind == MESSAGE_ENROL;
    return count;
}

struct claim *marking_only_claim(const struct agent *agent)
{
    return agent->wait.pending == 1 ? ledger_last(&agent->claims) : NULL;
}

void marking_enrol(struct seeker *seeker)
{
    const struct agent *agent = seeker->agent;
    const struct claim *only = agent->wait.is_try ? NULL : marking_only_claim(agent);
    struct mark_message enrol = {.wait = agent->wait.first,
                                 .key = only ? claim_key(only) : (struct bytes){0},
                                 .may_wait = !agent->wait.is_try};
    seeker->is_enrolling = true;
    seeker->positives_due += send_to_owners(seeker, MESSAGE_ENROL, enrol);
}

void marking_retract(struct seeker *seeker)
{
    if (seeker->is_enrolled)
        send_to_owners(seeker, MESSAGE_RETRACT, (struct mark_message){0});
    seeker->is_enrolling = false;
}

void marking_restate(struct seeker *seeker)
{
    struct agent *agent = seeker->agent;
    struct told told = {0};
    LEDGER_EACH(struct claim, claim, &agent->claims, 0) {
        if (claim->state == CLAIM_UNSENT)
            continue;
        if (!seeker->is_enrolled && !prevention_of(seeker->detection)->only_looks)
            send_to_owners(seeker, MESSAGE_ENROL, (struct mark_message){.is_holder = true});
        marking_send(seeker->detection, MESSAGE_LOCK, agent, claim, list_for(seeker, &told, claim));
    }
}

static void note_mark(struct seeker *seeker, struct claim *claim)
{
    ledger_add(&seeker->marked, &seeker->detection->pool, claim->serial, claim);
    seeker->positives_due++;
}

void marking_mark_early(struct seeker *seeker, struct claim *claim, bool may_wait)
{
    const struct agent *agent = seeker->agent;
    struct mark_message mark = about(agent, claim);
    mark.is_early = true;
    mark.may_wait = may_wait;
    mark.is_last = seeker->is_last;
    mark.is_holder =
        agent->wait.held_before && runtime_follows(seeker->detection->runtime, "holders-pass");
    mark.declared = agent_declared(agent, claim_key(claim))->mode;
    note_mark(seeker, claim);
    send(seeker->detection, claim->owner, MESSAGE_MARK, mark, NULL);
}

void marking_mark_safe(struct seeker *seeker)
{
    struct agent *agent = seeker->agent;
    struct told told = {0};
    EACH_WAITING_CLAIM(claim, agent) {
        if (seeker->marked.count == agent->wait.need || !look_finds_safe(seeker->look, claim))
            continue;
        note_mark(seeker, claim);
        marking_send(seeker->detection, MESSAGE_MARK, agent, claim, list_for(seeker, &told, claim));
    }
}

static void forget_marks(struct seeker *seeker)
{
    ledger_free(&seeker->marked, &seeker->detection->pool);
    list_remove(&seeker->in_early_marks);
    seeker->was_turned_down = false;
}

void marking_unmark(struct seeker *seeker)
{
    LEDGER_EACH(struct claim, claim, &seeker->marked, 0)
        marking_send(seeker->detection, MESSAGE_UNLOCK, seeker->agent, claim, NULL);
    forget_marks(seeker);
}

void marking_stop(struct seeker *seeker)
{
    if (seeker->look)
        look_end(seeker->look);
    seeker->look = NULL;
    seeker->step = STEP_IDLE;
}

void marking_admit(struct seeker *seeker)
{
    LEDGER_EACH(struct claim, claim, &seeker->marked, 0) {
        marking_send(seeker->detection, MESSAGE_LOCK, seeker->agent, claim, NULL);
        agent_admit(seeker->detection->home, seeker->agent, claim);
    }
    forget_marks(seeker);
    marking_stop(seeker);
}
