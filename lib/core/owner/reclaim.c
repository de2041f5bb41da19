#include "owner/reclaim.h"

#include "cluster/grace.h"
#include "cluster/tokens.h"
#include "owner/annex.h"
#include "owner/eviction.h"
#include "owner/manager.h"

/* A claim on a key that nobody waits for has no edge, so detection need not start over for it. */
static void warn_detection(struct owner *owner, const struct lock *lock)
{
    if (lock->has_queue || owner->runtime->config.strategy->orders_grants)
        runtime_disturb_by_move(owner->runtime);
}

/* Rather than look through a large tenant, assume the worst. */
static void warn_of_entries(struct owner *owner, const struct ledger *entries)
{
    if (entries->used > owner->runtime->config.slice) {
        runtime_disturb_by_move(owner->runtime);
        return;
    }
    LEDGER_EACH(struct entry, entry, entries, 0)
        warn_detection(owner, entry->lock);
}

static void set_entries_aside(struct owner *owner, struct tenant *tenant)
{
    struct pool *pool = &owner->runtime->pool;
    const struct entry *last = ledger_last(&tenant->unstated);
    tenant->next_unstated = 0;
    list_remove(&tenant->in_trimming);
    if (!last) {
        ledger_free(&tenant->unstated, pool);
        tenant->unstated = tenant->entries;
        tenant->entries = (struct ledger){0};
        tenant->statement = !tenant->statement;
        return;
    }
    /* The last statement was cut short. What it had taken back joins the rest, under new serials.
     */
    uint64_t serial = last->serial;
    LEDGER_EACH(struct entry, entry, &tenant->entries, 0) {
        entry->serial = ++serial;
        entry->statement = !tenant->statement;
        ledger_add(&tenant->unstated, pool, serial, entry);
    }
    ledger_free(&tenant->entries, pool);
}

void reclaim_begin(struct owner *owner, struct tenant *tenant, site_id home,
                   const struct attach_message *attach)
{
    warn_of_entries(owner, &tenant->entries);
    warn_of_entries(owner, &tenant->unstated);
    tenant_bind(owner, tenant, home, &attach->txn, attach->client);
    set_entries_aside(owner, tenant);
    if (attach->wants_done)
        tenant_send_done(owner, home, &attach->txn, 0);
}

typedef bool entry_test(const struct owner *owner, const struct entry *entry, const void *claim);

/* The holders, then the waiters. Pass NULL for the first. */
static struct entry *next_on_lock(const struct lock *lock, const struct entry *after)
{
    struct entry *next = after ? entry_after(after) : lock_first_holder(lock);
    return next || (after && !after->held) ? next : lock_first_waiter(lock);
}

/*
 * An unstated entry of the tenant on the key that passes the test. The key may have a crowd of
 * entries, and so may the tenant, so this walks both in step until either ends. Homes state claims
 * in the order in which they were made, so the tenant's next one is nearly always it.
 */
static struct entry *find_unstated(const struct owner *owner, struct tenant *tenant,
                                   struct bytes key, entry_test *passes, const void *claim)
{
    const struct ledger *unstated = &tenant->unstated;
    bool has_any = unstated->count > 0 && !list_linked(&tenant->in_trimming);
    const struct lock *lock = has_any ? lock_find(owner, key) : NULL;
    struct entry *on_lock = lock ? next_on_lock(lock, NULL) : NULL;
    for (size_t i = 0; on_lock && i < unstated->used; i++) {
        struct entry *of_tenant = ledger_at(unstated, (tenant->next_unstated + i) % unstated->used);
        if (of_tenant && of_tenant->lock == lock && passes(owner, of_tenant, claim))
            return of_tenant;
        if (on_lock->tenant == tenant && !entry_is_stated(on_lock) && passes(owner, on_lock, claim))
            return on_lock;
        on_lock = next_on_lock(lock, on_lock);
    }
    return NULL;
}

/* The token names the grant. Its mode may have been lowered by a message that never came. */
static bool is_reclaimed_by(const struct owner *owner, const struct entry *entry, const void *claim)
{
    (void)owner;
    const struct reclaim_message *reclaim = claim;
    return entry->held && entry->token == reclaim->token &&
           mode_covers(entry->mode, reclaim->mode) &&
           (entry->mode == MODE_SLOT) == (reclaim->mode == MODE_SLOT);
}

static void take_back(struct owner *owner, struct entry *entry, uint64_t serial)
{
    INVARIANT(!entry_is_stated(entry) && serial < SERIAL_UNSTATED);
    warn_detection(owner, entry->lock);
    entry->tenant->next_unstated = ledger_position(&entry->tenant->unstated, entry->serial) + 1;
    ledger_remove(&entry->tenant->unstated, entry->serial);
    entry->serial = serial;
    entry->statement = entry->tenant->statement;
    ledger_add(&entry->tenant->entries, &owner->runtime->pool, serial, entry);
    CALL_HOOK(owner->runtime, entry_restated, entry);
}

/* The next holder that cannot hold beside a loose entry. Pass NULL for the first. */
static struct entry *next_rival(const struct owner *owner, const struct entry *entry,
                                const struct entry *after)
{
    const struct lock *lock = entry->lock;
    if (entry_limit(owner, entry) != lock_limit(owner, lock))
        return after ? entry_after(after) : lock_first_holder(lock);
    if (entry->mode == MODE_SLOT)
        return after ? NULL : lock_slot_holder(owner, lock, entry_terms(owner, entry)->slot);
    return entry_next_holder(entry, after);
}

/* It is here only because its tenant ends in slices. It may even be the claim that is reclaimed. */
static bool is_remnant(const struct owner *owner, const struct entry *entry)
{
    return entry->tenant->state == TENANT_ENDING &&
           runtime_follows(owner->runtime, "ending-yields");
}

/*
 * Between conflicting reclaims the higher token wins: it was granted only after the other's lease
 * had ended. Returns whether the entry has won, and then its rivals are gone.
 */
static bool displace_holders(struct owner *owner, struct entry *entry, uint64_t token)
{
    struct entry *rival = NULL;
    while ((rival = next_rival(owner, entry, rival))) {
        if (is_remnant(owner, rival))
            continue;
        if (rival->token >= token && runtime_follows(owner->runtime, "higher-token-stays"))
            return false;
        if (!runtime_follows(owner->runtime, "lower-token-goes"))
            return false;
    }
    while ((rival = next_rival(owner, entry, NULL))) {
        /* One that is yet to be stated again may have been released or lowered since. */
        if (entry_is_stated(rival) && !is_remnant(owner, rival))
            tenant_send_lost(owner, rival->tenant->txn.home, &rival->tenant->txn,
                             lock_key(rival->lock), NULL);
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
        if (lock->has_queue && lock->is_novel && !lock_first_holder(lock))
            lock_queue(lock)->is_mixed = true;
        entry_hold(owner, entry, reclaim->token);
        annex_listen(owner, entry);
        if (runtime_follows(owner->runtime, "above-reclaims"))
            tokens_meet(owner->cluster, reclaim->token);
        tenant->confirmed_us = later(tenant->confirmed_us, owner->cluster->grace.confirm_us);
    } else {
        entry_free(owner, entry);
        tenant_send_lost(owner, tenant->txn.home, &tenant->txn, reclaim->key, NULL);
    }
    manager_settle(owner, lock);
}

void reclaim_lock(struct owner *owner, struct tenant *tenant, const struct reclaim_message *reclaim)
{
    struct entry *entry = find_unstated(owner, tenant, reclaim->key, is_reclaimed_by, reclaim);
    if (entry) {
        take_back(owner, entry, reclaim->claim.serial);
        if (entry->mode != reclaim->mode || entry->has_terms || reclaim->terms)
            manager_amend(owner, entry, entry->serial, reclaim->mode, reclaim->terms);
    } else if (grace_covers(owner->cluster, reclaim->key)) {
        accept_in_grace(owner, tenant, reclaim);
    } else {
        /* We let it go, and somebody else may have held the key since. */
        tenant_send_lost(owner, tenant->txn.home, &tenant->txn, reclaim->key, NULL);
    }
}

static bool is_of_other_kind(const struct owner *owner, const struct entry *entry,
                             const void *claim)
{
    const struct request_message *request = claim;
    return entry_limit(owner, entry) != (request->terms ? request->terms->limit : 0);
}

static bool is_requested_by(const struct owner *owner, const struct entry *entry, const void *claim)
{
    (void)owner;
    return entry->mode == ((const struct request_message *)claim)->mode;
}

bool reclaim_request(struct owner *owner, struct tenant *tenant,
                     const struct request_message *request)
{
    struct entry *entry;
    /* Held claims are stated first, so one of another kind has gone, and must not be in the way. */
    while ((entry = find_unstated(owner, tenant, request->key, is_of_other_kind, request)))
        manager_release(owner, entry);
    entry = find_unstated(owner, tenant, request->key, is_requested_by, request);
    if (!entry)
        return false;
    take_back(owner, entry, request->claim.serial);
    manager_request_again(owner, entry, request);
    return true;
}

void reclaim_finish(struct owner *owner, struct tenant *tenant)
{
    evict_unstated(owner, tenant);
    tenant_send_done(owner, tenant->txn.home, &tenant->txn, tenant->confirmed_us);
    if (tenant->entries.count == 0)
        evict_tenant(owner, tenant);
}
