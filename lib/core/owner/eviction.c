#include "owner/eviction.h"

#include "cluster/lease.h"
#include "cluster/link.h"
#include "owner/manager.h"

static struct entry *last_entry(const struct tenant *tenant)
{
    return ledger_last(tenant->entries.count ? &tenant->entries : &tenant->unstated);
}

/* The newest claims go first: those are the ones that may be waiting. */
static void evict_slice(struct owner *owner, struct tenant *tenant)
{
    struct pool *pool = &owner->runtime->pool;
    struct entry *entry;
    INVARIANT(tenant->state == TENANT_ENDING);
    for (size_t i = 0; i < SLICE && (entry = last_entry(tenant)); i++)
        manager_release(owner, entry);
    list_remove(&tenant->in_list);
    if (last_entry(tenant)) {
        list_append(&owner->ending, &tenant->in_list);
        runtime_soon(owner->runtime, &owner->chores);
        return;
    }
    if (tenant->owes_done)
        tenant_send_done(owner, tenant->txn.home, &tenant->txn, 0);
    ledger_free(&tenant->entries, pool);
    ledger_free(&tenant->unstated, pool);
    pool_free(pool, tenant, sizeof *tenant);
}

void evict_tenant(struct owner *owner, struct tenant *tenant)
{
    INVARIANT(tenant->state != TENANT_ENDING);
    tenant->state = TENANT_ENDING;
    table_remove(&owner->tenants, &tenant->node);
    evict_slice(owner, tenant);
}

static void on_chores(struct timer *timer, void *context)
{
    struct owner *owner = CONTAINER_OF(timer, struct owner, chores);
    struct tenant *tenant = LIST_HEAD_ITEM(&owner->ending, struct tenant, in_list);
    if (tenant)
        evict_slice(owner, tenant);
    if (!list_empty(&owner->ending))
        runtime_soon(context, timer);
}

void evict_suspects(struct owner *owner, site_id home)
{
    LIST_EACH_SAFE(struct tenant, tenant, &owner->tenants_of[home], in_list) {
        if (tenant->state == TENANT_SUSPECT)
            evict_tenant(owner, tenant);
    }
}

static void expire_home(struct owner *owner, site_id home)
{
    struct runtime *runtime = owner->runtime;
    runtime->stats.expired_homes++;
    runtime_log(runtime, "the lease of site %s has run out: freeing its clients' locks",
                cluster_site_name(owner->cluster, home));
    /* On this link its next RENEW would be granted, and it would promise locks that are gone. On a
     * new one it restates them first, and learns that they are lost. */
    if (view_has(owner->cluster->view, home) && runtime_follows(runtime, "close-expired"))
        link_close(owner->cluster, home);
    runtime_disturb(runtime);
    /* All at once, so that none of them is told of a grant as the others go. */
    tenants_doubt(owner, home);
    evict_suspects(owner, home);
}

/* The timer is not moved at each renewal. It looks when it fires, and is set for the next end. */
static void on_expiry(struct timer *timer, void *context)
{
    struct owner *owner = CONTAINER_OF(timer, struct owner, expiry);
    struct runtime *runtime = context;
    int64_t next_us = NEVER;
    for (site_id home = 0; home < owner->cluster->view->count; home++) {
        if (home == runtime->self || list_empty(&owner->tenants_of[home]))
            continue;
        int64_t end_us = lease_expiry_us(owner->cluster, home);
        if (runtime->time.now_us >= end_us)
            expire_home(owner, home);
        else
            next_us = earlier(next_us, end_us);
    }
    LIST_EACH_SAFE(struct tenant, orphan, &owner->orphans, in_list) {
        if (runtime->time.now_us >= orphan->orphaned_until_us) {
            runtime_disturb(runtime);
            evict_tenant(owner, orphan);
        } else {
            next_us = earlier(next_us, orphan->orphaned_until_us);
        }
    }
    if (next_us != NEVER)
        timers_set(&runtime->timers, timer, next_us);
}

static void shed_entries(struct owner *owner, struct ledger *entries)
{
    LEDGER_EACH(struct entry, entry, entries, 0) {
        struct lock *lock = entry->lock;
        if (view_owner(owner->cluster->view, lock_key(lock)) == owner->runtime->self)
            continue;
        entry_free(owner, entry);
        lock_tidy(owner, lock);
    }
}

static void shed_tenants(struct owner *owner, struct list *tenants)
{
    LIST_EACH(struct tenant, tenant, tenants, in_list) {
        shed_entries(owner, &tenant->entries);
        shed_entries(owner, &tenant->unstated);
    }
}

void evict_moved_keys(struct owner *owner)
{
    for (size_t home = 0; home < SITES_MAX; home++)
        shed_tenants(owner, &owner->tenants_of[home]);
    shed_tenants(owner, &owner->orphans);
    shed_tenants(owner, &owner->ending);
}

void eviction_init(struct owner *owner)
{
    owner->expiry.fire = on_expiry;
    owner->chores.fire = on_chores;
}
