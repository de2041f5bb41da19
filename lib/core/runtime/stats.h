/* What a site has counted since it started. The core itself reads only `steps`. */
#ifndef RUNTIME_STATS_H
#define RUNTIME_STATS_H

#include "protocol/client.h"
#include "protocol/peer.h"

/* Bucket i counts durations up to 10^(i/2) × 100 µs; the last takes the rest. */
enum {
    HISTOGRAM_BUCKETS = 13
};
extern const int64_t histogram_bounds_us[HISTOGRAM_BUCKETS];

struct histogram {
    uint64_t buckets[HISTOGRAM_BUCKETS];
    uint64_t count;
    int64_t sum_us;
};

void histogram_add(struct histogram *histogram, int64_t duration_us);

struct site_stats {
    uint64_t steps;    /* of work: one for each message, timer, key or claim that is handled */
    uint64_t requests; /* to lock, from this home's clients */
    uint64_t outcomes[STATUS_COUNT]; /* of those requests */
    uint64_t waits;                  /* requests that were queued somewhere */
    uint64_t paced;                  /* requests that were held back at their home */
    uint64_t commits, rollbacks;
    uint64_t victims, retries, promotions;
    uint64_t refuted;   /* deadlocks that a strategy named and resolution did not confirm */
    uint64_t takeovers; /* by the backstop */
    uint64_t expired_sessions, expired_homes, lost_txns, resumes;
    uint64_t sent[MESSAGE_KIND_LIMIT]; /* to other sites and to this one */
    uint64_t detection_sent, detection_sent_remote;
    struct histogram wait_time, break_time;
};

#endif
