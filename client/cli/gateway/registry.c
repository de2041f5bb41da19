#include "gateway/registry.h"

#include "base/hash.h"

#include <stdlib.h>
#include <unistd.h>

/* How long one that has ended is remembered. */
#define MEMORY_US (60 * SECOND_US)

/* Only ids of our own making are in the table, so nobody can choose ones that collide. */
static uint64_t hash_transaction(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(bytes_of(CONTAINER_OF(node, struct transaction, node)->id), seed);
}

void registry_init(struct registry *registry, size_t count_max)
{
    *registry = (struct registry){.timers.pool = &registry->pool, .count_max = count_max};
    pool_init(&registry->pool, false);
    table_init(&registry->by_id, &registry->pool, hash_transaction, 0);
    list_init(&registry->open);
    list_init(&registry->ended);
}

struct transaction *registry_find(const struct registry *registry, struct bytes id)
{
    const struct table *table = &registry->by_id;
    for (struct table_node *node = table_chain(table, hash_bytes(id, table->seed)); node;
         node = node->next) {
        struct transaction *transaction = CONTAINER_OF(node, struct transaction, node);
        if (bytes_equal(bytes_of(transaction->id), id))
            return transaction;
    }
    return NULL;
}

static void remember(struct registry *registry, struct transaction *transaction,
                     enum transaction_state state, int64_t now_us)
{
    transaction->state = state;
    json_object_clear(transaction->held);
    list_remove(&transaction->in_list);
    list_append(&registry->ended, &transaction->in_list);
    timers_set(&registry->timers, &transaction->expiry, now_us + MEMORY_US);
}

static void on_expiry(struct timer *timer, void *context)
{
    struct registry *registry = context;
    struct transaction *transaction = CONTAINER_OF(timer, struct transaction, expiry);
    if (transaction->state != TRANSACTION_OPEN) {
        registry_remove(registry, transaction);
    } else if (list_empty(&transaction->exchanges)) { /* else the answer will set the timer */
        unknot_close(transaction->session);
        transaction->session = NULL;
        remember(registry, transaction, TRANSACTION_LAPSED, registry->now_us);
    }
}

static bool draw_id(char id[ID_SIZE + 1])
{
    uint8_t random[ID_SIZE / 2];
    if (getentropy(random, sizeof random) != 0)
        return false;
    for (size_t i = 0; i < ID_SIZE; i++)
        id[i] = "0123456789abcdef"[random[i / 2] >> i % 2 * 4 & 0xf];
    return true;
}

struct transaction *registry_add(struct registry *registry)
{
    if (registry->by_id.count >= registry->count_max && !list_empty(&registry->ended))
        registry_remove(registry, LIST_HEAD_ITEM(&registry->ended, struct transaction, in_list));
    struct transaction *transaction =
        registry->by_id.count < registry->count_max ? calloc(1, sizeof *transaction) : NULL;
    if (!transaction || !draw_id(transaction->id) || !(transaction->held = json_object())) {
        free(transaction);
        return NULL;
    }
    transaction->expiry.fire = on_expiry;
    list_init(&transaction->exchanges);
    list_append(&registry->open, &transaction->in_list);
    table_insert(&registry->by_id, &transaction->node);
    return transaction;
}

void registry_remove(struct registry *registry, struct transaction *transaction)
{
    INVARIANT(list_empty(&transaction->exchanges));
    timers_cancel(&registry->timers, &transaction->expiry);
    table_remove(&registry->by_id, &transaction->node);
    list_remove(&transaction->in_list);
    unknot_close(transaction->session);
    json_decref(transaction->held);
    free(transaction);
}

void registry_end(struct registry *registry, struct transaction *transaction, int64_t now_us)
{
    if (transaction->is_victim)
        remember(registry, transaction, TRANSACTION_RETIRED, now_us);
    else
        registry_remove(registry, transaction);
}

/*
 * Clocks may differ in rate by up to 1%. So the gateway waits 2% longer than it promises, as a site
 * does, and counts the time that the request has spent here 1% short. The caller sent it no later
 * than it arrived, so its count ends no later than the library's.
 */
int64_t registry_renew(struct registry *registry, struct transaction *transaction,
                       int64_t received_us, int64_t now_us)
{
    INVARIANT(transaction->state == TRANSACTION_OPEN);
    int64_t lease_ms = unknot_lease_ms(transaction->session);
    int64_t left_ms = unknot_lease_left_ms(transaction->session);
    left_ms = left_ms == UNKNOT_FOREVER ? 0 : earlier(left_ms, lease_ms);
    int64_t lease_us = lease_ms * MILLISECOND_US;
    /* A lost one may still have locks, so asking after it must not keep it. */
    struct timer *expiry = &transaction->expiry;
    if (left_ms > 0 || !timer_is_set(expiry))
        timers_set(&registry->timers, expiry, later(expiry->at_us, now_us + lease_us / 50 * 51));
    int64_t spent_us = now_us - received_us;
    return left_ms > 0 ? left_ms + (spent_us - spent_us / 100) / MILLISECOND_US : 0;
}

int64_t registry_tick(struct registry *registry, int64_t now_us)
{
    registry->now_us = now_us;
    while (timers_fire_one(&registry->timers, now_us, registry))
        continue;
    return timers_next_us(&registry->timers);
}
