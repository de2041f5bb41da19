/* The waiting periods that exclusion rests on. README.md derives each from the clock assumption. */
#ifndef CLUSTER_PERIODS_H
#define CLUSTER_PERIODS_H

#include "runtime/runtime.h"

/* Longer durations from a client or a peer are cut to this, which keeps sums from overflowing. */
#define DURATION_MAX_US (INT64_C(100) * 365 * 24 * 3600 * SECOND_US)

static inline int64_t bounded_us(int64_t duration_us)
{
    return later(0, earlier(duration_us, DURATION_MAX_US));
}

/* How long to wait so that `duration_us` has passed on every other clock too. */
static inline int64_t outlasting_us(int64_t duration_us)
{
    return duration_us + duration_us / 50;
}

/*
 * The reverse, for passing on a wait that ends at `end_us`: the most that can be left, by any
 * clock, of what it outlasts. The wait itself would grow by the factor each time that it was told.
 */
static inline int64_t outlasted_us(const struct runtime *runtime, int64_t end_us)
{
    int64_t wait_us = later(0, end_us - runtime->time.now_us);
    return wait_us - wait_us / 51;
}

/* How long a home or an owner keeps locks after it received their last renewal. */
static inline int64_t grantor_wait_us(const struct runtime *runtime)
{
    int64_t lease_us = runtime->config.lease_us;
    return runtime_follows(runtime, "grantor-waits") ? outlasting_us(lease_us) : lease_us / 2;
}

/* How long a proof of membership lasts, and how long a site is silent before it is suspected. */
static inline int64_t proof_span_us(const struct runtime *runtime)
{
    return runtime->config.lease_us / 4;
}

#endif
