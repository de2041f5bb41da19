/*
 * Deadlocks among requests for k of n keys, after Lu, Yu, Xing, Che and Yang (2017).
 *
 * The nodes are agents, which need k of their pending claims, and claims, which need all their
 * blockers. PROBE spreads from the initiator, each node sends it one REPORT of its condition, and
 * the initiator reduces the graph. The paper ends a search when weights add up to one, which they
 * never do if a node has a predecessor that the search does not reach. Here it ends when every
 * node that a report names has reported.
 */
#include "strategy/graph/docket.h"
#include "strategy/search/search.h"

/* A node as the initiator knows it. Reports overtake each other, so either flag may come first. */
struct node {
    struct table_node in_table;
    struct list in_list;
    struct claim_id id;
    bool named, reported;
    size_t spare;
    struct edge *edges;
    size_t edge_count;
};

struct findings {
    struct table by_id;
    struct list nodes;
    size_t awaited; /* nodes that are named and have not reported */
};

static uint64_t hash_id(const struct claim_id *id, uint64_t seed)
{
    return hash_number(txn_hash(&id->txn, seed) + id->serial);
}

static uint64_t hash_node(const struct table_node *in_table, uint64_t seed)
{
    return hash_id(&CONTAINER_OF(in_table, struct node, in_table)->id, seed);
}

static struct node *node_of(struct detection *detection, struct findings *findings,
                            const struct claim_id *id)
{
    struct table *table = &findings->by_id;
    for (struct table_node *at = table_chain(table, hash_id(id, table->seed)); at; at = at->next)
        if (claim_id_same(&CONTAINER_OF(at, struct node, in_table)->id, id))
            return CONTAINER_OF(at, struct node, in_table);
    struct node *node = pool_alloc(&detection->pool, sizeof *node);
    node->id = *id;
    table_insert(table, &node->in_table);
    list_append(&findings->nodes, &node->in_list);
    return node;
}

static void name_node(struct detection *detection, struct findings *findings,
                      const struct claim_id *id)
{
    struct node *node = node_of(detection, findings, id);
    findings->awaited += !node->named && !node->reported;
    node->named = true;
}

static void drop_findings(struct detection *detection, struct searcher *searcher)
{
    struct pool *pool = &detection->pool;
    struct findings *findings = searcher->findings;
    if (!findings)
        return;
    table_clear(&findings->by_id);
    LIST_EACH_SAFE(struct node, node, &findings->nodes, in_list) {
        pool_free(pool, node->edges, node->edge_count * sizeof *node->edges);
        pool_free(pool, node, sizeof *node);
    }
    pool_free(pool, findings, sizeof *findings);
    searcher->findings = NULL;
}

/* Takes each node's first report only: a later one may be of another wait. */
static void record(struct detection *detection, struct findings *findings,
                   const struct report_message *report)
{
    struct node *node = node_of(detection, findings, &report->node);
    if (node->reported)
        return;
    node->reported = true;
    findings->awaited -= node->named;
    node->spare = report->spare;
    for (size_t i = 0; i < report->pending_count; i++)
        name_node(detection, findings, &report->pending[i]);
    if (report->edge_count == 0)
        return;
    node->edge_count = report->edge_count;
    node->edges = pool_alloc(&detection->pool, node->edge_count * sizeof *node->edges);
    for (size_t i = 0; i < node->edge_count; i++) {
        node->edges[i] = report->edges[i];
        name_node(detection, findings, &(struct claim_id){.txn = node->edges[i].blocking.txn});
    }
}

static void build_graph(struct wait_graph *graph, const struct findings *findings)
{
    LIST_EACH(struct node, node, &findings->nodes, in_list) {
        if (node->id.serial == 0)
            wait_graph_set_spare(graph, &node->id.txn, node->spare);
        for (size_t i = 0; node->named && i < node->edge_count; i++)
            wait_graph_add(graph, &node->edges[i]);
    }
}

static void reduce(struct detection *detection, struct agent *initiator)
{
    struct searcher *searcher = initiator->detection;
    struct wait_graph graph;
    docket_start_graph(detection, &graph);
    build_graph(&graph, searcher->findings);
    drop_findings(detection, searcher);
    searcher->open = false;
    if (wait_graph_is_stuck(&graph, &initiator->txn) && wait_graph_choose(&graph))
        search_resolve(detection, initiator, graph.chosen, graph.chosen_count);
    wait_graph_free(&graph);
}

static void initiator_on_report(struct detection *detection, const struct report_message *report)
{
    struct agent *initiator =
        search_initiator(detection, &report->search.initiator, report->search.round);
    if (!initiator)
        return;
    struct findings *findings = ((struct searcher *)initiator->detection)->findings;
    record(detection, findings, report);
    if (findings->awaited == 0)
        reduce(detection, initiator);
}

static void send_probe(struct detection *detection, site_id to, const struct search_id *search,
                       struct claim_id node)
{
    detection_send(
        detection, to,
        &(struct message){.kind = MESSAGE_PROBE, .probe = {.to = node, .search = *search}});
}

static void send_report(struct detection *detection, const struct report_message *report)
{
    detection_send(detection, report->search.initiator.home,
                   &(struct message){.kind = MESSAGE_REPORT, .report = *report});
}

/* Probes the agent's pending claims, and puts them in its report. */
static void visit_agent(struct detection *detection, const struct agent *agent,
                        struct report_message *report)
{
    struct claim_id *pending =
        arena_alloc(&detection->runtime->scratch, agent->wait.pending * sizeof *pending);
    EACH_WAITING_CLAIM(claim, agent) {
        if (claim->state == CLAIM_GRANTED)
            continue;
        INVARIANT(report->pending_count < agent->wait.pending);
        pending[report->pending_count++] = agent_claim_id(agent, claim);
        send_probe(detection, claim->owner, &report->search, agent_claim_id(agent, claim));
    }
    report->pending = pending;
    report->spare = agent->wait.pending - agent->wait.need;
}

/* A transaction that runs, or has ended, reports no condition and need remember nothing. */
static void agent_on_probe(struct detection *detection, const struct probe_message *probe)
{
    const struct txn *initiator = &probe->search.initiator;
    if (txn_same(initiator, &probe->to.txn))
        return;
    struct agent *agent = home_find_agent(detection->home, &probe->to.txn);
    struct report_message report = {.node = probe->to, .search = probe->search};
    if (agent && agent->wait.first) {
        if (!search_first_visit(detection, agent, initiator, probe->search.round))
            return;
        visit_agent(detection, agent, &report);
    }
    send_report(detection, &report);
}

/* Probes the claim's blockers, and puts them in its report. */
static void visit_claim(struct detection *detection, const struct entry *requester,
                        struct report_message *report)
{
    size_t count = 0;
    EACH_PAID_BLOCKER(blocker, detection, requester)
        count++;
    struct edge *edges = arena_alloc(&detection->runtime->scratch, count * sizeof *edges);
    EACH_PAID_BLOCKER(blocker, detection, requester) {
        const struct txn *txn = &blocker->tenant->txn;
        edges[report->edge_count++] = entry_edge(requester, blocker);
        send_probe(detection, txn->home, &report->search, (struct claim_id){.txn = *txn});
    }
    report->edges = edges;
}

static void manager_on_probe(struct detection *detection, const struct probe_message *probe)
{
    struct report_message report = {.node = probe->to, .search = probe->search};
    const struct entry *requester = entry_find_seen(detection->owner, &probe->to);
    if (requester && !requester->held)
        visit_claim(detection, requester, &report);
    send_report(detection, &report);
}

static void receive(struct detection *detection, site_id from, const struct message *message)
{
    (void)from;
    if (message->kind == MESSAGE_PROBE)
        (message->probe.to.serial == 0 ? agent_on_probe : manager_on_probe)(detection,
                                                                            &message->probe);
    else if (message->kind == MESSAGE_REPORT)
        initiator_on_report(detection, &message->report);
}

static void search(struct detection *detection, struct agent *agent)
{
    struct searcher *searcher = search_open(detection, agent);
    if (!searcher)
        return;
    drop_findings(detection, searcher);
    struct findings *findings = pool_alloc(&detection->pool, sizeof *findings);
    table_init(&findings->by_id, &detection->pool, hash_node,
               detection->runtime->config.table_seed);
    list_init(&findings->nodes);
    searcher->findings = findings;

    struct report_message report = {.node.txn = agent->txn,
                                    .search = {agent->txn, searcher->round}};
    visit_agent(detection, agent, &report);
    record(detection, findings, &report);
}

static void wait_ended(struct detection *detection, struct agent *agent)
{
    if (agent->detection)
        drop_findings(detection, agent->detection);
    search_wait_ended(detection, agent);
}

const struct strategy strategy_generalized = {
    .name = "generalized",
    .serves_k_of_n = true,
    .rebuild_agent = search,
    .claim_queued = search_claim_queued,
    .claim_granted = search_claim_granted,
    .wait_ended = wait_ended,
    .txn_ended = search_txn_ended,
    .receive = receive,
    .resolved = search_resolved,
    .timer = search_forget_visits,
};
