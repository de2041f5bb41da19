#include "owner/lock.h"

#include "owner/annex.h"
#include "owner/follow.h"
#include "runtime/aside.h"

#include <stdlib.h>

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
    lock = pool_alloc(&owner->runtime->pool, offsetof(struct lock, key) + key.size);
    lock->key_size = (uint16_t)key.size;
    memcpy(lock->key, key.data, key.size);
    table_insert(&owner->locks, &lock->node);
    return lock;
}

void lock_tidy(struct owner *owner, struct lock *lock)
{
    struct pool *pool = &owner->runtime->pool;
    struct queue *queue = lock_queue(lock);
    if (queue && queue->length == 0) {
        LOCK_HOOK(owner, lock, queue_emptied, queue);
        list_remove(&queue->in_list);
        list_remove(&queue->in_unserved);
        lock->has_queue = false;
        lock->start.first_holder = queue->first_holder;
        pool_free(pool, queue, sizeof *queue);
    }
    if (!lock->has_queue && !lock_first_holder(lock)) {
        if (lock->has_annex)
            aside_drop(owner->runtime, lock);
        table_remove(&owner->locks, &lock->node);
        pool_free(pool, lock, offsetof(struct lock, key) + lock->key_size);
    }
}

struct entry *entry_find(const struct owner *owner, const struct claim_id *claim)
{
    struct tenant *tenant = tenant_find(owner, &claim->txn);
    if (!tenant || tenant->txn.epoch != claim->txn.epoch)
        return NULL;
    return ledger_find(&tenant->entries, claim->serial);
}

struct entry *entry_find_seen(const struct owner *owner, const struct claim_id *claim)
{
    struct entry *entry = entry_find(owner, claim);
    return entry && lock_is_seen(owner, entry->lock) ? entry : NULL;
}

mode_set queue_first_modes(const struct queue *queue)
{
    mode_set modes = 0;
    for (enum lock_mode mode = 0; mode < MODE_COUNT; mode++)
        modes |= queue->first_by_mode[mode] > 0 ? mode_bit(mode) : 0;
    return modes;
}

/*
 * Stronger holders come first, so there is no conflict beyond one that fits. Only the transaction
 * at the front can have modes that are not in line: `s` beside `ix`, while it is being restated.
 */
struct entry *entry_next_holder(const struct entry *waiting, const struct entry *after)
{
    struct entry *first = lock_first_holder(waiting->lock);
    for (struct entry *holder = after ? entry_after(after) : first; holder;
         holder = entry_after(holder)) {
        bool conflicts = modes_conflict(holder->mode, waiting->mode);
        if (conflicts && holder->tenant != waiting->tenant)
            return holder;
        if (!conflicts && holder->tenant != first->tenant)
            break;
    }
    return NULL;
}

struct entry *entry_next_blocker(const struct entry *waiting, const struct entry *blocker)
{
    bool is_among_holders = !blocker || blocker->held;
    struct entry *next = is_among_holders ? entry_next_holder(waiting, blocker) : NULL;
    const struct queue *queue = lock_queue(waiting->lock);
    if (next || waiting->mode == MODE_EXCLUSIVE || queue->by_mode[MODE_EXCLUSIVE] == 0)
        return next;
    next = is_among_holders ? lock_first_waiter(waiting->lock) : entry_after(blocker);
    for (; next && next != waiting; next = entry_after(next)) {
        if (next->mode == MODE_EXCLUSIVE && next->tenant != waiting->tenant)
            return next;
    }
    return NULL;
}

/* The strategy may keep state on the queue, and is about to lose sight of it. */
static void make_novel(struct owner *owner, struct lock *lock)
{
    lock->is_novel = true;
    if (!lock->has_queue)
        return;
    /* A client can do this again and again, as it can move: the backstop then takes over. */
    if (!lock_is_seen(owner, lock))
        runtime_disturb_by_move(owner->runtime);
    EACH_WAITER(entry, lock)
        owner->novel_waiters += !entry->bare;
}

static void set_mode(struct owner *owner, struct entry *entry, enum lock_mode mode)
{
    entry->mode = mode;
    if (!mode_is_basic(mode) && !entry->lock->is_novel)
        make_novel(owner, entry->lock);
}

struct entry *entry_create(struct owner *owner, struct tenant *tenant, struct lock *lock,
                           uint64_t serial, enum lock_mode mode)
{
    INVARIANT(tenant->state == TENANT_CURRENT && serial < SERIAL_UNSTATED);
    struct entry *entry = pool_alloc(&owner->runtime->pool, sizeof *entry);
    entry->lock = lock;
    entry->tenant = tenant;
    entry->serial = serial;
    entry->statement = tenant->statement;
    set_mode(owner, entry, mode);
    ledger_add(&tenant->entries, &owner->runtime->pool, serial, entry);
    return entry;
}

static void stamp(const struct owner *owner, struct entry *entry, uint64_t token)
{
    entry->token = token;
    entry->since_wall_ms = (uint64_t)(owner->runtime->time.wall_us / MILLISECOND_US);
}

/*
 * Transactions that hold a key together have at most one mode other than `is` between them. Only
 * the earlier claims of an upgraded one can be stronger than a newcomer, so this walk is short.
 */
static struct entry *holder_to_precede(const struct lock *lock, enum lock_mode mode)
{
    struct entry *next = lock_first_holder(lock);
    if (mode_covers(CONTAINER_OF(next->in_list.previous, struct entry, in_list)->mode, mode))
        return NULL;
    while (next && !mode_covers(mode, next->mode))
        next = entry_after(next);
    return next;
}

static void set_first_holder(struct lock *lock, struct entry *entry)
{
    if (lock->has_queue)
        lock->start.queue->first_holder = entry;
    else
        lock->start.first_holder = entry;
}

static void join_holders(struct lock *lock, struct entry *entry)
{
    struct entry *first = lock_first_holder(lock);
    struct entry *next = first ? holder_to_precede(lock, entry->mode) : NULL;
    if (first)
        list_insert_after((next ? next : first)->in_list.previous, &entry->in_list);
    else
        list_init(&entry->in_list);
    if (next == first)
        set_first_holder(lock, entry);
}

static void note_holders_changed(struct owner *owner, const struct lock *lock)
{
    if (owner->feeds.count > 0)
        follow_note_change(owner, lock_key(lock));
}

bool entry_hold(struct owner *owner, struct entry *entry, uint64_t token)
{
    const struct hooks *hooks = &owner->runtime->hooks;
    INVARIANT(!list_linked(&entry->in_list) && !entry_next_holder(entry, NULL));
    join_holders(entry->lock, entry);
    entry->held = true;
    stamp(owner, entry, token);
    owner->held_count++;
    if (entry->has_terms)
        annex_add_holder(owner, entry);
    note_holders_changed(owner, entry->lock);
    return hooks->strategy->holder_added && lock_is_seen(owner, entry->lock) &&
           hooks->strategy->holder_added(hooks->detection, entry);
}

static struct queue *obtain_queue(struct owner *owner, struct lock *lock)
{
    if (!lock->has_queue) {
        struct queue *queue = pool_alloc(&owner->runtime->pool, sizeof *queue);
        queue->lock = lock;
        queue->first_holder = lock->start.first_holder;
        list_init(&queue->entries);
        list_append(&owner->queues, &queue->in_list);
        lock->start.queue = queue;
        lock->has_queue = true;
    }
    return lock->start.queue;
}

/* Searching a long queue for each of its waiters would be quadratic: it is sorted once instead. */
static struct list *place_for(struct queue *queue, const struct entry *entry, bool by_ticket)
{
    enum {
        SEARCH_MAX = 32
    };
    struct list *place = entry->first_in_line ? &queue->entries : queue->entries.previous;
    for (size_t passed = 0; by_ticket && place != &queue->entries; place = place->previous) {
        const struct entry *ahead = CONTAINER_OF(place, struct entry, in_list);
        queue->is_unsorted |= passed++ == SEARCH_MAX;
        if (ahead->first_in_line || ahead->token <= entry->token || queue->is_unsorted)
            break;
    }
    return place;
}

struct sort_item {
    uint64_t ticket; /* 0 for one that is first in line */
    size_t place;
    struct entry *entry;
};

static int compare_items(const void *one, const void *other)
{
    const struct sort_item *a = one, *b = other;
    if (a->ticket != b->ticket)
        return a->ticket < b->ticket ? -1 : 1;
    return a->place < b->place ? -1 : 1;
}

void queue_sort(struct owner *owner, struct queue *queue)
{
    struct sort_item *all = arena_alloc(&owner->runtime->scratch, queue->length * sizeof *all);
    size_t count = 0;
    runtime_disturb(owner->runtime);
    LIST_EACH(struct entry, entry, &queue->entries, in_list) {
        all[count] = (struct sort_item){entry->first_in_line ? 0 : entry->token, count, entry};
        count++;
    }
    qsort(all, count, sizeof *all, compare_items);
    list_init(&queue->entries);
    for (size_t i = 0; i < count; i++)
        list_append(&queue->entries, &all[i].entry->in_list);
    queue->is_unsorted = false;
    owner->runtime->stats.steps += count;
}

/* `change` is 1 for an entry that has joined the queue, and -1 for one that has left. */
static void count_waiter(struct owner *owner, const struct entry *entry, int change)
{
    struct queue *queue = lock_queue(entry->lock);
    queue->length += change;
    queue->by_mode[entry->mode] += change;
    queue->first_by_mode[entry->mode] += entry->first_in_line ? change : 0;
    owner->waiting_count += change;
    owner->novel_waiters += entry->lock->is_novel && !entry->bare ? change : 0;
}

void entry_enqueue(struct owner *owner, struct entry *entry, uint64_t ticket, bool by_ticket)
{
    INVARIANT(!list_linked(&entry->in_list));
    struct queue *queue = obtain_queue(owner, entry->lock);
    stamp(owner, entry, ticket);
    if (!by_ticket && queue->own_tickets_from == 0)
        queue->own_tickets_from = ticket;
    list_insert_after(place_for(queue, entry, by_ticket), &entry->in_list);
    count_waiter(owner, entry, 1);
    owner->runtime->waits_served++;
    queue->is_loosened |= entry->first_in_line && !entry_next_holder(entry, NULL);
    queue->is_mixed |= entry->lock->is_novel && !lock_first_holder(entry->lock);
}

void entry_put_first(struct owner *owner, struct entry *entry)
{
    struct queue *queue = lock_queue(entry->lock);
    count_waiter(owner, entry, -1);
    list_remove(&entry->in_list);
    entry->first_in_line = true;
    list_insert_after(&queue->entries, &entry->in_list);
    count_waiter(owner, entry, 1);
    queue->is_loosened |= !entry_next_holder(entry, NULL);
}

static void stop_holding(struct owner *owner, struct entry *entry)
{
    struct lock *lock = entry->lock;
    LOCK_HOOK(owner, lock, holder_removed, entry);
    if (entry == lock_first_holder(lock))
        set_first_holder(lock, entry_after(entry));
    list_remove(&entry->in_list);
    owner->held_count--;
    entry->held = false;
    if (entry->has_terms)
        annex_remove_holder(owner, entry);
    if (lock->has_queue && queue_first_modes(lock_queue(lock)) & mode_conflicts(entry->mode))
        lock_queue(lock)->is_loosened = true;
    note_holders_changed(owner, lock);
}

void entry_detach(struct owner *owner, struct entry *entry, bool granted)
{
    if (entry->held) {
        stop_holding(owner, entry);
    } else if (list_linked(&entry->in_list)) {
        LOCK_HOOK(owner, entry->lock, entry_leaving, entry, granted);
        list_remove(&entry->in_list);
        entry->is_marked = false;
        count_waiter(owner, entry, -1);
    }
}

void entry_lower(struct owner *owner, struct entry *entry, uint64_t serial, enum lock_mode mode)
{
    struct ledger *entries = &entry->tenant->entries;
    uint64_t since_wall_ms = entry->since_wall_ms;
    INVARIANT(entry->held && entry->mode != MODE_SLOT && mode_covers(entry->mode, mode));
    stop_holding(owner, entry);
    ledger_remove(entries, entry->serial);
    entry->serial = serial;
    ledger_add(entries, &owner->runtime->pool, serial, entry);
    set_mode(owner, entry, mode);
    entry_hold(owner, entry, entry->token);
    entry->since_wall_ms = since_wall_ms;
}

void entry_tell(struct owner *owner, const struct entry *entry, struct message *message)
{
    if (entry_is_stated(entry) && entry->tenant->state == TENANT_CURRENT)
        runtime_send(owner->runtime, entry->tenant->txn.home, message);
}

void entry_free(struct owner *owner, struct entry *entry)
{
    struct tenant *tenant = entry->tenant;
    entry_detach(owner, entry, false);
    if (entry->has_terms)
        entry_set_terms(owner, entry, NULL);
    ledger_remove(entry_is_stated(entry) ? &tenant->entries : &tenant->unstated, entry->serial);
    pool_free(&owner->runtime->pool, entry, sizeof *entry);
}
