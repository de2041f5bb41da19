/* The ways in which claims leave an owner wholesale: with their tenant, or with their key. */
#ifndef OWNER_EVICTION_H
#define OWNER_EVICTION_H

#include "owner/tenant.h"

/* Also starts to watch the homes' leases, and evicts their tenants when those run out. */
void eviction_init(struct owner *owner);

/* Frees the tenant and all that it claims, a slice at a time. It must not be used afterwards. */
void evict_tenant(struct owner *owner, struct tenant *tenant);
/* The same for only those of its entries that are unstated. */
void evict_unstated(struct owner *owner, struct tenant *tenant);
/* The home has said SYNCED: whatever it has not stated on this link is over. */
void evict_suspects(struct owner *owner, site_id home);
/* No client relies on a site that has left and is cleared, but its last END may have been lost. */
void evict_cleared_homes(struct owner *owner);
/* Drops the entries on keys that the view has placed elsewhere, and grants nothing for it. The
 * waiters go at once, and the holders a slice at a time. */
void evict_moved_keys(struct owner *owner);

#endif
