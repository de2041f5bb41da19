/* The strategies that must keep every guarantee: all but `none` and the printed algorithms. */
#ifndef TESTS_SIM_SOUND_H
#define TESTS_SIM_SOUND_H

#include "core/state.h"
#include "detection/strategy.h"
#include "strategy/registry.h"

static inline bool is_sound(const struct strategy *strategy)
{
    return !strategy->only_simulated && strcmp(strategy->name, "none") != 0;
}

static inline size_t sound_count(void)
{
    size_t count = 0;
    for (size_t i = 0; i < strategy_count(); i++)
        count += is_sound(strategy_at(i));
    return count;
}

/* Takes them in turn, again and again. */
static inline const struct strategy *sound_strategy(uint64_t turn)
{
    size_t count = sound_count(), at = 0;
    INVARIANT(count > 0);
    for (turn %= count; !is_sound(strategy_at(at)) || turn-- > 0;)
        at++;
    return strategy_at(at);
}

#endif
