/*
 * `unknot run` is two processes above the command:
 *
 *     wrapper          the one that the user started. It passes signals on, and the status back
 *       holder         has the session. It leaves the process group, so what stops or kills
 *         command      the user's job does not stop the renewals or the cleaning up
 *
 * Both adopt orphans and both know the deadline, so if either is killed or frozen, the other
 * still ends the command's family before anyone else can have the locks.
 */
#ifndef CLI_RUN_JOB_H
#define CLI_RUN_JOB_H

#include "command.h"
#include "run/family.h"

#include <signal.h>
#include <stdatomic.h>
#include <unknot.h>

enum {
    EXIT_LOST = EX_IOERR,
    EXIT_DEADLOCK = EX_TEMPFAIL,
    EXIT_CANNOT_EXECUTE = 126,
    EXIT_NOT_FOUND = 127,
    EXIT_SIGNALLED = 128, /* plus the signal */
};

enum stage {
    STAGE_WAITING,
    STAGE_ABANDONED, /* the command will never start */
    STAGE_RUNNING,
    STAGE_FINISHED, /* `status` is set, and nothing is left to guard */
};

/* In memory that the processes share. */
struct pact {
    _Atomic enum stage stage;
    _Atomic int64_t lease_us, deadline_us;
    _Atomic int64_t kill_at_us; /* NEVER until the family has been sent TERM */
    _Atomic bool lost;
    _Atomic bool overdue;   /* the family has outlived the locks, and the user has been told */
    _Atomic bool signalled; /* someone has asked the command to end */
    _Atomic pid_t command;
    _Atomic int exec_errno;
    _Atomic int status;
};

/* Each process has its own. */
struct job {
    const struct call *call;
    const char *const *keys;
    size_t key_count;
    unknot_terms terms;
    const char *const *words; /* the command and its arguments, ending with NULL */
    const char *name;         /* the client's, unless the user gives one */

    struct pact *pact;
    struct family family;
    pid_t wrapper;
    sigset_t caught; /* blocked, and read from `signals`: SIGCHLD and those that are passed on */
    int signals;
    sigset_t inherited_mask;
    struct sigaction inherited_on_child;
};

/* Fills in the rest of a job that has its call, keys, terms, words and name. */
bool job_open(struct job *job, struct error *error);

/* For the holder: whether the wrapper has died. */
bool job_is_orphaned(const struct job *job);

/* Leaves STAGE_WAITING, unless the other process has done so first. */
bool job_decide(struct job *job, enum stage stage);

/* Sends the family TERM, once. It gets KILL after `grace_us`, or sooner if the deadline demands. */
void job_stop(struct job *job, int64_t grace_us);

/* Stops the family because the locks are in doubt. */
void job_lose(struct job *job);

/* Sends whatever is due, and returns how long until it should be called again. */
int64_t job_enforce(struct job *job);

/* Call it only once the family is empty. Returns EXIT_LOST. */
int job_report_stop(const struct job *job, const char *why);

/*
 * Waits for a signal, for one of a few `fds` (-1 for none) to be readable, or for `timeout_us`.
 * Returns a signal to pass on, or 0. `from_kernel`, unless NULL, says if a terminal raised it.
 */
int job_wait(struct job *job, const int *fds, size_t fd_count, int64_t timeout_us,
             bool *from_kernel);

/* The lives of the two processes. Each returns its exit status. */
int wrapper_main(struct job *job, pid_t holder);
int holder_main(struct job *job);

#endif
