/*
 * The backstop: the detector that takes over from any strategy that a crowd makes too costly.
 *
 * An era of the backstop names a site as its detector. Each owner mirrors its contended locks into
 * that site's census (mirror.h, census.h), where a hunt finds the deadlocks (hunt.h, detector.h).
 * Work, messages and memory are linear in the claims, and all of it is done in slices. The named
 * site hands back to the strategy once the crowd has gone.
 *
 * A site that cannot reach the named one is a detector too. So among any sites that reach each
 * other, some detector hears from all.
 */
#ifndef DETECTION_BACKSTOP_BACKSTOP_H
#define DETECTION_BACKSTOP_BACKSTOP_H

#include "runtime/hooks.h"

extern const struct strategy strategy_backstop;

#endif
