/* A detector's side of the backstop: it keeps a census, hunts in it, and has what it finds
 * resolved. */
#ifndef DETECTION_BACKSTOP_DETECTOR_H
#define DETECTION_BACKSTOP_DETECTOR_H

#include "detection/backstop/hunt.h"
#include "detection/strategy.h"

struct backstop_detector {
    struct detection *detection;
    struct census census;
    uint64_t uncounted[SITES_MAX]; /* rows taken in since the last COUNTED to each owner */
    bool is_full;

    struct hunt hunt;
    uint64_t paid_steps;  /* how far hunt.steps may go for the rows and the deadlocks so far */
    int64_t next_hunt_us; /* no hunt begins before this */

    struct ledger awaited; /* the cases that have no verdict yet, by round */
    size_t awaited_edges;
    struct timers cases; /* all of them, by when they end */
    uint64_t last_round;

    int64_t calm_since_us; /* NEVER while there is a crowd */
};

/* Asks every site that it can reach for its rows. */
void backstop_detector_init(struct backstop_detector *detector, struct detection *detection);

void backstop_detector_on_rows(struct backstop_detector *detector, site_id owner,
                               const struct rows_message *message);
void backstop_detector_on_verdict(struct backstop_detector *detector, uint64_t round,
                                  bool confirmed);

/* Does one slice. Returns when to call it again, or NEVER. */
int64_t backstop_detector_work(struct backstop_detector *detector);

#endif
