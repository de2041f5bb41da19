/* The home's invariants, as README.md numbers them. */
#include "home/home.h"

#include "home/session.h"

struct audit {
    const char *broken;
    size_t open, paces[PACE_BLOCKED + 1];
};

static const char *check_wait(const struct session *session)
{
    const struct wait *wait = &session->agent.wait;
    size_t pending = 0, queued = 0;
    if (!wait->first)
        return NULL;
    if (session->state != SESSION_RUNNING || session->answer.state != ANSWER_DUE)
        return "H4: a wait has no running transaction, or nobody to answer";
    EACH_WAITING_CLAIM(claim, &session->agent) {
        pending += claim->state != CLAIM_GRANTED;
        queued += claim->state == CLAIM_QUEUED;
    }
    if (pending != wait->pending || queued != wait->queued || wait->need - 1 >= pending)
        return "H4: a wait is miscounted, or should have ended";
    return NULL;
}

static const char *check_claims(const struct home *home, const struct agent *agent)
{
    size_t held[SITES_MAX];
    memset(held, 0, home->cluster->view->count * sizeof *held);
    LEDGER_EACH(struct claim, claim, &agent->claims, 0) {
        if (claim->owner != view_owner(home->cluster->view, claim_key(claim)) &&
            agent->restatement.phase != RESTATEMENT_FOLLOWING)
            return "H2: a claim names the wrong owner";
        if (agent_holds(agent, claim) && claim->state != CLAIM_GRANTED)
            return "H3: a claim is neither granted nor part of the wait";
        if (agent_holds(agent, claim) && !agent_find_stake(agent, claim->owner))
            return "H3: a held claim has no stake";
        held[claim->owner] += agent_holds(agent, claim);
    }
    for (size_t i = 0; i < agent->stake_count; i++) {
        const struct stake *stake = &agent->stakes[i];
        if (stake->held != held[stake->owner])
            return "H3: a stake miscounts its held claims";
    }
    return NULL;
}

static const char *check_stakes(const struct home *home, const struct session *session)
{
    for (size_t i = 0; i < session->agent.stake_count; i++) {
        const struct stake *stake = &session->agent.stakes[i];
        bool is_in_line = stake->state == STAKE_DUE || stake->state == STAKE_STATING;
        if (is_in_line && !(session->agent.restatement.phase && home->cluster->is_restating))
            return "H7: a stake is due, but nothing will restate it";
        if (stake->stale_until > stake->dones_due ||
            (stake->awaited && stake->dones_due == 0 && !is_in_line) ||
            (stake->dones_due > 0 && !runtime_is_linked(home->runtime, stake->owner)))
            return "H5: a stake waits for a DONE that cannot come";
    }
    return NULL;
}

static const char *check_session(const struct session *session)
{
    const struct agent *agent = &session->agent;
    bool is_open = session_is_open(session);
    if (is_open != list_linked(&agent->in_list) ||
        (!is_open && !session_is_arriving(session) && agent->claims.count > 0))
        return "H1: a session's agent does not match its state";
    if (is_open ? !timer_is_set(&session->lease) : session->caller->closed)
        return "H6: nothing will ever end a session";
    if (session->pace.state == PACE_HELD_BACK &&
        (!timer_is_set(&session->pace.patience) || agent->wait.held_before || agent->wait.is_try))
        return "H8: a request is held back that must not be, or for ever";
    const char *broken = check_wait(session);
    if (!broken && is_open)
        broken = check_claims(session->home, agent);
    return broken ? broken : check_stakes(session->home, session);
}

static void visit(struct table_node *node, void *context)
{
    struct audit *audit = context;
    const struct session *session = CONTAINER_OF(node, struct session, node);
    audit->open += session_is_open(session);
    audit->paces[session->pace.state]++;
    if (!audit->broken)
        audit->broken = check_session(session);
}

const char *home_check(const struct home *home)
{
    struct audit audit = {0};
    uint64_t cursor = 0;
    do
        cursor = table_scan(&home->sessions, cursor, visit, &audit);
    while (cursor != 0);
    LIST_EACH(struct agent, agent, &home->agents, in_list)
        audit.open--;
    const struct pacing *pacing = &home->pacing;
    if (pacing->held_back != audit.paces[PACE_HELD_BACK] ||
        pacing->blocked != audit.paces[PACE_BLOCKED] ||
        pacing->inside != audit.paces[PACE_INSIDE] + pacing->blocked)
        return "H8: pacing has miscounted";
    return audit.broken || audit.open == 0 ? audit.broken : "H1: an agent has no session";
}
