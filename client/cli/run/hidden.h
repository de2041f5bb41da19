/*
 * The processes that /proc does not show. Mounted with `hidepid`, it hides even a user's own, if
 * they are set-gid or have made themselves undumpable. kill and waitid still reach them by pid, but
 * there are four million pids to try. The kernel gives them out in turn, though, so it is enough to
 * keep trying the few that are new.
 */
#ifndef CLI_RUN_HIDDEN_H
#define CLI_RUN_HIDDEN_H

#include "run/census.h"

struct hidden {
    bool is_possible;      /* /proc has `hidepid`; otherwise the rest stays empty */
    pid_t newest;          /* the last pid tried; 0 before the first */
    struct census younger; /* all that live and are no older than the command, hidden or not */
};

void hidden_init(struct hidden *hidden);

/* Call it often, so that pids cannot come full circle between two calls. `command` may be 0. */
void hidden_follow(struct hidden *hidden, pid_t command);

/*
 * Adds this process's hidden children. Their own hidden children cannot be told from strangers
 * until they are orphans, and this process has adopted them. Returns false without memory.
 */
bool hidden_add_children(struct hidden *hidden, struct census *census);

/* Whether a hidden process may descend from `command`: it is this user's, or in that session. */
bool hidden_may_descend(struct hidden *hidden, pid_t command);

#endif
