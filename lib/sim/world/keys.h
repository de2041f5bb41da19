/* The keys of a simulation, each with what the oracle knows of it. */
#ifndef SIM_WORLD_KEYS_H
#define SIM_WORLD_KEYS_H

#include "base/list.h"
#include "base/table.h"
#include "protocol/txn.h"

struct sim;
struct site;

struct sim_slot {
    size_t holders;
    uint64_t token;
};

struct sim_key {
    struct table_node node;
    struct bytes name;
    struct bytes placed; /* as the sites know it: the name, perhaps behind "s2/" */
    struct list holds;   /* struct hold */
    size_t holders[MODE_COUNT];
    uint64_t tokens[MODE_COUNT]; /* the highest granted in each mode */
    struct sim_slot *slots;      /* by number, once it has been a semaphore */
    uint64_t askers;             /* a bit for each client that has been willing to wait for it */
    uint32_t kind_asked;         /* last: 1 more than the limit */
    bool is_disputed; /* it has been asked for with different limits, or with and without */
};

void keys_init(struct sim *sim);
/* Makes the key if it is new. */
struct sim_key *keys_get(struct sim *sim, struct bytes name);
/* By the newest view. NULL while that site is down. */
const struct site *keys_owner(const struct sim *sim, const struct sim_key *key);

#endif
