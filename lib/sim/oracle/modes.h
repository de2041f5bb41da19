/* The oracle's own rules of modes, as the manual gives them. It shares none with the sites. */
#ifndef SIM_ORACLE_MODES_H
#define SIM_ORACLE_MODES_H

#include "base/bytes.h"
#include "protocol/mode.h"

/* Whether two transactions may hold a key in these modes. Slots must differ as well. */
static inline bool oracle_compatible(enum lock_mode a, enum lock_mode b)
{
    /* clang-format off */
    static const bool table[MODE_NONE + 1][MODE_NONE + 1] = {
        /*                                x  s  is ix six slot none */
        [MODE_EXCLUSIVE] =               {0, 0, 0, 0, 0,  0,   1},
        [MODE_SHARED] =                  {0, 1, 1, 0, 0,  0,   1},
        [MODE_INTENT_SHARED] =           {0, 1, 1, 1, 1,  0,   1},
        [MODE_INTENT_EXCLUSIVE] =        {0, 0, 1, 1, 0,  0,   1},
        [MODE_SHARED_INTENT_EXCLUSIVE] = {0, 0, 1, 0, 0,  0,   1},
        [MODE_SLOT] =                    {0, 0, 0, 0, 0,  1,   1},
        [MODE_NONE] =                    {1, 1, 1, 1, 1,  1,   1},
    };
    /* clang-format on */
    return table[a][b];
}

static inline bool oracle_covers(enum lock_mode have, enum lock_mode want)
{
    for (enum lock_mode other = 0; other < MODE_COUNT; other++) {
        if (oracle_compatible(have, other) && !oracle_compatible(want, other))
            return false;
    }
    return true;
}

/* The mode that goes with exactly those that both go with. */
static inline enum lock_mode oracle_join(enum lock_mode a, enum lock_mode b)
{
    enum lock_mode weakest = MODE_EXCLUSIVE;
    for (enum lock_mode mode = 0; mode <= MODE_NONE; mode++) {
        if (oracle_covers(mode, a) && oracle_covers(mode, b) && oracle_covers(weakest, mode))
            weakest = mode;
    }
    return weakest;
}

static inline enum lock_mode oracle_intention(enum lock_mode mode)
{
    if (mode == MODE_SHARED || mode == MODE_INTENT_SHARED)
        return MODE_INTENT_SHARED;
    return mode == MODE_NONE ? MODE_NONE : MODE_INTENT_EXCLUSIVE;
}

/* Whether `path` lies below `ancestor`. */
static inline bool oracle_is_below(struct bytes path, struct bytes ancestor)
{
    return path.size > ancestor.size && bytes_start_with(path, ancestor) &&
           path.data[ancestor.size] == '/';
}

#endif
