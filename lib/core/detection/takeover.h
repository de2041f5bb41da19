/*
 * When the backstop takes over from the strategy, and when it hands back.
 *
 * A strategy has a budget of steps. Each wait that the site serves adds to it, up to a ceiling, and
 * the strategy pays for what it does. So its work is linear in the waits, and the ceiling bounds
 * both a turn and what it can put on a link ahead of a renewal. When the budget is spent, the era
 * ends, and the next is the backstop's.
 *
 * A site of protocol version 1 has no backstop. While there is one, the strategy runs unbounded.
 */
#ifndef DETECTION_TAKEOVER_H
#define DETECTION_TAKEOVER_H

#include "runtime/runtime.h"

/* What things cost. One step is to look at one edge or one claim. */
enum {
    STEPS_PER_SEND = 16,
    STEPS_PER_ELEMENT = 4,               /* of a list in a message */
    STEPS_PER_WAIT = 12 * STEPS_PER_SEND /* earned at the home, and again at the owner */
};

struct takeover {
    bool is_metered; /* the strategy is running, and the backstop could take over */
    int64_t budget;
    int64_t review_below;   /* earnings and memory are looked at only when it falls below this */
    uint64_t waits_counted; /* the runtime's `waits_served`, and the time, at the last count */
    int64_t counted_us;

    const char *reason; /* why this site wants the backstop for its next era, or NULL */
    bool is_ending;     /* as the named detector, it wants the strategy back */
    bool is_on;         /* the last era that ran here was the backstop's */

    unsigned moves; /* eras that sessions have ended, each soon after the one before */
    int64_t moved_us;
    unsigned relapses; /* takeovers, each soon after the last handing back */
    int64_t ended_us;
};

/* For strategies. */

/*
 * Pays for work that is about to be done. Once it has returned false the era is over: nothing more
 * is sent, and all state is about to be dropped. Leave any long loop, in whatever state.
 */
bool detection_spend(struct detection *detection, size_t steps);
/* For a site that serves waits which are neither at its own home nor on its own keys. */
void detection_earn(struct detection *detection, size_t waits);

/* For eras. */

/* Whether the strategy is one that detects, and every member has a backstop. */
bool takeover_is_possible(const struct detection *detection);
/* Somebody waits on a lock that is novel: has the backstop take over, unless it has. */
void takeover_serve_novel(struct detection *detection);
/* A session's move has ended the running era. */
void takeover_note_move(struct detection *detection);
/* The detector for an era that this site starts: itself, or SITE_NONE for the strategy. */
site_id takeover_choose(struct detection *detection);
/* Call it as any era starts. Returns false if that is the backstop's, and this site cannot join. */
bool takeover_begin_era(struct detection *detection);

/* For the named detector. */

/* How long the crowd must have been gone. */
int64_t takeover_calm_us(const struct detection *detection, bool has_waiters);
void takeover_end(struct detection *detection);

#endif
