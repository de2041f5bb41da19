/* The marks of the prevention strategy, which managers keep and agents copy. See prevention.h. */
#ifndef STRATEGY_MARKS_H
#define STRATEGY_MARKS_H

#include "strategy/prevention/prevention.h"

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
    struct table_node node;
    struct list in_list;
    struct board *board;
    struct claim_id claim;
    enum lock_mode mode;
    bool is_firm;
    bool is_held;           /* at the manager, once the claim is granted */
    uint32_t counted_bytes; /* of a copy, towards its look */
    /* NULL for a stranger: a holder whose home has not stated its list in this era. */
    struct declaration *declaration;
};

/* How many there are of each mode, and the set of those of which there are any. */
struct mode_tally {
    uint32_t counts[MODE_COUNT];
    mode_set modes;
};

static inline void tally_add(struct mode_tally *tally, enum lock_mode mode)
{
    tally->counts[mode]++;
    tally->modes |= mode_bit(mode);
}

static inline void tally_remove(struct mode_tally *tally, enum lock_mode mode)
{
    INVARIANT(tally->counts[mode] > 0);
    if (--tally->counts[mode] == 0)
        tally->modes &= ~mode_bit(mode);
}

/* The marks on one key. Managers and agents each embed it at the start of their own record. */
struct board {
    struct table_node node;
    struct bytes key;
    struct list marks;
    struct mode_tally marked;
};

void marks_start(struct detection *detection);

/* NULL if the site has no copy. */
struct declaration *declaration_find(const struct detection *detection, const struct txn *txn);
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

struct mark *mark_find(const struct detection *detection, const struct board *board,
                       const struct claim_id *claim);
/* Finds the claim's mark or adds it. The mark takes over the reference to `declaration`. */
struct mark *mark_put(struct detection *detection, struct board *board,
                      const struct claim_id *claim, enum lock_mode mode,
                      struct declaration *declaration);
void mark_drop(struct detection *detection, struct mark *mark);

enum counting {
    STRONG_MARKS, /* those that are firm, or belong to an older transaction */
    ALL_MARKS
};

/* Whether the mark counts, and is another transaction's in a mode that conflicts. Epochs do not
 * count. */
bool mark_blocks(const struct mark *mark, const struct txn *txn, enum lock_mode mode,
                 enum counting counting);
/* Whether any of the board's does. */
bool board_blocks(const struct board *board, const struct txn *txn, enum lock_mode mode,
                  enum counting counting);

/* The sites that have had some message, and need it only once. */
struct told {
    bool sites[SITE_NONE + 1];
};

static inline bool tell_once(struct told *told, site_id site)
{
    bool first = !told->sites[site];
    told->sites[site] = true;
    return first;
}

#endif
