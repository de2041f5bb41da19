#include "owner/tenant.h"

#include "cluster/lease.h"

static uint64_t hash_tenant(const struct table_node *node, uint64_t seed)
{
    return txn_hash(&CONTAINER_OF(node, struct tenant, node)->txn, seed);
}

void tenants_init(struct owner *owner)
{
    struct runtime *runtime = owner->runtime;
    table_init(&owner->tenants, &runtime->pool, hash_tenant, runtime->config.table_seed);
    list_init(&owner->orphans);
    list_init(&owner->ending);
    for (size_t home = 0; home < SITES_MAX; home++)
        list_init(&owner->tenants_of[home]);
}

struct tenant *tenant_find(const struct owner *owner, const struct txn *txn)
{
    for (struct table_node *node = table_chain(&owner->tenants, txn_hash(txn, owner->tenants.seed));
         node; node = node->next) {
        struct tenant *tenant = CONTAINER_OF(node, struct tenant, node);
        if (tenant->txn.session == txn->session && tenant->txn.number == txn->number)
            return tenant;
    }
    return NULL;
}

void tenant_bind(struct owner *owner, struct tenant *tenant, site_id home, const struct txn *txn,
                 const struct identity *client)
{
    INVARIANT(tenant->state != TENANT_ENDING && txn->epoch >= tenant->txn.epoch);
    tenant->txn = *txn;
    tenant->txn.home = home;
    tenant->state = TENANT_CURRENT;
    if (client)
        tenant->client = *client;
    list_remove(&tenant->in_list);
    list_append(&owner->tenants_of[home], &tenant->in_list);
    /* This home has just been heard, so a timer that is set already is due no later than it. */
    if (home != owner->runtime->self && !timer_is_set(&owner->expiry))
        timers_set(&owner->runtime->timers, &owner->expiry, lease_expiry_us(owner->cluster, home));
}

struct tenant *tenant_create(struct owner *owner, site_id home, const struct txn *txn,
                             const struct identity *client)
{
    struct tenant *tenant = pool_alloc(&owner->runtime->pool, sizeof *tenant);
    tenant_bind(owner, tenant, home, txn, client);
    table_insert(&owner->tenants, &tenant->node);
    return tenant;
}

void tenants_doubt(struct owner *owner, site_id home)
{
    INVARIANT(home != owner->runtime->self);
    LIST_EACH(struct tenant, tenant, &owner->tenants_of[home], in_list)
        tenant->state = TENANT_SUSPECT;
}

/* The new run neither frees nor renews them, so they last as long as the old run's lease. */
void tenants_orphan(struct owner *owner, site_id home)
{
    LIST_EACH_SAFE(struct tenant, tenant, &owner->tenants_of[home], in_list) {
        tenant->state = TENANT_ORPHANED;
        tenant->orphaned_until_us = lease_expiry_us(owner->cluster, home);
        list_remove(&tenant->in_list);
        list_append(&owner->orphans, &tenant->in_list);
    }
}

void tenant_send_done(struct owner *owner, site_id home, const struct txn *txn,
                      int64_t confirmed_us)
{
    int64_t left_us = later(0, confirmed_us - owner->runtime->time.now_us);
    struct message message = {.kind = MESSAGE_DONE,
                              .done = {.txn = *txn, .confirmed_in_us = left_us}};
    runtime_send(owner->runtime, home, &message);
}

void tenant_send_lost(struct owner *owner, site_id home, const struct txn *txn, struct bytes key,
                      const struct tenant *successor)
{
    struct message message = {.kind = MESSAGE_LOST, .lost = {.txn = *txn, .key = key}};
    if (successor)
        message.lost.successor = successor->txn;
    runtime_send(owner->runtime, home, &message);
}
