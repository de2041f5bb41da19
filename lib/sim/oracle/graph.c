#include "sim/oracle/graph.h"

#include "sim/oracle/modes.h"
#include "sim/world/client.h"
#include "sim/world/node.h"

const struct agent *graph_find_agent(const struct sim *sim, const struct txn *txn)
{
    const struct site *home = world_site(sim, txn->home);
    return home ? home_find_agent(&home->home, txn) : NULL;
}

static size_t vertex_of(struct sim *sim, const struct agent *agent)
{
    struct graph *graph = &sim->oracle.graph;
    if (!agent->wait.first)
        return NO_VERTEX;
    struct belief *belief = &world_client(sim, agent->client)->belief;
    size_t first = belief->look == graph->look ? belief->vertex : NO_VERTEX;
    for (size_t at = first; at != NO_VERTEX; at = graph->vertices[at].next_of_client) {
        if (graph->vertices[at].agent == agent)
            return at;
    }
    graph->vertices = pool_make_room(&sim->pool, graph->vertices, sizeof *graph->vertices,
                                     graph->vertex_count, &graph->vertex_capacity);
    graph->vertices[graph->vertex_count] = (struct vertex){.agent = agent, .next_of_client = first};
    belief->look = graph->look;
    return belief->vertex = graph->vertex_count++;
}

/* A claim that its agent has given up blocks nobody for long, whatever its manager thinks. */
static void add_arc(struct sim *sim, struct arc arc, const struct claim_id *blocking, bool soft)
{
    struct graph *graph = &sim->oracle.graph;
    const struct agent *blocker = graph_find_agent(sim, &blocking->txn);
    if (!blocker || !agent_claim(blocker, blocking->serial))
        return;
    arc.blocking = *blocking;
    arc.soft = soft;
    arc.to = vertex_of(sim, blocker);
    graph->arcs = pool_make_room(&sim->pool, graph->arcs, sizeof *graph->arcs, graph->arc_count,
                                 &graph->arc_capacity);
    graph->arcs[graph->arc_count++] = arc;
}

static void add_blockers(struct sim *sim, struct arc arc, const struct entry *waiting)
{
    EACH_HOLDER(holder, waiting->lock) {
        struct claim_id blocking = entry_claim_id(holder);
        if (holder->tenant != waiting->tenant &&
            (waiting->mode == MODE_SLOT ? holder->mode == MODE_SLOT
                                        : !oracle_compatible(holder->mode, waiting->mode)))
            add_arc(sim, arc, &blocking, false);
    }
    /* The two-mode strategies promote a reader again if an upgrade passes it while grants pause. */
    bool is_free_of_queue = waiting->first_in_line && waiting->lock->is_novel;
    if (waiting->mode == MODE_EXCLUSIVE || waiting->mode == MODE_SLOT || is_free_of_queue)
        return;
    EACH_WAITER(ahead, waiting->lock) {
        if (ahead == waiting)
            return;
        struct claim_id blocking = entry_claim_id(ahead);
        if (!oracle_covers(waiting->mode, ahead->mode))
            add_arc(sim, arc, &blocking, true);
    }
}

/* An owner that crashes or hands over forgets who waits for whom, but they still do. */
static void add_forgotten_blockers(struct sim *sim, struct arc arc, size_t first_arc)
{
    struct graph *graph = &sim->oracle.graph;
    for (size_t i = 0; i < graph->earlier_count; i++) {
        const struct arc *old = &graph->earlier_arcs[i];
        bool is_needed = claim_id_same(&old->waiting, &arc.waiting);
        for (size_t j = first_arc; is_needed && j < graph->arc_count; j++)
            is_needed = !claim_id_same(&graph->arcs[j].blocking, &old->blocking) ||
                        graph->arcs[j].soft > old->soft;
        if (is_needed)
            add_arc(sim, arc, &old->blocking, old->soft);
    }
}

static void read_vertex(struct sim *sim, size_t at)
{
    struct graph *graph = &sim->oracle.graph;
    const struct agent *agent = graph->vertices[at].agent;
    size_t first_arc = graph->arc_count, pending = 0;
    EACH_WAITING_CLAIM(claim, agent) {
        if (claim->state == CLAIM_GRANTED)
            continue;
        pending++;
        if (claim->mode == MODE_SLOT)
            graph->vertices[at].limit =
                claim_terms(&world_site(sim, agent->txn.home)->home, claim)->limit;
        struct arc arc = {
            .waiting = agent_claim_id(agent, claim),
            .key_hash = hash_bytes(claim_key(claim), 0),
            .pid = agent->client->pid,
            .from = at,
        };
        size_t first_of_claim = graph->arc_count;
        const struct site *owner = world_site(sim, claim->owner);
        const struct entry *entry = owner ? entry_find(&owner->owner, &arc.waiting) : NULL;
        if (entry && !entry->held)
            add_blockers(sim, arc, entry);
        add_forgotten_blockers(sim, arc, first_of_claim);
    }
    struct vertex *vertex = &graph->vertices[at];
    vertex->first_arc = first_arc;
    vertex->arc_count = graph->arc_count - first_arc;
    vertex->spare = pending > agent->wait.need ? pending - agent->wait.need : 0;
}

static void start_look(struct graph *graph, bool remembers)
{
    *graph = (struct graph){
        .look = graph->look + 1,
        .vertices = graph->vertices,
        .vertex_capacity = graph->vertex_capacity,
        .arcs = graph->earlier_arcs,
        .arc_capacity = graph->earlier_capacity,
        .earlier_arcs = graph->arcs,
        .earlier_capacity = graph->arc_capacity,
        .earlier_count = remembers ? graph->arc_count : 0,
    };
}

void graph_read(struct sim *sim, const struct agent *origin, bool remembers)
{
    struct graph *graph = &sim->oracle.graph;
    start_look(graph, remembers);
    if (origin) {
        vertex_of(sim, origin);
    } else {
        EACH_RUNNING_NODE(node, sim) {
            LIST_EACH(struct agent, agent, &node->site->home.agents, in_list)
                vertex_of(sim, agent);
        }
    }
    for (size_t at = 0; at < graph->vertex_count; at++)
        read_vertex(sim, at);
}

static bool can_finish(const struct graph *graph, const struct vertex *vertex, bool soft)
{
    size_t blocked = 0;
    uint64_t counted_serial = 0;
    for (size_t i = vertex->first_arc; i < vertex->first_arc + vertex->arc_count; i++) {
        const struct arc *arc = &graph->arcs[i];
        if ((vertex->limit || arc->waiting.serial != counted_serial) &&
            graph_binds(graph, arc, soft)) {
            counted_serial = arc->waiting.serial;
            blocked++;
        }
    }
    return vertex->limit ? blocked < vertex->limit : blocked <= vertex->spare;
}

/* Blockers were read after those who wait for them, so going backwards frees a chain at once. */
static bool free_those_who_can_finish(struct graph *graph, bool soft)
{
    bool changed = false;
    for (size_t at = graph->vertex_count; at-- > 0;) {
        struct vertex *vertex = &graph->vertices[at];
        if (vertex->stuck && can_finish(graph, vertex, soft)) {
            vertex->stuck = false;
            changed = true;
        }
    }
    return changed;
}

static size_t drop_bystanders(struct graph *graph, bool soft)
{
    for (size_t i = 0; i < graph->arc_count; i++) {
        if (graph_binds(graph, &graph->arcs[i], soft))
            graph->vertices[graph->arcs[i].to].waited_for = true;
    }
    size_t left = 0;
    for (size_t at = 0; at < graph->vertex_count; at++) {
        struct vertex *vertex = &graph->vertices[at];
        left += vertex->stuck = vertex->waited_for;
        vertex->waited_for = false;
    }
    return left;
}

bool graph_reduce(struct graph *graph, bool soft)
{
    for (size_t at = 0; at < graph->vertex_count; at++)
        graph->vertices[at].stuck = true;
    while (free_those_who_can_finish(graph, soft))
        continue;
    size_t left = SIZE_MAX;
    for (size_t before = 0; left > 0 && left != before;) {
        before = left;
        left = drop_bystanders(graph, soft);
    }
    return left > 0;
}
