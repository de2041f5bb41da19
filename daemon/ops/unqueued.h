/* Requests that wait at this home, and so are in no queue that an owner could list. */
#ifndef OPS_UNQUEUED_H
#define OPS_UNQUEUED_H

#include "core/site.h"
#include "ops/draft.h"

/* Cheap. If it is false there are none. */
bool unqueued_may_exist(const struct site *site);

/*
 * Adds a page of those for keys that start with `prefix`, each as a lock with one waiter. It looks
 * at about `sessions` sessions from `cursor` on, and returns where to go on, or 0 after the last.
 */
uint64_t unqueued_list(const struct site *site, struct bytes prefix, uint64_t cursor,
                       size_t sessions, struct draft *draft, Inspect__Report *report);

#endif
