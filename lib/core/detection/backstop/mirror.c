#include "detection/backstop/mirror.h"

#include "owner/annex.h"

struct mirrored_lock {
    struct table_node node;
    struct list in_unread;
    const struct lock *lock;
    uint64_t number;
    size_t claim_count;
    /* From these on, its entries may have no record yet. */
    struct entry *next_holder, *next_waiter;
    bool is_shedding; /* `next_waiter` has passed waiters without recording them */
};

struct mirrored_claim {
    struct table_node node;
    struct list in_changed;
    const struct entry *entry; /* NULL once it has gone */
    struct mirrored_lock *lock;
    uint64_t number : 63;
    bool was_sent : 1;
};

static uint64_t hash_lock(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(lock_key(CONTAINER_OF(node, struct mirrored_lock, node)->lock), seed);
}

/* Neither part changes when the session moves. */
static uint64_t hash_entry(const struct mirrored_lock *lock, const struct entry *entry,
                           uint64_t seed)
{
    return txn_hash(&entry->tenant->txn, seed + hash_number(lock->number));
}

static uint64_t hash_claim(const struct table_node *node, uint64_t seed)
{
    const struct mirrored_claim *claim = CONTAINER_OF(node, struct mirrored_claim, node);
    return hash_entry(claim->lock, claim->entry, seed);
}

void mirror_init(struct mirror *mirror, struct detection *detection, site_id detector)
{
    uint64_t seed = detection->runtime->config.table_seed;
    *mirror = (struct mirror){.detection = detection, .detector = detector};
    table_init(&mirror->locks, &detection->pool, hash_lock, seed);
    table_init(&mirror->claims, &detection->pool, hash_claim, seed);
    list_init(&mirror->changed);
    list_init(&mirror->unread);
    mirror->next_queue = LIST_HEAD_ITEM(&detection->owner->queues, struct queue, in_list);
}

static struct mirrored_lock *find_lock(const struct mirror *mirror, const struct lock *lock)
{
    const struct table *locks = &mirror->locks;
    if (locks->count == 0)
        return NULL;
    struct table_node *node = table_chain(locks, hash_bytes(lock_key(lock), locks->seed));
    while (node && CONTAINER_OF(node, struct mirrored_lock, node)->lock != lock)
        node = node->next;
    return node ? CONTAINER_OF(node, struct mirrored_lock, node) : NULL;
}

static struct mirrored_claim *
find_claim(const struct mirror *mirror, const struct mirrored_lock *lock, const struct entry *entry)
{
    const struct table *claims = &mirror->claims;
    struct table_node *node = table_chain(claims, hash_entry(lock, entry, claims->seed));
    while (node && CONTAINER_OF(node, struct mirrored_claim, node)->entry != entry)
        node = node->next;
    return node ? CONTAINER_OF(node, struct mirrored_claim, node) : NULL;
}

static void add_lock(struct mirror *mirror, const struct lock *lock)
{
    struct mirrored_lock *record = pool_alloc(&mirror->detection->pool, sizeof *record);
    record->lock = lock;
    record->number = ++mirror->last_number;
    record->next_holder = lock_first_holder(lock);
    record->next_waiter = lock_first_waiter(lock);
    table_insert(&mirror->locks, &record->node);
    list_append(&mirror->unread, &record->in_unread);
}

static void drop_if_empty(struct mirror *mirror, struct mirrored_lock *lock)
{
    if (lock->claim_count > 0 || lock->next_holder || lock->next_waiter)
        return;
    list_remove(&lock->in_unread);
    table_remove(&mirror->locks, &lock->node);
    pool_free(&mirror->detection->pool, lock, sizeof *lock);
}

static void mark_changed(struct mirror *mirror, struct mirrored_claim *claim)
{
    if (!list_linked(&claim->in_changed))
        list_append(&mirror->changed, &claim->in_changed);
}

static void add_claim(struct mirror *mirror, struct mirrored_lock *lock, const struct entry *entry)
{
    struct mirrored_claim *claim = pool_alloc(&mirror->detection->pool, sizeof *claim);
    *claim = (struct mirrored_claim){.entry = entry, .lock = lock, .number = ++mirror->last_number};
    lock->claim_count++;
    table_insert(&mirror->claims, &claim->node);
    mark_changed(mirror, claim);
}

/* For a lock whose reading was given up for want of memory, and that has a new waiter. */
static void read_again(struct mirror *mirror, struct mirrored_lock *lock)
{
    if (list_linked(&lock->in_unread) || (!lock->next_holder && !lock->next_waiter))
        return;
    lock->next_waiter = lock_first_waiter(lock->lock);
    list_append(&mirror->unread, &lock->in_unread);
}

void mirror_note(struct mirror *mirror, const struct entry *entry)
{
    struct mirrored_lock *lock = find_lock(mirror, entry->lock);
    if (!lock) {
        if (lock_first_waiter(entry->lock))
            add_lock(mirror, entry->lock);
        return;
    }
    if (!entry->held)
        read_again(mirror, lock);
    struct mirrored_claim *claim = find_claim(mirror, lock, entry);
    /* Numbers give the order of a queue, so a waiter gets none before those ahead of it. */
    bool is_in_turn = entry->held || entry->first_in_line || !lock->next_waiter;
    if (claim)
        mark_changed(mirror, claim);
    else if (!entry->lock->has_queue && runtime_lacks_room_for_waits(mirror->detection->runtime))
        lock->next_holder = lock_first_holder(entry->lock);
    else if (is_in_turn)
        add_claim(mirror, lock, entry);
}

static void read_past(struct mirrored_lock *record, const struct entry *entry)
{
    if (record->next_holder == entry)
        record->next_holder = entry_after(entry);
    else if (record->next_waiter == entry)
        record->next_waiter = entry_after(entry);
}

void mirror_note_moving(struct mirror *mirror, const struct entry *entry)
{
    struct mirrored_lock *lock = find_lock(mirror, entry->lock);
    if (!lock)
        return;
    read_past(lock, entry);
    struct mirrored_claim *claim = find_claim(mirror, lock, entry);
    if (claim)
        mark_changed(mirror, claim);
    else
        add_claim(mirror, lock, entry);
}

static void free_claim(struct mirror *mirror, struct mirrored_claim *claim)
{
    list_remove(&claim->in_changed);
    pool_free(&mirror->detection->pool, claim, sizeof *claim);
}

void mirror_note_leaving(struct mirror *mirror, const struct entry *entry)
{
    struct mirrored_lock *lock = find_lock(mirror, entry->lock);
    if (!lock)
        return;
    read_past(lock, entry);
    struct mirrored_claim *claim = find_claim(mirror, lock, entry);
    if (claim) {
        table_remove(&mirror->claims, &claim->node);
        lock->claim_count--;
        claim->entry = NULL;
        if (claim->was_sent)
            mark_changed(mirror, claim);
        else
            free_claim(mirror, claim);
    }
    drop_if_empty(mirror, lock);
}

void mirror_note_emptied(struct mirror *mirror, const struct queue *queue)
{
    if (mirror->next_queue == queue)
        mirror->next_queue =
            LIST_NEXT_ITEM(&mirror->detection->owner->queues, queue, struct queue, in_list);
}

static void read_entry(struct mirror *mirror, struct mirrored_lock *lock)
{
    const struct entry *entry = lock->next_holder ? lock->next_holder : lock->next_waiter;
    if (!entry) {
        list_remove(&lock->in_unread);
        return;
    }
    read_past(lock, entry);
    if (!find_claim(mirror, lock, entry))
        add_claim(mirror, lock, entry);
}

/*
 * With no memory for the rest of the lock, no deadlock through it would be found. So its waiters
 * are refused, but for the bare ones, who are on a cycle only through a waiter that is not bare.
 */
static void shed_waiter(struct mirror *mirror, struct mirrored_lock *lock)
{
    struct entry *waiter = lock->next_waiter;
    if (!waiter) {
        lock->next_waiter = lock_first_waiter(lock->lock);
        list_remove(&lock->in_unread);
    } else if (waiter->bare) {
        read_past(lock, waiter);
    } else {
        manager_crowd_out(mirror->detection->owner, waiter);
    }
}

static void read_lock(struct mirror *mirror, struct mirrored_lock *lock)
{
    bool is_unread = lock->next_holder || lock->next_waiter || lock->is_shedding;
    bool sheds = is_unread && runtime_lacks_room_for_waits(mirror->detection->runtime);
    if (sheds != lock->is_shedding)
        lock->next_waiter = lock_first_waiter(lock->lock);
    lock->is_shedding = sheds;
    (sheds ? shed_waiter : read_entry)(mirror, lock);
}

/* Comes to one more entry or queue. Returns false if there is none. */
static bool read_one(struct mirror *mirror)
{
    struct mirrored_lock *lock = LIST_HEAD_ITEM(&mirror->unread, struct mirrored_lock, in_unread);
    const struct queue *queue = mirror->next_queue;
    if (lock) {
        read_lock(mirror, lock);
    } else if (queue) {
        mirror_note_emptied(mirror, queue);
        if (!find_lock(mirror, queue->lock))
            add_lock(mirror, queue->lock);
    }
    return lock || queue;
}

static struct census_row row_of(const struct owner *owner, const struct mirrored_claim *claim)
{
    const struct entry *entry = claim->entry;
    if (!entry)
        return (struct census_row){.number = claim->number};
    const struct tenant *tenant = entry->tenant;
    enum standing waiting = entry->first_in_line ? STANDING_FIRST : STANDING_QUEUED;
    return (struct census_row){
        .number = claim->number,
        .standing = entry->held ? STANDING_HOLDS : waiting,
        .lock_number = claim->lock->number,
        .claim = entry_claim_id(entry),
        .mode = entry->mode,
        .is_bare = entry->bare,
        .is_hidden = entry->lock->is_novel && !entry->bare,
        .is_unspoken = tenant->state != TENANT_CURRENT || !entry_is_stated(entry),
        .spare = entry->held ? 0 : tenant->spare,
        .limit = entry_limit(owner, entry),
    };
}

static void send_rows(struct mirror *mirror)
{
    struct detection *detection = mirror->detection;
    struct census_row *rows =
        arena_alloc(&detection->runtime->scratch, ROWS_PER_BATCH * sizeof *rows);
    size_t count = 0;
    struct mirrored_claim *claim;
    while (count < ROWS_PER_BATCH &&
           (claim = LIST_HEAD_ITEM(&mirror->changed, struct mirrored_claim, in_changed))) {
        rows[count++] = row_of(detection->owner, claim);
        claim->was_sent = true;
        if (claim->entry)
            list_remove(&claim->in_changed);
        else
            free_claim(mirror, claim);
    }
    mirror->uncounted += count;
    if (count > 0)
        detection_send(detection, mirror->detector,
                       &(struct message){.kind = MESSAGE_ROWS, .rows = {rows, count}});
}

bool mirror_has_work(const struct mirror *mirror)
{
    return mirror->uncounted < ROWS_UNCOUNTED_MAX &&
           (!list_empty(&mirror->changed) || !list_empty(&mirror->unread) || mirror->next_queue);
}

void mirror_work(struct mirror *mirror)
{
    INVARIANT(mirror_has_work(mirror));
    /* No faster than it sends, or rows would still be due long after the detector has filled. */
    for (size_t i = 0; i < ROWS_PER_BATCH && read_one(mirror); i++)
        continue;
    send_rows(mirror);
}
