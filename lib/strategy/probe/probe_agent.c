/* The probe strategy at a transaction's home. See probe.h. */
#include "strategy/probe/probe.h"

/* A probe, and the edge by which it came. */
struct arrival {
    struct probe probe;
    struct claim_id waiting;
    uint64_t blocking; /* the serial of our claim */
    bool soft;
    bool spare; /* it also came by another edge, and that copy was not kept */
};

/* Made when first needed, so a transaction that nobody waits for has none. */
struct probe_agent {
    struct probe_queue queue; /* of struct arrival */
    struct ledger withheld;   /* granted claims whose managers await a RESEND */
    uint64_t round;           /* of this wait's own probe */
    uint64_t last_round;
};

static struct probe_agent *state_of(struct detection *detection, struct agent *agent)
{
    if (!agent->detection) {
        struct probe_agent *state = pool_alloc(&detection->pool, sizeof *state);
        probe_queue_init(detection, &state->queue, sizeof(struct arrival));
        agent->detection = state;
    }
    return agent->detection;
}

static struct arrival *find_arrival(const struct agent *agent, const struct txn *initiator)
{
    const struct probe_agent *state = agent->detection;
    return state ? (struct arrival *)probe_queue_find(&state->queue, initiator) : NULL;
}

static bool came_by(const struct arrival *arrival, const struct edge *edge)
{
    return arrival->blocking == edge->blocking.serial &&
           claim_id_same(&arrival->waiting, &edge->waiting);
}

static void send_to_manager(struct detection *detection, const struct agent *agent,
                            const struct claim *claim, const struct probe_batch *batch)
{
    if (batch->count > 0)
        detection_send(detection, claim->owner,
                       &(struct message){.kind = batch->kind,
                                         .probe = {.to = agent_claim_id(agent, claim),
                                                   .probes = batch->probes,
                                                   .probe_count = batch->count}});
}

/* Sends the batch to every key where the agent is queued, and empties it. */
static void pass_on(struct detection *detection, const struct agent *agent,
                    struct probe_batch *batch)
{
    if (batch->count == 0)
        return;
    EACH_WAITING_CLAIM(claim, agent) {
        if (!detection_spend(detection, 1))
            break;
        if (claim->state == CLAIM_QUEUED)
            send_to_manager(detection, agent, claim, batch);
    }
    batch->count = 0;
}

/* A holder matters to detection only once it waits, so only then does it ask for its probes. */
static void ask_for_probes(struct detection *detection, struct agent *agent)
{
    struct probe_agent *state = agent->detection;
    if (!detection_spend(detection, state->withheld.count))
        return;
    LEDGER_EACH(struct claim, claim, &state->withheld, 0)
        detection_send(detection, claim->owner,
                       &(struct message){.kind = MESSAGE_RESEND,
                                         .resend.holder = agent_claim_id(agent, claim)});
    ledger_free(&state->withheld, &detection->pool);
}

void probe_agent_queued(struct detection *detection, struct agent *agent, struct claim *claim)
{
    struct probe_agent *state = agent->detection;
    if (!state || !detection_spend(detection, state->queue.by_initiator.count))
        return;
    struct probe_batch batch;
    probe_batch_start(&batch, MESSAGE_PROBE);
    LIST_EACH(struct probe, probe, &state->queue.probes, in_list) {
        if (runtime_follows(detection->runtime, "send-on-queued") &&
            probe_batch_add(&batch, probe)) {
            send_to_manager(detection, agent, claim, &batch);
            batch.count = 0;
        }
    }
    send_to_manager(detection, agent, claim, &batch);
    if (runtime_follows(detection->runtime, "resend"))
        ask_for_probes(detection, agent);
}

void probe_agent_granted(struct detection *detection, struct agent *agent, struct claim *claim,
                         bool withheld)
{
    if (!withheld)
        return;
    struct probe_agent *state = state_of(detection, agent);
    if (!ledger_find(&state->withheld, claim->serial))
        ledger_add(&state->withheld, &detection->pool, claim->serial, claim);
    if (agent->wait.queued > 0 && runtime_follows(detection->runtime, "resend-on-grant"))
        ask_for_probes(detection, agent);
}

/*
 * A probe that enters a cycle just ahead of its CLEAN would be chased round it for as long as the
 * cycle stands. So it notes a landmark at hops 1, 2, 4 and so on, and stops when it meets the last
 * one again, as in Brent's search for a cycle.
 */
static uint64_t landmark_of(const struct agent *agent)
{
    return txn_hash(&agent->txn, 0);
}

static void count_hop(struct probe *probe, const struct agent *agent)
{
    probe->hops++;
    if ((probe->hops & (probe->hops - 1)) == 0)
        probe->landmark = landmark_of(agent);
}

/* Keeps the first probe of an initiator's highest round, and returns it if this is that one. */
static struct arrival *keep(struct detection *detection, struct agent *agent,
                            const struct edge *edge, const struct carried_probe *probe)
{
    if (probe->landmark == landmark_of(agent) && runtime_follows(detection->runtime, "landmark"))
        return NULL;
    struct arrival *arrival = find_arrival(agent, &probe->initiator);
    bool is_newer = !arrival || probe->round > arrival->probe.round;
    /* A higher round may be a leftover of an earlier wait, so the copy that it replaces counts. */
    if (arrival && (!is_newer || runtime_follows(detection->runtime, "replaced-spare")))
        arrival->spare |= !came_by(arrival, edge);
    if (!is_newer)
        return NULL;
    arrival = (struct arrival *)probe_store(detection, &state_of(detection, agent)->queue, probe);
    count_hop(&arrival->probe, agent);
    arrival->waiting = edge->waiting;
    arrival->blocking = edge->blocking.serial;
    arrival->soft = edge->soft;
    return arrival;
}

void probe_agent_on_probe(struct detection *detection, const struct probe_message *message)
{
    const struct edge *edge = &message->path[0];
    struct agent *agent = home_find_agent(detection->home, &edge->blocking.txn);
    if (!agent || (!agent_claim(agent, edge->blocking.serial) &&
                   runtime_follows(detection->runtime, "live-claim")))
        return;
    struct probe_batch batch;
    probe_batch_start(&batch, MESSAGE_PROBE);
    for (size_t i = 0; i < message->probe_count; i++) {
        const struct arrival *arrival = keep(detection, agent, edge, &message->probes[i]);
        if (arrival && probe_batch_add(&batch, &arrival->probe))
            pass_on(detection, agent, &batch);
    }
    pass_on(detection, agent, &batch);
}

/* The spare copy's edge may still stand, and only a new round can cross it again. */
static void drop(struct detection *detection, struct agent *agent, struct arrival *arrival,
                 struct probe_batch *cleaned)
{
    struct probe *probe = &arrival->probe;
    if (arrival->spare && runtime_follows(detection->runtime, "restart"))
        detection_send(detection, probe->initiator.home,
                       &(struct message){.kind = MESSAGE_RESTART,
                                         .restart = {probe->initiator, probe->round}});
    if (runtime_follows(detection->runtime, "clean-onward") && probe_batch_add(cleaned, probe))
        pass_on(detection, agent, cleaned);
    probe_queue_drop(detection, &state_of(detection, agent)->queue, probe);
}

void probe_agent_on_clean(struct detection *detection, const struct probe_message *message)
{
    const struct edge *edge = &message->path[0];
    struct agent *agent = home_find_agent(detection->home, &edge->blocking.txn);
    if (!agent)
        return;
    struct probe_batch cleaned;
    probe_batch_start(&cleaned, MESSAGE_CLEAN);
    for (size_t i = 0; i < message->probe_count; i++) {
        struct arrival *arrival = find_arrival(agent, &message->probes[i].initiator);
        if (arrival && came_by(arrival, edge))
            drop(detection, agent, arrival, &cleaned);
    }
    pass_on(detection, agent, &cleaned);
}

void probe_agent_gave_up(struct detection *detection, struct agent *agent,
                         const struct claim *claim)
{
    struct probe_agent *state = agent->detection;
    if (!state || !detection_spend(detection, state->queue.by_initiator.count / 4))
        return;
    if (ledger_find(&state->withheld, claim->serial))
        ledger_remove(&state->withheld, claim->serial);
    struct probe_batch cleaned;
    probe_batch_start(&cleaned, MESSAGE_CLEAN);
    LIST_EACH_SAFE(struct arrival, arrival, &state->queue.probes, probe.in_list)
        if (arrival->blocking == claim->serial &&
            runtime_follows(detection->runtime, "clean-on-give-up"))
            drop(detection, agent, arrival, &cleaned);
    pass_on(detection, agent, &cleaned);
}

/* A round above this wait's is a leftover of an earlier wait, and has hidden this one's probe. */
void probe_agent_on_restart(struct detection *detection, const struct restart_message *message)
{
    struct agent *agent = home_find_agent(detection->home, &message->initiator);
    if (!agent || !agent->wait.first)
        return;
    struct probe_agent *state = state_of(detection, agent);
    if (message->round < state->round)
        return;
    state->round = ++state->last_round;
    struct probe_batch batch;
    probe_batch_start(&batch, MESSAGE_PROBE);
    probe_batch_add(&batch, &(struct probe){.initiator = agent->txn, .round = state->round});
    EACH_WAITING_CLAIM(claim, agent)
        if (claim->state != CLAIM_GRANTED)
            send_to_manager(detection, agent, claim, &batch);
}

void probe_agent_wait_ended(struct detection *detection, struct agent *agent)
{
    (void)detection;
    struct probe_agent *state = agent->detection;
    if (state)
        state->round = 0;
}

void probe_agent_ended(struct detection *detection, struct agent *agent)
{
    struct probe_agent *state = agent->detection;
    if (!state)
        return;
    probe_queue_clear(detection, &state->queue);
    ledger_free(&state->withheld, &detection->pool);
    pool_free(&detection->pool, state, sizeof *state);
    agent->detection = NULL;
}

/* The end of a cycle, last edge first. */
struct trace {
    struct edge *edges;
    size_t count, capacity;
};

static void trace_add(struct detection *detection, struct trace *trace, struct edge edge)
{
    trace->edges =
        pool_make_room(&detection->pool, trace->edges, sizeof edge, trace->count, &trace->capacity);
    trace->edges[trace->count++] = edge;
}

static const struct txn *trace_reached(const struct trace *trace)
{
    return &trace->edges[trace->count - 1].waiting.txn;
}

/* Fails if the probe has gone or the edges loop. A CLEAN or a newer round is then on its way. */
static bool trace_step_back(struct detection *detection, struct trace *trace,
                            const struct trace_message *message)
{
    const struct agent *agent = home_find_agent(detection->home, trace_reached(trace));
    const struct arrival *arrival = agent ? find_arrival(agent, &message->probe.initiator) : NULL;
    if (!arrival || arrival->probe.round != message->probe.round ||
        !detection_spend(detection, 1 + trace->count / 4))
        return false;
    for (size_t i = 0; i < trace->count; i++)
        if (txn_same(&trace->edges[i].waiting.txn, &arrival->waiting.txn))
            return false;
    /* A writer that was only ahead of the reader may hold the key by now. */
    const struct claim *claim = agent_claim(agent, arrival->blocking);
    bool soft = arrival->soft && claim && claim->state != CLAIM_GRANTED;
    trace_add(detection, trace,
              (struct edge){arrival->waiting, {agent->txn, arrival->blocking}, soft});
    return true;
}

static void trace_resolve(struct detection *detection, struct trace *trace)
{
    for (size_t low = 0, high = trace->count - 1; low < high; low++, high--) {
        struct edge edge = trace->edges[low];
        trace->edges[low] = trace->edges[high];
        trace->edges[high] = edge;
    }
    resolution_start(detection, trace->edges, trace->count, NULL);
}

void probe_agent_on_trace(struct detection *detection, const struct trace_message *message)
{
    struct trace trace = {0};
    for (size_t i = 0; i < message->edge_count; i++)
        trace_add(detection, &trace, message->edges[i]);
    while (trace.count > 0 && trace_step_back(detection, &trace, message)) {
        const struct txn *reached = trace_reached(&trace);
        if (txn_same(reached, &message->probe.initiator)) {
            trace_resolve(detection, &trace);
            break;
        }
        if (reached->home != detection->runtime->self) {
            struct message onward = {.kind = MESSAGE_TRACE,
                                     .trace = {message->probe, trace.edges, trace.count}};
            detection_send(detection, reached->home, &onward);
            break;
        }
    }
    pool_free(&detection->pool, trace.edges, trace.capacity * sizeof *trace.edges);
}
