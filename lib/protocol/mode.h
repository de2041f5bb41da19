/*
 * The modes of a lock. One table says which of them conflict, and the rest follows from it.
 * The five that a client may ask for are those of Gray and others, "Granularity of Locks and
 * Degrees of Consistency in a Shared Data Base", 1976.
 */
#ifndef PROTOCOL_MODE_H
#define PROTOCOL_MODE_H

#include "base/common.h"

/* The numbers are those of the wire, and the first five those of unknot_mode. */
enum lock_mode {
    MODE_EXCLUSIVE,
    MODE_SHARED,
    MODE_INTENT_SHARED,
    MODE_INTENT_EXCLUSIVE,
    MODE_SHARED_INTENT_EXCLUSIVE,
    MODE_SLOT, /* one of a semaphore's slots. It never shares a key with another mode */
    MODE_NONE, /* not held. No claim has it */
    MODE_COUNT = MODE_NONE
};

/* A set of modes, with bit m for mode m. */
typedef unsigned mode_set;

static inline mode_set mode_bit(enum lock_mode mode)
{
    return 1U << mode;
}

/* The modes that another transaction cannot hold beside this one. */
static inline mode_set mode_conflicts(enum lock_mode mode)
{
    enum {
        X = 1 << MODE_EXCLUSIVE,
        S = 1 << MODE_SHARED,
        IS = 1 << MODE_INTENT_SHARED,
        IX = 1 << MODE_INTENT_EXCLUSIVE,
        SIX = 1 << MODE_SHARED_INTENT_EXCLUSIVE,
        SLOT = 1 << MODE_SLOT
    };
    static const uint8_t conflicts[] = {
        [MODE_NONE] = 0,
        [MODE_INTENT_SHARED] = SLOT | X,
        [MODE_INTENT_EXCLUSIVE] = SLOT | X | SIX | S,
        [MODE_SHARED] = SLOT | X | SIX | IX,
        [MODE_SHARED_INTENT_EXCLUSIVE] = SLOT | X | SIX | IX | S,
        [MODE_EXCLUSIVE] = SLOT | X | SIX | IX | S | IS,
        [MODE_SLOT] = X | SIX | IX | S | IS,
    };
    return conflicts[mode];
}

static inline bool modes_conflict(enum lock_mode a, enum lock_mode b)
{
    return (mode_conflicts(a) & mode_bit(b)) != 0;
}

/* Whether holding `have` keeps out everybody that `want` would. */
static inline bool mode_covers(enum lock_mode have, enum lock_mode want)
{
    return (mode_conflicts(want) & ~mode_conflicts(have)) == 0;
}

/* The weakest mode that covers both. A slot can be joined only with a slot, or with none. */
static inline enum lock_mode mode_join(enum lock_mode a, enum lock_mode b)
{
    if (mode_covers(a, b))
        return a;
    return mode_covers(b, a) ? b : MODE_SHARED_INTENT_EXCLUSIVE;
}

/*
 * Whether a waiter needs a soft edge to one that is ahead of it in the queue. It cannot pass that
 * one even if they do not conflict. But if its mode covers the other's, whoever blocks the other
 * blocks it too, and the edge would add nothing.
 */
static inline bool mode_waits_behind(enum lock_mode mode, enum lock_mode ahead)
{
    return !mode_covers(mode, ahead);
}

/* What a path that is locked in `mode` needs on each of its ancestors. */
static inline enum lock_mode mode_intention(enum lock_mode mode)
{
    if (mode == MODE_NONE)
        return MODE_NONE;
    return mode_covers(MODE_SHARED, mode) ? MODE_INTENT_SHARED : MODE_INTENT_EXCLUSIVE;
}

/* Whether it is one of the five. */
static inline bool mode_can_be_asked(unsigned mode)
{
    return mode <= MODE_SHARED_INTENT_EXCLUSIVE;
}

/* Whether version 1 of the protocol has it. */
static inline bool mode_is_basic(enum lock_mode mode)
{
    return mode <= MODE_SHARED;
}

/* "x", "s", "is", "ix", "six", "slot" or "none". */
const char *mode_name(enum lock_mode mode);

/* The same, but "exclusive" and "shared" in full, as reports show them. */
const char *mode_word(enum lock_mode mode);

/* Takes either name of one of the five. */
bool mode_parse(const char *name, enum lock_mode *mode);

#endif
