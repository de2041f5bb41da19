/*
 * Periodic detection, after Agrawal, Carey and DeWitt, with the walks of Chin's correction.
 *
 * Managers tell one detector site of every change, and it walks from every vertex once a period.
 * The walks need each vertex to wait for one other, and ours may wait for many. But whoever is
 * left after a reduction waits for another who is left, so any one of those will do.
 */
#include "strategy/graph/walks.h"
#include "strategy/registry.h"
#include "strategy/tables/detector.h"

/* The oldest, so that the cycles found leave out young bystanders where they can. */
static struct arc *choose_successor(const struct vertex *vertex, enum edge_choice choice)
{
    struct arc *chosen = NULL;
    for (struct arc *arc = vertex->out; arc; arc = arc->next_out) {
        if (arc_blocks(arc, choice) && (!chosen || txn_older(&arc->to->txn, &chosen->to->txn)))
            chosen = arc;
    }
    return chosen;
}

static void walk_from_every_vertex(struct detection *detection, struct wait_graph *graph,
                                   enum edge_choice choice, size_t stuck_count)
{
    struct detector *detector = detection->state;
    for (size_t i = 0; i < graph->vertex_count; i++) {
        struct vertex *vertex = graph->vertices[i];
        vertex->via = choose_successor(vertex, choice);
        vertex->visited = !vertex->stuck;
    }
    for (size_t i = 0; i < graph->vertex_count; i++) {
        struct vertex *start = graph->vertices[i];
        if (start->visited)
            continue;
        if (!wait_graph_spend(graph,
                              detection->runtime->config.walk_by_counter ? stuck_count / 4 : 1))
            return;
        struct vertex *member = detection->runtime->config.walk_by_counter
                                    ? walk_by_counter(start, stuck_count)
                                    : walk_by_marks(start);
        if (member) {
            wait_graph_choose_cycle(graph, member);
            docket_submit(detection, &detector->docket, graph);
        }
    }
}

static void look(struct detection *detection, struct detector *detector)
{
    struct wait_graph graph;
    docket_start_graph(detection, &graph);
    lock_table_draw(&detector->table, &graph);
    docket_set_aside(&detector->docket, &graph);
    for (enum edge_choice choice = HARD_EDGES; choice <= ALL_EDGES; choice++) {
        for (size_t stuck_count; (stuck_count = wait_graph_reduce(&graph, choice)) > 0;)
            walk_from_every_vertex(detection, &graph, choice, stuck_count);
    }
    wait_graph_free(&graph);
}

static void resolved(struct detection *detection, const struct finder *finder, bool confirmed)
{
    struct detector *detector = detection->state;
    if (docket_on_resolved(detection, &detector->docket, finder, confirmed))
        look(detection, detector);
}

static void timer(struct detection *detection)
{
    struct detector *detector = detection->state;
    bool look_again = docket_on_timer(detection, &detector->docket);
    if (period_has_ended(detection, &detector->period) || look_again)
        look(detection, detector);
}

const struct strategy strategy_periodic = {
    .name = "periodic",
    .is_periodic = true,
    DETECTOR_HOOKS,
    .receive = detector_receive_for_later,
    .resolved = resolved,
    .timer = timer,
};
