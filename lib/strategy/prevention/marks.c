#include "strategy/prevention/marks.h"

static uint64_t hash_declaration(const struct table_node *node, uint64_t seed)
{
    return txn_hash(&CONTAINER_OF(node, struct declaration, node)->txn, seed);
}

static uint64_t hash_claim_on(const struct board *board, const struct claim_id *claim,
                              uint64_t seed)
{
    return hash_number(txn_hash(&claim->txn, seed) ^ hash_number(claim->serial ^ (uintptr_t)board));
}

static uint64_t hash_mark(const struct table_node *node, uint64_t seed)
{
    const struct mark *mark = CONTAINER_OF(node, struct mark, node);
    return hash_claim_on(mark->board, &mark->claim, seed);
}

void marks_start(struct detection *detection)
{
    struct prevention *state = prevention_of(detection);
    uint64_t seed = detection->runtime->config.table_seed;
    table_init(&state->declarations, &detection->pool, hash_declaration, seed);
    table_init(&state->marks, &detection->pool, hash_mark, seed);
    board_table_init(detection, &state->boards);
}

struct declaration *declaration_find(const struct detection *detection, const struct txn *txn)
{
    const struct table *table = &prevention_of(detection)->declarations;
    for (struct table_node *at = table_chain(table, txn_hash(txn, table->seed)); at;
         at = at->next) {
        struct declaration *declaration = CONTAINER_OF(at, struct declaration, node);
        if (txn_same(&declaration->txn, txn))
            return declaration;
    }
    return NULL;
}

static struct declaration *take_known(const struct detection *detection, const struct txn *txn)
{
    struct declaration *declaration = declaration_find(detection, txn);
    if (declaration)
        declaration->references++;
    return declaration;
}

static struct bytes copy_key(char *room, struct bytes key)
{
    if (key.size > 0)
        memcpy(room, key.data, key.size);
    return (struct bytes){room, key.size};
}

struct declaration *declaration_take(struct detection *detection, const struct txn *txn,
                                     const struct declared_key *keys, size_t count)
{
    struct declaration *declaration = take_known(detection, txn);
    if (declaration || count == 0)
        return declaration;
    size_t size = sizeof *declaration + count * sizeof *keys;
    for (size_t i = 0; i < count; i++)
        size += keys[i].key.size;
    declaration = pool_alloc(&detection->pool, size);
    *declaration = (struct declaration){.txn = *txn, .references = 1, .size = size, .count = count};
    char *room = (char *)&declaration->keys[count];
    for (size_t i = 0; i < count; room += keys[i++].key.size)
        declaration->keys[i] =
            (struct declared_key){.key = copy_key(room, keys[i].key), .mode = keys[i].mode};
    table_insert(&prevention_of(detection)->declarations, &declaration->node);
    return declaration;
}

struct declaration *declaration_take_own(struct detection *detection, const struct agent *agent)
{
    struct declaration *known = take_known(detection, &agent->txn);
    if (known)
        return known;
    struct declared_key *keys =
        arena_alloc(&detection->runtime->scratch, agent->declarations_by_key.count * sizeof *keys);
    size_t count = 0;
    LIST_EACH(struct declared, declared, &agent->declarations, in_list)
        keys[count++] = (struct declared_key){.key = {declared->key, declared->key_size},
                                              .mode = declared->mode};
    return declaration_take(detection, &agent->txn, keys, count);
}

void declaration_release(struct detection *detection, struct declaration *declaration)
{
    if (!declaration || --declaration->references > 0)
        return;
    table_remove(&prevention_of(detection)->declarations, &declaration->node);
    pool_free(&detection->pool, declaration, declaration->size);
}

static uint64_t hash_board(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(CONTAINER_OF(node, struct board, node)->key, seed);
}

void board_table_init(struct detection *detection, struct table *boards)
{
    table_init(boards, &detection->pool, hash_board, detection->runtime->config.table_seed);
}

struct board *board_find(const struct table *boards, struct bytes key)
{
    struct table_node *node = table_chain(boards, hash_bytes(key, boards->seed));
    while (node && !bytes_equal(CONTAINER_OF(node, struct board, node)->key, key))
        node = node->next;
    return node ? CONTAINER_OF(node, struct board, node) : NULL;
}

struct board *board_add(struct detection *detection, struct table *boards, struct bytes key,
                        size_t size)
{
    struct board *board = pool_alloc(&detection->pool, size + key.size);
    board->key = copy_key((char *)board + size, key);
    list_init(&board->marks);
    table_insert(boards, &board->node);
    return board;
}

void board_drop(struct detection *detection, struct table *boards, struct board *board, size_t size)
{
    LIST_EACH_SAFE(struct mark, mark, &board->marks, in_list)
        mark_drop(detection, mark);
    table_remove(boards, &board->node);
    pool_free(&detection->pool, board, size + board->key.size);
}

struct mark *mark_find(const struct detection *detection, const struct board *board,
                       const struct claim_id *claim)
{
    const struct table *table = &prevention_of(detection)->marks;
    for (struct table_node *at = table_chain(table, hash_claim_on(board, claim, table->seed)); at;
         at = at->next) {
        struct mark *mark = CONTAINER_OF(at, struct mark, node);
        if (mark->board == board && claim_id_same(&mark->claim, claim))
            return mark;
    }
    return NULL;
}

struct mark *mark_put(struct detection *detection, struct board *board,
                      const struct claim_id *claim, enum lock_mode mode,
                      struct declaration *declaration)
{
    struct mark *mark = mark_find(detection, board, claim);
    if (mark) {
        tally_remove(&board->marked, mark->mode);
        declaration_release(detection, mark->declaration);
    } else {
        mark = pool_alloc(&detection->pool, sizeof *mark);
        *mark = (struct mark){.board = board, .claim = *claim};
        table_insert(&prevention_of(detection)->marks, &mark->node);
        /* The weakest mode goes with all but one, so only it could hide a conflict behind a crowd.
         */
        list_insert_after(mode == MODE_INTENT_SHARED ? board->marks.previous : &board->marks,
                          &mark->in_list);
    }
    mark->declaration = declaration;
    mark->mode = mode;
    tally_add(&board->marked, mode);
    return mark;
}

void mark_drop(struct detection *detection, struct mark *mark)
{
    table_remove(&prevention_of(detection)->marks, &mark->node);
    list_remove(&mark->in_list);
    tally_remove(&mark->board->marked, mark->mode);
    declaration_release(detection, mark->declaration);
    pool_free(&detection->pool, mark, sizeof *mark);
}

bool mark_blocks(const struct mark *mark, const struct txn *txn, enum lock_mode mode,
                 enum counting counting)
{
    bool own = mark->claim.txn.session == txn->session && mark->claim.txn.number == txn->number;
    return !own && modes_conflict(mark->mode, mode) &&
           (counting == ALL_MARKS || mark->is_firm || txn_older(&mark->claim.txn, txn));
}

bool board_blocks(const struct board *board, const struct txn *txn, enum lock_mode mode,
                  enum counting counting)
{
    if (!(board->marked.modes & mode_conflicts(mode)))
        return false;
    LIST_EACH(struct mark, mark, &board->marks, in_list) {
        if (mark_blocks(mark, txn, mode, counting))
            return true;
    }
    return false;
}
