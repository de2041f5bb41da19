/*
 * A hunt: one depth-first search of the census, from each transaction that was a suspect when it
 * began. It can stop after any step, and rows may change the census before it goes on. What it
 * finds may then never have stood together, which resolution will tell.
 */
#ifndef DETECTION_BACKSTOP_HUNT_H
#define DETECTION_BACKSTOP_HUNT_H

#include "detection/backstop/census.h"

struct hunt {
    struct census *census;
    bool is_on;
    uint64_t steps;        /* of all hunts so far */
    struct visit *current; /* the end of the path */
    struct visit *latest;  /* the top of the stack of visits */
    uint64_t last_drawing;
    /* Of the deadlock that has been found. */
    struct edge *edges;
    size_t edge_count, edge_capacity;
};

enum hunt_result {
    HUNT_PAUSED,
    HUNT_FOUND,
    HUNT_OVER
};

/* Begins a hunt if none is on, and goes on until `steps` reaches `until`. */
enum hunt_result hunt_run(struct hunt *hunt, uint64_t until);

/*
 * After HUNT_FOUND, `edges` are those of a cycle or, with semaphores and requests for k of n, of a
 * set whose members block each other. Each semaphore has one waiter with an edge to every holder,
 * and the others have one edge. This draws them again, so that `member` is on a cycle among them.
 */
void hunt_centre_on(struct hunt *hunt, const struct txn *member);

/* Leaves the deadlock. Set some part of it aside before the hunt runs again. */
void hunt_leave(struct hunt *hunt);

#endif
