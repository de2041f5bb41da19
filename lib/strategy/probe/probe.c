/* The probe strategy's table, and what its agents and managers share. See probe.h. */
#include "strategy/probe/probe.h"

struct probe *probe_store(struct detection *detection, struct probe_queue *queue,
                          const struct carried_probe *carried)
{
    struct probe *probe = probe_queue_put(detection, queue, &carried->initiator, carried->round);
    probe->landmark = carried->landmark;
    probe->hops = carried->hops;
    return probe;
}

bool probe_batch_add(struct probe_batch *batch, const struct probe *probe)
{
    INVARIANT(batch->count < PROBE_BATCH_MAX);
    batch->probes[batch->count++] =
        (struct carried_probe){probe->initiator, probe->landmark, probe->round, probe->hops};
    return batch->count == PROBE_BATCH_MAX;
}

static void receive(struct detection *detection, site_id from, const struct message *message)
{
    (void)from;
    const struct probe_message *probe = &message->probe;
    switch (message->kind) {
    case MESSAGE_PROBE:
        (probe->path_length > 0 ? probe_agent_on_probe : probe_manager_on_probe)(detection, probe);
        break;
    case MESSAGE_CLEAN:
        (probe->path_length > 0 ? probe_agent_on_clean : probe_manager_on_clean)(detection, probe);
        break;
    case MESSAGE_RESTART:
        probe_agent_on_restart(detection, &message->restart);
        break;
    case MESSAGE_RESEND:
        probe_manager_on_resend(detection, &message->resend);
        break;
    case MESSAGE_TRACE:
        probe_agent_on_trace(detection, &message->trace);
        break;
    default:
        break;
    }
}

const struct strategy strategy_probe = {
    .name = "probe",
    .rebuild_lock = probe_manager_rebuild,
    .claim_queued = probe_agent_queued,
    .claim_granted = probe_agent_granted,
    .claim_given_up = probe_agent_gave_up,
    .wait_ended = probe_agent_wait_ended,
    .txn_ended = probe_agent_ended,
    .entry_queued = probe_manager_queued,
    .entry_leaving = probe_manager_leaving,
    .entry_promoting = probe_manager_promoting,
    .holder_added = probe_manager_holder_added,
    .holder_removed = probe_manager_holder_removed,
    .lock_settled = probe_manager_settled,
    .queue_emptied = probe_manager_emptied,
    .receive = receive,
};
