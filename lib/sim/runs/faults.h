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
    /* The later steps of a siege. */
    struct timer freeze, restart;
    struct process *frozen;
    struct node *restarted;
    int64_t over_us; /* when the last one ends */
};

void faults_init(struct faults *faults, struct sim *sim, enum sim_mix mix);
/* Starts a fault, if the mix allows one now. */
void faults_inject(struct faults *faults);
/* Waits until every fault has ended and the cluster has recovered, or reports that it does not. */
void faults_heal(struct faults *faults);

/* For each kind of fault to call. Returns when it ends. Only a harsh one may cost a lock. */
int64_t faults_begin(struct faults *faults, int64_t duration_us, bool harsh);
void faults_cut(struct sim *sim, struct cut cut, bool both_ways);

/* sieges.c. Each returns false if it does not apply now. */
bool siege_drive_off_client(struct faults *faults);
bool siege_cut_link(struct faults *faults);
bool siege_isolate_hosts(struct faults *faults);
bool siege_leave_stale_lock(struct faults *faults);
bool siege_move_during_grace(struct faults *faults);
bool siege_suspend_hosts(struct faults *faults);
/* Recovery and resolution are over in a moment, so a fault has to lie in wait for them. */
void siege_lay_ambush(struct sim *sim);
void siege_hold_up(struct faults *faults, struct cut link);

#endif
