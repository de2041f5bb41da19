#include "detection/backstop/backstop.h"

#include "detection/backstop/detector.h"
#include "detection/backstop/mirror.h"

struct backstop {
    struct list mirrors;                /* one for each detector */
    struct backstop_detector *detector; /* if this site is one */
};

static struct list *mirrors_of(const struct detection *detection)
{
    return &((struct backstop *)detection->state)->mirrors;
}

static void wake_soon(struct detection *detection)
{
    detection_wake_at(detection, detection->runtime->time.now_us);
}

static void start(struct detection *detection)
{
    const struct runtime *runtime = detection->runtime;
    struct backstop *backstop = detection->state = pool_alloc(&detection->pool, sizeof *backstop);
    list_init(&backstop->mirrors);
    if (runtime->detector != runtime->self && runtime_is_linked(runtime, runtime->detector) &&
        view_has(detection->cluster->view, runtime->detector))
        return;
    backstop->detector = pool_alloc(&detection->pool, sizeof *backstop->detector);
    backstop_detector_init(backstop->detector, detection);
    wake_soon(detection);
}

/* As an owner. */

static void tell_mirrors(struct detection *detection, const struct entry *entry,
                         void (*note)(struct mirror *mirror, const struct entry *entry))
{
    LIST_EACH(struct mirror, mirror, mirrors_of(detection), in_list) {
        note(mirror, entry);
        if (mirror_has_work(mirror))
            wake_soon(detection);
    }
}

static void entry_changed(struct detection *detection, struct entry *entry)
{
    tell_mirrors(detection, entry, mirror_note);
}

static void entry_leaving(struct detection *detection, struct entry *entry, bool granted)
{
    tell_mirrors(detection, entry, granted ? mirror_note_moving : mirror_note_leaving);
}

static void entry_promoting(struct detection *detection, struct entry *entry)
{
    tell_mirrors(detection, entry, mirror_note_moving);
}

static bool holder_added(struct detection *detection, struct entry *entry)
{
    tell_mirrors(detection, entry, mirror_note);
    return false;
}

static void holder_removed(struct detection *detection, struct entry *entry)
{
    tell_mirrors(detection, entry, mirror_note_leaving);
}

static void queue_emptied(struct detection *detection, struct queue *queue)
{
    LIST_EACH(struct mirror, mirror, mirrors_of(detection), in_list)
        mirror_note_emptied(mirror, queue);
}

static struct mirror *find_mirror(const struct detection *detection, site_id detector)
{
    LIST_EACH(struct mirror, mirror, mirrors_of(detection), in_list) {
        if (mirror->detector == detector)
            return mirror;
    }
    return NULL;
}

/* As either. */

static void receive(struct detection *detection, site_id from, const struct message *message)
{
    struct backstop *backstop = detection->state;
    struct mirror *mirror = find_mirror(detection, from);
    if (message->kind == MESSAGE_ROWS && backstop->detector) {
        backstop_detector_on_rows(backstop->detector, from, &message->rows);
    } else if (message->kind == MESSAGE_COUNTED && mirror) {
        uint64_t count = message->counted.row_count;
        mirror->uncounted -= count < mirror->uncounted ? count : mirror->uncounted;
        if (from == detection->runtime->detector)
            detection->runtime->is_detector_full = message->counted.is_full;
    } else if (message->kind == MESSAGE_SUBSCRIBE && !mirror) {
        mirror = pool_alloc(&detection->pool, sizeof *mirror);
        mirror_init(mirror, detection, from);
        list_append(&backstop->mirrors, &mirror->in_list);
    }
    wake_soon(detection);
}

static void resolved(struct detection *detection, const struct finder *finder, bool confirmed)
{
    struct backstop *backstop = detection->state;
    if (!backstop->detector)
        return;
    backstop_detector_on_verdict(backstop->detector, finder->round, confirmed);
    wake_soon(detection);
}

static void hand_back_if_calm(struct detection *detection, const struct backstop_detector *detector)
{
    if (detector->calm_since_us == NEVER)
        return;
    int64_t at_us =
        detector->calm_since_us + takeover_calm_us(detection, detector->census.waiting_count > 0);
    if (at_us > detection->runtime->time.now_us)
        detection_wake_at(detection, at_us);
    else if (list_empty(&detector->census.suspects) && detector->awaited.count == 0)
        takeover_end(detection);
}

static void timer(struct detection *detection)
{
    struct backstop *backstop = detection->state;
    LIST_EACH(struct mirror, mirror, &backstop->mirrors, in_list) {
        if (mirror_has_work(mirror))
            mirror_work(mirror);
        if (mirror_has_work(mirror))
            wake_soon(detection);
    }
    if (!backstop->detector)
        return;
    int64_t next_us = backstop_detector_work(backstop->detector);
    if (next_us != NEVER)
        detection_wake_at(detection, next_us);
    if (detection->runtime->detector == detection->runtime->self)
        hand_back_if_calm(detection, backstop->detector);
}

const struct strategy strategy_backstop = {
    .name = "backstop",
    .sees_novel = true,
    .start = start,
    .entry_queued = entry_changed,
    .entry_restated = entry_changed,
    .entry_leaving = entry_leaving,
    .entry_promoting = entry_promoting,
    .holder_added = holder_added,
    .holder_removed = holder_removed,
    .queue_emptied = queue_emptied,
    .receive = receive,
    .resolved = resolved,
    .timer = timer,
};
