#include "strategy/prevention/lobbies.h"

#include "strategy/prevention/muster.h"

enum {
    PASSES_PER_EVENT = 64,
    LOBBIES_REST_US = 200
};

/* A transaction whose list this owner has counted on its boards. */
struct enrolment {
    struct table_node node;
    struct declaration *list;
    size_t next_key; /* of the list: the enrolment has passed the lobbies of those before it */
    size_t wanted_key;

    /* It waits in one lobby at a time, with its ENROL or with a MARK. */
    struct notice_board *board; /* NULL if in none */
    struct list in_lobby;
    enum lock_mode declared;
    struct mark_message request; /* without its key and list. An ENROL's claim has serial 0 */
};

static uint64_t hash_enrolment(const struct table_node *node, uint64_t seed)
{
    return txn_hash(&CONTAINER_OF(node, struct enrolment, node)->list->txn, seed);
}

void lobbies_start(struct detection *detection)
{
    table_init(&prevention_of(detection)->enrolments, &detection->pool, hash_enrolment,
               detection->runtime->config.table_seed);
}

static struct enrolment *find_enrolment(const struct detection *detection, const struct txn *txn)
{
    const struct table *table = &prevention_of(detection)->enrolments;
    for (struct table_node *at = table_chain(table, txn_hash(txn, table->seed)); at;
         at = at->next) {
        struct enrolment *enrolment = CONTAINER_OF(at, struct enrolment, node);
        if (txn_same(&enrolment->list->txn, txn))
            return enrolment;
    }
    return NULL;
}

static bool is_ours(const struct detection *detection, struct bytes key)
{
    return key.size > 0 && view_owner(detection->cluster->view, key) == detection->runtime->self;
}

static void note_request(struct enrolment *enrolment, const struct mark_message *request)
{
    enrolment->request = *request;
    enrolment->request.key = (struct bytes){0};
    enrolment->request.list = NULL;
}

static void answer(struct detection *detection, const struct mark_message *request,
                   struct positive_message positive)
{
    positive.claim = request->claim;
    positive.wait = request->wait;
    notices_send_positive(detection, positive);
}

static void join_lobby(struct enrolment *enrolment, struct notice_board *board,
                       enum lock_mode declared)
{
    INVARIANT(!enrolment->board);
    enrolment->board = board;
    enrolment->declared = declared;
    list_append(enrolment->request.is_holder ? &board->holders : &board->newcomers,
                &enrolment->in_lobby);
    tally_add(&board->in_lobby, declared);
    if (enrolment->request.is_holder)
        tally_add(&board->holders_in_lobby, declared);
}

/* Returns the board of the lobby, or NULL. */
static struct notice_board *leave_lobby(struct enrolment *enrolment)
{
    struct notice_board *board = enrolment->board;
    if (!board)
        return NULL;
    enrolment->board = NULL;
    list_remove(&enrolment->in_lobby);
    tally_remove(&board->in_lobby, enrolment->declared);
    if (enrolment->request.is_holder)
        tally_remove(&board->holders_in_lobby, enrolment->declared);
    return board;
}

/* Whether one who holds nothing must let others go first. `ahead` are those in the lobby before it.
 */
static bool is_barred(const struct detection *detection, const struct notice_board *board,
                      const struct mode_tally *ahead, enum lock_mode declared)
{
    return (mode_conflicts(declared) & (ahead->modes | board->watching.modes)) &&
           runtime_follows(detection->runtime, "bar");
}

/* Answers the ENROL once it has passed every key but the one that its MARK will wait for. */
static void pass_keys(struct detection *detection, struct enrolment *enrolment)
{
    const struct declaration *list = enrolment->list;
    while (enrolment->next_key < list->count) {
        size_t at = enrolment->next_key++;
        const struct declared_key *key = &list->keys[at];
        struct notice_board *board =
            at == enrolment->wanted_key ? NULL : notices_find(detection, key->key);
        if (!board || !is_barred(detection, board, &board->in_lobby, key->mode))
            continue;
        if (enrolment->request.may_wait)
            join_lobby(enrolment, board, key->mode);
        else
            answer(detection, &enrolment->request, (struct positive_message){.is_placed = false});
        return;
    }
    answer(detection, &enrolment->request, (struct positive_message){.is_placed = true});
}

static bool has_room_for(const struct detection *detection, const struct mark_message *enrol)
{
    size_t bytes = runtime_memory_bytes(detection->runtime);
    for (size_t i = 0; i < enrol->list_length; i++)
        bytes += sizeof(struct notice_board) + 2 * enrol->list[i].key.size;
    return bytes <= detection->runtime->config.limits.memory_bytes;
}

/* A holder enrols again in each era. It is never refused, and expects no answer. */
void lobbies_on_enrol(struct detection *detection, const struct mark_message *enrol)
{
    if (enrol->list_length == 0 || find_enrolment(detection, &enrol->claim.txn))
        return;
    if (!enrol->is_holder && !has_room_for(detection, enrol)) {
        answer(detection, enrol, (struct positive_message){.is_too_much = true});
        return;
    }
    struct enrolment *enrolment = pool_alloc(&detection->pool, sizeof *enrolment);
    const struct declaration *list = enrolment->list =
        declaration_take(detection, &enrol->claim.txn, enrol->list, enrol->list_length);
    table_insert(&prevention_of(detection)->enrolments, &enrolment->node);
    note_request(enrolment, enrol);
    enrolment->request.claim.serial = 0;
    enrolment->wanted_key = SIZE_MAX;
    for (size_t i = 0; i < list->count; i++) {
        if (is_ours(detection, list->keys[i].key))
            tally_add(&notices_of(detection, list->keys[i].key)->enrolled, list->keys[i].mode);
        if (bytes_equal(list->keys[i].key, enrol->key))
            enrolment->wanted_key = i;
    }
    if (!enrol->is_holder)
        pass_keys(detection, enrolment);
}

void lobbies_on_retract(struct detection *detection, const struct txn *txn)
{
    struct enrolment *enrolment = find_enrolment(detection, txn);
    if (!enrolment)
        return;
    const struct declaration *list = enrolment->list;
    lobbies_settle(detection, leave_lobby(enrolment));
    for (size_t i = 0; i < list->count; i++) {
        if (!is_ours(detection, list->keys[i].key))
            continue;
        struct notice_board *board = notices_find(detection, list->keys[i].key);
        tally_remove(&board->enrolled, list->keys[i].mode);
        notices_tidy(detection, board);
    }
    table_remove(&prevention_of(detection)->enrolments, &enrolment->node);
    declaration_release(detection, enrolment->list);
    pool_free(&detection->pool, enrolment, sizeof *enrolment);
}

/*
 * Whoever enrols later holds nothing yet, and will find this mark when it looks. So if this mark
 * is ever part of a cycle, it was not the last of it to be placed.
 */
static bool is_safe(const struct detection *detection, const struct notice_board *board,
                    const struct mark_message *mark)
{
    mode_set others = board->enrolled.modes;
    if (board->enrolled.counts[mark->declared] == 1)
        others &= ~mode_bit(mark->declared);
    bool is_undeclared =
        !(others & mode_conflicts(mark->mode)) || !runtime_follows(detection->runtime, "enrolled");
    return mark->is_last || (is_undeclared && muster_is_complete(detection));
}

/* Those who will have to look take turns, or they would all watch each other's marks. */
static bool may_place(const struct detection *detection, const struct notice_board *board,
                      const struct mark_message *mark)
{
    return !board_blocks(&board->board, &mark->claim.txn, mark->mode, ALL_MARKS) &&
           (!mark->may_wait || board->tentative_count == 0 || is_safe(detection, board, mark));
}

static void place(struct detection *detection, struct notice_board *board,
                  const struct mark_message *mark)
{
    notices_post(detection, board, &mark->claim, mark->mode,
                 declaration_take(detection, &mark->claim.txn, NULL, 0), false);
    answer(
        detection, mark,
        (struct positive_message){.is_placed = true, .is_safe = is_safe(detection, board, mark)});
}

void lobbies_on_mark(struct detection *detection, const struct mark_message *mark)
{
    /* If the holders are not known yet, a new era begins once they are, and the agent asks again.
     */
    struct enrolment *enrolment = find_enrolment(detection, &mark->claim.txn);
    if (!enrolment || enrolment->board || mark->claim.serial == 0 ||
        !manager_knows_holders(detection->owner, mark->key))
        return;
    struct notice_board *board = notices_of(detection, mark->key);
    bool gives_way = mark->may_wait && !mark->is_holder &&
                     is_barred(detection, board, &board->in_lobby, mark->declared);
    if (!gives_way && may_place(detection, board, mark)) {
        place(detection, board, mark);
    } else if (mark->may_wait) {
        note_request(enrolment, mark);
        join_lobby(enrolment, board, mark->declared);
        notices_tell_wanted(detection, board, &mark->claim.txn, mark->mode);
    } else {
        answer(detection, mark, (struct positive_message){.is_placed = false});
    }
}

void lobbies_on_unlock(struct detection *detection, const struct mark_message *unlock)
{
    struct enrolment *enrolment = find_enrolment(detection, &unlock->claim.txn);
    if (enrolment && enrolment->request.claim.serial == unlock->claim.serial)
        lobbies_settle(detection, leave_lobby(enrolment));
    lobbies_settle(detection, notices_on_unlock(detection, unlock));
}

static bool lobby_wants(const struct list *lobby, const struct entry *holder)
{
    LIST_EACH(struct enrolment, enrolment, lobby, in_lobby) {
        const struct mark_message *request = &enrolment->request;
        if (request->claim.serial != 0 && modes_conflict(request->mode, holder->mode) &&
            !txn_same(&request->claim.txn, &holder->tenant->txn))
            return true;
    }
    return false;
}

bool lobbies_is_wanted(struct detection *detection, const struct entry *holder)
{
    const struct notice_board *board = notices_find(detection, lock_key(holder->lock));
    return board && (lobby_wants(&board->holders, holder) ||
                     lobby_wants(&board->newcomers, holder) || notices_is_wanted(board, holder));
}

static void let_pass(struct detection *detection, struct enrolment *enrolment)
{
    struct notice_board *board = leave_lobby(enrolment);
    if (enrolment->request.claim.serial == 0)
        pass_keys(detection, enrolment);
    else
        place(detection, board, &enrolment->request);
}

static void serve_holders(struct detection *detection, struct notice_board *board, size_t *passes)
{
    LIST_EACH_SAFE(struct enrolment, enrolment, &board->holders, in_lobby) {
        if (*passes == 0)
            return;
        if (board->board.marked.modes & mode_bit(MODE_EXCLUSIVE))
            break;
        if (may_place(detection, board, &enrolment->request)) {
            let_pass(detection, enrolment);
            --*passes;
        }
    }
    board->has_opened = false;
}

static void serve_newcomers(struct detection *detection, struct notice_board *board, size_t *passes)
{
    for (struct enrolment *first;
         *passes > 0 && (first = LIST_HEAD_ITEM(&board->newcomers, struct enrolment, in_lobby));
         --*passes) {
        if (is_barred(detection, board, &board->holders_in_lobby, first->declared) ||
            (first->request.claim.serial != 0 && !may_place(detection, board, &first->request)))
            return;
        let_pass(detection, first);
    }
}

static void serve(struct detection *detection, struct notice_board *board, size_t *passes)
{
    if (board->has_opened)
        serve_holders(detection, board, passes);
    serve_newcomers(detection, board, passes);
    if (*passes == 0) {
        list_append(&prevention_of(detection)->busy_boards, &board->in_busy);
        detection_wake_at(detection, detection->runtime->time.now_us + LOBBIES_REST_US);
    }
    notices_tidy(detection, board);
}

/* Each who passes comes back with a LOCK. If that let more pass, one event would serve them all. */
void lobbies_settle(struct detection *detection, struct notice_board *board)
{
    size_t passes = PASSES_PER_EVENT;
    if (board && !list_linked(&board->in_busy))
        serve(detection, board, &passes);
}

void lobbies_go_on(struct detection *detection)
{
    struct list *busy = &prevention_of(detection)->busy_boards;
    size_t passes = PASSES_PER_EVENT;
    while (passes > 0 && !list_empty(busy)) {
        struct notice_board *board = LIST_HEAD_ITEM(busy, struct notice_board, in_busy);
        list_remove(&board->in_busy);
        serve(detection, board, &passes);
    }
    if (!list_empty(busy))
        detection_wake_at(detection, detection->runtime->time.now_us + LOBBIES_REST_US);
}
