#include "strategy/tables/detector.h"

void period_start(struct detection *detection, struct period *period)
{
    if (period->ends_us != 0)
        return;
    period->ends_us =
        detection->runtime->time.now_us + detection->runtime->config.detect_interval_us;
    detection_wake_at(detection, period->ends_us);
}

bool period_has_ended(struct detection *detection, struct period *period)
{
    if (period->ends_us == 0)
        return false;
    if (period->ends_us > detection->runtime->time.now_us) {
        detection_wake_at(detection, period->ends_us);
        return false;
    }
    period->ends_us = 0;
    return true;
}

static bool is_reachable(const struct detection *detection, site_id other)
{
    return other == detection->runtime->self || (view_has(detection->cluster->view, other) &&
                                                 runtime_is_linked(detection->runtime, other));
}

size_t reachable_sites(const struct detection *detection, site_id sites[SITES_MAX])
{
    size_t count = 0;
    for (size_t other = 0; other < detection->cluster->view->count; other++) {
        if (is_reachable(detection, other))
            sites[count++] = other;
    }
    return count;
}

void detector_init(struct detection *detection, struct detector *detector)
{
    lock_table_init(&detector->table, detection);
    docket_init(&detector->docket);
}

void detector_send(struct detection *detection, const struct rows *rows)
{
    site_id lowest = 0;
    while (!is_reachable(detection, lowest))
        lowest++;
    if (rows->count > 0)
        rows_send(detection, lowest, (struct message){.kind = MESSAGE_EDGES}, rows);
}

void detector_apply(struct detection *detection, struct lock_table *table,
                    const struct table_message *edges)
{
    for (size_t i = 0; i < edges->row_count; i++)
        detection_earn(detection, edges->rows[i].kind == ROW_QUEUES);
    if (detection_spend(detection, edges->row_count * STEPS_PER_ELEMENT))
        lock_table_apply(table, edges->rows, edges->row_count);
}

void detector_look(struct detection *detection, struct docket *docket, struct lock_table *table)
{
    struct wait_graph graph;
    docket_start_graph(detection, &graph);
    lock_table_draw(table, &graph);
    docket_resolve_all(detection, docket, &graph);
}

void detector_look_from(struct detection *detection, struct docket *docket,
                        struct lock_table *table, const struct row *rows, size_t count)
{
    struct wait_graph graph;
    docket_start_graph(detection, &graph);
    lock_table_draw_from(table, rows, count, &graph);
    if (graph.vertex_count > 0)
        docket_resolve_all(detection, docket, &graph);
}

void detector_start(struct detection *detection)
{
    detection->state = pool_alloc(&detection->pool, sizeof(struct detector));
    detector_init(detection, detection->state);
}

void detector_lock_settled(struct detection *detection, struct lock *lock)
{
    struct journal *journal = journal_of(detection, lock);
    detector_send(detection, &journal->rows);
    rows_free(detection, &journal->rows);
}

void detector_queue_emptied(struct detection *detection, struct queue *queue)
{
    struct row emptied = {.key = lock_key(queue->lock), .kind = ROW_EMPTIED};
    if (queue->detection)
        detector_send(detection, &(struct rows){.all = &emptied, .count = 1});
    journal_close(detection, queue);
}

void detector_receive_for_later(struct detection *detection, site_id from,
                                const struct message *message)
{
    (void)from;
    struct detector *detector = detection->state;
    if (message->kind != MESSAGE_EDGES)
        return;
    detector_apply(detection, &detector->table, &message->table);
    if (lock_table_has_waiters(&detector->table))
        period_start(detection, &detector->period);
}
