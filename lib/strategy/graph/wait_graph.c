#include "strategy/graph/wait_graph.h"

#include <stdlib.h>

enum {
    STEPS_PER_ARC = 8,
    STEPS_PER_SORTED_VERTEX = 4
};

struct blocked_claim {
    struct table_node node;
    const struct vertex *vertex;
    uint64_t serial;
    size_t arcs;
    size_t blockers; /* during a reduction: those not struck out */
};

static uint64_t hash_vertex(const struct table_node *node, uint64_t seed)
{
    return txn_hash(&CONTAINER_OF(node, struct vertex, node)->txn, seed);
}

static uint64_t hash_claim(const struct table_node *node, uint64_t seed)
{
    const struct blocked_claim *claim = CONTAINER_OF(node, struct blocked_claim, node);
    return hash_claim_id(&(struct claim_id){claim->vertex->txn, claim->serial}, seed);
}

void wait_graph_init(struct wait_graph *graph, struct pool *pool, uint64_t seed)
{
    *graph = (struct wait_graph){.pool = pool};
    table_init(&graph->by_txn, pool, hash_vertex, seed);
    table_init(&graph->claims, pool, hash_claim, seed);
}

void wait_graph_free(struct wait_graph *graph)
{
    struct pool *pool = graph->pool;
    for (size_t i = 0; i < graph->vertex_count; i++) {
        for (struct arc *arc = graph->vertices[i]->out, *next; arc; arc = next) {
            next = arc->next_out;
            if (--arc->claim->arcs == 0)
                pool_free(pool, arc->claim, sizeof *arc->claim);
            pool_free(pool, arc, sizeof *arc);
        }
        pool_free(pool, graph->vertices[i], sizeof(struct vertex));
    }
    table_clear(&graph->by_txn);
    table_clear(&graph->claims);
    pool_free(pool, graph->vertices, graph->vertex_capacity * sizeof *graph->vertices);
    pool_free(pool, graph->chosen, graph->chosen_capacity * sizeof *graph->chosen);
    wait_graph_init(graph, pool, graph->by_txn.seed);
}

struct vertex *wait_graph_find(const struct wait_graph *graph, const struct txn *txn)
{
    struct table_node *node = table_chain(&graph->by_txn, txn_hash(txn, graph->by_txn.seed));
    while (node && !txn_same(&CONTAINER_OF(node, struct vertex, node)->txn, txn))
        node = node->next;
    return node ? CONTAINER_OF(node, struct vertex, node) : NULL;
}

static struct vertex *vertex_of(struct wait_graph *graph, const struct txn *txn)
{
    struct vertex *vertex = wait_graph_find(graph, txn);
    if (vertex)
        return vertex;
    vertex = pool_alloc(graph->pool, sizeof *vertex);
    vertex->txn = *txn;
    table_insert(&graph->by_txn, &vertex->node);
    graph->vertices = pool_make_room(graph->pool, graph->vertices, sizeof *graph->vertices,
                                     graph->vertex_count, &graph->vertex_capacity);
    graph->vertices[graph->vertex_count++] = vertex;
    return vertex;
}

static struct blocked_claim *claim_of(struct wait_graph *graph, const struct vertex *vertex,
                                      uint64_t serial)
{
    struct blocked_claim wanted = {.vertex = vertex, .serial = serial};
    uint64_t hash = hash_claim(&wanted.node, graph->claims.seed);
    for (struct table_node *node = table_chain(&graph->claims, hash); node; node = node->next) {
        struct blocked_claim *claim = CONTAINER_OF(node, struct blocked_claim, node);
        if (claim->vertex == vertex && claim->serial == serial)
            return claim;
    }
    struct blocked_claim *claim = pool_alloc(graph->pool, sizeof *claim);
    *claim = wanted;
    table_insert(&graph->claims, &claim->node);
    return claim;
}

void wait_graph_add(struct wait_graph *graph, const struct edge *edge)
{
    if (txn_same(&edge->waiting.txn, &edge->blocking.txn) ||
        !wait_graph_spend(graph, STEPS_PER_ARC))
        return;
    struct vertex *from = vertex_of(graph, &edge->waiting.txn);
    struct vertex *to = vertex_of(graph, &edge->blocking.txn);
    struct arc *arc = pool_alloc(graph->pool, sizeof *arc);
    *arc = (struct arc){.edge = *edge,
                        .from = from,
                        .to = to,
                        .next_out = from->out,
                        .next_in = to->in,
                        .claim = claim_of(graph, from, edge->waiting.serial)};
    arc->claim->arcs++;
    graph->arc_count++;
    from->out = to->in = arc;
}

void wait_graph_set_spare(struct wait_graph *graph, const struct txn *txn, size_t spare)
{
    vertex_of(graph, txn)->spare = spare;
}

static int compare_ranks(const void *left, const void *right)
{
    const struct txn *a = &(*(struct vertex *const *)left)->txn;
    const struct txn *b = &(*(struct vertex *const *)right)->txn;
    return txn_older(b, a) - txn_older(a, b);
}

void wait_graph_sort(struct wait_graph *graph)
{
    wait_graph_spend(graph, graph->vertex_count * STEPS_PER_SORTED_VERTEX);
    if (graph->vertex_count > 1)
        qsort(graph->vertices, graph->vertex_count, sizeof *graph->vertices, compare_ranks);
}

/* Reduction. */

static void count_blockers(struct vertex *vertex, enum edge_choice choice)
{
    vertex->blocked_claims = 0;
    for (struct arc *arc = vertex->out; arc; arc = arc->next_out)
        arc->claim->blockers = 0;
    for (struct arc *arc = vertex->out; arc; arc = arc->next_out) {
        if (arc_blocks(arc, choice) && arc->claim->blockers++ == 0)
            vertex->blocked_claims++;
    }
}

/* Reduces the vertices now marked stuck, as if all others had finished. */
static size_t strike_out(struct wait_graph *graph, enum edge_choice choice)
{
    struct vertex *finishing = NULL;
    size_t left = 0;
    wait_graph_spend(graph, graph->vertex_count + graph->arc_count / 2);
    for (size_t i = 0; i < graph->vertex_count; i++) {
        struct vertex *vertex = graph->vertices[i];
        if (!vertex->stuck)
            continue;
        left++;
        count_blockers(vertex, choice);
        if (vertex->blocked_claims <= vertex->spare) {
            vertex->next_to_visit = finishing;
            finishing = vertex;
        }
    }
    for (; finishing; left--) {
        struct vertex *vertex = finishing;
        finishing = vertex->next_to_visit;
        for (struct arc *arc = vertex->in; arc; arc = arc->next_in) {
            if (arc->from->stuck && arc_blocks(arc, choice) && --arc->claim->blockers == 0 &&
                --arc->from->blocked_claims == arc->from->spare) {
                arc->from->next_to_visit = finishing;
                finishing = arc->from;
            }
        }
        vertex->stuck = false;
    }
    return left;
}

static size_t reduce_first(struct wait_graph *graph, size_t count, enum edge_choice choice)
{
    for (size_t i = 0; i < graph->vertex_count; i++)
        graph->vertices[i]->stuck = i < count;
    return strike_out(graph, choice);
}

size_t wait_graph_reduce(struct wait_graph *graph, enum edge_choice choice)
{
    return wait_graph_spend(graph, 0) ? reduce_first(graph, graph->vertex_count, choice) : 0;
}

bool wait_graph_is_stuck(struct wait_graph *graph, const struct txn *txn)
{
    const struct vertex *vertex = wait_graph_find(graph, txn);
    return vertex && wait_graph_reduce(graph, ALL_EDGES) > 0 && vertex->stuck;
}

/* Choosing one deadlock. */

static void choose_edge(struct wait_graph *graph, const struct arc *arc)
{
    graph->chosen = pool_make_room(graph->pool, graph->chosen, sizeof *graph->chosen,
                                   graph->chosen_count, &graph->chosen_capacity);
    graph->chosen[graph->chosen_count++] = arc->edge;
}

void wait_graph_choose_cycle(struct wait_graph *graph, const struct vertex *member)
{
    const struct vertex *vertex = member;
    graph->chosen_count = 0;
    do {
        choose_edge(graph, vertex->via);
        vertex = vertex->via->to;
    } while (vertex != member);
}

/*
 * Admits transactions oldest first until a deadlock appears, and returns the newcomer, who is in
 * every deadlock among the admitted. Admitting more never frees anyone, so this can bisect.
 */
static struct vertex *admit_until_deadlock(struct wait_graph *graph, enum edge_choice choice)
{
    size_t too_few = 0, enough = graph->vertex_count;
    wait_graph_sort(graph);
    while (enough - too_few > 1) {
        size_t middle = too_few + (enough - too_few) / 2;
        if (reduce_first(graph, middle, choice) > 0)
            enough = middle;
        else
            too_few = middle;
    }
    reduce_first(graph, enough, choice);
    return graph->vertices[enough - 1];
}

/* Searches backwards from `member`, breadth first, so that `via` leads back the shortest way. */
static void choose_shortest_cycle(struct wait_graph *graph, struct vertex *member,
                                  enum edge_choice choice)
{
    for (size_t i = 0; i < graph->vertex_count; i++)
        graph->vertices[i]->via = NULL;
    struct vertex *last = member;
    for (struct vertex *vertex = member; !member->via; vertex = vertex->next_to_visit) {
        for (struct arc *arc = vertex->in; arc; arc = arc->next_in) {
            if (arc->from->stuck && !arc->from->via && arc_blocks(arc, choice)) {
                arc->from->via = arc;
                last = last->next_to_visit = arc->from;
            }
        }
    }
    wait_graph_choose_cycle(graph, member);
}

/* Lets `member` finish, unless that would leave nobody stuck. */
static void try_to_shed(struct wait_graph *graph, struct vertex *member, enum edge_choice choice)
{
    for (size_t i = 0; i < graph->vertex_count; i++)
        graph->vertices[i]->passed = graph->vertices[i]->stuck;
    member->stuck = false;
    if (strike_out(graph, choice) > 0)
        return;
    for (size_t i = 0; i < graph->vertex_count; i++)
        graph->vertices[i]->stuck = graph->vertices[i]->passed;
}

static void choose_knot(struct wait_graph *graph, enum edge_choice choice)
{
    for (size_t i = graph->vertex_count; i-- > 0;) {
        if (graph->vertices[i]->stuck && wait_graph_spend(graph, 0))
            try_to_shed(graph, graph->vertices[i], choice);
    }
    graph->chosen_count = 0;
    for (size_t i = 0; i < graph->vertex_count; i++) {
        for (const struct arc *arc = graph->vertices[i]->out; arc; arc = arc->next_out) {
            if (arc->from->stuck && arc_blocks(arc, choice))
                choose_edge(graph, arc);
        }
    }
}

static bool stuck_have_spares(const struct wait_graph *graph)
{
    for (size_t i = 0; i < graph->vertex_count; i++) {
        if (graph->vertices[i]->stuck && graph->vertices[i]->spare > 0)
            return true;
    }
    return false;
}

bool wait_graph_choose(struct wait_graph *graph)
{
    if (wait_graph_reduce(graph, ALL_EDGES) == 0)
        return false;
    enum edge_choice choice = wait_graph_reduce(graph, HARD_EDGES) > 0 ? HARD_EDGES : ALL_EDGES;
    struct vertex *youngest = admit_until_deadlock(graph, choice);
    if (stuck_have_spares(graph))
        choose_knot(graph, choice);
    else
        choose_shortest_cycle(graph, youngest, choice);
    return true;
}
