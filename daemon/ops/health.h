/* Whether a site can grant, and the stricter question of a rollout: whether nothing is amiss. */
#ifndef OPS_HEALTH_H
#define OPS_HEALTH_H

#include "ops/draft.h"
#include "ops/ops.h"

/* Whether the site cannot grant. If so, `why` has the reason, and any trouble behind it. */
bool health_obstacle(const struct ops_host *host, struct error *why);

/* Whether another site may now be restarted. If not, `why` has the first reason. */
bool health_is_ready(const struct ops_host *host, struct error *why);

/* Fills in all that the status says of health. */
void health_report(const struct ops_host *host, struct draft *draft, Inspect__Status *status);

/* As in the metrics and the status. */
const char *certificate_name(enum certificate certificate);

#endif
