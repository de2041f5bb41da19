#include "strategy/prevention/notices.h"

#include "owner/annex.h"

enum {
    WATCHERS_MAX = 256, /* of one key: each hears of its every change */
    NEWS_BYTES = 256,   /* what a message counts as, beside any list in it */
    NEWS_BYTES_PER_US = 128,
    NEWS_CREDIT_US = 16 * MILLISECOND_US
};

struct watcher {
    struct list in_list;
    struct txn txn;
    uint64_t wait;
    enum lock_mode mode, wanted; /* MODE_NONE if it is not waiting for this key */
    bool is_declared, is_behind;
    bool is_cut_off; /* it has been told that this is too much for us, and hears no more */
};

struct notice_board *notices_find(const struct detection *detection, struct bytes key)
{
    return (struct notice_board *)board_find(&prevention_of(detection)->boards, key);
}

void notices_tidy(struct detection *detection, struct notice_board *board)
{
    if (board->watcher_count > 0 || !list_empty(&board->board.marks) || board->enrolled.modes ||
        board->in_lobby.modes)
        return;
    list_remove(&board->in_busy);
    board_drop(detection, &prevention_of(detection)->boards, &board->board, sizeof *board);
}

static void send_signal(struct detection *detection, struct signal_message signal)
{
    detection_send(detection, signal.watcher.home,
                   &(struct message){.kind = MESSAGE_SIGNAL, .signal = signal});
}

static void send_too_much(struct detection *detection, const struct txn *watcher, uint64_t wait)
{
    send_signal(detection,
                (struct signal_message){.watcher = *watcher, .wait = wait, .is_too_much = true});
}

/*
 * News grows with watchers times marks times lists, so it is paid for with time: a site sends it at
 * a fixed rate at most, and may run a little ahead. A home of the first release cannot be refused.
 */
static bool can_afford(struct detection *detection, const struct watcher *watcher,
                       const struct declaration *list)
{
    int64_t *paid_us = &prevention_of(detection)->news_paid_us;
    int64_t now_us = detection->runtime->time.now_us;
    if (is_first_release(detection, watcher->txn.home))
        return true;
    if (*paid_us - now_us > NEWS_CREDIT_US)
        return false;
    *paid_us = later(*paid_us, now_us) +
               (int64_t)(NEWS_BYTES + (list ? list->size : 0)) / NEWS_BYTES_PER_US;
    return true;
}

enum key_change {
    NEWS_MARKED,
    NEWS_MARKED_WITH_LIST,
    NEWS_GONE
};

static void tell(struct detection *detection, struct watcher *watcher, const struct mark *mark,
                 enum key_change news)
{
    const struct declaration *list = news == NEWS_MARKED_WITH_LIST ? mark->declaration : NULL;
    if (watcher->is_cut_off || txn_same(&watcher->txn, &mark->claim.txn))
        return;
    if (!can_afford(detection, watcher, list)) {
        watcher->is_cut_off = true;
        send_too_much(detection, &watcher->txn, watcher->wait);
        return;
    }
    struct message message = {.kind = news == NEWS_GONE ? MESSAGE_FORGET : MESSAGE_MARKS};
    if (news == NEWS_GONE)
        message.forget = (struct forget_message){.watcher = watcher->txn,
                                                 .wait = watcher->wait,
                                                 .key = mark->board->key,
                                                 .mark = mark->claim};
    else
        message.marks = (struct marks_message){.watcher = watcher->txn,
                                               .wait = watcher->wait,
                                               .key = mark->board->key,
                                               .mark = mark->claim,
                                               .mode = mark->mode,
                                               .is_firm = mark->is_firm,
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
        tell(detection, watcher, mark, news);
}

/* For a mark that is about to go or to change. A mark of its own is in nobody's way, hence the 2.
 */
static void discount(struct notice_board *board, const struct mark *mark, bool is_going)
{
    if (!mark->is_firm)
        board->has_opened |= --board->tentative_count == 0;
    board->has_opened |= is_going && board->board.marked.counts[mark->mode] <= 2;
}

void notices_post(struct detection *detection, struct notice_board *board,
                  const struct claim_id *claim, enum lock_mode mode, struct declaration *list,
                  bool is_firm)
{
    const struct mark *before = mark_find(detection, &board->board, claim);
    bool list_is_new = !before || !before->declaration;
    if (before)
        discount(board, before, before->mode != mode);
    struct mark *mark = mark_put(detection, &board->board, claim, mode, list);
    mark->is_firm = is_firm;
    board->tentative_count += !is_firm;
    publish(detection, board, mark, list_is_new ? NEWS_MARKED_WITH_LIST : NEWS_MARKED);
}

static void unmark(struct detection *detection, struct notice_board *board, struct mark *mark)
{
    publish(detection, board, mark, NEWS_GONE);
    discount(board, mark, true);
    mark_drop(detection, mark);
}

static void mark_holder(struct detection *detection, struct notice_board *board,
                        const struct entry *holder)
{
    struct claim_id claim = entry_claim_id(holder);
    if (!mark_find(detection, &board->board, &claim) &&
        runtime_follows(detection->runtime, "strangers"))
        notices_post(detection, board, &claim, holder->mode, NULL, true);
    struct mark *mark = mark_find(detection, &board->board, &claim);
    if (mark)
        mark->is_held = true;
}

struct notice_board *notices_of(struct detection *detection, struct bytes key)
{
    struct notice_board *board = notices_find(detection, key);
    if (board)
        return board;
    board = (struct notice_board *)board_add(detection, &prevention_of(detection)->boards, key,
                                             sizeof *board);
    list_init(&board->watchers);
    list_init(&board->holders);
    list_init(&board->newcomers);
    const struct lock *lock = lock_find(detection->owner, key);
    if (lock)
        EACH_HOLDER(holder, lock)
            mark_holder(detection, board, holder);
    return board;
}

void notices_add_holder(struct detection *detection, const struct entry *holder)
{
    struct notice_board *board = notices_find(detection, lock_key(holder->lock));
    if (board)
        mark_holder(detection, board, holder);
}

struct notice_board *notices_remove_holder(struct detection *detection, const struct entry *holder)
{
    struct notice_board *board = notices_find(detection, lock_key(holder->lock));
    struct claim_id claim = entry_claim_id(holder);
    struct mark *mark = board ? mark_find(detection, &board->board, &claim) : NULL;
    if (mark)
        unmark(detection, board, mark);
    return board;
}

/* Tells `newcomer`, if any, and each watcher for whom it has changed, whether it is behind. */
static void signal_watchers(struct detection *detection, const struct notice_board *board,
                            const struct watcher *newcomer)
{
    mode_set older = 0;
    LIST_EACH(struct watcher, watcher, &board->watchers, in_list) {
        bool is_behind = watcher->is_declared && (mode_conflicts(watcher->mode) & older);
        if (watcher == newcomer || is_behind != watcher->is_behind)
            send_signal(detection, (struct signal_message){.watcher = watcher->txn,
                                                           .wait = watcher->wait,
                                                           .key = board->board.key,
                                                           .is_behind = is_behind});
        watcher->is_behind = is_behind;
        older |= watcher->is_declared ? mode_bit(watcher->mode) : 0;
    }
}

/* Of one more. The first may be all that keeps the board. */
static size_t watcher_bytes(const struct notice_board *board)
{
    return sizeof(struct watcher) +
           (board->watcher_count == 0 ? sizeof *board + board->board.key.size : 0);
}

static struct watcher *add_watcher(struct detection *detection, struct notice_board *board,
                                   const struct watch_message *watch)
{
    struct watcher *watcher = pool_alloc(&detection->pool, sizeof *watcher);
    *watcher = (struct watcher){.txn = watch->watcher,
                                .wait = watch->wait,
                                .mode = watch->mode,
                                .wanted = watch->is_wanted ? watch->wanted : MODE_NONE,
                                .is_declared = watch->is_declared};
    struct list *place = board->watchers.previous;
    while (place != &board->watchers &&
           txn_older(&watcher->txn, &CONTAINER_OF(place, struct watcher, in_list)->txn))
        place = place->previous;
    list_insert_after(place, &watcher->in_list);
    prevention_of(detection)->look_bytes += watcher_bytes(board);
    board->watcher_count++;
    if (watcher->is_declared)
        tally_add(&board->watching, watcher->mode);
    return watcher;
}

static void remove_watcher(struct detection *detection, struct notice_board *board,
                           struct watcher *watcher)
{
    list_remove(&watcher->in_list);
    board->watcher_count--;
    prevention_of(detection)->look_bytes -= watcher_bytes(board);
    if (watcher->is_declared)
        tally_remove(&board->watching, watcher->mode);
    pool_free(&detection->pool, watcher, sizeof *watcher);
}

/* Returns false if the watcher is not to have an answer. */
static bool watch_key(struct detection *detection, const struct watch_message *watch,
                      bool always_signals)
{
    /* A new era begins once the holders are known, and the agent asks again. */
    if (!manager_knows_holders(detection->owner, watch->key))
        return false;
    struct notice_board *board = notices_find(detection, watch->key);
    if ((looks_are_too_large(detection) || (board && board->watcher_count >= WATCHERS_MAX)) &&
        !is_first_release(detection, watch->watcher.home)) {
        send_too_much(detection, &watch->watcher, watch->wait);
        return false;
    }
    board = notices_of(detection, watch->key);
    struct watcher *watcher = add_watcher(detection, board, watch);
    LIST_EACH(struct mark, mark, &board->board.marks, in_list) {
        if (watcher->is_cut_off)
            return false;
        tell(detection, watcher, mark, NEWS_MARKED_WITH_LIST);
    }
    if (always_signals || watch->is_declared)
        signal_watchers(detection, board, always_signals ? watcher : NULL);
    if (watch->is_wanted)
        notices_tell_wanted(detection, board, &watch->watcher, watch->wanted);
    return !watcher->is_cut_off;
}

void notices_on_watch(struct detection *detection, const struct watch_message *watch)
{
    if (!watch->is_again && watch->list_length == 0) {
        watch_key(detection, watch, true);
        return;
    }
    struct watch_message each = *watch;
    for (size_t i = 0; i < watch->list_length; i++) {
        each.key = watch->list[i].key;
        each.mode = watch->list[i].mode;
        if (!watch_key(detection, &each, false))
            return;
    }
    send_signal(detection, (struct signal_message){
                               .watcher = watch->watcher, .wait = watch->wait, .is_again = true});
}

void notices_tell_wanted(struct detection *detection, const struct notice_board *board,
                         const struct txn *txn, enum lock_mode mode)
{
    struct lock *lock = lock_find(detection->owner, board->board.key);
    if (lock && lock->has_annex)
        annex_tell_wanted(detection->owner, lock, txn, mode);
}

bool notices_is_wanted(const struct notice_board *board, const struct entry *holder)
{
    LIST_EACH(struct watcher, watcher, &board->watchers, in_list) {
        if (modes_conflict(watcher->wanted, holder->mode) &&
            !txn_same(&watcher->txn, &holder->tenant->txn))
            return true;
    }
    return false;
}

struct notice_board *notices_unwatch(struct detection *detection, const struct txn *txn,
                                     struct bytes key)
{
    struct notice_board *board = notices_find(detection, key);
    if (!board)
        return NULL;
    LIST_EACH(struct watcher, watcher, &board->watchers, in_list) {
        if (txn_same(&watcher->txn, txn)) {
            bool was_declared = watcher->is_declared;
            remove_watcher(detection, board, watcher);
            if (was_declared)
                signal_watchers(detection, board, NULL);
            break;
        }
    }
    return board;
}

/* NULL if the list is neither in the message nor known here. */
static struct notice_board *place_mark(struct detection *detection,
                                       const struct mark_message *message, bool is_firm)
{
    struct declaration *list =
        declaration_take(detection, &message->claim.txn, message->list, message->list_length);
    if (!list)
        return NULL;
    struct notice_board *board = notices_of(detection, message->key);
    notices_post(detection, board, &message->claim, message->mode, list, is_firm);
    return board;
}

/* Such a mark would be taken back at once, after every watcher had been told of it. */
static bool is_taken(const struct detection *detection, const struct mark_message *request)
{
    const struct notice_board *board = notices_find(detection, request->key);
    return board && runtime_follows(detection->runtime, "refuse-taken") &&
           board_blocks(&board->board, &request->claim.txn, request->mode, STRONG_MARKS);
}

void notices_send_positive(struct detection *detection, struct positive_message positive)
{
    detection_send(detection, positive.claim.txn.home,
                   &(struct message){.kind = MESSAGE_POSITIVE, .positive = positive});
}

void notices_on_mark(struct detection *detection, const struct mark_message *mark)
{
    bool is_placed = !is_taken(detection, mark) && place_mark(detection, mark, false);
    notices_send_positive(detection, (struct positive_message){.claim = mark->claim,
                                                               .wait = mark->wait,
                                                               .is_placed = is_placed});
}

struct notice_board *notices_on_lock(struct detection *detection, const struct mark_message *lock)
{
    return place_mark(detection, lock, true);
}

struct notice_board *notices_on_unlock(struct detection *detection,
                                       const struct mark_message *unlock)
{
    struct notice_board *board = notices_find(detection, unlock->key);
    struct mark *mark = board ? mark_find(detection, &board->board, &unlock->claim) : NULL;
    if (mark && !mark->is_held)
        unmark(detection, board, mark);
    return board;
}
