/*
 * The bottom room: what every other room needs, and nothing about locks. It has the settings, the
 * time, timers, memory, the way out for messages, the log and the statistics.
 */
#ifndef RUNTIME_RUNTIME_H
#define RUNTIME_RUNTIME_H

#include "base/table.h"
#include "base/timers.h"
#include "runtime/driver.h"
#include "runtime/hooks.h"
#include "runtime/stats.h"

/* So many steps take well under a millisecond. A long job stops after them, for others' sake. */
enum {
    SLICE = 512
};

/* Messages from this site to itself, in order. */
struct inbox {
    struct arena arena;
    struct letter *first, *last;
};

struct runtime {
    struct site_config config;
    struct site_driver driver;
    struct instant time;
    site_id self; /* SITE_NONE until a coordinator's view lists this site */

    struct pool pool;
    struct arena scratch; /* for building messages; reset after each event or message */
    struct table asides;  /* see aside.h */
    const struct pool *detection_pool;
    size_t driver_bytes;

    struct timers timers;
    struct hooks hooks;
    uint64_t era;          /* every message carries it */
    site_id detector;      /* that it names if it is the backstop's, or SITE_NONE; the same */
    bool is_detector_full; /* as it has last said in this era */
    uint64_t waits_served; /* claims queued, of this home and at this owner: see takeover.h */

    /* The protocol version of the link to each site, or 0 while there is no link. */
    uint32_t link_versions[SITES_MAX];
    struct inbox inboxes[2]; /* one being filled, one being read */
    struct inbox *filling;
    struct letter *unread; /* the rest of the one being read */

    struct site_stats stats;
};

void runtime_init(struct runtime *runtime, const struct site_config *config,
                  const struct site_driver *driver, struct instant now);
/* Gives back the memory that it keeps for steady use. */
void runtime_trim(struct runtime *runtime);
size_t runtime_memory_bytes(const struct runtime *runtime);
/* The part of the memory limit that is set aside for finding deadlocks. */
size_t runtime_detection_share(const struct runtime *runtime);
/* What to hold against the limit before taking on more. A detector counts as its share, whatever it
 * uses, so that a crowd of waiters is no reason to refuse a bystander. */
size_t runtime_committed_bytes(const struct runtime *runtime);
/* Whether the backstop is about to outgrow that share and fill the site. */
bool runtime_is_full_of_waits(const struct runtime *runtime);
/* The same for this site or its detector. Only waits make the backstop grow, so they are refused.
 */
static inline bool runtime_lacks_room_for_waits(const struct runtime *runtime)
{
    return runtime->is_detector_full || runtime_is_full_of_waits(runtime);
}

/* A site is always linked to itself. `peer` may be any number. */
static inline bool runtime_is_linked(const struct runtime *runtime, site_id peer)
{
    return peer < SITES_MAX && runtime->link_versions[peer] != 0;
}

/* Copies the message if `to` is this site, and drops it if there is no link. Never calls back. */
void runtime_send(struct runtime *runtime, site_id to, struct message *message);
/* The next message that this site has sent to itself, or NULL. It lasts until the next call. */
const struct message *runtime_next_letter(struct runtime *runtime);

void runtime_log(struct runtime *runtime, const char *format, ...) PRINTF_LIKE(2, 3);

/* What stats.steps will be when a slice that begins now is over. */
static inline uint64_t runtime_slice_end(const struct runtime *runtime)
{
    return runtime->stats.steps + runtime->config.slice;
}

/* Sets the timer for a moment from now, so that other events come first. */
void runtime_soon(struct runtime *runtime, struct timer *timer);

/*
 * Call it before any change that a strategy cannot follow. The hooks fall silent at once, and
 * detection starts over from the waits after this event.
 */
static inline void runtime_disturb(struct runtime *runtime)
{
    runtime->hooks.strategy = &strategy_silent;
    runtime->hooks.is_disturbed = true;
}

/* The same, before a claim that may have edges passes to another agent, or is stated again. */
static inline void runtime_disturb_by_move(struct runtime *runtime)
{
    if (runtime->hooks.strategy->entry_restated)
        return;
    runtime->hooks.has_moved = true;
    runtime_disturb(runtime);
}

/* Always true in the daemon. */
static inline bool runtime_follows(const struct runtime *runtime, const char *rule)
{
    return !runtime->config.omitted_rule || strcmp(runtime->config.omitted_rule, rule) != 0;
}

#endif
