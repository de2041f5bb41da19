/* What random clients do beyond shared and exclusive locks. */
#ifndef SIM_RUNS_KINDS_H
#define SIM_RUNS_KINDS_H

#include "sim/world/client.h"

/* The chances, in percent, that make one run unlike another. Zeroed, it draws nothing. */
struct kinds {
    bool is_used;
    bool has_paths; /* the keys are paths, and go to their owners by hash */
    uint64_t modes, trees, terms, downgrades, onlookers;
    uint64_t slots, disputes; /* the latter: that a semaphore is asked for as something else */
    uint32_t limit;
};

void kinds_choose(struct kinds *kinds, struct sim *sim);

/* Changes a LOCK or a DECLARE into one of another kind that it covers, or leaves it as it is. */
void kinds_vary(const struct kinds *kinds, struct sim_client *client, struct command_line *command);

/* May submit a downgrade, a question about `key`, or a wait to be wanted. Returns whether it has.
 */
bool kinds_act(const struct kinds *kinds, struct sim_client *client, struct bytes key);

#endif
