/* The holder's life: it takes the locks, guards the command, and lets go. */
#include "run/acquire.h"

#include "clock.h"
#include "run/launch.h"
#include "values.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* After this, the release is left to the end of the lease. */
#define RELEASE_PATIENCE_US (2 * SECOND_US)

static int exit_status_of(int wait_status)
{
    return WIFEXITED(wait_status) ? WEXITSTATUS(wait_status)
                                  : EXIT_SIGNALLED + WTERMSIG(wait_status);
}

static void take_turn(struct holder *holder, pid_t command)
{
    struct job *job = holder->job;
    int64_t pause_us = outer_serve(&holder->outer, job->pact->lost ? 0 : command);
    inner_tell(&holder->inner, holder->outer.is_stalled ? NOTICE_WAITING : NOTICE_WORKING);
    holder_publish_deadline(holder); /* looking at the job takes a while */
    if (!holder_serve(holder, earlier(pause_us, job_enforce(job))) && command) {
        job->pact->signalled = true;
        kill(command, holder->signal);
    }
    holder->signal = 0;
}

/* Returns once nothing is left to guard. True means that the locks were lost, and the family is
 * gone.
 */
static bool supervise(struct holder *holder, pid_t command, int *wait_status)
{
    struct job *job = holder->job;
    struct pact *pact = job->pact;
    for (;;) {
        family_reap(&command, wait_status);
        if (!holder_publish_deadline(holder) || job_is_orphaned(job))
            job_lose(job);
        if (family_is_empty(&job->family))
            return pact->lost;
        if (!command && !pact->lost) {
            /* One that ends of its own accord may mean to leave a service running. */
            if (WIFEXITED(*wait_status) && !pact->signalled)
                return false;
            job_stop(job, pact->lease_us / 2);
        }
        take_turn(holder, command);
    }
}

/* Sets the pact's status. Returns whether the command had to be stopped. */
static bool run_guarded(struct holder *holder)
{
    struct job *job = holder->job;
    sigset_t stops;
    sigemptyset(&stops);
    sigaddset(&stops, SIGTSTP);
    sigaddset(&stops, SIGTTIN);
    sigaddset(&stops, SIGTTOU);
    pthread_sigmask(SIG_BLOCK, &stops, NULL);
    kill(job->wrapper, SIGCHLD); /* it has a deadline to watch from now on */

    pid_t command = launch_command(job, holder->tokens, holder->slot);
    if (command < 0) {
        job->pact->exec_errno = errno;
        job->pact->status = EXIT_CANNOT_EXECUTE;
        return false;
    }
    job->pact->command = command;
    /*
     * Not just a new group. A parent in the same session binds the command's group to it, and when
     * that bond ends, the kernel hangs up on an otherwise orphaned group that has a stopped member.
     */
    setsid();
    int wait_status = 0;
    bool was_stopped = supervise(holder, command, &wait_status);
    job->pact->status = was_stopped ? EXIT_LOST : exit_status_of(wait_status);
    return was_stopped;
}

static const char *loss_reason(const struct holder *holder)
{
    if (unknot_check(holder->session) == UNKNOT_LOST)
        return unknot_error(holder->session);
    return job_is_orphaned(holder->job) ? "the wrapper was killed"
                                        : "the lease was not renewed in time";
}

static void explain_exec(const struct job *job)
{
    struct error error;
    reject_word(&error, job->words[0], "cannot be run: %s", strerror(job->pact->exec_errno));
    fail(job->call, 0, "%s", error.text);
}

/* For --at-least. Whoever signals the run wants it to end, and so ends this too. */
static void linger(struct holder *holder)
{
    struct job *job = holder->job;
    int64_t until_us = holder->granted_us + flag_duration_us(job->call, "at-least");
    while (!job->pact->signalled && !job_is_orphaned(job) && steady_now_us() < until_us) {
        if (!holder_publish_deadline(holder)) {
            fail(job->call, 0, "the lock was lost after the command had ended: %s",
                 loss_reason(holder));
            return;
        }
        int64_t pause_us = earlier(until_us - steady_now_us(), job->pact->lease_us / 10);
        job->pact->signalled = !holder_serve(holder, pause_us);
        family_reap(&(pid_t){0}, NULL);
    }
    holder->signal = 0;
}

static int hold(struct holder *holder)
{
    struct job *job = holder->job;
    int status;
    if (!acquire_locks(holder, &status))
        return status;
    if (!job_decide(job, STAGE_RUNNING))
        return EXIT_FAILURE;
    outer_open(&holder->outer, holder->session, &job->family, holder->inner.priority);
    bool was_stopped = run_guarded(holder);
    job->pact->stage = STAGE_FINISHED;
    outer_close(&holder->outer);
    inner_tell(&holder->inner, NOTICE_WORKING);

    /* Only now, since stderr may block. */
    if (job->pact->exec_errno)
        explain_exec(job);
    else if (was_stopped)
        job_report_stop(job, loss_reason(holder));
    else
        linger(holder);
    /* Waits for the release, so that whatever the caller does next finds the keys free. */
    holder_await(holder, unknot_submit_rollback(holder->session, holder_note_answer, holder),
                 steady_now_us() + RELEASE_PATIENCE_US);
    return job->pact->status;
}

int holder_main(struct job *job)
{
    struct error error;
    prctl(PR_SET_PDEATHSIG, SIGCHLD);
    if (!family_adopt(&job->family, &error))
        return fail(job->call, EX_OSERR, "%s", error.text);
    if (job_is_orphaned(job))
        return EXIT_SIGNALLED + SIGKILL;

    struct holder holder = {.job = job, .inner.socket = -1, .outer.fd = -1};
    int status = hold(&holder);
    unknot_connection_close(holder.connection);
    inner_close(&holder.inner);
    text_free(&holder.why);
    free(holder.tokens);
    return status;
}
