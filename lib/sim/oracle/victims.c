/*
 * After every change of a queue the oracle reads the graph, and keeps a copy of each deadlock in
 * it. A resolution is then judged against the deadlocks that its wait has been in.
 */
#include "sim/oracle/graph.h"
#include "sim/world/client.h"
#include "sim/world/node.h"
#include "sim/world/trace.h"

struct knot {
    struct list in_list;
    int64_t since_us;
    uint64_t digest;
    bool soft;
    size_t vertex_count, arc_count;
    struct arc arcs[];
};

static size_t knot_size(size_t arc_count)
{
    return sizeof(struct knot) + arc_count * sizeof(struct arc);
}

static bool is_of_wait(const struct arc *arc, const struct agent *agent)
{
    return agent->wait.first && arc->waiting.serial >= agent->wait.first &&
           txn_same(&arc->waiting.txn, &agent->txn);
}

static bool still_matters(const struct sim *sim, const struct knot *knot)
{
    for (size_t i = 0; i < knot->arc_count; i++) {
        const struct agent *agent = graph_find_agent(sim, &knot->arcs[i].waiting.txn);
        if (agent && is_of_wait(&knot->arcs[i], agent))
            return true;
    }
    return false;
}

static void forget_old_knots(struct sim *sim)
{
    LIST_EACH_SAFE(struct knot, knot, &sim->oracle.knots, in_list) {
        if (!still_matters(sim, knot)) {
            list_remove(&knot->in_list);
            pool_free(&sim->pool, knot, knot_size(knot->arc_count));
        }
    }
}

static uint64_t claim_digest(const struct claim_id *claim, uint64_t seed)
{
    return hash_number(txn_hash(&claim->txn, seed + claim->txn.epoch) + claim->serial);
}

static void keep_knot(struct sim *sim, bool soft)
{
    const struct graph *graph = &sim->oracle.graph;
    struct knot shape = {.since_us = world_now_us(sim), .soft = soft};
    for (const struct arc *arc = graph->arcs; arc < graph->arcs + graph->arc_count; arc++) {
        if (graph_binds(graph, arc, soft)) {
            shape.digest += claim_digest(&arc->waiting, claim_digest(&arc->blocking, arc->soft));
            shape.arc_count++;
        }
    }
    LIST_EACH(struct knot, known, &sim->oracle.knots, in_list) {
        if (known->digest == shape.digest && known->soft <= soft)
            return;
    }
    forget_old_knots(sim);
    struct knot *knot = pool_alloc(&sim->pool, knot_size(shape.arc_count));
    *knot = shape;
    knot->vertex_count = graph->vertex_count;
    list_append(&sim->oracle.knots, &knot->in_list);
    struct arc *copy = knot->arcs;
    for (const struct arc *arc = graph->arcs; arc < graph->arcs + graph->arc_count; arc++) {
        if (!graph_binds(graph, arc, soft))
            continue;
        *copy++ = *arc;
        struct belief *belief =
            &world_client(sim, graph->vertices[arc->from].agent->client)->belief;
        belief->deadlocked_us = earlier(belief->deadlocked_us, knot->since_us);
    }
}

static void look(struct sim *sim, const struct agent *origin)
{
    struct graph *graph = &sim->oracle.graph;
    graph_read(sim, origin, sim->disturbed);
    if (graph->vertex_count < 2 || !graph_reduce(graph, true))
        return;
    if (graph_reduce(graph, false))
        keep_knot(sim, false);
    graph_reduce(graph, true);
    keep_knot(sim, true);
}

void oracle_site_acted(struct node *node)
{
    struct sim *sim = node->sim;
    struct oracle *oracle = &sim->oracle;
    const struct site *site = node->site;
    uint64_t fingerprint =
        site->cluster.tokens.last ^ site->owner.held_count << 48 ^ site->owner.waiting_count << 32;
    if (!oracle->has_news && fingerprint == node->fingerprint)
        return;
    struct txn requester = oracle->requester;
    oracle->has_news = false;
    oracle->requester.number = 0;
    node->fingerprint = fingerprint;
    if (site->owner.waiting_count == 0 || sim->config.trust_victims)
        return;
    if (oracle->expects_faults || oracle->has_seen_several_keys) {
        look(sim, NULL);
        return;
    }
    /* While each waits for one key, only a request can close a cycle, and it lies on that cycle. */
    const struct agent *origin = requester.number ? graph_find_agent(sim, &requester) : NULL;
    if (origin)
        look(sim, origin);
}

void oracle_observe(struct node *node, const struct message *message)
{
    struct oracle *oracle = &node->sim->oracle;
    oracle_site_acted(node);
    oracle_check_order(node, message);
    if (message->kind == MESSAGE_LOST)
        oracle_check_lost(node, &message->lost);
    if (message->kind == MESSAGE_REQUEST) {
        oracle->requester = message->request.claim.txn;
        oracle_requested(node->sim, &oracle->requester);
    }
    /* A refusal can leave a wait for k of n keys with none to spare. */
    oracle->has_news = message->kind == MESSAGE_REQUEST || message->kind == MESSAGE_PROMOTE ||
                       message->kind == MESSAGE_REFUSE || message->kind == MESSAGE_ATTACH ||
                       message->kind == MESSAGE_RECLAIM;
}

static bool has_on_cycle(struct sim *sim, const struct knot *knot, const struct agent *agent)
{
    const struct arc *end = knot->arcs + knot->arc_count, *own = knot->arcs;
    while (own < end && !is_of_wait(own, agent))
        own++;
    if (own == end)
        return false;
    bool *reached = pool_alloc(&sim->pool, knot->vertex_count);
    for (bool spreading = true; spreading;) {
        spreading = false;
        for (const struct arc *arc = knot->arcs; arc < end; arc++) {
            if ((arc->from == own->from || reached[arc->from]) && !reached[arc->to])
                spreading = reached[arc->to] = true;
        }
    }
    bool on_cycle = reached[own->from];
    pool_free(&sim->pool, reached, knot->vertex_count);
    return on_cycle;
}

static bool has_step(const struct knot *knot, const struct cycle_step *step, const struct txn *next)
{
    uint64_t key_hash = hash_bytes(step->key, 0);
    for (const struct arc *arc = knot->arcs; arc < knot->arcs + knot->arc_count; arc++) {
        if (arc->key_hash == key_hash && arc->pid == step->client.pid &&
            txn_same(&arc->waiting.txn, &step->txn) && txn_same(&arc->blocking.txn, next))
            return true;
    }
    return false;
}

static bool has_cycle(const struct knot *knot, const struct resolution *resolution)
{
    size_t length = resolution->cycle_length;
    for (size_t i = 0; i < length; i++) {
        if (!has_step(knot, &resolution->cycle[i], &resolution->cycle[(i + 1) % length].txn))
            return false;
    }
    return length >= 2 && txn_same(&resolution->cycle[0].txn, &resolution->txn);
}

/* Ties may be broken either way. */
static bool is_younger(const struct txn *a, const struct txn *b)
{
    return a->priority < b->priority || (a->priority == b->priority && a->start_us > b->start_us);
}

static void check_cycle(struct sim *sim, const struct resolution *resolution, bool existed,
                        const char *name)
{
    if (!existed)
        world_fail(sim, SIM_FALSE_CYCLE, "%s is shown a cycle that never existed", name);
    for (size_t i = 1; resolution->kind != RESOLUTION_PROMOTION && i < resolution->cycle_length;
         i++) {
        const struct cycle_step *member = &resolution->cycle[i];
        if (is_younger(&member->txn, &resolution->txn))
            world_fail(sim, SIM_FALSE_CYCLE, "%s is refused, though %s is younger", name,
                       member->client.name);
    }
}

static void judge(struct sim *sim, const struct agent *agent, const struct resolution *resolution)
{
    bool promotes = resolution->kind == RESOLUTION_PROMOTION, existed = false;
    bool shows_cycle = !sim->config.strategy->only_simulated;
    int64_t since_us = NEVER;
    LIST_EACH(struct knot, knot, &sim->oracle.knots, in_list) {
        if (!existed && (promotes || !knot->soft) && has_on_cycle(sim, knot, agent)) {
            since_us = knot->since_us;
            existed = has_cycle(knot, resolution);
        }
    }
    if (since_us == NEVER || sim->config.strategy->orders_grants) {
        world_fail(sim, SIM_FALSE_VICTIM, "%s is %s, though its wait was never on %s",
                   agent->client->name, promotes ? "let through" : "refused",
                   promotes ? "a cycle" : "a cycle of held locks");
        return;
    }
    if (shows_cycle)
        check_cycle(sim, resolution, existed, agent->client->name);
    struct sim_result *result = &sim->result;
    result->breaks++;
    result->break_us += world_now_us(sim) - since_us;
    result->longest_break_us = later(result->longest_break_us, world_now_us(sim) - since_us);
    result->cycle_members += resolution->cycle_length;
}

uint64_t oracle_cycle_digest(const struct cycle_step *cycle, size_t length)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < length; i++)
        digest = hash_bytes(cycle[i].key, digest + cycle[i].client.pid);
    return digest;
}

void oracle_resolved(struct node *node, const struct resolution *resolution)
{
    static const char *const verbs[] = {"refuses", "silently retries", "lets through"};
    struct sim *sim = node->sim;
    const struct agent *agent = home_find_agent(&node->site->home, &resolution->txn);
    INVARIANT(agent);
    if (sim->config.trace) {
        cycle_format(&sim->line, resolution->cycle, resolution->cycle_length);
        trace_line(sim, &node->process, "%s %s: %s", verbs[resolution->kind], agent->client->name,
                   text_string(&sim->line));
        text_clear(&sim->line);
    }
    sim->progress_us = world_now_us(sim);
    sim->result.victims += resolution->kind == RESOLUTION_VICTIM;
    sim->result.retries += resolution->kind == RESOLUTION_RETRY;
    sim->result.promotions += resolution->kind == RESOLUTION_PROMOTION;

    struct sim_client *client = world_client(sim, agent->client);
    /* It loses its places, also if it never hears of that and asks again with its tickets. */
    if (resolution->kind != RESOLUTION_PROMOTION)
        client->belief.arrival_count = 0;
    if (resolution->kind == RESOLUTION_VICTIM && client_pid(client) == agent->client->pid) {
        client->belief.is_victim = true;
        client->belief.cycle_digest =
            oracle_cycle_digest(resolution->cycle, resolution->cycle_length);
    }
    if (!sim->config.trust_victims)
        judge(sim, agent, resolution);
}

/* Under a strategy that orders grants, waits are in no queue and so in no graph. */
static const struct agent *find_if_all_wait(const struct sim *sim)
{
    const struct agent *youngest = NULL;
    EACH_RUNNING_NODE(node, sim) {
        LIST_EACH(struct agent, agent, &node->site->home.agents, in_list) {
            if (!agent->wait.first)
                return NULL;
            if (!youngest || is_younger(&agent->txn, &youngest->txn))
                youngest = agent;
        }
    }
    return youngest;
}

const struct agent *oracle_find_stuck(struct sim *sim)
{
    struct graph *graph = &sim->oracle.graph;
    graph_read(sim, NULL, false);
    if (!graph_reduce(graph, true))
        return sim->disturbed ? NULL : find_if_all_wait(sim);
    const struct agent *youngest = NULL;
    for (size_t at = 0; at < graph->vertex_count; at++) {
        const struct vertex *vertex = &graph->vertices[at];
        if (vertex->stuck && (!youngest || is_younger(&vertex->agent->txn, &youngest->txn)))
            youngest = vertex->agent;
    }
    return youngest;
}
