#include "owner/lock.h"

static uint64_t hash_lock(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(lock_key(CONTAINER_OF(node, struct lock, node)), seed);
}

void locks_init(struct owner *owner)
{
    table_init(&owner->locks, &owner->runtime->pool, hash_lock, owner->runtime->config.table_seed);
    list_init(&owner->queues);
}

struct lock *lock_find(const struct owner *owner, struct bytes key)
{
    for (struct table_node *node = table_chain(&owner->locks, hash_bytes(key, owner->locks.seed));
         node; node = node->next) {
        struct lock *lock = CONTAINER_OF(node, struct lock, node);
        if (bytes_equal(lock_key(lock), key))
            return lock;
    }
    return NULL;
}

struct lock *lock_obtain(struct owner *owner, struct bytes key)
{
    INVARIANT(key.size > 0 && key.size <= KEY_MAX);
    struct lock *lock = lock_find(owner, key);
    if (lock)
        return lock;
    lock = pool_alloc(&owner->runtime->pool, sizeof *lock + key.size);
    list_init(&lock->holders);
    lock->key_size = (uint16_t)key.size;
    memcpy(lock->key, key.data, key.size);
    table_insert(&owner->locks, &lock->node);
    return lock;
}

void lock_tidy(struct owner *owner, struct lock *lock)
{
    struct pool *pool = &owner->runtime->pool;
    struct queue *queue = lock->queue;
    if (queue && queue->length == 0) {
        CALL_HOOK(owner->runtime, queue_emptied, queue);
        list_remove(&queue->in_list);
        pool_free(pool, queue, sizeof *queue);
        lock->queue = NULL;
    }
    if (!lock->queue && list_empty(&lock->holders)) {
        table_remove(&owner->locks, &lock->node);
        pool_free(pool, lock, sizeof *lock + lock->key_size);
    }
}

struct entry *entry_find(const struct owner *owner, const struct claim_id *claim)
{
    struct tenant *tenant = tenant_find(owner, &claim->txn);
    if (!tenant || tenant->txn.epoch != claim->txn.epoch)
        return NULL;
    return ledger_find(&tenant->entries, claim->serial);
}

struct entry *entry_next_holder(const struct entry *waiting, const struct entry *after)
{
    const struct list *holders = &waiting->lock->holders;
    struct entry *holder = after ? LIST_NEXT_ITEM(holders, after, struct entry, in_list)
                                 : LIST_HEAD_ITEM(holders, struct entry, in_list);
    /* Exclusive holders come first, so a reader need look no further than the first shared one. */
    for (; holder && modes_conflict(holder->mode, waiting->mode);
         holder = LIST_NEXT_ITEM(holders, holder, struct entry, in_list)) {
        if (holder->tenant != waiting->tenant)
            return holder;
    }
    return NULL;
}

struct entry *entry_next_blocker(const struct entry *waiting, const struct entry *blocker)
{
    bool is_among_holders = !blocker || blocker->held;
    struct entry *next = is_among_holders ? entry_next_holder(waiting, blocker) : NULL;
    const struct queue *queue = waiting->lock->queue;
    if (next || waiting->mode == MODE_EXCLUSIVE || queue->writers == 0)
        return next;
    next = is_among_holders ? LIST_HEAD_ITEM(&queue->entries, struct entry, in_list)
                            : LIST_NEXT_ITEM(&queue->entries, blocker, struct entry, in_list);
    for (; next && next != waiting;
         next = LIST_NEXT_ITEM(&queue->entries, next, struct entry, in_list)) {
        if (next->mode == MODE_EXCLUSIVE && next->tenant != waiting->tenant)
            return next;
    }
    return NULL;
}

struct entry *entry_create(struct owner *owner, struct tenant *tenant, struct lock *lock,
                           uint64_t serial, enum lock_mode mode)
{
    INVARIANT(tenant->state == TENANT_CURRENT && serial < SERIAL_UNSTATED);
    struct entry *entry = pool_alloc(&owner->runtime->pool, sizeof *entry);
    entry->lock = lock;
    entry->tenant = tenant;
    entry->serial = serial;
    entry->mode = mode;
    ledger_add(&tenant->entries, &owner->runtime->pool, serial, entry);
    return entry;
}

static void stamp(const struct owner *owner, struct entry *entry, uint64_t token)
{
    entry->token = token;
    entry->since_wall_ms = (uint64_t)(owner->runtime->time.wall_us / MILLISECOND_US);
}

bool entry_hold(struct owner *owner, struct entry *entry, uint64_t token)
{
    const struct hooks *hooks = &owner->runtime->hooks;
    struct list *holders = &entry->lock->holders;
    INVARIANT(!list_linked(&entry->in_list) && !entry_next_holder(entry, NULL));
    list_insert_after(entry->mode == MODE_EXCLUSIVE ? holders : holders->previous, &entry->in_list);
    entry->held = true;
    stamp(owner, entry, token);
    owner->held_count++;
    return hooks->strategy->holder_added && hooks->strategy->holder_added(hooks->detection, entry);
}

static struct queue *obtain_queue(struct owner *owner, struct lock *lock)
{
    if (!lock->queue) {
        lock->queue = pool_alloc(&owner->runtime->pool, sizeof *lock->queue);
        lock->queue->lock = lock;
        list_init(&lock->queue->entries);
        list_append(&owner->queues, &lock->queue->in_list);
    }
    return lock->queue;
}

static struct list *place_for(struct queue *queue, const struct entry *entry, bool by_ticket)
{
    struct list *place = entry->first_in_line ? &queue->entries : queue->entries.previous;
    for (; by_ticket && place != &queue->entries; place = place->previous) {
        const struct entry *ahead = CONTAINER_OF(place, struct entry, in_list);
        if (ahead->first_in_line || ahead->token <= entry->token)
            break;
    }
    return place;
}

void entry_enqueue(struct owner *owner, struct entry *entry, uint64_t ticket, bool by_ticket)
{
    INVARIANT(!list_linked(&entry->in_list));
    struct queue *queue = obtain_queue(owner, entry->lock);
    stamp(owner, entry, ticket);
    list_insert_after(place_for(queue, entry, by_ticket), &entry->in_list);
    queue->length++;
    queue->writers += entry->mode == MODE_EXCLUSIVE;
    owner->waiting_count++;
}

void entry_detach(struct owner *owner, struct entry *entry, bool granted)
{
    if (entry->held) {
        list_remove(&entry->in_list);
        owner->held_count--;
        CALL_HOOK(owner->runtime, holder_removed, entry);
        entry->held = false;
    } else if (list_linked(&entry->in_list)) {
        CALL_HOOK(owner->runtime, entry_leaving, entry, granted);
        list_remove(&entry->in_list);
        entry->detection = NULL;
        entry->lock->queue->length--;
        entry->lock->queue->writers -= entry->mode == MODE_EXCLUSIVE;
        owner->waiting_count--;
    }
}

void entry_free(struct owner *owner, struct entry *entry)
{
    struct tenant *tenant = entry->tenant;
    entry_detach(owner, entry, false);
    ledger_remove(entry->serial >= SERIAL_UNSTATED ? &tenant->unstated : &tenant->entries,
                  entry->serial);
    pool_free(&owner->runtime->pool, entry, sizeof *entry);
}
