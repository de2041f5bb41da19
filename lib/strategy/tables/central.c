/*
 * Ho and Ramamoorthy, "Protocols for Deadlock Detection in Distributed Database Systems" (1982).
 *
 * Each round, the next site in turn is the controller. It collects every site's resource table
 * (who holds and waits for its keys) and transaction table (what its own transactions hold and
 * wait for), and trusts only the edges on which the two agree.
 *
 * TURN makes a site the controller of a round. It sends COLLECT, and TABLE answers with the rows of
 * both tables.
 *
 * A site calls the next round a period after its resource table has changed, and a controller
 * does after it has seen a cycle. So the last round sees every site's edges as they stand.
 */
#include "strategy/registry.h"
#include "strategy/tables/detector.h"

#include <stdlib.h>

struct central {
    struct docket docket;
    struct period period;
    uint64_t reported; /* the highest round that has had this site's tables */
    bool changed, saw_cycle;

    /* As the controller. */
    uint64_t round, next_round;
    bool awaited[SITES_MAX];
    size_t awaited_count;
    struct lock_table resources;
    struct rows transactions;
};

static void start(struct detection *detection)
{
    struct central *central = pool_alloc(&detection->pool, sizeof *central);
    docket_init(&central->docket);
    lock_table_init(&central->resources, detection);
    detection->state = central;
}

/* Every site. */

static void lock_settled(struct detection *detection, struct lock *lock)
{
    (void)lock;
    struct central *central = detection->state;
    central->changed = true;
    period_start(detection, &central->period);
}

static void call_next_round(struct detection *detection, struct central *central)
{
    site_id sites[SITES_MAX];
    size_t count = reachable_sites(detection, sites);
    uint64_t round = central->reported + 1;
    detection_send(detection, sites[round % count],
                   &(struct message){.kind = MESSAGE_TURN, .round.number = round});
    central->saw_cycle = false;
}

static void add_transaction(struct detection *detection, struct rows *rows,
                            const struct agent *agent)
{
    struct row *claims = NULL;
    LEDGER_EACH(struct claim, claim, &agent->claims, 0) {
        if (!detection_spend(detection, 1))
            return;
        enum row_kind kind = claim->state == CLAIM_GRANTED ? ROW_CLAIMS_HELD : ROW_CLAIMS_AWAITED;
        if (!claims || claims->kind != kind ||
            claims->claim.serial + claims->run != claim->serial) {
            rows_add(detection, rows,
                     (struct row){.claim = agent_claim_id(agent, claim), .kind = kind});
            claims = &rows->all[rows->count - 1];
        }
        claims->run++;
    }
}

static void on_collect(struct detection *detection, struct central *central, site_id controller,
                       uint64_t round)
{
    struct rows rows = {0};
    LIST_EACH(struct queue, queue, &detection->owner->queues, in_list) {
        if (lock_is_seen(detection->owner, queue->lock))
            rows_add_lock(detection, &rows, queue->lock);
    }
    /* A transaction that does not wait is on no cycle. */
    LIST_EACH(struct agent, agent, &detection->home->agents, in_list) {
        if (agent->wait.first != 0)
            add_transaction(detection, &rows, agent);
    }
    rows_send(detection, controller, (struct message){.kind = MESSAGE_TABLE, .table.round = round},
              &rows);
    rows_free(detection, &rows);

    if (round <= central->reported)
        return;
    central->reported = round;
    central->changed = false;
    if (!central->saw_cycle)
        central->period = (struct period){0};
}

/* The controller. */

static void collect_if_free(struct detection *detection, struct central *central)
{
    if (central->awaited_count > 0 || central->next_round <= central->round)
        return;
    site_id sites[SITES_MAX];
    central->round = central->next_round;
    central->awaited_count = reachable_sites(detection, sites);
    for (size_t i = 0; i < central->awaited_count; i++) {
        central->awaited[sites[i]] = true;
        detection_send(detection, sites[i],
                       &(struct message){.kind = MESSAGE_COLLECT, .round.number = central->round});
    }
}

static int compare_claims(const struct claim_id *a, const struct claim_id *b)
{
    int order = txn_older(&b->txn, &a->txn) - txn_older(&a->txn, &b->txn);
    return order ? order : (a->serial > b->serial) - (a->serial < b->serial);
}

static int compare_runs(const void *a, const void *b)
{
    return compare_claims(&((const struct row *)a)->claim, &((const struct row *)b)->claim);
}

static int compare_to_run(const void *wanted, const void *element)
{
    const struct claim_id *claim = wanted;
    const struct row *claims = element;
    bool within = txn_same(&claim->txn, &claims->claim.txn) &&
                  claim->serial >= claims->claim.serial &&
                  claim->serial - claims->claim.serial < claims->run;
    return within ? 0 : compare_claims(claim, &claims->claim);
}

static const struct row *find_run(const struct rows *runs, const struct claim_id *claim)
{
    return bsearch(claim, runs->all, runs->count, sizeof *runs->all, compare_to_run);
}

static void distrust_disagreements(struct wait_graph *graph, struct rows *runs)
{
    qsort(runs->all, runs->count, sizeof *runs->all, compare_runs);
    for (size_t i = 0; i < graph->vertex_count; i++) {
        for (struct arc *arc = graph->vertices[i]->out; arc; arc = arc->next_out) {
            const struct row *waiting = find_run(runs, &arc->edge.waiting);
            arc->aside = !waiting || waiting->kind != ROW_CLAIMS_AWAITED ||
                         !find_run(runs, &arc->edge.blocking);
        }
    }
}

static void look_next_round(struct detection *detection, struct central *central)
{
    central->saw_cycle = true;
    period_start(detection, &central->period);
}

static void judge_tables(struct detection *detection, struct central *central)
{
    struct wait_graph graph;
    docket_start_graph(detection, &graph);
    lock_table_draw(&central->resources, &graph);
    if (wait_graph_reduce(&graph, ALL_EDGES) > 0)
        look_next_round(detection, central);
    if (central->saw_cycle && central->transactions.count > 0) {
        distrust_disagreements(&graph, &central->transactions);
        docket_resolve_all(detection, &central->docket, &graph);
    }
    wait_graph_free(&graph);
    lock_table_clear(&central->resources);
    rows_free(detection, &central->transactions);
}

static void on_table(struct detection *detection, struct central *central, site_id from,
                     const struct table_message *table)
{
    if (table->round != central->round || !central->awaited[from] ||
        !detection_spend(detection, table->row_count * 2 * STEPS_PER_ELEMENT))
        return;
    lock_table_apply(&central->resources, table->rows, table->row_count);
    for (size_t i = 0; i < table->row_count; i++) {
        const struct row *row = &table->rows[i];
        struct row claims = {.claim = row->claim, .kind = row->kind, .run = row->run};
        if (row->kind >= ROW_CLAIMS_HELD)
            rows_add(detection, &central->transactions, claims);
    }
    if (!table->is_last)
        return;
    central->awaited[from] = false;
    if (--central->awaited_count == 0)
        judge_tables(detection, central);
}

static void receive(struct detection *detection, site_id from, const struct message *message)
{
    struct central *central = detection->state;
    if (message->kind == MESSAGE_TURN)
        central->next_round = higher(central->next_round, message->round.number);
    else if (message->kind == MESSAGE_COLLECT)
        on_collect(detection, central, from, message->round.number);
    else if (message->kind == MESSAGE_TABLE)
        on_table(detection, central, from, &message->table);
    collect_if_free(detection, central);
}

/* Rounds go on for as long as they see a cycle, so the docket need not ask for another look. */
static void resolved(struct detection *detection, const struct finder *finder, bool confirmed)
{
    struct central *central = detection->state;
    docket_on_resolved(detection, &central->docket, finder, confirmed);
}

static void timer(struct detection *detection)
{
    struct central *central = detection->state;
    docket_on_timer(detection, &central->docket);
    if (period_has_ended(detection, &central->period) &&
        (central->saw_cycle || (central->changed && !list_empty(&detection->owner->queues))))
        call_next_round(detection, central);
}

const struct strategy strategy_central = {
    .name = "central",
    .is_periodic = true,
    .start = start,
    .rebuild_lock = lock_settled,
    .lock_settled = lock_settled,
    .receive = receive,
    .resolved = resolved,
    .timer = timer,
};
