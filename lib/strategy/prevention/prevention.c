/* The prevention strategy's table. See prevention.h. */
#include "strategy/prevention/lobbies.h"
#include "strategy/prevention/muster.h"
#include "strategy/prevention/seeker.h"

static void start(struct detection *detection)
{
    struct prevention *state = detection->state = pool_alloc(&detection->pool, sizeof *state);
    for (site_id site = 0; site < detection->cluster->view->count; site++)
        state->only_looks |= is_first_release(detection, site);
    list_init(&state->chores);
    list_init(&state->early_marks);
    list_init(&state->busy_boards);
    marks_start(detection);
    lobbies_start(detection);
    muster_start(detection);
}

static void on_timer(struct detection *detection)
{
    lobbies_go_on(detection);
    seekers_go_on(detection);
    muster_go_on(detection);
}

static bool holder_added(struct detection *detection, struct entry *holder)
{
    notices_add_holder(detection, holder);
    return false;
}

static void holder_removed(struct detection *detection, struct entry *holder)
{
    lobbies_settle(detection, notices_remove_holder(detection, holder));
}

static void on_unwatch(struct detection *detection, const struct watch_message *unwatch)
{
    lobbies_settle(detection, notices_unwatch(detection, &unwatch->watcher, unwatch->key));
    for (size_t i = 0; i < unwatch->list_length; i++)
        lobbies_settle(detection,
                       notices_unwatch(detection, &unwatch->watcher, unwatch->list[i].key));
}

static void receive(struct detection *detection, site_id from, const struct message *message)
{
    switch (message->kind) {
    case MESSAGE_ENROL:
        lobbies_on_enrol(detection, &message->mark);
        break;
    case MESSAGE_RETRACT:
        lobbies_on_retract(detection, &message->mark.claim.txn);
        break;
    case MESSAGE_MARK:
        if (message->mark.is_early)
            lobbies_on_mark(detection, &message->mark);
        else
            notices_on_mark(detection, &message->mark);
        break;
    case MESSAGE_LOCK:
        lobbies_settle(detection, notices_on_lock(detection, &message->mark));
        break;
    case MESSAGE_UNLOCK:
        lobbies_on_unlock(detection, &message->mark);
        break;
    case MESSAGE_WATCH:
        notices_on_watch(detection, &message->watch);
        break;
    case MESSAGE_UNWATCH:
        on_unwatch(detection, &message->watch);
        break;
    case MESSAGE_MUSTER:
        muster_receive(detection, from, &message->muster);
        break;
    default:
        seeker_receive(detection, message);
    }
}

const struct strategy strategy_prevention = {
    .name = "prevention",
    .serves_k_of_n = true,
    .orders_grants = true,
    .sees_novel = true,
    .start = start,
    .rebuild_agent = seeker_rebuild,
    .wait_began = seeker_wait_began,
    .claim_given_up = seeker_claim_given_up,
    .claim_lowered = seeker_claim_lowered,
    .wait_ended = seeker_wait_ended,
    .txn_ended = seeker_txn_ended,
    .holder_added = holder_added,
    .holder_removed = holder_removed,
    .is_wanted = lobbies_is_wanted,
    .receive = receive,
    .timer = on_timer,
};
