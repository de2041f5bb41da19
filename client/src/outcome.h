/* What a call leaves for unknot_error, unknot_cycle_at, unknot_slot and unknot_holder_at. */
#ifndef CLIENT_OUTCOME_H
#define CLIENT_OUTCOME_H

#include "base/arena.h"
#include "protocol/terms.h"

#include <unknot.h>

/* Zeroed, it is a success. It owns what it points to. */
struct outcome {
    const char *error;
    unknot_cycle_step *cycle;
    size_t cycle_length;
    uint32_t slot;
    unknot_holder *holders;
    size_t holder_count;
    uint64_t holders_version;
    struct arena arena;
};

void outcome_clear(struct outcome *outcome);

/* Clears it first. Without memory, the error says so and the cycle is left out. */
void outcome_set(struct outcome *outcome, const char *error);
void outcome_add_cycle(struct outcome *outcome, const struct cycle_step *steps, size_t length);

/* Returns false without memory. */
bool outcome_add_roll(struct outcome *outcome, const struct roll *roll);

/* Leaves `from` a success. */
void outcome_move(struct outcome *to, struct outcome *from);

#endif
