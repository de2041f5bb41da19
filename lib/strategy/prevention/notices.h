/*
 * The prevention strategy at a key's owner: a notice board of marks, and those who watch it.
 *
 * Every holder of a key that has a board has a mark on it, and that mark goes only with the lock.
 * So a key that the marks show as free is free, however its release and its UNLOCK are spaced.
 */
#ifndef STRATEGY_NOTICES_H
#define STRATEGY_NOTICES_H

#include "strategy/prevention/marks.h"

struct notice_board {
    struct board board;
    size_t tentative_count; /* of its marks */
    struct list watchers;   /* the oldest first, so that it is the first to hear of a free key */
    size_t watcher_count;
    struct mode_tally watching; /* as declared, by the watchers that have declared the key */

    /* See lobbies.h. */
    struct mode_tally enrolled;
    struct list holders, newcomers;               /* the two lobbies */
    struct mode_tally in_lobby, holders_in_lobby; /* as declared */
    bool has_opened; /* a mark has changed in a way that may let someone in `holders` pass */
    struct list in_busy;
};

struct notice_board *notices_find(const struct detection *detection, struct bytes key);
/* Finds or makes it. */
struct notice_board *notices_of(struct detection *detection, struct bytes key);
/* Frees the board if nothing is on it, and nobody has an interest in it. */
void notices_tidy(struct detection *detection, struct notice_board *board);

/* Places or changes a mark, and tells the watchers. Takes over the reference to `list`. */
void notices_post(struct detection *detection, struct notice_board *board,
                  const struct claim_id *claim, enum lock_mode mode, struct declaration *list,
                  bool is_firm);
void notices_send_positive(struct detection *detection, struct positive_message positive);

void notices_on_watch(struct detection *detection, const struct watch_message *watch);
/* A MARK that follows a look. */
void notices_on_mark(struct detection *detection, const struct mark_message *mark);
void notices_add_holder(struct detection *detection, const struct entry *holder);

/* Tells the holders that have asked for it that `txn` is waiting for the key. */
void notices_tell_wanted(struct detection *detection, const struct notice_board *board,
                         const struct txn *txn, enum lock_mode mode);
/* Whether a watcher is waiting for the key, and the holder is in its way. */
bool notices_is_wanted(const struct notice_board *board, const struct entry *holder);

/* These return the board, if there is one, for lobbies_settle. */
struct notice_board *notices_unwatch(struct detection *detection, const struct txn *txn,
                                     struct bytes key);
struct notice_board *notices_on_lock(struct detection *detection, const struct mark_message *lock);
struct notice_board *notices_on_unlock(struct detection *detection,
                                       const struct mark_message *unlock);
struct notice_board *notices_remove_holder(struct detection *detection, const struct entry *holder);

#endif
