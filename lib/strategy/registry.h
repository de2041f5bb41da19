/* The strategies, by name. To add one, write its file and give it a line in strategies.def. */
#ifndef STRATEGY_REGISTRY_H
#define STRATEGY_REGISTRY_H

#include "detection/strategy.h"

#define STRATEGY(name) extern const struct strategy strategy_##name;
#include "strategy/strategies.def"
#undef STRATEGY

/* All of them, also those that are only simulated. strategy_at gives NULL beyond the last. */
size_t strategy_count(void);
const struct strategy *strategy_at(size_t index);

/* NULL if there is none of that name. */
const struct strategy *strategy_find(const char *name);

/* Adds "probe, generalized, ...". */
void strategy_format_names(struct text *text, bool with_only_simulated);

/*
 * Like strategy_find, for a name that a user typed. The error lists the names and suggests the
 * nearest, or says why a daemon refuses a strategy that is only simulated.
 */
const struct strategy *strategy_choose(const char *name, bool simulated, struct error *error);

#endif
