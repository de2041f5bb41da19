/* The prevention strategy's table. See prevention.h. */
#include "strategy/prevention/prevention.h"

static void receive(struct detection *detection, site_id from, const struct message *message)
{
    (void)from;
    switch (message->kind) {
    case MESSAGE_WATCH:
    case MESSAGE_UNWATCH:
    case MESSAGE_MARK:
    case MESSAGE_LOCK:
    case MESSAGE_UNLOCK:
        prevention_manager_receive(detection, message);
        break;
    default:
        prevention_agent_receive(detection, message);
        break;
    }
}

const struct strategy strategy_prevention = {
    .name = "prevention",
    .serves_k_of_n = true,
    .orders_grants = true,
    .start = marks_start,
    .rebuild_agent = prevention_agent_rebuild,
    .wait_began = prevention_agent_wait_began,
    .claim_given_up = prevention_agent_unlock,
    .wait_ended = prevention_agent_wait_ended,
    .txn_ended = prevention_agent_ended,
    .holder_added = prevention_manager_holder_added,
    .holder_removed = prevention_manager_holder_removed,
    .receive = receive,
};
