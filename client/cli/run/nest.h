/*
 * A run inside a run. The outer one keeps its locks until its job ends, so while that job is
 * stalled on an inner run, the outer transaction waits for the inner one. Detection sees only waits
 * for keys. So the inner run holds a key of its own making, its tie, and the outer run asks for the
 * tie for just as long as the job is stalled.
 *
 * The inner run ranks below the outer, so the outer is never the victim. A victim gives up only if
 * the cycle goes through its tie. Otherwise it has nothing to undo, and asks again unseen.
 *
 * Each holder listens on an abstract socket named after its pid. So an inner run finds the nearest
 * one among its ancestors, whatever has become of its environment. They exchange notices there.
 */
#ifndef CLI_RUN_NEST_H
#define CLI_RUN_NEST_H

#include "base/common.h"

#include <sys/types.h>
#include <unknot.h>

enum notice_kind {
    /* From the inner run. */
    NOTICE_WAITING = 'W', /* for its keys, or for an inner run of its own; gives `tie` */
    NOTICE_WORKING = 'R',
    NOTICE_VICTIM = 'V', /* of a cycle through its tie; one of the next two follows */
    /* From the outer run. */
    NOTICE_GIVE_UP = 'G',
    NOTICE_ASK_AGAIN = 'A', /* the job may yet go on without it */
    NOTICE_WELCOME = 'H',   /* comes first, and gives the outer run's `priority` */
    NOTICE_UNSEEN = 'U',    /* it has waited for long, and no cycle through it would be found */
};

struct notice {
    char kind;
    int32_t priority;
    char tie[UNKNOT_KEY_MAX + 1]; /* empty if it holds none */
};

/* These return a socket that does not block and closes on exec, or -1. */
int nest_listen(void);
/* Connects to the nearest run above `wrapper`. */
int nest_connect(pid_t wrapper);

/* The pid at the other end, or 0. */
pid_t nest_peer(int socket);

void nest_send(int socket, const struct notice *notice);
/* Returns false once the other end has gone. Sets `kind` to 0 if nothing has come. */
bool nest_receive(int socket, struct notice *notice);

#endif
