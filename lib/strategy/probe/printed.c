/*
 * Two priority probes exactly as printed, faults and all, to show what `probe` repairs: that of
 * Sinha and Natarajan (1985), and its modification by Choudhary, Kohler, Stankovic and Towsley
 * (1989). Step numbers are those of the later paper, whose appendix states the earlier one. Both
 * know only single, exclusive requests, and abort their victim without confirming anything.
 *
 * PROBE carries the initiator and the junior, and CLEAN the initiator and the victim. Each goes to
 * a transaction or to the manager of its queued claim. SIGNAL is the abort signal, and RESEND asks
 * a requester for its probe_Q.
 */
#include "detection/strategy.h"

struct pair {
    struct txn initiator, junior;
};

struct transaction {
    struct pair *probes; /* the probe_Q */
    size_t count, capacity;
    bool aborting;
    int64_t signalled_us;
};

extern const struct strategy strategy_choudhary_1989;

static bool is_modified(const struct detection *detection)
{
    return detection->runtime->config.strategy == &strategy_choudhary_1989;
}

static void send_pair(struct detection *detection, site_id at, struct claim_id to,
                      enum message_kind kind, struct pair pair)
{
    struct probe_message probe = {
        .to = to, .search.initiator = pair.initiator, .junior = pair.junior};
    detection_send(detection, at, &(struct message){.kind = kind, .probe = probe});
}

static void send_to_transaction(struct detection *detection, const struct txn *txn,
                                enum message_kind kind, struct pair pair)
{
    send_pair(detection, txn->home, (struct claim_id){.txn = *txn}, kind, pair);
}

/* Does nothing to a transaction that is active. */
static void send_to_manager(struct detection *detection, const struct agent *agent,
                            enum message_kind kind, struct pair pair)
{
    EACH_WAITING_CLAIM(claim, agent)
        if (claim->state == CLAIM_QUEUED)
            send_pair(detection, claim->owner, agent_claim_id(agent, claim), kind, pair);
}

static const struct txn *holder_of(const struct lock *lock)
{
    const struct entry *holder = lock_first_holder(lock);
    return holder ? &holder->tenant->txn : NULL;
}

/* A.1.a: an antagonistic conflict starts a probe. */
static void initiate(struct detection *detection, struct entry *requester)
{
    const struct txn *holder = holder_of(requester->lock);
    if (holder && txn_older(&requester->tenant->txn, holder))
        send_to_transaction(detection, holder, MESSAGE_PROBE,
                            (struct pair){requester->tenant->txn, *holder});
}

/* A.1.b and, in the modified algorithm, A.1.c. */
static void reinitiate(struct detection *detection, struct lock *lock)
{
    EACH_WAITER(requester, lock) {
        initiate(detection, requester);
        if (is_modified(detection) && runtime_follows(detection->runtime, "retransmit"))
            detection_send(detection, requester->tenant->txn.home,
                           &(struct message){.kind = MESSAGE_RESEND,
                                             .resend.holder.txn = requester->tenant->txn});
    }
}

static bool holder_added(struct detection *detection, struct entry *holder)
{
    if (holder->lock->has_queue)
        reinitiate(detection, holder->lock);
    return false;
}

/* A.3. */
static void manager_on_probe(struct detection *detection, const struct txn *holder,
                             struct pair probe)
{
    if (txn_same(holder, &probe.initiator))
        detection_send(
            detection, probe.junior.home,
            &(struct message){.kind = MESSAGE_SIGNAL,
                              .signal = {.initiator = probe.initiator, .victim = probe.junior}});
    else if (txn_older(&probe.initiator, holder))
        send_to_transaction(detection, holder, MESSAGE_PROBE, probe);
}

static void manager_receive(struct detection *detection, const struct message *message,
                            struct pair pair)
{
    const struct entry *requester = entry_find(detection->owner, &message->probe.to);
    const struct txn *holder = requester && !requester->held ? holder_of(requester->lock) : NULL;
    if (!holder)
        return;
    if (message->kind == MESSAGE_PROBE) {
        manager_on_probe(detection, holder, pair);
    } else if (message->kind == MESSAGE_CLEAN) {
        /* B.2. */
        send_to_transaction(detection, holder, MESSAGE_CLEAN, pair);
        if (is_modified(detection))
            reinitiate(detection, requester->lock);
    }
}

/* Returns whether the probe is new. */
static bool save(struct detection *detection, struct transaction *state, struct pair probe)
{
    for (size_t i = 0; i < state->count; i++)
        if (txn_same(&state->probes[i].initiator, &probe.initiator) &&
            txn_same(&state->probes[i].junior, &probe.junior))
            return false;
    state->probes = pool_make_room(&detection->pool, state->probes, sizeof probe, state->count,
                                   &state->capacity);
    state->probes[state->count++] = probe;
    return true;
}

/* A.2.a. It passes on repeats too, so a probe from outside a cycle keeps going round it. */
static void transaction_on_probe(struct detection *detection, struct agent *agent,
                                 struct pair probe)
{
    if (txn_older(&probe.junior, &agent->txn))
        probe.junior = agent->txn;
    if (save(detection, agent->detection, probe) ||
        runtime_follows(detection->runtime, "retransmit"))
        send_to_manager(detection, agent, MESSAGE_PROBE, probe);
}

/* A.2.b and A.2.c. */
static void transmit_probes(struct detection *detection, struct agent *agent, struct claim *claim)
{
    (void)claim;
    const struct transaction *state = agent->detection;
    for (size_t i = 0; state && i < state->count; i++)
        send_to_manager(detection, agent, MESSAGE_PROBE, state->probes[i]);
}

static void enter_abort_phase(struct detection *detection, struct agent *agent)
{
    ((struct transaction *)agent->detection)->aborting = true;
    resolution_refuse_unconfirmed(detection, agent);
}

/*
 * B.1. The modified algorithm's victim aborts only when its CLEAN returns, and until then each
 * CLEAN brings it another signal. Messages within a site take no time here, so it heeds one signal
 * an instant: otherwise time would stand still, which is no fault of the paper's.
 */
static void transaction_on_abort_signal(struct detection *detection, struct agent *agent,
                                        struct pair pair)
{
    struct transaction *state = agent->detection;
    if (is_modified(detection) && state->signalled_us == detection->runtime->time.now_us)
        return;
    state->signalled_us = detection->runtime->time.now_us;
    send_to_manager(detection, agent, MESSAGE_CLEAN, pair);
    if (agent->wait.first && !is_modified(detection))
        enter_abort_phase(detection, agent);
}

/* B.3 of the original. The initiator discards CLEAN unread, as section III-B-1 has it. */
static void transaction_on_clean(struct detection *detection, struct agent *agent,
                                 struct pair clean)
{
    if (txn_same(&agent->txn, &clean.initiator))
        return;
    struct transaction *state = agent->detection;
    size_t kept = 0;
    for (size_t i = 0; i < state->count; i++)
        if (!txn_same(&state->probes[i].initiator, &clean.junior) &&
            !txn_same(&state->probes[i].junior, &clean.junior))
            state->probes[kept++] = state->probes[i];
    state->count = kept;
    send_to_manager(detection, agent, MESSAGE_CLEAN, clean);
}

/* B.3 as modified. */
static void transaction_on_modified_clean(struct detection *detection, struct agent *agent,
                                          struct pair clean)
{
    ((struct transaction *)agent->detection)->count = 0;
    if (agent->wait.first && txn_same(&agent->txn, &clean.junior))
        enter_abort_phase(detection, agent);
    else
        send_to_manager(detection, agent, MESSAGE_CLEAN, clean);
}

static void transaction_receive(struct detection *detection, const struct message *message,
                                const struct txn *to, struct pair pair)
{
    struct agent *agent = home_find_agent(detection->home, to);
    if (!agent)
        return;
    if (!agent->detection)
        agent->detection = pool_alloc(&detection->pool, sizeof(struct transaction));
    if (((struct transaction *)agent->detection)->aborting)
        return;
    if (message->kind == MESSAGE_PROBE)
        transaction_on_probe(detection, agent, pair);
    else if (message->kind == MESSAGE_RESEND)
        transmit_probes(detection, agent, NULL);
    else if (message->kind == MESSAGE_SIGNAL)
        transaction_on_abort_signal(detection, agent, pair);
    else if (message->kind == MESSAGE_CLEAN)
        (is_modified(detection) ? transaction_on_modified_clean
                                : transaction_on_clean)(detection, agent, pair);
}

static void receive(struct detection *detection, site_id from, const struct message *message)
{
    (void)from;
    const struct signal_message *signal = &message->signal;
    const struct probe_message *probe = &message->probe;
    if (message->kind == MESSAGE_RESEND) {
        transaction_receive(detection, message, &message->resend.holder.txn, (struct pair){0});
    } else if (message->kind == MESSAGE_SIGNAL) {
        transaction_receive(detection, message, &signal->victim,
                            (struct pair){signal->initiator, signal->victim});
    } else if (message->kind == MESSAGE_PROBE || message->kind == MESSAGE_CLEAN) {
        struct pair pair = {probe->search.initiator, probe->junior};
        if (probe->to.serial != 0)
            manager_receive(detection, message, pair);
        else
            transaction_receive(detection, message, &probe->to.txn, pair);
    }
}

static void txn_ended(struct detection *detection, struct agent *agent)
{
    struct transaction *state = agent->detection;
    if (!state)
        return;
    pool_free(&detection->pool, state->probes, state->capacity * sizeof *state->probes);
    pool_free(&detection->pool, state, sizeof *state);
    agent->detection = NULL;
}

#define PRINTED_HOOKS                                                                              \
    .rebuild_lock = reinitiate, .claim_queued = transmit_probes, .txn_ended = txn_ended,           \
    .entry_queued = initiate, .holder_added = holder_added, .receive = receive

const struct strategy strategy_sinha_1985 = {
    .name = "sinha-1985",
    .only_simulated = "as printed, it misses deadlocks and refuses transactions that are in none",
    PRINTED_HOOKS,
};

const struct strategy strategy_choudhary_1989 = {
    .name = "choudhary-1989",
    .only_simulated = "as printed, it misses deadlocks and can send messages for ever",
    PRINTED_HOOKS,
};
