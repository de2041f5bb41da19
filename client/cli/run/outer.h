/*
 * This run as the outer one of a nest.
 *
 * A job that is stalled on several inner runs may need only one of them, and leave the others in
 * the background. So they are tied one at a time, and a victim gives up only when each of them has
 * been found on a cycle through this run.
 */
#ifndef CLI_RUN_OUTER_H
#define CLI_RUN_OUTER_H

#include "base/list.h"
#include "run/family.h"
#include "run/nest.h"

struct outer {
    int fd; /* readable when outer_serve has work; -1 while closed */
    int listener;
    unknot_session *session;
    struct family *family;
    int32_t priority;
    struct list runs; /* the inner ones */
    size_t run_count;

    bool is_stalled;
    struct inner_run *chosen; /* the one to tie, while the job is stalled */
    int64_t look_us, pause_us;

    char asked[UNKNOT_KEY_MAX + 1]; /* the tie that the session waits for, or empty */
    bool is_cancelled;
};

/* Call it before the command starts. If it cannot listen, inner runs are as any other client. */
void outer_open(struct outer *outer, unknot_session *session, struct family *family,
                int32_t priority);

/* Does what is due, and returns how long until it should be called again, or NEVER. */
int64_t outer_serve(struct outer *outer, pid_t command);

/* Gives a NOTICE_UNSEEN that came for this run to the inner run that it waits for. */
void outer_pass_warning_on(const struct outer *outer);

/* Ends the wait for a tie. The struct must last until the session has answered, or is closed. */
void outer_close(struct outer *outer);

#endif
