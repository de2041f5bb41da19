/* The marks of the prevention strategy, which managers keep and agents copy. See prevention.h. */
#ifndef STRATEGY_MARKS_H
#define STRATEGY_MARKS_H

#include "detection/strategy.h"

/* A transaction's declared list. A site keeps one copy, for as long as anything refers to it. */
struct declaration {
    struct table_node node;
    struct txn txn;
    size_t references;
    size_t size;

    /* For the walk that decides what is safe. */
    uint64_t reached_in;
    struct declaration *next_to_read;

    size_t count;
    struct declared_key keys[]; /* the keys' bytes follow */
};

/* A claim that is held, or about to be. */
struct mark {
    struct list in_list;
    struct claim_id claim;
    enum lock_mode mode;
    bool firm;
    /* NULL for a stranger: a holder whose home has not stated its list in this era. */
    struct declaration *declaration;
    const struct entry *holder; /* at the manager, once the claim is granted */
};

/* The marks on one key. Managers and agents each embed it at the start of their own record. */
struct board {
    struct table_node node;
    struct bytes key;
    struct list marks;
};

/* The strategy's state at a site. */
struct prevention {
    struct table declarations;
    struct table boards; /* of the keys that it owns */
    uint64_t last_walk;
};

void marks_start(struct detection *detection);

static inline struct prevention *marks_state(const struct detection *detection)
{
    return detection->state;
}

/* Each returns a reference. The first is NULL if the site has no copy and `count` is 0. */
struct declaration *declaration_take(struct detection *detection, const struct txn *txn,
                                     const struct declared_key *keys, size_t count);
struct declaration *declaration_take_own(struct detection *detection, const struct agent *agent);
/* Does nothing to NULL. */
void declaration_release(struct detection *detection, struct declaration *declaration);

void board_table_init(struct detection *detection, struct table *boards);
struct board *board_find(const struct table *boards, struct bytes key);
/* `size` is that of the record which begins with the board. */
struct board *board_add(struct detection *detection, struct table *boards, struct bytes key,
                        size_t size);
void board_drop(struct detection *detection, struct table *boards, struct board *board,
                size_t size);

struct mark *mark_find(const struct board *board, const struct claim_id *claim);
/* Finds the claim's mark or adds it. The mark takes over the reference to `declaration`. */
struct mark *mark_put(struct detection *detection, struct board *board,
                      const struct claim_id *claim, enum lock_mode mode,
                      struct declaration *declaration);
void mark_drop(struct detection *detection, struct mark *mark);

/* Whether the mark is another transaction's, in a mode that conflicts. Epochs do not count. */
bool mark_conflicts(const struct mark *mark, const struct txn *txn, enum lock_mode mode);

/* Whether `txn` must give way to the mark. */
static inline bool mark_is_strong(const struct mark *mark, const struct txn *txn)
{
    return mark->firm || txn_older(&mark->claim.txn, txn);
}

#endif
