#include "home/amend.h"

#include "runtime/aside.h"

static void send_amend(struct home *home, struct agent *agent, const struct claim *claim,
                       uint64_t old_serial)
{
    struct message message = {.kind = MESSAGE_AMEND,
                              .amend = {.claim.serial = old_serial,
                                        .new_serial = claim->serial,
                                        .mode = claim->mode,
                                        .terms = claim_terms(home, claim)}};
    /* An owner that has gone back to an old release would never answer. */
    if (!cluster_is_old(home->cluster, claim->owner))
        agent_tell_for_done(home, agent, claim->owner, &message, true);
}

void amend_held_keys(struct home *home, struct session *session)
{
    const struct answer *answer = &session->answer;
    const struct rider *asked = aside_of(home->runtime, answer);
    for (size_t i = 0; i < answer->serial_count; i++) {
        bool is_ancestor = i + answer->ancestors >= answer->serial_count;
        const struct terms *more = is_ancestor ? terms_for_ancestors(&asked->terms) : &asked->terms;
        struct claim *claim = agent_claim(&session->agent, answer->serials[i]);
        if (!more || !claim || claim->serial >= answer->first_new)
            continue;
        struct terms terms = terms_merge(claim_terms(home, claim), more);
        claim_set_terms(home, claim, &terms);
        send_amend(home, &session->agent, claim, claim->serial);
    }
}

/*
 * The claim gets a new serial. Resolution confirms an edge if both of its claims are still live,
 * so under the old serial an edge that the downgrade has ended could cost a false victim.
 */
static void lower(struct home *home, struct agent *agent, struct claim *claim, enum lock_mode mode)
{
    uint64_t old_serial = claim->serial;
    agent_withdraw(home, agent, claim, PARTING_HEIR);
    if (runtime_follows(home->runtime, "downgrade-serial"))
        claim->serial = ++agent->last_serial;
    claim->mode = mode;
    agent_file_claim(home, agent, claim);
    CALL_HOOK(home->runtime, claim_lowered, agent, claim);
    send_amend(home, agent, claim, old_serial);
    /* To the strategy this is a new holder, which may have waiters that it has not heard of. */
    CALL_HOOK(home->runtime, claim_granted, agent, claim, true);
}

static bool may_lower(struct home *home, struct session *session, const struct request_key *key)
{
    struct claim *claim = agent_claim_on(&session->agent, key->key);
    const char *fault = NULL;
    if (!claim)
        fault = "is not held";
    else if (claim->listed)
        fault = "is named twice";
    else if (claim->mode == MODE_SLOT || key->mode == MODE_SLOT ||
             !mode_covers(claim->mode, key->mode))
        fault = "is held in a mode that cannot be downgraded to that one";
    if (fault)
        answer_give(home, session, STATUS_INVALID, "%s %s", answer_quote_key(home, key->key),
                    fault);
    else
        claim->listed = true;
    return !fault;
}

static bool may_lower_all(struct home *home, struct session *session, const struct request *request)
{
    size_t checked = 0;
    while (checked < request->key_count && may_lower(home, session, &request->keys[checked]))
        checked++;
    for (size_t i = 0; i < checked; i++)
        agent_claim_on(&session->agent, request->keys[i].key)->listed = false;
    return checked == request->key_count;
}

/* Returns the serial of the one claim that is left on the key, or 0. */
static uint64_t downgrade_key(struct home *home, struct agent *agent, const struct request_key *key,
                              bool clears_note)
{
    struct claim *claim = agent_claim_on(agent, key->key);
    if (key->mode == MODE_NONE) {
        agent_release_key(home, agent, key->key, NULL, PARTING_AWAITED);
        return 0;
    }
    clears_note &= claim->has_terms;
    if (clears_note) {
        struct terms terms = *claim_terms(home, claim);
        terms.note.size = 0;
        claim_set_terms(home, claim, &terms);
    }
    agent_release_key(home, agent, key->key, claim, PARTING_AWAITED);
    if (key->mode != claim->mode)
        lower(home, agent, claim, key->mode);
    else if (clears_note)
        send_amend(home, agent, claim, claim->serial);
    return claim->serial;
}

bool amend_downgrade(struct home *home, struct session *session, const struct request *request)
{
    INVARIANT(session->state == SESSION_RUNNING && !session->agent.wait.first);
    if (!may_lower_all(home, session, request))
        return false;
    uint64_t *serials = answer_list_keys(home, session, request);
    session->answer.first_new = UINT64_MAX;
    for (size_t i = 0; i < request->key_count; i++)
        serials[i] =
            downgrade_key(home, &session->agent, &request->keys[i], i == 0 && request->terms);
    return true;
}

void amend_on_wanted(struct home *home, site_id owner, const struct wanted_message *wanted)
{
    struct agent *agent = home_find_agent(home, &wanted->claim.txn);
    struct claim *claim = agent ? agent_claim(agent, wanted->claim.serial) : NULL;
    if (claim && claim->owner == owner && claim->state == CLAIM_GRANTED && claim->has_terms)
        answer_wanted(home, session_of(agent), claim);
}
