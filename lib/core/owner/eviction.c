#include "owner/eviction.h"

#include "cluster/lease.h"
#include "cluster/link.h"
#include "owner/manager.h"

#include <stdlib.h>

/* Returns whether all have gone. The newest go first: those are the ones that may be waiting. */
static bool release_until(struct owner *owner, struct ledger *entries, uint64_t slice_end)
{
    uint64_t *steps = &owner->runtime->stats.steps;
    while (entries->count > 0 && *steps < slice_end) {
        ++*steps;
        manager_release(owner, ledger_last(entries));
    }
    if (entries->count > 0)
        runtime_soon(owner->runtime, &owner->chores);
    return entries->count == 0;
}

static void evict_until(struct owner *owner, struct tenant *tenant, uint64_t slice_end)
{
    struct pool *pool = &owner->runtime->pool;
    if (tenant->state != TENANT_ENDING)
        table_remove(&owner->tenants, &tenant->node);
    tenant->state = TENANT_ENDING;
    list_remove(&tenant->in_list);
    list_remove(&tenant->in_trimming);
    if (!release_until(owner, &tenant->entries, slice_end) ||
        !release_until(owner, &tenant->unstated, slice_end)) {
        list_append(&owner->ending, &tenant->in_list);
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
    evict_until(owner, tenant, runtime_slice_end(owner->runtime));
}

static void trim_until(struct owner *owner, struct tenant *tenant, uint64_t slice_end)
{
    list_remove(&tenant->in_trimming);
    if (release_until(owner, &tenant->unstated, slice_end))
        ledger_free(&tenant->unstated, &owner->runtime->pool);
    else
        list_append(&owner->trimming, &tenant->in_trimming);
}

void evict_unstated(struct owner *owner, struct tenant *tenant)
{
    trim_until(owner, tenant, runtime_slice_end(owner->runtime));
}

void evict_suspects(struct owner *owner, site_id home)
{
    uint64_t slice_end = runtime_slice_end(owner->runtime);
    LIST_EACH_SAFE(struct tenant, tenant, &owner->tenants_of[home], in_list) {
        if (tenant->state == TENANT_SUSPECT)
            evict_until(owner, tenant, slice_end);
    }
}

/* All at once, so that none of them is told of a grant as the others go. */
static void evict_home(struct owner *owner, site_id home)
{
    runtime_disturb(owner->runtime);
    tenants_doubt(owner, home);
    evict_suspects(owner, home);
}

void evict_cleared_homes(struct owner *owner)
{
    const struct view *view = owner->cluster->view;
    for (site_id home = 0; home < view->count; home++) {
        if (!view_has(view, home) && view->members[home].is_cleared &&
            home != owner->runtime->self && !list_empty(&owner->tenants_of[home]))
            evict_home(owner, home);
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
    evict_home(owner, home);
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
    uint64_t slice_end = runtime_slice_end(runtime);
    LIST_EACH_SAFE(struct tenant, orphan, &owner->orphans, in_list) {
        if (runtime->time.now_us >= orphan->orphaned_until_us) {
            runtime_disturb(runtime);
            evict_until(owner, orphan, slice_end);
        } else {
            next_us = earlier(next_us, orphan->orphaned_until_us);
        }
    }
    if (next_us != NEVER)
        timers_set(&runtime->timers, timer, next_us);
}

static bool is_shed(const struct owner *owner, const struct lock *lock)
{
    return view_owner(owner->shedding, lock_key(lock)) != owner->runtime->self;
}

struct shed_search {
    const struct owner *owner;
    struct lock *found;
};

static void look_at_lock(struct table_node *node, void *context)
{
    struct shed_search *search = context;
    struct lock *lock = CONTAINER_OF(node, struct lock, node);
    if (!search->found && is_shed(search->owner, lock))
        search->found = lock;
}

/* Such a lock has no queue and gets no request, so it can do no harm while it is still here. */
static void shed_until(struct owner *owner, uint64_t slice_end)
{
    while (owner->shedding && owner->runtime->stats.steps++ < slice_end) {
        struct shed_search search = {.owner = owner};
        uint64_t next = table_scan(&owner->locks, owner->shed_cursor, look_at_lock, &search);
        if (search.found) {
            entry_free(owner, lock_first_holder(search.found));
            lock_tidy(owner, search.found);
        } else if ((owner->shed_cursor = next) == 0) {
            free(owner->shedding);
            owner->shedding = NULL;
        }
    }
    if (owner->shedding)
        runtime_soon(owner->runtime, &owner->chores);
}

void evict_moved_keys(struct owner *owner)
{
    /* A key that is coming back must not find the holders that it had here before. */
    shed_until(owner, UINT64_MAX);
    owner->shedding = view_create(owner->cluster->view, owner->cluster->view->count);
    LIST_EACH_SAFE(struct queue, queue, &owner->queues, in_list) {
        if (!is_shed(owner, queue->lock))
            continue;
        LIST_EACH_SAFE(struct entry, entry, &queue->entries, in_list)
            entry_free(owner, entry);
        lock_tidy(owner, queue->lock);
    }
    shed_until(owner, runtime_slice_end(owner->runtime));
}

static void on_chores(struct timer *timer, void *context)
{
    struct owner *owner = CONTAINER_OF(timer, struct owner, chores);
    struct runtime *runtime = context;
    struct tenant *tenant;
    uint64_t slice_end = runtime_slice_end(runtime);
    while (runtime->stats.steps < slice_end &&
           (tenant = LIST_HEAD_ITEM(&owner->ending, struct tenant, in_list))) {
        /* A resolution that has met its entries would wait for ever for its home's vote. */
        if (!runtime_is_linked(runtime, tenant->txn.home))
            runtime_disturb(runtime);
        evict_until(owner, tenant, slice_end);
    }
    if ((tenant = LIST_HEAD_ITEM(&owner->trimming, struct tenant, in_trimming)))
        trim_until(owner, tenant, runtime_slice_end(runtime));
    shed_until(owner, runtime_slice_end(runtime));
    if (!list_empty(&owner->ending) || !list_empty(&owner->trimming))
        runtime_soon(runtime, timer);
}

void eviction_init(struct owner *owner)
{
    list_init(&owner->trimming);
    owner->expiry.fire = on_expiry;
    owner->chores.fire = on_chores;
}
