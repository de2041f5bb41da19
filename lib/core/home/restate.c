#include "home/restate.h"

#include "home/move.h"
#include "home/wait.h"

/* A held claim can do without its note, but no other. The owner was down when it was asked for. */
static bool is_beyond_owner(const struct home *home, const struct agent *agent,
                            const struct claim *claim)
{
    return cluster_is_old(home->cluster, claim->owner) &&
           (!mode_is_basic(claim->mode) || (claim->has_terms && !agent_holds(agent, claim)));
}

static void give_up_on_old_owner(struct home *home, struct agent *agent, site_id owner)
{
    struct error reason;
    LEDGER_EACH(struct claim, claim, &agent->claims, 0) {
        if (claim->owner != owner || !is_beyond_owner(home, agent, claim))
            continue;
        error_set(&reason, "site %s is too old for this kind of lock on %s",
                  cluster_site_name(home->cluster, owner),
                  answer_quote_key(home, claim_key(claim)));
        if (agent_holds(agent, claim)) {
            session_lose(home, session_of(agent), reason.text);
        } else {
            wait_abandon(home, agent, PARTING_RELEASE);
            answer_give(home, session_of(agent), STATUS_INVALID, "%s", reason.text);
        }
        return;
    }
}

static void state_claim(struct home *home, struct agent *agent, struct claim *claim)
{
    if (is_beyond_owner(home, agent, claim))
        return;
    if (agent_holds(agent, claim)) {
        struct message message = {.kind = MESSAGE_RECLAIM,
                                  .reclaim = {.claim.serial = claim->serial,
                                              .key = claim_key(claim),
                                              .mode = claim->mode,
                                              .token = claim->token,
                                              .terms = claim_terms(home, claim)}};
        agent_tell(home, agent, claim->owner, &message);
    } else if (claim->state != CLAIM_UNSENT) {
        /* A grant that the client has not seen rests on no promise, so it is asked for again. */
        wait_doubt_claim(agent, claim);
        agent_send_request(home, agent, claim);
    }
}

void restate_agent(struct home *home, struct agent *agent, site_id owner, bool awaited)
{
    INVARIANT(session_is_open(session_of(agent)));
    struct message attach = {.kind = MESSAGE_ATTACH,
                             .attach = {.wants_done = true, .client = agent->client}};
    struct message attached = {.kind = MESSAGE_ATTACHED, .attached.wants_done = true};
    struct stake *stake = agent_stake(home, agent, owner);
    stake->attaching = stake->introduced = true;
    agent_tell_for_done(home, agent, owner, &attach, false);
    stake->stale_until = stake->dones_due;
    LEDGER_EACH(struct claim, claim, &agent->claims, 0) {
        if (claim->owner == owner)
            state_claim(home, agent, claim);
    }
    /* A superseded agent no longer knows its waits. Their places are kept for its successor. */
    if (session_of(agent)->state != SESSION_SUPERSEDED)
        agent_tell_for_done(home, agent, owner, &attached, awaited);
    /* The owner forgets a transaction that turns out to claim nothing there. */
    stake->introduced = false;
    if (cluster_is_old(home->cluster, owner))
        give_up_on_old_owner(home, agent, owner);
}

void restate_at_owner(struct home *home, site_id owner)
{
    LIST_EACH(struct agent, agent, &home->agents, in_list) {
        if (agent_find_stake(agent, owner))
            restate_agent(home, agent, owner, false);
    }
}

bool restate_follow_view(struct home *home, struct agent *agent)
{
    bool has_moved = false;
    LEDGER_EACH(struct claim, claim, &agent->claims, 0) {
        site_id owner = view_owner(home->cluster->view, claim_key(claim));
        if (owner == claim->owner)
            continue;
        bool is_held = agent_holds(agent, claim);
        /* The old owner too: it may have the key back by the time that our last messages arrive. */
        struct stake *old = agent_stake(home, agent, claim->owner);
        old->held -= is_held;
        old->attaching = true;
        struct stake *new = agent_stake(home, agent, owner);
        new->held += is_held;
        new->attaching = true;
        claim->owner = owner;
        has_moved = true;
    }
    return has_moved;
}

void restate_moved_keys(struct home *home)
{
    LIST_EACH(struct agent, agent, &home->agents, in_list) {
        if (!restate_follow_view(home, agent))
            continue;
        for (size_t i = 0; i < agent->stake_count; i++) {
            if (agent->stakes[i].attaching)
                restate_agent(home, agent, agent->stakes[i].owner, false);
        }
    }
}

/* An answer need not wait for a site that is out of reach, and no new grant may rest on it. */
static void lose_owner(struct table_node *node, void *context)
{
    struct session *session = CONTAINER_OF(node, struct session, node);
    site_id owner = *(const site_id *)context;
    struct stake *stake = agent_find_stake(&session->agent, owner);
    if (!stake)
        return;
    stake->dones_due = stake->stale_until = 0;
    stake->awaited = false;
    EACH_WAITING_CLAIM(claim, &session->agent) {
        if (claim->owner == owner && runtime_follows(session->home->runtime, "doubt-grants"))
            wait_doubt_claim(&session->agent, claim);
    }
    move_announce(session->home, session);
    answer_review(session->home, session);
}

void restate_lose_owner(struct home *home, site_id owner)
{
    INVARIANT(!runtime_is_linked(home->runtime, owner));
    uint64_t cursor = 0;
    do
        cursor = table_scan(&home->sessions, cursor, lose_owner, &owner);
    while (cursor != 0);
}

void restate_on_done(struct home *home, site_id owner, const struct done_message *done)
{
    struct session *session = home_find_session(home, &done->txn);
    struct stake *stake = session ? agent_find_stake(&session->agent, owner) : NULL;
    if (!stake || stake->dones_due == 0)
        return;
    stake->stale_until -= stake->stale_until > 0;
    answer_name_holder(session, done->holder);
    if (done->confirmed_in_us > 0)
        stake->confirmed_us =
            home->runtime->time.now_us + outlasting_us(bounded_us(done->confirmed_in_us));
    if (--stake->dones_due > 0)
        return;
    /* The link is FIFO, so any LOST for the restated claims has arrived before this. */
    stake->attaching = stake->awaited = false;
    move_announce(home, session);
    answer_review(home, session);
}

void restate_on_lost(struct home *home, site_id owner, const struct lost_message *lost)
{
    if (lost->successor.number)
        move_supersede(home, &lost->successor);
    struct agent *agent = home_find_agent(home, &lost->txn);
    if (!agent)
        return;
    struct error reason;
    error_set(&reason, "site %s has let go of a lock whose lease ran out",
              cluster_site_name(home->cluster, owner));
    session_lose(home, session_of(agent), reason.text);
}
