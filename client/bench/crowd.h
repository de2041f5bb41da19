/* Thousands of sessions that wait for each other, for a bystander to be measured beside. */
#ifndef BENCH_CROWD_H
#define BENCH_CROWD_H

#include "bench/plan.h"

struct bench_crowd;

/* Opens `plan->crowd_size` sessions, dealt out among the sites. Their keys count from `first_key`.
 */
struct bench_crowd *bench_crowd_open(const struct plan *plan, uint64_t first_key,
                                     struct error *error);
void bench_crowd_close(struct bench_crowd *crowd);

/* Fills the shape, lets it stand for a moment, and returns once all have got out of it. */
bool bench_crowd_gather(struct bench_crowd *crowd, struct error *error);

#endif
