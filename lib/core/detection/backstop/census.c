#include "detection/backstop/census.h"

/* Owners count separately. Ids of one owner are in the order of their numbers. */
static uint64_t id_of(site_id owner, uint64_t number)
{
    return number * SITES_MAX + owner;
}

static uint64_t hash_txn(const struct table_node *node, uint64_t seed)
{
    return txn_hash(&CONTAINER_OF(node, struct counted_txn, node)->txn, seed);
}

static uint64_t hash_lock(const struct table_node *node, uint64_t seed)
{
    return hash_number(CONTAINER_OF(node, struct counted_lock, node)->id ^ seed);
}

static uint64_t hash_claim(const struct table_node *node, uint64_t seed)
{
    return hash_number(CONTAINER_OF(node, struct counted_claim, node)->id ^ seed);
}

void census_init(struct census *census, struct pool *pool, uint64_t seed)
{
    *census = (struct census){.pool = pool};
    table_init(&census->txns, pool, hash_txn, seed);
    table_init(&census->locks, pool, hash_lock, seed);
    table_init(&census->claims, pool, hash_claim, seed);
    list_init(&census->suspects);
}

static struct counted_txn *find_txn(const struct census *census, const struct txn *txn)
{
    struct table_node *node = table_chain(&census->txns, txn_hash(txn, census->txns.seed));
    while (node && !txn_same(&CONTAINER_OF(node, struct counted_txn, node)->txn, txn))
        node = node->next;
    return node ? CONTAINER_OF(node, struct counted_txn, node) : NULL;
}

static struct counted_claim *find_claim(const struct census *census, uint64_t id)
{
    struct table_node *node = table_chain(&census->claims, hash_number(id ^ census->claims.seed));
    while (node && CONTAINER_OF(node, struct counted_claim, node)->id != id)
        node = node->next;
    return node ? CONTAINER_OF(node, struct counted_claim, node) : NULL;
}

static struct counted_txn *obtain_txn(struct census *census, const struct txn *id)
{
    struct counted_txn *txn = find_txn(census, id);
    if (txn)
        return txn;
    txn = pool_alloc(census->pool, sizeof *txn);
    txn->txn = *id;
    list_init(&txn->waits);
    table_insert(&census->txns, &txn->node);
    return txn;
}

static struct counted_lock *obtain_lock(struct census *census, uint64_t id)
{
    struct table_node *node = table_chain(&census->locks, hash_number(id ^ census->locks.seed));
    for (; node; node = node->next) {
        if (CONTAINER_OF(node, struct counted_lock, node)->id == id)
            return CONTAINER_OF(node, struct counted_lock, node);
    }
    struct counted_lock *lock = pool_alloc(census->pool, sizeof *lock);
    lock->id = id;
    table_insert(&census->locks, &lock->node);
    return lock;
}

static struct group *obtain_group(struct census *census, struct counted_lock *lock,
                                  const struct census_row *row)
{
    for (struct group *group = lock->groups; group; group = group->next) {
        if (group->mode == row->mode && group->standing == row->standing)
            return group;
    }
    struct group *group = pool_alloc(census->pool, sizeof *group);
    *group = (struct group){lock->groups, lock, .mode = row->mode, .standing = row->standing};
    list_init(&group->claims);
    return lock->groups = group;
}

void census_tidy_txn(struct census *census, struct counted_txn *txn)
{
    if (txn->claim_count > 0 || txn->vertex.visit)
        return;
    list_remove(&txn->in_suspects);
    table_remove(&census->txns, &txn->node);
    pool_free(census->pool, txn, sizeof *txn);
}

void census_tidy_lock(struct census *census, struct counted_lock *lock)
{
    if (lock->claim_count > 0 || lock->vertex.visit)
        return;
    for (struct group *group = lock->groups, *next; group; group = next) {
        next = group->next;
        pool_free(census->pool, group, sizeof *group);
    }
    table_remove(&census->locks, &lock->node);
    pool_free(census->pool, lock, sizeof *lock);
}

static void suspect(struct census *census, struct counted_txn *txn)
{
    txn->suspected_in = census->hunt_number;
    list_remove(&txn->in_suspects);
    list_append(&census->suspects, &txn->in_suspects);
}

/*
 * A hunt may be under way, and it moves the holders and the waits that it has passed to the back
 * of their lists. So new ones go in front. There no cursor meets them, and no visit can count a
 * claim twice because it has left and come back.
 */
static void join_group(struct counted_claim *claim, struct group *group)
{
    struct list *claims = &group->claims;
    list_insert_after(group->standing == STANDING_HOLDS ? claims : claims->previous,
                      &claim->in_group);
    claim->group = group;
    group->lock->claim_count++;
}

static void join_txn(struct census *census, struct counted_claim *claim,
                     const struct census_row *row)
{
    struct counted_txn *txn = claim->txn = obtain_txn(census, &row->claim.txn);
    txn->claim_count++;
    claim->serial = row->claim.serial;
    claim->is_bare = row->is_bare;
    claim->is_hidden = row->is_hidden;
    claim->aside = row->is_unspoken ? ASIDE_CLAIM : ASIDE_NOTHING;
    claim->passed_in = 0;
    if (row->standing == STANDING_HOLDS)
        return;
    list_insert_after(&txn->waits, &claim->in_waits);
    census->waiting_count++;
    census->crowd += !claim->is_bare;
    census->hidden += claim->is_hidden;
    if (!row->is_unspoken && claim->serial >= txn->newest_serial) {
        txn->newest_serial = claim->serial;
        txn->spare = row->spare;
    }
}

static void leave_group(struct counted_claim *claim)
{
    struct group *group = claim->group;
    if (group->cursor == claim)
        group->cursor = census_next_in_group(claim);
    list_remove(&claim->in_group);
    group->lock->claim_count--;
}

static void leave_txn(struct census *census, struct counted_claim *claim)
{
    struct counted_txn *txn = claim->txn;
    txn->claim_count--;
    if (!list_linked(&claim->in_waits))
        return;
    if (txn->cursor == claim)
        txn->cursor = census_next_wait(claim);
    list_remove(&claim->in_waits);
    census->waiting_count--;
    census->crowd -= !claim->is_bare;
    census->hidden -= claim->is_hidden;
}

static void add_claim(struct census *census, uint64_t id, struct group *group,
                      const struct census_row *row)
{
    struct counted_claim *claim = pool_alloc(census->pool, sizeof *claim);
    claim->id = id;
    table_insert(&census->claims, &claim->node);
    join_group(claim, group);
    join_txn(census, claim, row);
    /* Every edge that a row makes leads to or from its own transaction. One whose only claim has
     * just joined the end of a queue has none that leads to it. */
    struct counted_txn *txn = claim->txn;
    if (!list_empty(&txn->waits) && (txn->claim_count > 1 || row->standing == STANDING_FIRST))
        suspect(census, txn);
}

/* `group` is NULL if the claim has gone. */
static void change_claim(struct census *census, struct counted_claim *claim, struct group *group,
                         const struct census_row *row)
{
    struct counted_txn *txn = claim->txn;
    struct counted_lock *lock = claim->group->lock;
    leave_txn(census, claim);
    if (group != claim->group || group->standing == STANDING_HOLDS) {
        leave_group(claim);
        if (group)
            join_group(claim, group);
    }
    if (group) {
        join_txn(census, claim, row);
        if (!list_empty(&claim->txn->waits))
            suspect(census, claim->txn);
    } else {
        table_remove(&census->claims, &claim->node);
        pool_free(census->pool, claim, sizeof *claim);
    }
    census_tidy_txn(census, txn);
    census_tidy_lock(census, lock);
}

bool census_apply(struct census *census, site_id owner, const struct census_row *row)
{
    uint64_t id = id_of(owner, row->number);
    struct counted_claim *claim = find_claim(census, id);
    struct group *group = NULL;
    if (row->standing != STANDING_GONE && row->standing <= STANDING_FIRST) {
        struct counted_lock *lock = obtain_lock(census, id_of(owner, row->lock_number));
        /* The holders of a semaphore agree on its size. A waiter that does not is refused. */
        if (row->standing == STANDING_HOLDS)
            lock->limit = row->limit;
        group = obtain_group(census, lock, row);
    }
    bool has_moved = claim && group && claim->txn->txn.epoch != row->claim.txn.epoch;
    if (claim)
        change_claim(census, claim, group, row);
    else if (group)
        add_claim(census, id, group, row);
    return has_moved;
}

static void mark_wait(struct counted_txn *txn, uint64_t serial, enum aside aside)
{
    LIST_EACH(struct counted_claim, claim, &txn->waits, in_waits) {
        if (claim->serial == serial) {
            claim->aside = aside;
            return;
        }
    }
}

void census_set_aside(struct census *census, const struct claim_id *waiting, enum aside extent)
{
    struct counted_txn *txn = find_txn(census, &waiting->txn);
    if (txn && extent == ASIDE_WAIT)
        txn->aside_through = txn->newest_serial;
    else if (txn)
        mark_wait(txn, waiting->serial, extent);
}

void census_restore(struct census *census, const struct claim_id *waiting, enum aside extent)
{
    struct counted_txn *txn = find_txn(census, &waiting->txn);
    if (!txn)
        return;
    if (extent == ASIDE_WAIT)
        txn->aside_through = 0;
    else
        mark_wait(txn, waiting->serial, ASIDE_NOTHING);
    suspect(census, txn);
}
