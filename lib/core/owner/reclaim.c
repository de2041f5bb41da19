#include "owner/reclaim.h"

#include "cluster/grace.h"
#include "cluster/tokens.h"
#include "owner/eviction.h"
#include "owner/manager.h"

void reclaim_begin(struct owner *owner, struct tenant *tenant, site_id home,
                   const struct attach_message *attach)
{
    struct pool *pool = &owner->runtime->pool;
    if (tenant->entries.count + tenant->unstated.count > 0)
        runtime_disturb(owner->runtime);
    tenant_bind(owner, tenant, home, &attach->txn, attach->client);
    /* A new agent numbers its claims anew, so the old serials must make way. */
    LEDGER_EACH(struct entry, entry, &tenant->entries, 0) {
        entry->serial = SERIAL_UNSTATED + tenant->last_unstated++;
        ledger_add(&tenant->unstated, pool, entry->serial, entry);
    }
    ledger_free(&tenant->entries, pool);
    if (attach->wants_done)
        tenant_send_done(owner, home, &attach->txn, 0);
}

static struct entry *find_unstated_in(const struct list *entries, const struct tenant *tenant,
                                      enum lock_mode mode)
{
    LIST_EACH(struct entry, entry, entries, in_list) {
        if (entry->tenant == tenant && entry->serial >= SERIAL_UNSTATED && entry->mode == mode)
            return entry;
    }
    return NULL;
}

static struct entry *find_unstated(const struct owner *owner, const struct tenant *tenant,
                                   struct bytes key, enum lock_mode mode)
{
    struct lock *lock = tenant->unstated.count ? lock_find(owner, key) : NULL;
    if (!lock)
        return NULL;
    struct entry *entry = find_unstated_in(&lock->holders, tenant, mode);
    if (!entry && lock->queue)
        entry = find_unstated_in(&lock->queue->entries, tenant, mode);
    return entry;
}

static void take_back(struct owner *owner, struct entry *entry, uint64_t serial)
{
    INVARIANT(entry->serial >= SERIAL_UNSTATED && serial < SERIAL_UNSTATED);
    runtime_disturb(owner->runtime);
    ledger_remove(&entry->tenant->unstated, entry->serial);
    entry->serial = serial;
    ledger_add(&entry->tenant->entries, &owner->runtime->pool, serial, entry);
}

/*
 * Between conflicting reclaims the higher token wins: it was granted only after the other's lease
 * had ended. Returns whether the entry has won, and then its rivals are gone.
 */
static bool displace_holders(struct owner *owner, struct entry *entry, uint64_t token)
{
    struct entry *rival = NULL;
    while ((rival = entry_next_holder(entry, rival))) {
        if (rival->token >= token && runtime_follows(owner->runtime, "higher-token-stays"))
            return false;
        if (!runtime_follows(owner->runtime, "lower-token-goes"))
            return false;
    }
    while ((rival = entry_next_holder(entry, NULL))) {
        tenant_send_lost(owner, rival->tenant->txn.home, &rival->tenant->txn, NULL);
        entry_free(owner, rival);
    }
    return true;
}

/* We have granted nothing on this key since we got it, so we can take the home's word for it. */
static void accept_in_grace(struct owner *owner, struct tenant *tenant,
                            const struct reclaim_message *reclaim)
{
    runtime_disturb(owner->runtime);
    struct lock *lock = lock_obtain(owner, reclaim->key);
    struct entry *entry = entry_create(owner, tenant, lock, reclaim->claim.serial, reclaim->mode);
    if (displace_holders(owner, entry, reclaim->token)) {
        entry_hold(owner, entry, reclaim->token);
        if (runtime_follows(owner->runtime, "above-reclaims"))
            tokens_stay_above(owner->cluster, reclaim->token);
        tenant->confirmed_us = later(tenant->confirmed_us, owner->cluster->grace.confirm_us);
    } else {
        entry_free(owner, entry);
        tenant_send_lost(owner, tenant->txn.home, &tenant->txn, NULL);
    }
    manager_settle(owner, lock);
}

void reclaim_lock(struct owner *owner, struct tenant *tenant, const struct reclaim_message *reclaim)
{
    struct entry *entry = find_unstated(owner, tenant, reclaim->key, reclaim->mode);
    if (entry && entry->held && entry->token == reclaim->token)
        take_back(owner, entry, reclaim->claim.serial);
    else if (grace_covers(owner->cluster, reclaim->key))
        accept_in_grace(owner, tenant, reclaim);
    else /* We let it go, and somebody else may have held the key since. */
        tenant_send_lost(owner, tenant->txn.home, &tenant->txn, NULL);
}

bool reclaim_request(struct owner *owner, struct tenant *tenant,
                     const struct request_message *request)
{
    struct entry *entry = find_unstated(owner, tenant, request->key, request->mode);
    if (!entry)
        return false;
    take_back(owner, entry, request->claim.serial);
    manager_request_again(owner, entry, request);
    return true;
}

void reclaim_finish(struct owner *owner, struct tenant *tenant)
{
    struct entry *entry;
    while ((entry = ledger_last(&tenant->unstated)))
        manager_release(owner, entry);
    ledger_free(&tenant->unstated, &owner->runtime->pool);
    tenant_send_done(owner, tenant->txn.home, &tenant->txn, tenant->confirmed_us);
    if (tenant->entries.count == 0)
        evict_tenant(owner, tenant);
}
