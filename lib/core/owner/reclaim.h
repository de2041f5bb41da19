/*
 * The owner's half of a restatement. After any break, a home states a transaction's claims afresh:
 * ATTACH sets the known entries aside as unstated, each RECLAIM or REQUEST takes its own back, and
 * ATTACHED frees the rest. Stating them twice changes nothing, so recovery can start over at any
 * point.
 */
#ifndef OWNER_RECLAIM_H
#define OWNER_RECLAIM_H

#include "owner/tenant.h"

void reclaim_begin(struct owner *owner, struct tenant *tenant, site_id home,
                   const struct attach_message *attach);

/* For these two the key must be this site's, and the serial new to the tenant. */
void reclaim_lock(struct owner *owner, struct tenant *tenant,
                  const struct reclaim_message *reclaim);
/* Returns false, having done nothing, if no unstated entry stands for the request. */
bool reclaim_request(struct owner *owner, struct tenant *tenant,
                     const struct request_message *request);

/* Frees the tenant too if it is left with no claim. */
void reclaim_finish(struct owner *owner, struct tenant *tenant);

#endif
