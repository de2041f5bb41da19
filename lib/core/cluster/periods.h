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
