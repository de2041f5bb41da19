/*
 * Crowds: hundreds to thousands of clients in one shape, beside bystanders who want other keys.
 * Computing takes simulated time here, so a site that works too long delays them as a real one
 * would. Everything is counted, and no count depends on the machine's speed.
 */
#ifndef SIM_CROWDS_H
#define SIM_CROWDS_H

#include "sim/sim.h"

/* What strikes once the crowd has gathered. None of these may cost a lock. */
enum sim_upset {
    SIM_UPSET_NONE,
    SIM_UPSET_FLAPPING, /* other clients reconnect again and again, until the end */
    SIM_UPSET_RESET,    /* of a site's links to the others */
    SIM_UPSET_EXODUS,   /* a reset of all its clients' connections */
    SIM_UPSET_PAUSE,
    SIM_UPSET_RESTART,
    SIM_UPSET_JOIN,
    SIM_UPSET_FAILOVER,
    SIM_UPSET_COUNT
};

const char *sim_upset_name(enum sim_upset upset);

size_t sim_shape_count(void);
const char *sim_shape_name(size_t shape);
bool sim_shape_suits(size_t shape, const struct strategy *strategy);

enum {
    SIM_CROWD_MIN = 20,
    SIM_CROWD_MAX = 99000
};

/* The seed chooses ages, homes, owners, and the order and pace of arrival: at every size alike. */
struct sim_crowd {
    const struct strategy *strategy;
    size_t shape;
    size_t size;
    enum sim_upset upset;
    uint64_t seed;
    bool is_bare;    /* no backstop takes over from the strategy */
    uint64_t *meter; /* as in struct sim_config */
    FILE *trace;
};

/* Gathers the crowd, closes its cycles and drains it. Work, a turn, memory or a bystander's wait
 * beyond its bound is SIM_COST. Returns sim_passed. */
bool sim_run_crowd(const struct sim_crowd *run, struct sim_result *result);

/* Whether a crowd ten times the size has cost at most 25 times as much, by every count. */
bool sim_crowd_scales(const struct sim_result *small, const struct sim_result *large,
                      struct error *error);

#endif
