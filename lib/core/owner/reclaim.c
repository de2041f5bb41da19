#include "owner/reclaim.h"

#include "cluster/grace.h"
#include "cluster/tokens.h"
#include "owner/annex.h"
#include "owner/eviction.h"
#include "owner/manager.h"

/* A claim on a key that nobody waits for has no edge, so detection need not start over for it. */
static void warn_detection(struct owner *owner, const struct lock *lock)
{
    if (lock->queue || owner->runtime->config.strategy->orders_grants)
        runtime_disturb_by_move(owner->runtime);
}

void reclaim_begin(struct owner *owner, struct tenant *tenant, site_id home,
                   const struct attach_message *attach)
{
    struct pool *pool = &owner->runtime->pool;
    LEDGER_EACH(struct entry, entry, &tenant->unstated, 0)
        warn_detection(owner, entry->lock);
    tenant_bind(owner, tenant, home, &attach->txn, attach->client);
    /* A new agent numbers its claims anew, so the old serials must make way. */
    LEDGER_EACH(struct entry, entry, &tenant->entries, 0) {
        warn_detection(owner, entry->lock);
        entry->serial = SERIAL_UNSTATED + tenant->last_unstated++;
        ledger_add(&tenant->unstated, pool, entry->serial, entry);
    }
    ledger_free(&tenant->entries, pool);
    if (attach->wants_done)
        tenant_send_done(owner, home, &attach->txn, 0);
}

/* The next of the tenant's unstated entries on the lock: holders, then waiters. NULL starts. */
static struct entry *next_unstated(const struct tenant *tenant, const struct lock *lock,
                                   const struct entry *after)
{
    const struct list *list = !after || after->held ? &lock->holders : &lock->queue->entries;
    for (const struct list *at = after ? after->in_list.next : list->next;; at = at->next) {
        if (at == &lock->holders && lock->queue)
            at = (list = &lock->queue->entries)->next;
        if (at == list)
            return NULL;
        struct entry *entry = CONTAINER_OF(at, struct entry, in_list);
        if (entry->tenant == tenant && entry->serial >= SERIAL_UNSTATED)
            return entry;
    }
}

static struct entry *first_unstated(const struct owner *owner, const struct tenant *tenant,
                                    struct bytes key)
{
    const struct lock *lock = tenant->unstated.count ? lock_find(owner, key) : NULL;
    return lock ? next_unstated(tenant, lock, NULL) : NULL;
}

/* The token names the grant. Its mode may have been lowered by a message that never came. */
static bool is_reclaimed_by(const struct entry *entry, const struct reclaim_message *reclaim)
{
    return entry->held && entry->token == reclaim->token &&
           mode_covers(entry->mode, reclaim->mode) &&
           (entry->mode == MODE_SLOT) == (reclaim->mode == MODE_SLOT);
}

static void take_back(struct owner *owner, struct entry *entry, uint64_t serial)
{
    INVARIANT(entry->serial >= SERIAL_UNSTATED && serial < SERIAL_UNSTATED);
    warn_detection(owner, entry->lock);
    ledger_remove(&entry->tenant->unstated, entry->serial);
    entry->serial = serial;
    ledger_add(&entry->tenant->entries, &owner->runtime->pool, serial, entry);
    CALL_HOOK(owner->runtime, entry_restated, entry);
}

/* The next holder that cannot hold beside a loose entry. Pass NULL for the first. */
static struct entry *next_rival(const struct owner *owner, const struct entry *entry,
                                const struct entry *after)
{
    const struct lock *lock = entry->lock;
    if (entry_limit(owner, entry) != lock_limit(owner, lock))
        return after ? LIST_NEXT_ITEM(&lock->holders, after, struct entry, in_list)
                     : LIST_HEAD_ITEM(&lock->holders, struct entry, in_list);
    if (entry->mode == MODE_SLOT)
        return after ? NULL : lock_slot_holder(owner, lock, entry_terms(owner, entry)->slot);
    return entry_next_holder(entry, after);
}

/*
 * Between conflicting reclaims the higher token wins: it was granted only after the other's lease
 * had ended. Returns whether the entry has won, and then its rivals are gone.
 */
static bool displace_holders(struct owner *owner, struct entry *entry, uint64_t token)
{
    struct entry *rival = NULL;
    while ((rival = next_rival(owner, entry, rival))) {
        if (rival->token >= token && runtime_follows(owner->runtime, "higher-token-stays"))
            return false;
        if (!runtime_follows(owner->runtime, "lower-token-goes"))
            return false;
    }
    while ((rival = next_rival(owner, entry, NULL))) {
        /* One that is yet to be stated again may have been released or lowered since. */
        if (rival->serial < SERIAL_UNSTATED)
            tenant_send_lost(owner, rival->tenant->txn.home, &rival->tenant->txn, NULL);
        entry_free(owner, rival);
    }
    return true;
}

/* We have granted nothing on this key since we got it, so we can take the home's word for it. */
static void accept_in_grace(struct owner *owner, struct tenant *tenant,
                            const struct reclaim_message *reclaim)
{
    struct lock *lock = lock_obtain(owner, reclaim->key);
    warn_detection(owner, lock);
    struct entry *entry = entry_create(owner, tenant, lock, reclaim->claim.serial, reclaim->mode);
    entry_set_terms(owner, entry, reclaim->terms);
    if (displace_holders(owner, entry, reclaim->token)) {
        if (lock->queue && lock->is_novel && list_empty(&lock->holders))
            lock->queue->is_mixed = true;
        entry_hold(owner, entry, reclaim->token);
        annex_listen(owner, entry);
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
    struct entry *entry = first_unstated(owner, tenant, reclaim->key);
    while (entry && !is_reclaimed_by(entry, reclaim))
        entry = next_unstated(tenant, entry->lock, entry);
    if (entry) {
        take_back(owner, entry, reclaim->claim.serial);
        if (entry->mode != reclaim->mode || entry->has_terms || reclaim->terms)
            manager_amend(owner, entry, entry->serial, reclaim->mode, reclaim->terms);
    } else if (grace_covers(owner->cluster, reclaim->key)) {
        accept_in_grace(owner, tenant, reclaim);
    } else {
        /* We let it go, and somebody else may have held the key since. */
        tenant_send_lost(owner, tenant->txn.home, &tenant->txn, NULL);
    }
}

bool reclaim_request(struct owner *owner, struct tenant *tenant,
                     const struct request_message *request)
{
    uint32_t limit = request->terms ? request->terms->limit : 0;
    struct entry *entry;
    /* Held claims are stated first, so one of another kind has gone, and must not be in the way. */
    while ((entry = first_unstated(owner, tenant, request->key)) &&
           entry_limit(owner, entry) != limit)
        manager_release(owner, entry);
    while (entry && entry->mode != request->mode)
        entry = next_unstated(tenant, entry->lock, entry);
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
