#include "home/move.h"

#include "home/wait.h"

void move_announce(struct home *home, struct session *session)
{
    if (!session->owes_moved || session->agent.restatement.phase != RESTATEMENT_NONE)
        return;
    /* After a crash, a run that is not in the state file would not know of the session. */
    if (!home->cluster->tokens.is_recorded && runtime_follows(home->runtime, "record-before-moved"))
        return;
    for (size_t i = 0; i < session->agent.stake_count; i++) {
        const struct stake *stake = &session->agent.stakes[i];
        if (stake->state != STAKE_SETTLED && (stake->held > 0 || stake->dones_due > 0))
            return;
    }
    /* The old home answers MOVED with END, which must not take a waiter's place away either. */
    EACH_WAITING_CLAIM(claim, &session->agent) {
        if (agent_stake(home, &session->agent, claim->owner)->state != STAKE_SETTLED)
            return;
    }
    session_send_moved(home, session);
}

void move_supersede(struct home *home, const struct txn *txn)
{
    for (struct session *old = home_first_epoch(home, txn->session); old;
         old = home_next_epoch(old)) {
        if (old->agent.txn.epoch >= txn->epoch || !session_is_open(old))
            continue;
        bool was_lost = session_is_lost(old);
        old->state = SESSION_SUPERSEDED;
        wait_bequeath(home, &old->agent);
        if (!was_lost)
            answer_lost(home, old, "the session has resumed on another site");
    }
}

/* This may free the session, and so reorder the other epochs in their table. */
static void end_epoch(struct home *home, struct session *old)
{
    answer_forget(home, old);
    old->state = SESSION_SUPERSEDED;
    session_end(home, old);
    if (old->caller->closed)
        session_free(home, old);
}

void move_on_moved(struct home *home, const struct txn *txn)
{
    for (struct session *old = home_first_epoch(home, txn->session); old;) {
        bool is_earlier = old->agent.txn.epoch < txn->epoch;
        if (is_earlier && session_is_open(old)) {
            end_epoch(home, old);
            old = home_first_epoch(home, txn->session);
            continue;
        }
        if (is_earlier) {
            agent_clear(home, &old->agent);
            old->state = SESSION_MOVED;
        }
        old = home_next_epoch(old);
    }
}

bool move_replace_earlier_epochs(struct home *home, const struct txn *txn)
{
    bool was_lost = false;
    for (struct session *old = home_first_epoch(home, txn->session); old;) {
        const struct txn *its = &old->agent.txn;
        if (its->epoch >= txn->epoch || its->number != txn->number || !session_is_open(old)) {
            old = home_next_epoch(old);
            continue;
        }
        was_lost |= old->state == SESSION_LOST;
        /* The new agent takes its claims over and says MOVED, so nobody is told of this end. */
        if (home->runtime->config.strategy->orders_grants)
            runtime_disturb(home->runtime);
        wait_bequeath(home, &old->agent);
        session_drop_restatement(home, old);
        old->agent.stake_count = 0;
        old->owes_moved = false;
        end_epoch(home, old);
        old = home_first_epoch(home, txn->session);
    }
    return was_lost;
}
