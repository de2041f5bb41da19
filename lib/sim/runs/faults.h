/* What goes wrong in a random run. Every fault has an end, which is fixed when it begins. */
#ifndef SIM_RUNS_FAULTS_H
#define SIM_RUNS_FAULTS_H

#include "sim/runs.h"
#include "sim/world/world.h"

struct faults {
    struct sim *sim;
    enum sim_mix mix;
    uint64_t enabled; /* each run leaves some kinds out, so that the others meet more often */
    /* A site without its state file goes by the clock, and by the lease that it has now. */
    bool has_jumped, has_changed_lease; /* so neither comes in one run with the next */
    const struct node *has_lost_state;  /* and only one site loses it, so that others remember */
    struct timer ambush, upkeep;
    uint64_t commands_left; /* in this burst of upkeep */
    int64_t command_us;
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

bool faults_are_gentle(const struct faults *faults);
/* For each kind of fault to call. Returns when it ends. Only a harsh one may cost a lock. */
int64_t faults_begin(struct faults *faults, int64_t duration_us, bool harsh);
void faults_cut(struct sim *sim, struct cut cut, bool both_ways);

/* upkeep.c: starts a burst of planned changes, unless one is under way. */
bool upkeep_begin(struct faults *faults);
bool upkeep_is_under_way(const struct faults *faults);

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
