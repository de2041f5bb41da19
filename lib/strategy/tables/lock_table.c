#include "strategy/tables/lock_table.h"

struct listed_lock {
    struct table_node node;
    struct list holders;          /* an exclusive one first */
    struct list writers, readers; /* the queue, each in order of place */
    int64_t front, back;          /* the extreme places given out */
    size_t key_size;
    char key[];
};

struct listed_txn {
    struct table_node node;
    struct list in_list; /* in the table's waiters while `waits` has any */
    struct txn txn;
    struct list waits;
    size_t held;
    uint64_t walk; /* the last that came by */
    struct listed_txn *next_to_visit;
};

struct listed_claim {
    struct table_node node;
    struct list in_lock, in_waits;
    struct listed_lock *lock;
    struct listed_txn *txn;
    uint64_t serial;
    int64_t place;
    enum lock_mode mode;
    bool held;
};

static struct bytes key_of(const struct table_node *node)
{
    const struct listed_lock *lock = CONTAINER_OF(node, struct listed_lock, node);
    return (struct bytes){lock->key, lock->key_size};
}

static struct claim_id id_of(const struct listed_claim *claim)
{
    return (struct claim_id){claim->txn->txn, claim->serial};
}

static uint64_t hash_lock(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(key_of(node), seed);
}

static uint64_t hash_txn(const struct table_node *node, uint64_t seed)
{
    return txn_hash(&CONTAINER_OF(node, struct listed_txn, node)->txn, seed);
}

static uint64_t hash_claim(const struct table_node *node, uint64_t seed)
{
    struct claim_id id = id_of(CONTAINER_OF(node, struct listed_claim, node));
    return hash_claim_id(&id, seed);
}

void lock_table_init(struct lock_table *table, struct detection *detection)
{
    *table = (struct lock_table){.pool = &detection->pool};
    table_init(&table->locks, table->pool, hash_lock, detection->runtime->config.table_seed);
    table_init(&table->txns, table->pool, hash_txn, detection->runtime->config.table_seed);
    table_init(&table->claims, table->pool, hash_claim, detection->runtime->config.table_seed);
    list_init(&table->waiters);
}

static struct listed_lock *find_lock(const struct lock_table *table, struct bytes key)
{
    struct table_node *node = table_chain(&table->locks, hash_bytes(key, table->locks.seed));
    while (node && !bytes_equal(key_of(node), key))
        node = node->next;
    return node ? CONTAINER_OF(node, struct listed_lock, node) : NULL;
}

static struct listed_txn *find_txn(const struct lock_table *table, const struct txn *txn)
{
    struct table_node *node = table_chain(&table->txns, txn_hash(txn, table->txns.seed));
    for (; node; node = node->next) {
        struct listed_txn *listed = CONTAINER_OF(node, struct listed_txn, node);
        if (txn_same(&listed->txn, txn))
            return listed;
    }
    return NULL;
}

static struct listed_claim *find_claim(const struct lock_table *table, const struct claim_id *id)
{
    struct table_node *node = table_chain(&table->claims, hash_claim_id(id, table->claims.seed));
    for (; node; node = node->next) {
        struct listed_claim *claim = CONTAINER_OF(node, struct listed_claim, node);
        if (claim->serial == id->serial && txn_same(&claim->txn->txn, &id->txn))
            return claim;
    }
    return NULL;
}

static struct listed_lock *list_lock(struct lock_table *table, struct bytes key)
{
    struct listed_lock *lock = find_lock(table, key);
    if (lock)
        return lock;
    lock = pool_alloc(table->pool, sizeof *lock + key.size);
    lock->key_size = key.size;
    memcpy(lock->key, key.data, key.size);
    list_init(&lock->holders);
    list_init(&lock->writers);
    list_init(&lock->readers);
    table_insert(&table->locks, &lock->node);
    return lock;
}

static struct listed_txn *list_txn(struct lock_table *table, const struct txn *txn)
{
    struct listed_txn *listed = find_txn(table, txn);
    if (listed)
        return listed;
    listed = pool_alloc(table->pool, sizeof *listed);
    listed->txn = *txn;
    list_init(&listed->waits);
    table_insert(&table->txns, &listed->node);
    return listed;
}

static void list_claim(struct lock_table *table, struct bytes key, const struct row *row)
{
    struct listed_lock *lock = list_lock(table, key);
    struct listed_txn *txn = list_txn(table, &row->claim.txn);
    struct listed_claim *claim = pool_alloc(table->pool, sizeof *claim);
    *claim = (struct listed_claim){.lock = lock,
                                   .txn = txn,
                                   .serial = row->claim.serial,
                                   .mode = row->mode,
                                   .held = row->kind == ROW_HOLDS};
    table_insert(&table->claims, &claim->node);

    bool exclusive = claim->mode == MODE_EXCLUSIVE;
    struct list *list = claim->held ? &lock->holders : exclusive ? &lock->writers : &lock->readers;
    bool first = claim->held ? exclusive : row->kind == ROW_JUMPS;
    list_insert_after(first ? list : list->previous, &claim->in_lock);
    if (claim->held) {
        txn->held++;
        return;
    }
    claim->place = first ? --lock->front : ++lock->back;
    list_append(&txn->waits, &claim->in_waits);
    if (!list_linked(&txn->in_list))
        list_append(&table->waiters, &txn->in_list);
}

static struct listed_claim *any_claim(const struct listed_lock *lock)
{
    const struct list *list = !list_empty(&lock->holders)   ? &lock->holders
                              : !list_empty(&lock->writers) ? &lock->writers
                                                            : &lock->readers;
    return LIST_HEAD_ITEM(list, struct listed_claim, in_lock);
}

/* A lock and a transaction go with their last claim. Returns another claim on the lock, or NULL. */
static struct listed_claim *drop_claim(struct lock_table *table, struct listed_claim *claim)
{
    struct listed_lock *lock = claim->lock;
    struct listed_txn *txn = claim->txn;
    table_remove(&table->claims, &claim->node);
    list_remove(&claim->in_lock);
    list_remove(&claim->in_waits);
    txn->held -= claim->held;
    pool_free(table->pool, claim, sizeof *claim);

    if (list_empty(&txn->waits))
        list_remove(&txn->in_list);
    if (list_empty(&txn->waits) && txn->held == 0) {
        table_remove(&table->txns, &txn->node);
        pool_free(table->pool, txn, sizeof *txn);
    }
    struct listed_claim *another = any_claim(lock);
    if (!another) {
        table_remove(&table->locks, &lock->node);
        pool_free(table->pool, lock, sizeof *lock + lock->key_size);
    }
    return another;
}

static void drop_lock(struct lock_table *table, struct listed_lock *lock)
{
    for (struct listed_claim *claim = lock ? any_claim(lock) : NULL; claim;)
        claim = drop_claim(table, claim);
}

void lock_table_clear(struct lock_table *table)
{
    /* The table shrinks on the way, so the buckets may need more than one pass. */
    for (uint64_t bucket = 0; table->locks.count > 0; bucket++) {
        for (struct table_node *node; (node = table_chain(&table->locks, bucket));)
            drop_lock(table, CONTAINER_OF(node, struct listed_lock, node));
    }
}

void lock_table_apply(struct lock_table *table, const struct row *rows, size_t count)
{
    struct bytes key = {0};
    for (const struct row *row = rows; count > 0; row++, count--) {
        if (row->key.size > 0)
            key = row->key;
        if (key.size == 0 || row->kind < ROW_HOLDS || row->kind > ROW_EMPTIED)
            continue;
        if (row->kind == ROW_EMPTIED) {
            drop_lock(table, find_lock(table, key));
            continue;
        }
        struct listed_claim *claim = find_claim(table, &row->claim);
        if (claim)
            drop_claim(table, claim);
        if (row->kind != ROW_LEAVES)
            list_claim(table, key, row);
    }
}

/* Drawing. */

struct walk {
    uint64_t number;
    struct wait_graph *graph;
    struct listed_txn *to_visit;
};

static void visit_later(struct walk *walk, struct listed_txn *txn)
{
    if (txn->walk == walk->number)
        return;
    txn->walk = walk->number;
    txn->next_to_visit = walk->to_visit;
    walk->to_visit = txn;
}

static void follow(struct walk *walk, const struct listed_claim *waiting,
                   const struct listed_claim *blocker)
{
    if (list_empty(&blocker->txn->waits))
        return;
    wait_graph_add(walk->graph, &(struct edge){id_of(waiting), id_of(blocker), !blocker->held});
    visit_later(walk, blocker->txn);
}

static void follow_blockers(struct walk *walk, const struct listed_claim *waiting)
{
    LIST_EACH(struct listed_claim, holder, &waiting->lock->holders, in_lock) {
        if (!modes_conflict(waiting->mode, holder->mode) || !wait_graph_spend(walk->graph, 2))
            break;
        follow(walk, waiting, holder);
    }
    LIST_EACH(struct listed_claim, writer, &waiting->lock->writers, in_lock) {
        if (waiting->mode == MODE_EXCLUSIVE || writer->place > waiting->place ||
            !wait_graph_spend(walk->graph, 1))
            break;
        follow(walk, waiting, writer);
    }
}

static bool may_be_waited_for(struct walk *walk, const struct listed_txn *txn)
{
    if (txn->held > 0)
        return true;
    LIST_EACH(struct listed_claim, claim, &txn->waits, in_waits) {
        if (!wait_graph_spend(walk->graph, 1))
            break;
        if (claim->mode == MODE_EXCLUSIVE && !list_empty(&claim->lock->readers))
            return true;
    }
    return false;
}

static void walk_from(struct walk *walk, struct listed_txn *start)
{
    if (start && start->walk != walk->number && wait_graph_spend(walk->graph, 1) &&
        may_be_waited_for(walk, start))
        visit_later(walk, start);
    while (walk->to_visit && wait_graph_spend(walk->graph, 1)) {
        const struct listed_txn *txn = walk->to_visit;
        walk->to_visit = txn->next_to_visit;
        LIST_EACH(struct listed_claim, claim, &txn->waits, in_waits) {
            if (!wait_graph_spend(walk->graph, 2))
                break;
            follow_blockers(walk, claim);
        }
    }
}

void lock_table_draw(struct lock_table *table, struct wait_graph *graph)
{
    struct walk walk = {.number = ++table->last_walk, .graph = graph};
    LIST_EACH(struct listed_txn, txn, &table->waiters, in_list)
        walk_from(&walk, txn);
}

/* Every edge that a row makes leads to or from the row's own transaction. */
void lock_table_draw_from(struct lock_table *table, const struct row *rows, size_t count,
                          struct wait_graph *graph)
{
    struct walk walk = {.number = ++table->last_walk, .graph = graph};
    for (size_t i = 0; i < count; i++) {
        if (rows[i].kind < ROW_LEAVES)
            walk_from(&walk, find_txn(table, &rows[i].claim.txn));
    }
}
