/*
 * Edge chasing, after Chandy and Misra (1982). A blocked transaction sends a probe along its
 * edges, each blocked transaction passes it on once, and a probe that comes home has gone round a
 * cycle. No probe is stored: each new wait searches afresh.
 */
#include "strategy/search/search.h"

static void send_to_managers(struct detection *detection, const struct agent *agent,
                             struct probe_message probe)
{
    EACH_WAITING_CLAIM(claim, agent) {
        if (claim->state == CLAIM_GRANTED)
            continue;
        probe.to = agent_claim_id(agent, claim);
        detection_send(detection, claim->owner,
                       &(struct message){.kind = MESSAGE_PROBE, .probe = probe});
    }
}

static void search(struct detection *detection, struct agent *agent)
{
    const struct searcher *searcher = search_open(detection, agent);
    if (searcher)
        send_to_managers(detection, agent,
                         (struct probe_message){.search = {agent->txn, searcher->round}});
}

static void manager_on_probe(struct detection *detection, const struct probe_message *probe)
{
    const struct entry *requester = entry_find_seen(detection->owner, &probe->to);
    if (!requester || requester->held)
        return;
    struct edge *path =
        arena_alloc(&detection->runtime->scratch, (probe->path_length + 1) * sizeof *path);
    if (probe->path_length > 0)
        memcpy(path, probe->path, probe->path_length * sizeof *path);
    EACH_PAID_BLOCKER(blocker, detection, requester) {
        path[probe->path_length] = entry_edge(requester, blocker);
        detection_send(detection, blocker->tenant->txn.home,
                       &(struct message){.kind = MESSAGE_PROBE,
                                         .probe = {.search = probe->search,
                                                   .path = path,
                                                   .path_length = probe->path_length + 1}});
    }
}

/* A visit is forgotten when its wait ends, so the path has the last word. */
static bool has_passed(const struct probe_message *probe, const struct agent *agent)
{
    for (size_t i = 0; i < probe->path_length; i++)
        if (txn_same(&probe->path[i].waiting.txn, &agent->txn))
            return true;
    return false;
}

static void agent_on_probe(struct detection *detection, const struct probe_message *probe)
{
    const struct txn *initiator = &probe->search.initiator;
    const struct claim_id *blocking = &probe->path[probe->path_length - 1].blocking;
    struct agent *agent = home_find_agent(detection->home, &blocking->txn);
    if (!agent || !agent->wait.first || !agent_claim(agent, blocking->serial))
        return;
    if (txn_same(initiator, &agent->txn)) {
        if (search_initiator(detection, initiator, probe->search.round))
            search_resolve(detection, agent, probe->path, probe->path_length);
    } else if (!has_passed(probe, agent) &&
               (search_first_visit(detection, agent, initiator, probe->search.round) ||
                !runtime_follows(detection->runtime, "visit-once"))) {
        send_to_managers(detection, agent, *probe);
    }
}

static void receive(struct detection *detection, site_id from, const struct message *message)
{
    (void)from;
    if (message->kind != MESSAGE_PROBE)
        return;
    if (message->probe.to.serial != 0)
        manager_on_probe(detection, &message->probe);
    else if (message->probe.path_length > 0)
        agent_on_probe(detection, &message->probe);
}

const struct strategy strategy_edge_chasing = {
    .name = "edge-chasing",
    .rebuild_agent = search,
    .claim_queued = search_claim_queued,
    .claim_granted = search_claim_granted,
    .wait_ended = search_wait_ended,
    .txn_ended = search_txn_ended,
    .receive = receive,
    .resolved = search_resolved,
    .timer = search_forget_visits,
};
