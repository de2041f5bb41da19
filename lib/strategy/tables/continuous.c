/*
 * Continuous detection, after Agrawal, Carey and DeWitt, "Deadlock Detection is Cheap" (1983).
 *
 * Managers tell one detector site of every change. The graph had no cycle before, so any cycle
 * runs through a new edge, and the detector walks from those alone.
 */
#include "strategy/registry.h"
#include "strategy/tables/detector.h"

static void receive(struct detection *detection, site_id from, const struct message *message)
{
    (void)from;
    struct detector *detector = detection->state;
    if (message->kind != MESSAGE_EDGES)
        return;
    detector_apply(detection, &detector->table, &message->table);
    detector_look_from(detection, &detector->docket, &detector->table, message->table.rows,
                       message->table.row_count);
}

static void resolved(struct detection *detection, const struct finder *finder, bool confirmed)
{
    struct detector *detector = detection->state;
    if (docket_on_resolved(detection, &detector->docket, finder, confirmed))
        detector_look(detection, &detector->docket, &detector->table);
}

static void timer(struct detection *detection)
{
    struct detector *detector = detection->state;
    if (docket_on_timer(detection, &detector->docket))
        detector_look(detection, &detector->docket, &detector->table);
}

const struct strategy strategy_continuous = {
    .name = "continuous",
    DETECTOR_HOOKS,
    .receive = receive,
    .resolved = resolved,
    .timer = timer,
};
