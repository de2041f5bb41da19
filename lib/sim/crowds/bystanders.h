/* Clients who have nothing to do with a crowd, and the upsets that strike it. */
#ifndef SIM_CROWDS_BYSTANDERS_H
#define SIM_CROWDS_BYSTANDERS_H

#include "sim/crowds.h"
#include "sim/world/client.h"

enum {
    CROWD_SITES = 3,
    FLAPPERS = 3,
};

/* It locks a free key and commits, again and again. */
struct prober {
    struct timer answer, pause;
    struct bystanders *bystanders;
    struct sim_client *client;
    site_id home, owner;
    int64_t asked_us;
};

struct bystanders {
    struct sim *sim;
    struct prober probers[CROWD_SITES * CROWD_SITES];
    struct sim_client *flappers[FLAPPERS];
    struct timer flap;
    int64_t period_us;      /* between probes */
    bool excuses_busy_site; /* it has been upset, and may keep them waiting */
    bool are_leaving;
};

/* At each home, one holds a key of every site throughout, and one probes each site. */
void bystanders_enter(struct bystanders *bystanders, struct sim *sim, const struct sim_crowd *run);
void bystanders_suffer(struct bystanders *bystanders, enum sim_upset upset);
void bystanders_leave(struct bystanders *bystanders);

#endif
