/*
 * Obermarck, "Distributed Deadlock Detection Algorithm" (1982).
 *
 * Once a period, a site whose graph has changed breaks the cycles in it. The graph holds its own
 * edges and those pushed to it, and an external vertex, Ex, stands for the rest. A transaction
 * leads to Ex at the next site that knows more of it: from a key's owner to its home, and from its
 * home to where it is queued. A path first -> ... -> last -> Ex is pushed to that site only if
 * `first` is older than `last`, so of all the paths round a cycle, the oldest member's gets
 * through.
 *
 *     PATH    the edges of all such paths that the receiver has not had from us
 *     FORGET  those that it has had, and that are gone
 *
 * The paper sends every path whole in every period, and they can be exponentially many. Edges from
 * different moments can still make a cycle that never was; resolution refutes those.
 */
#include "strategy/registry.h"
#include "strategy/tables/detector.h"

#include <stdlib.h>

enum {
    EDGES_PER_MESSAGE = 128
};

struct known_edge {
    struct table_node node;
    struct list in_list;
    struct edge edge;
    uint64_t seen;  /* the last period that found it in our own queues; 0 if it was pushed to us */
    site_id source; /* who needs no telling */
    uint8_t told[SITES_MAX / 8];
};

struct paths {
    struct docket docket;
    struct period period;
    uint64_t period_number;
    struct table by_edge;
    struct list edges;
};

/* Edges on their way to one site. */
struct parcel {
    enum message_kind kind;
    site_id to;
    size_t count;
    struct edge edges[EDGES_PER_MESSAGE];
};

static void parcel_send(struct detection *detection, struct parcel *parcel)
{
    struct message message = {.kind = parcel->kind};
    if (parcel->kind == MESSAGE_PATH)
        message.path = (struct path_message){parcel->edges, parcel->count};
    else
        message.forget =
            (struct forget_message){.edges = parcel->edges, .edge_count = parcel->count};
    if (parcel->count > 0)
        detection_send(detection, parcel->to, &message);
    parcel->count = 0;
}

static void parcel_add(struct detection *detection, struct parcel *parcel, const struct edge *edge)
{
    parcel->edges[parcel->count++] = *edge;
    if (parcel->count == EDGES_PER_MESSAGE)
        parcel_send(detection, parcel);
}

/* What this site knows. */

static uint64_t hash_edge(const struct edge *edge, uint64_t seed)
{
    return hash_claim_id(&edge->waiting, hash_claim_id(&edge->blocking, seed));
}

static uint64_t hash_known(const struct table_node *node, uint64_t seed)
{
    return hash_edge(&CONTAINER_OF(node, struct known_edge, node)->edge, seed);
}

static struct known_edge *find_known(const struct paths *paths, const struct edge *edge)
{
    struct table_node *node = table_chain(&paths->by_edge, hash_edge(edge, paths->by_edge.seed));
    for (; node; node = node->next) {
        struct known_edge *known = CONTAINER_OF(node, struct known_edge, node);
        if (known->edge.soft == edge->soft && claim_id_same(&known->edge.waiting, &edge->waiting) &&
            claim_id_same(&known->edge.blocking, &edge->blocking))
            return known;
    }
    return NULL;
}

static struct known_edge *learn(struct detection *detection, struct paths *paths,
                                const struct edge *edge)
{
    struct known_edge *known = find_known(paths, edge);
    if (known)
        return known;
    known = pool_alloc(&detection->pool, sizeof *known);
    known->edge = *edge;
    known->source = detection->runtime->self;
    table_insert(&paths->by_edge, &known->node);
    list_append(&paths->edges, &known->in_list);
    return known;
}

static bool was_told(const struct known_edge *known, site_id other)
{
    return known->told[other / 8] >> other % 8 & 1;
}

static void tell(struct detection *detection, struct parcel *parcel, struct known_edge *known)
{
    if (parcel->to == known->source || was_told(known, parcel->to))
        return;
    known->told[parcel->to / 8] |= 1 << parcel->to % 8;
    parcel_add(detection, parcel, &known->edge);
}

/* An edge that has gone never comes back, so word of its going may overtake anything. */
static void forget(struct detection *detection, struct paths *paths, struct list *gone)
{
    struct parcel parcel;
    parcel.kind = MESSAGE_FORGET;
    parcel.count = 0;
    for (parcel.to = 0; parcel.to < detection->cluster->view->count && !list_empty(gone);
         parcel.to++) {
        LIST_EACH(struct known_edge, known, gone, in_list) {
            if (was_told(known, parcel.to))
                parcel_add(detection, &parcel, &known->edge);
        }
        parcel_send(detection, &parcel);
    }
    LIST_EACH_SAFE(struct known_edge, known, gone, in_list) {
        table_remove(&paths->by_edge, &known->node);
        pool_free(&detection->pool, known, sizeof *known);
    }
}

static void move_to(struct list *gone, struct known_edge *known)
{
    list_remove(&known->in_list);
    list_append(gone, &known->in_list);
}

/* Nobody waits for a bare waiter, unless it is a writer and readers have joined its queue. */
static bool may_be_on_cycle(struct entry *waiter)
{
    const struct queue *queue = lock_queue(waiter->lock);
    if (!waiter->bare ||
        (waiter->mode == MODE_EXCLUSIVE && queue->length > queue->by_mode[MODE_EXCLUSIVE]))
        waiter->is_marked = true; /* for good, or its edges would go and come back */
    return waiter->is_marked;
}

static void learn_queue(struct detection *detection, struct paths *paths, const struct queue *queue)
{
    LIST_EACH(struct entry, waiter, &queue->entries, in_list) {
        if (!detection_spend(detection, 1))
            return;
        if (!may_be_on_cycle(waiter))
            continue;
        EACH_PAID_BLOCKER(blocker, detection, waiter) {
            struct edge edge = entry_edge(waiter, blocker);
            detection_spend(detection, STEPS_PER_ELEMENT);
            learn(detection, paths, &edge)->seen = paths->period_number;
        }
    }
}

static void refresh_own_edges(struct detection *detection, struct paths *paths)
{
    paths->period_number++;
    LIST_EACH(struct queue, queue, &detection->owner->queues, in_list) {
        if (lock_is_seen(detection->owner, queue->lock))
            learn_queue(detection, paths, queue);
    }
    struct list gone;
    list_init(&gone);
    LIST_EACH_SAFE(struct known_edge, known, &paths->edges, in_list) {
        if (known->seen != 0 && known->seen != paths->period_number)
            move_to(&gone, known);
    }
    forget(detection, paths, &gone);
}

/* Pushing. */

static void visit_later(struct vertex **to_visit, struct vertex *vertex)
{
    vertex->next_to_visit = *to_visit;
    *to_visit = vertex;
}

/* Gives each vertex the oldest `first` from which a path reaches it, be that only itself. */
static void find_oldest_firsts(struct wait_graph *graph)
{
    for (size_t i = 0; i < graph->vertex_count; i++) {
        struct vertex *first = graph->vertices[i], *to_visit = NULL;
        if (first->origin)
            continue;
        first->origin = first;
        for (visit_later(&to_visit, first); to_visit;) {
            const struct arc *arc = to_visit->out;
            for (to_visit = to_visit->next_to_visit; arc; arc = arc->next_out) {
                if (!arc->to->origin) {
                    arc->to->origin = first;
                    visit_later(&to_visit, arc->to);
                }
            }
        }
    }
}

/* An edge from `last` to Ex, and the site that it leads to. */
struct exit {
    struct vertex *last;
    site_id next;
};

struct exits {
    struct exit *all;
    size_t count, capacity;
};

static void add_exit(struct detection *detection, struct exits *exits, struct vertex *last,
                     site_id next)
{
    if (next == detection->runtime->self || next >= detection->cluster->view->count)
        return;
    exits->all = pool_make_room(&detection->pool, exits->all, sizeof *exits->all, exits->count,
                                &exits->capacity);
    exits->all[exits->count++] = (struct exit){last, next};
}

static bool blocks_here(const struct paths *paths, const struct vertex *vertex)
{
    for (const struct arc *arc = vertex->in; arc; arc = arc->next_in) {
        if (find_known(paths, &arc->edge)->seen != 0)
            return true;
    }
    return false;
}

static void add_exits(struct detection *detection, struct paths *paths, struct exits *exits,
                      struct vertex *last)
{
    const struct agent *agent = home_find_agent(detection->home, &last->txn);
    if (!agent) {
        if (blocks_here(paths, last))
            add_exit(detection, exits, last, last->txn.home);
        return;
    }
    EACH_WAITING_CLAIM(claim, agent) {
        if (claim->state == CLAIM_QUEUED)
            add_exit(detection, exits, last, claim->owner);
    }
}

/* By site, and for each the youngest first: it lets through every path that an older one would. */
static int compare_exits(const void *left, const void *right)
{
    const struct exit *a = left, *b = right;
    if (a->next != b->next)
        return a->next - b->next;
    return txn_older(&a->last->txn, &b->last->txn) - txn_older(&b->last->txn, &a->last->txn);
}

/* Walks back from `last`, as far as there is an older `first` to be reached. */
static void push_paths_to(struct detection *detection, struct paths *paths, struct parcel *parcel,
                          struct vertex *last)
{
    struct vertex *to_visit = NULL;
    if (!last->passed)
        visit_later(&to_visit, last);
    last->passed = true;
    while (to_visit) {
        const struct arc *arc = to_visit->in;
        for (to_visit = to_visit->next_to_visit; arc; arc = arc->next_in) {
            if (!txn_older(&arc->from->origin->txn, &last->txn))
                continue;
            tell(detection, parcel, find_known(paths, &arc->edge));
            if (!arc->from->passed)
                visit_later(&to_visit, arc->from);
            arc->from->passed = true;
        }
    }
}

static void push_paths(struct detection *detection, struct paths *paths, struct wait_graph *graph)
{
    struct exits exits = {0};
    wait_graph_sort(graph);
    find_oldest_firsts(graph);
    for (size_t i = 0; i < graph->vertex_count; i++) {
        if (graph->vertices[i]->origin != graph->vertices[i])
            add_exits(detection, paths, &exits, graph->vertices[i]);
    }
    if (exits.count > 1)
        qsort(exits.all, exits.count, sizeof *exits.all, compare_exits);

    for (size_t at = 0; at < exits.count;) {
        struct parcel parcel = {.kind = MESSAGE_PATH, .to = exits.all[at].next};
        for (size_t i = 0; i < graph->vertex_count; i++)
            graph->vertices[i]->passed = false;
        for (; at < exits.count && exits.all[at].next == parcel.to; at++)
            push_paths_to(detection, paths, &parcel, exits.all[at].last);
        parcel_send(detection, &parcel);
    }
    pool_free(&detection->pool, exits.all, exits.capacity * sizeof *exits.all);
}

static void iterate(struct detection *detection, struct paths *paths)
{
    struct wait_graph graph;
    refresh_own_edges(detection, paths);
    docket_start_graph(detection, &graph);
    LIST_EACH(struct known_edge, known, &paths->edges, in_list)
        wait_graph_add(&graph, &known->edge);
    if (detection_spend(detection, graph.arc_count * STEPS_PER_ELEMENT))
        push_paths(detection, paths, &graph);
    docket_resolve_all(detection, &paths->docket, &graph);
}

/* Hooks. */

static void start(struct detection *detection)
{
    struct paths *paths = pool_alloc(&detection->pool, sizeof *paths);
    docket_init(&paths->docket);
    table_init(&paths->by_edge, &detection->pool, hash_known,
               detection->runtime->config.table_seed);
    list_init(&paths->edges);
    detection->state = paths;
}

static void lock_settled(struct detection *detection, struct lock *lock)
{
    (void)lock;
    struct paths *paths = detection->state;
    period_start(detection, &paths->period);
}

static void look_again(struct detection *detection)
{
    struct paths *paths = detection->state;
    if (!list_empty(&paths->edges))
        period_start(detection, &paths->period);
}

static void queue_emptied(struct detection *detection, struct queue *queue)
{
    (void)queue;
    look_again(detection);
}

static void claim_queued(struct detection *detection, struct agent *agent, struct claim *claim)
{
    if (claim->owner != detection->runtime->self && !agent->wait.bare)
        look_again(detection);
}

static void on_path(struct detection *detection, site_id from, const struct path_message *path)
{
    struct paths *paths = detection->state;
    for (size_t i = 0; i < path->edge_count; i++) {
        if (find_known(paths, &path->edges[i]))
            continue;
        learn(detection, paths, &path->edges[i])->source = from;
        look_again(detection);
    }
}

static void on_forget(struct detection *detection, const struct forget_message *message)
{
    struct paths *paths = detection->state;
    struct list gone;
    list_init(&gone);
    for (size_t i = 0; i < message->edge_count; i++) {
        struct known_edge *known = find_known(paths, &message->edges[i]);
        if (known && known->seen == 0)
            move_to(&gone, known);
    }
    forget(detection, paths, &gone);
}

static void receive(struct detection *detection, site_id from, const struct message *message)
{
    if (message->kind == MESSAGE_PATH)
        on_path(detection, from, &message->path);
    else if (message->kind == MESSAGE_FORGET)
        on_forget(detection, &message->forget);
}

static void resolved(struct detection *detection, const struct finder *finder, bool confirmed)
{
    struct paths *paths = detection->state;
    if (docket_on_resolved(detection, &paths->docket, finder, confirmed))
        look_again(detection);
}

static void timer(struct detection *detection)
{
    struct paths *paths = detection->state;
    bool case_closed = docket_on_timer(detection, &paths->docket);
    if (period_has_ended(detection, &paths->period) || case_closed)
        iterate(detection, paths);
}

const struct strategy strategy_path_pushing = {
    .name = "path-pushing",
    .is_periodic = true,
    .start = start,
    .rebuild_lock = lock_settled,
    .claim_queued = claim_queued,
    .lock_settled = lock_settled,
    .queue_emptied = queue_emptied,
    .receive = receive,
    .resolved = resolved,
    .timer = timer,
};
