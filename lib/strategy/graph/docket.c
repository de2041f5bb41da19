#include "strategy/graph/docket.h"

/* A verdict is lost when a member is linked to this site but not to the victim's home. */
enum {
    VERDICTS_AWAITED_PER_LEASE = 4
};

/* The edges from one transaction's claims `first` to `last`. */
struct span {
    struct txn txn;
    uint64_t first, last;
    bool soft_only;
};

enum verdict {
    VERDICT_AWAITED,
    VERDICT_CONFIRMED,
    VERDICT_REFUTED
};

struct docket_case {
    struct list in_list;
    uint64_t round;
    enum verdict verdict;
    int64_t until_us;
    struct span aside;
    /* A refutation does not say which edge was stale, and any other may be on a real cycle too.
     * So each refuted case sets aside another of its edges, drawn by lot. */
    struct claim_id by_lot;
};

void docket_init(struct docket *docket)
{
    *docket = (struct docket){0};
    list_init(&docket->cases);
}

void docket_start_graph(struct detection *detection, struct wait_graph *graph)
{
    wait_graph_init(graph, &detection->pool, detection->runtime->config.table_seed);
    graph->payer = detection;
}

static void set_aside(struct wait_graph *graph, const struct span *span)
{
    const struct vertex *vertex = wait_graph_find(graph, &span->txn);
    for (struct arc *arc = vertex ? vertex->out : NULL; arc; arc = arc->next_out) {
        uint64_t serial = arc->edge.waiting.serial;
        if (serial >= span->first && serial <= span->last && (arc->edge.soft || !span->soft_only))
            arc->aside = true;
    }
}

void docket_set_aside(const struct docket *docket, struct wait_graph *graph)
{
    LIST_EACH(struct docket_case, open, &docket->cases, in_list) {
        if (wait_graph_spend(graph, 2))
            set_aside(graph, &open->aside);
    }
}

/* A reader that is let through loses one claim's soft edges, and a victim its whole wait. */
static struct span span_to_be_removed(const struct detection *detection,
                                      const struct wait_graph *graph)
{
    const struct edge *edge =
        resolution_weakest_edge(detection, graph->chosen, graph->chosen_count);
    struct span span = {edge->waiting.txn, edge->waiting.serial, edge->waiting.serial, edge->soft};
    if (edge->soft)
        return span;
    span.first = 0;
    for (const struct arc *arc = wait_graph_find(graph, &span.txn)->out; arc; arc = arc->next_out)
        span.last = higher(span.last, arc->edge.waiting.serial);
    return span;
}

static void keep_for(struct detection *detection, struct docket_case *open, int64_t duration_us)
{
    open->until_us = detection->runtime->time.now_us + duration_us;
    detection_wake_at(detection, open->until_us);
}

void docket_submit(struct detection *detection, struct docket *docket, struct wait_graph *graph)
{
    struct docket_case *open = pool_alloc(&detection->pool, sizeof *open);
    open->round = ++docket->last_round;
    open->aside = span_to_be_removed(detection, graph);
    open->by_lot = graph->chosen[hash_number(open->round) % graph->chosen_count].waiting;
    list_append(&docket->cases, &open->in_list);
    keep_for(detection, open, detection->runtime->config.lease_us / VERDICTS_AWAITED_PER_LEASE);
    set_aside(graph, &open->aside);
    resolution_start(detection, graph->chosen, graph->chosen_count,
                     &(struct finder){.site = detection->runtime->self, .round = open->round});
}

void docket_resolve_all(struct detection *detection, struct docket *docket,
                        struct wait_graph *graph)
{
    docket_set_aside(docket, graph);
    while (wait_graph_choose(graph))
        docket_submit(detection, docket, graph);
    wait_graph_free(graph);
}

static void record_verdict(struct detection *detection, struct docket_case *open,
                           enum verdict verdict)
{
    open->verdict = verdict;
    if (verdict == VERDICT_REFUTED)
        open->aside =
            (struct span){open->by_lot.txn, open->by_lot.serial, open->by_lot.serial, false};
    keep_for(detection, open, detection->runtime->config.detect_interval_us);
}

bool docket_on_resolved(struct detection *detection, struct docket *docket,
                        const struct finder *finder, bool confirmed)
{
    LIST_EACH(struct docket_case, open, &docket->cases, in_list) {
        if (!detection_spend(detection, 1))
            break;
        if (open->round == finder->round && open->verdict == VERDICT_AWAITED) {
            record_verdict(detection, open, confirmed ? VERDICT_CONFIRMED : VERDICT_REFUTED);
            return !confirmed;
        }
    }
    return false;
}

bool docket_on_timer(struct detection *detection, struct docket *docket)
{
    bool look_again = false;
    LIST_EACH_SAFE(struct docket_case, open, &docket->cases, in_list) {
        if (!detection_spend(detection, 1))
            return false;
        if (open->until_us > detection->runtime->time.now_us) {
            detection_wake_at(detection, open->until_us);
            continue;
        }
        /* A victim's claims are gone for good, so they can have hidden nothing. */
        look_again |= open->verdict != VERDICT_CONFIRMED || open->aside.soft_only;
        if (open->verdict == VERDICT_AWAITED) {
            record_verdict(detection, open, VERDICT_REFUTED);
        } else {
            list_remove(&open->in_list);
            pool_free(&detection->pool, open, sizeof *open);
        }
    }
    return look_again;
}
