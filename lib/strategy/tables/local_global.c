/*
 * Local and global tables, after Alom, Henskens and Hannaford, as surveyed by Gehlot et al.
 *
 * Each site breaks the cycles in its own table (the paper's LTS) at once, and asks no other. Locks
 * whose edges can lead off the site also go by EDGES into the shared table (the DTS), which the
 * detector site searches once a period. Priorities choose the victim, and play no part in finding
 * a cycle, so their order cannot hide one.
 *
 * A transaction leads off the site if its home is elsewhere, since it may then wait anywhere; if
 * it is queued elsewhere; or if it is queued here for a lock that is shared. An agent's `detection`
 * is not NULL while one of the last two is so. A lock stays shared until its queue is empty.
 */
#include "strategy/registry.h"
#include "strategy/tables/detector.h"

struct tables {
    struct detector global;
    struct lock_table local;
};

/* Agents that have come to lead off the site, and whose locks have yet to be shared. */
struct leads {
    struct agent **agents;
    size_t count, capacity;
};

static void add_lead(struct detection *detection, struct leads *leads, struct agent *agent)
{
    if (!agent || agent->detection || agent->wait.first == 0)
        return;
    agent->detection = agent;
    leads->agents = pool_make_room(&detection->pool, leads->agents, sizeof *leads->agents,
                                   leads->count, &leads->capacity);
    leads->agents[leads->count++] = agent;
}

static bool leads_off(const struct detection *detection, const struct entry *entry)
{
    const struct txn *txn = &entry->tenant->txn;
    const struct agent *agent =
        txn->home == detection->runtime->self ? home_find_agent(detection->home, txn) : NULL;
    return txn->home != detection->runtime->self || (agent && agent->detection);
}

static bool has_readers(const struct queue *queue)
{
    return queue->length > queue->by_mode[MODE_EXCLUSIVE];
}

/* Whether others may wait for it, and it may wait for another key. */
static bool is_link(const struct entry *entry)
{
    return entry->held ||
           (entry->mode == MODE_EXCLUSIVE && !entry->bare && has_readers(lock_queue(entry->lock)));
}

static bool any_leads_off(struct detection *detection, const struct entry *first)
{
    for (const struct entry *entry = first; entry; entry = entry_after(entry)) {
        if (!detection_spend(detection, 2))
            return false;
        if (is_link(entry) && leads_off(detection, entry))
            return true;
    }
    return false;
}

static void send_shared(struct detection *detection, const struct rows *rows, struct leads *leads)
{
    detector_send(detection, rows);
    for (size_t i = 0; i < rows->count; i++) {
        if (rows->all[i].kind == ROW_QUEUES || rows->all[i].kind == ROW_JUMPS)
            add_lead(detection, leads, home_find_agent(detection->home, &rows->all[i].claim.txn));
    }
}

static void share(struct detection *detection, struct lock *lock, struct leads *leads)
{
    /* A lock that has no journal yet is about to be settled, and is judged then. */
    struct journal *journal = lock_queue(lock)->detection;
    if (!journal || journal->shared)
        return;
    journal->shared = true;
    struct rows rows = {0};
    rows_add_lock(detection, &rows, lock);
    send_shared(detection, &rows, leads);
    rows_free(detection, &rows);
}

/* Whoever waits for a transaction that leads off the site does so too. */
static void share_behind(struct detection *detection, struct leads *leads)
{
    while (leads->count > 0) {
        const struct agent *agent = leads->agents[--leads->count];
        LEDGER_EACH(struct claim, claim, &agent->claims, 0) {
            if (!detection_spend(detection, 2))
                break;
            struct claim_id id = agent_claim_id(agent, claim);
            struct entry *entry = claim->owner == detection->runtime->self
                                      ? entry_find_seen(detection->owner, &id)
                                      : NULL;
            if (entry && entry->lock->has_queue && is_link(entry))
                share(detection, entry->lock, leads);
        }
    }
    pool_free(&detection->pool, leads->agents, leads->capacity * sizeof *leads->agents);
}

static void start(struct detection *detection)
{
    struct tables *tables = pool_alloc(&detection->pool, sizeof *tables);
    detector_init(detection, &tables->global);
    lock_table_init(&tables->local, detection);
    detection->state = tables;
}

static void lock_settled(struct detection *detection, struct lock *lock)
{
    struct tables *tables = detection->state;
    struct journal *journal = journal_of(detection, lock);
    struct rows *changes = &journal->rows;
    if (!detection_spend(detection, changes->count * STEPS_PER_ELEMENT))
        return;
    lock_table_apply(&tables->local, changes->all, changes->count);
    detector_look_from(detection, &tables->global.docket, &tables->local, changes->all,
                       changes->count);

    struct leads leads = {0};
    if (journal->shared)
        send_shared(detection, changes, &leads);
    else if (any_leads_off(detection, lock_first_holder(lock)) ||
             (has_readers(lock_queue(lock)) && any_leads_off(detection, lock_first_waiter(lock))))
        share(detection, lock, &leads);
    rows_free(detection, changes);
    share_behind(detection, &leads);
}

static void queue_emptied(struct detection *detection, struct queue *queue)
{
    struct tables *tables = detection->state;
    const struct journal *journal = queue->detection;
    struct row emptied = {.key = lock_key(queue->lock), .kind = ROW_EMPTIED};
    lock_table_apply(&tables->local, &emptied, 1);
    if (journal && journal->shared)
        detector_queue_emptied(detection, queue);
    else
        journal_close(detection, queue);
}

static void claim_queued(struct detection *detection, struct agent *agent, struct claim *claim)
{
    struct leads leads = {0};
    if (claim->owner != detection->runtime->self)
        add_lead(detection, &leads, agent);
    share_behind(detection, &leads);
}

static void rebuild_agent(struct detection *detection, struct agent *agent)
{
    EACH_WAITING_CLAIM(claim, agent) {
        if (claim->state == CLAIM_QUEUED)
            claim_queued(detection, agent, claim);
    }
}

static void wait_ended(struct detection *detection, struct agent *agent)
{
    (void)detection;
    agent->detection = NULL;
}

static void look_at_both(struct detection *detection, struct tables *tables)
{
    detector_look(detection, &tables->global.docket, &tables->local);
    detector_look(detection, &tables->global.docket, &tables->global.table);
}

static void resolved(struct detection *detection, const struct finder *finder, bool confirmed)
{
    struct tables *tables = detection->state;
    if (docket_on_resolved(detection, &tables->global.docket, finder, confirmed))
        look_at_both(detection, tables);
}

static void timer(struct detection *detection)
{
    struct tables *tables = detection->state;
    bool is_due = period_has_ended(detection, &tables->global.period);
    if (docket_on_timer(detection, &tables->global.docket))
        look_at_both(detection, tables);
    else if (is_due)
        detector_look(detection, &tables->global.docket, &tables->global.table);
}

const struct strategy strategy_local_global = {
    .name = "local-global",
    .is_periodic = true,
    .start = start,
    .rebuild_lock = lock_settled,
    .rebuild_agent = rebuild_agent,
    .claim_queued = claim_queued,
    .wait_ended = wait_ended,
    JOURNAL_HOOKS,
    .lock_settled = lock_settled,
    .queue_emptied = queue_emptied,
    .receive = detector_receive_for_later,
    .resolved = resolved,
    .timer = timer,
};
