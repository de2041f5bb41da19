/*
 * The room that finds deadlocks and breaks them. It reads the home's agents and the owner's locks,
 * and runs the strategy that lib/strategy supplies.
 *
 * Detection runs in eras. After anything that a strategy could not follow, such as a lost link,
 * every site drops its detection state and builds it again from the waits.
 */
#ifndef DETECTION_DETECTION_H
#define DETECTION_DETECTION_H

#include "detection/takeover.h"
#include "home/home.h"
#include "owner/owner.h"

struct detection {
    struct runtime *runtime;
    struct cluster *cluster;
    struct home *home;
    struct owner *owner;

    bool is_running;  /* false between two eras */
    struct pool pool; /* all that belongs to this era */
    void *state;      /* the strategy's */
    struct timer restart, wake;
    uint64_t last_ballot;
    struct takeover takeover;
};

void detection_init(struct detection *detection, struct home *home, struct owner *owner);

/* Call it when the runtime is disturbed: ends the era now, and starts the next one shortly. */
void detection_end_era(struct detection *detection);
/* Call it for every message: joins the sender's era if that is a later one. */
void detection_follow_era(struct detection *detection, const struct message *message);

/* Whether an era is running, and the message is of that one or of a later one. */
bool detection_accepts(const struct detection *detection, const struct message *message);
/* Any kind for which message_is_detection holds. One of another era is dropped. */
void detection_receive(struct detection *detection, site_id from, const struct message *message);

/* NULL, or which invariant of README.md is broken. Call it between events. */
const char *detection_check(const struct detection *detection);

#endif
