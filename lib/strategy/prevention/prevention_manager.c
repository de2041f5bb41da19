/*
 * The prevention strategy at a key's owner: a notice board. See prevention.h.
 *
 * Every holder of a key that has a board has a mark on it, and that mark goes only with the lock.
 * So a key that the marks show as free is free, however its release and its UNLOCK are spaced.
 */
#include "strategy/prevention/prevention.h"

struct watcher {
    struct list in_list;
    struct txn txn;
    uint64_t wait;
    enum lock_mode mode;
    bool declared, behind;
};

struct notice_board {
    struct board board;
    struct list watchers; /* the oldest first, so that it is the first to hear of a free key */
};

static struct notice_board *find_board(const struct detection *detection, struct bytes key)
{
    return (struct notice_board *)board_find(&marks_state(detection)->boards, key);
}

static void drop_if_unused(struct detection *detection, struct notice_board *board)
{
    if (list_empty(&board->watchers) && list_empty(&board->board.marks))
        board_drop(detection, &marks_state(detection)->boards, &board->board, sizeof *board);
}

enum key_change {
    NEWS_MARKED,
    NEWS_MARKED_WITH_LIST,
    NEWS_GONE
};

static void tell(struct detection *detection, const struct notice_board *board,
                 const struct watcher *watcher, const struct mark *mark, enum key_change news)
{
    if (txn_same(&watcher->txn, &mark->claim.txn))
        return;
    const struct declaration *list = news == NEWS_MARKED_WITH_LIST ? mark->declaration : NULL;
    struct message message = {.kind = news == NEWS_GONE ? MESSAGE_FORGET : MESSAGE_MARKS};
    if (news == NEWS_GONE)
        message.forget = (struct forget_message){.watcher = watcher->txn,
                                                 .wait = watcher->wait,
                                                 .key = board->board.key,
                                                 .mark = mark->claim};
    else
        message.marks = (struct marks_message){.watcher = watcher->txn,
                                               .wait = watcher->wait,
                                               .key = board->board.key,
                                               .mark = mark->claim,
                                               .mode = mark->mode,
                                               .is_firm = mark->firm,
                                               .list = list ? list->keys : NULL,
                                               .list_length = list ? list->count : 0};
    detection_send(detection, watcher->txn.home, &message);
}

static void publish(struct detection *detection, const struct notice_board *board,
                    const struct mark *mark, enum key_change news)
{
    if (!runtime_follows(detection->runtime, "push"))
        return;
    LIST_EACH(struct watcher, watcher, &board->watchers, in_list)
        tell(detection, board, watcher, mark, news);
}

static void send_signal(struct detection *detection, struct signal_message signal)
{
    detection_send(detection, signal.watcher.home,
                   &(struct message){.kind = MESSAGE_SIGNAL, .signal = signal});
}

static void mark_holder(struct detection *detection, struct notice_board *board,
                        const struct entry *holder)
{
    struct claim_id claim = entry_claim_id(holder);
    struct mark *mark = mark_find(&board->board, &claim);
    if (!mark) {
        if (!runtime_follows(detection->runtime, "strangers"))
            return;
        mark = mark_put(detection, &board->board, &claim, holder->mode, NULL);
        mark->firm = true;
        publish(detection, board, mark, NEWS_MARKED);
    }
    mark->holder = holder;
}

static struct notice_board *board_of(struct detection *detection, struct bytes key)
{
    struct notice_board *board = find_board(detection, key);
    if (board)
        return board;
    board = (struct notice_board *)board_add(detection, &marks_state(detection)->boards, key,
                                             sizeof *board);
    list_init(&board->watchers);
    const struct lock *lock = lock_find(detection->owner, key);
    if (lock)
        LIST_EACH(struct entry, holder, &lock->holders, in_list)
            mark_holder(detection, board, holder);
    return board;
}

static void unmark(struct detection *detection, struct notice_board *board, struct mark *mark)
{
    publish(detection, board, mark, NEWS_GONE);
    mark_drop(detection, mark);
    drop_if_unused(detection, board);
}

/* Tells `newcomer`, if any, and each watcher for whom it has changed, whether it is behind. */
static void signal_watchers(struct detection *detection, const struct notice_board *board,
                            const struct watcher *newcomer)
{
    bool older_reader = false, older_writer = false;
    LIST_EACH(struct watcher, watcher, &board->watchers, in_list) {
        bool writer = watcher->declared && watcher->mode == MODE_EXCLUSIVE;
        bool behind = watcher->declared && (older_writer || (writer && older_reader));
        if (watcher == newcomer || behind != watcher->behind)
            send_signal(detection, (struct signal_message){.watcher = watcher->txn,
                                                           .wait = watcher->wait,
                                                           .key = board->board.key,
                                                           .is_behind = behind});
        watcher->behind = behind;
        older_reader |= watcher->declared;
        older_writer |= writer;
    }
}

static void on_watch(struct detection *detection, const struct watch_message *watch)
{
    /* A new era begins once the holders are known, and the agent asks again. */
    if (!manager_knows_holders(detection->owner, watch->key))
        return;
    struct notice_board *board = board_of(detection, watch->key);
    struct watcher *watcher = pool_alloc(&detection->pool, sizeof *watcher);
    *watcher = (struct watcher){.txn = watch->watcher,
                                .wait = watch->wait,
                                .mode = watch->mode,
                                .declared = watch->is_declared};
    struct list *place = board->watchers.previous;
    while (place != &board->watchers &&
           txn_older(&watcher->txn, &CONTAINER_OF(place, struct watcher, in_list)->txn))
        place = place->previous;
    list_insert_after(place, &watcher->in_list);
    LIST_EACH(struct mark, mark, &board->board.marks, in_list)
        tell(detection, board, watcher, mark, NEWS_MARKED_WITH_LIST);
    signal_watchers(detection, board, watcher);
}

static void on_unwatch(struct detection *detection, const struct watch_message *unwatch)
{
    struct notice_board *board = find_board(detection, unwatch->key);
    if (!board)
        return;
    LIST_EACH(struct watcher, watcher, &board->watchers, in_list) {
        if (txn_same(&watcher->txn, &unwatch->watcher)) {
            list_remove(&watcher->in_list);
            pool_free(&detection->pool, watcher, sizeof *watcher);
            break;
        }
    }
    signal_watchers(detection, board, NULL);
    drop_if_unused(detection, board);
}

/* Returns false if the list is neither in the message nor known here. */
static bool place_mark(struct detection *detection, const struct mark_message *message, bool firm)
{
    struct declaration *declaration =
        declaration_take(detection, &message->claim.txn, message->list, message->list_length);
    if (!declaration)
        return false;
    struct notice_board *board = board_of(detection, message->key);
    const struct mark *before = mark_find(&board->board, &message->claim);
    bool list_is_new = !before || !before->declaration;
    struct mark *mark =
        mark_put(detection, &board->board, &message->claim, message->mode, declaration);
    mark->firm = firm;
    publish(detection, board, mark, list_is_new ? NEWS_MARKED_WITH_LIST : NEWS_MARKED);
    return true;
}

/* Such a mark would be taken back at once, after every watcher had been told of it. */
static bool is_taken(const struct detection *detection, const struct mark_message *request)
{
    const struct notice_board *board = find_board(detection, request->key);
    if (!board || !runtime_follows(detection->runtime, "refuse-taken"))
        return false;
    LIST_EACH(struct mark, mark, &board->board.marks, in_list)
        if (mark_conflicts(mark, &request->claim.txn, request->mode) &&
            mark_is_strong(mark, &request->claim.txn))
            return true;
    return false;
}

static void on_mark(struct detection *detection, const struct mark_message *mark)
{
    bool is_placed = !is_taken(detection, mark) && place_mark(detection, mark, false);
    detection_send(detection, mark->claim.txn.home,
                   &(struct message){.kind = MESSAGE_POSITIVE,
                                     .positive = {mark->claim, mark->wait, is_placed}});
}

static void on_unlock(struct detection *detection, const struct mark_message *unlock)
{
    struct notice_board *board = find_board(detection, unlock->key);
    struct mark *mark = board ? mark_find(&board->board, &unlock->claim) : NULL;
    if (mark && !mark->holder)
        unmark(detection, board, mark);
}

void prevention_manager_receive(struct detection *detection, const struct message *message)
{
    const struct watch_message *watch = &message->watch;
    if (message->kind == MESSAGE_WATCH && watch->is_again)
        send_signal(detection, (struct signal_message){.watcher = watch->watcher,
                                                       .wait = watch->wait,
                                                       .is_again = true});
    else if (message->kind == MESSAGE_WATCH)
        on_watch(detection, watch);
    else if (message->kind == MESSAGE_UNWATCH)
        on_unwatch(detection, watch);
    else if (message->kind == MESSAGE_MARK)
        on_mark(detection, &message->mark);
    else if (message->kind == MESSAGE_LOCK)
        place_mark(detection, &message->mark, true);
    else
        on_unlock(detection, &message->mark);
}

bool prevention_manager_holder_added(struct detection *detection, struct entry *holder)
{
    struct notice_board *board = find_board(detection, lock_key(holder->lock));
    if (board)
        mark_holder(detection, board, holder);
    return false;
}

void prevention_manager_holder_removed(struct detection *detection, struct entry *holder)
{
    struct notice_board *board = find_board(detection, lock_key(holder->lock));
    if (!board)
        return;
    LIST_EACH(struct mark, mark, &board->board.marks, in_list) {
        if (mark->holder == holder) {
            unmark(detection, board, mark);
            return;
        }
    }
}
