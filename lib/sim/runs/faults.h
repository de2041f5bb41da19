/* What goes wrong in a random run. Every fault has an end, which is fixed when it begins. */
#ifndef SIM_RUNS_FAULTS_H
#define SIM_RUNS_FAULTS_H

#include "sim/runs.h"
#include "sim/world/world.h"

struct faults {
    struct sim *sim;
    enum sim_mix mix;
    uint64_t enabled; /* each run leaves some kinds out, so that the others meet more often */
    bool has_jumped, has_lost_state; /* a wall clock and a state file: never both */
    struct timer ambush;
    int64_t over_us; /* when the last one ends */
};

void faults_init(struct faults *faults, struct sim *sim, enum sim_mix mix);
/* Starts a fault, if the mix allows one now. */
void faults_inject(struct faults *faults);
/* Waits until every fault has ended and the cluster has recovered, or reports that it does not. */
void faults_heal(struct faults *faults);

#endif
