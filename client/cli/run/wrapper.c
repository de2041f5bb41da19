/* The process that the user started. It steps in if the holder is killed or frozen. */
#include "run/job.h"

#include "clock.h"

#include <sys/wait.h>
#include <unistd.h>

/* How long an interrupted holder gets to withdraw its request. */
#define WITHDRAWAL_US (250 * MILLISECOND_US)

struct wrapper {
    struct job *job;
    pid_t holder; /* 0 once it has been reaped */
    int holder_wait_status;
};

static void reap(struct wrapper *wrapper)
{
    family_reap(&wrapper->holder, &wrapper->holder_wait_status);
}

static int abandon(struct wrapper *wrapper, int signal)
{
    kill(wrapper->holder, signal);
    int64_t limit_us = steady_now_us() + WITHDRAWAL_US;
    while (wrapper->holder && steady_now_us() < limit_us) {
        job_wait(wrapper->job, NULL, 0, limit_us - steady_now_us(), NULL);
        reap(wrapper);
    }
    if (wrapper->holder) {
        kill(wrapper->holder, SIGKILL);
        waitpid(wrapper->holder, NULL, 0);
    }
    return EXIT_SIGNALLED + signal;
}

/* A terminal signals the whole foreground group, but a hangup reaches just the session's leader. */
static bool command_has_it_too(const struct job *job, int signal, bool from_kernel)
{
    bool from_keyboard = signal == SIGINT || signal == SIGQUIT;
    bool to_group = from_kernel && (from_keyboard || (signal == SIGHUP && getsid(0) != getpid()));
    return to_group && job->pact->command && getpgid(job->pact->command) == getpgrp();
}

/* Returns how long it may sleep. */
static int64_t stand_guard(struct wrapper *wrapper)
{
    struct job *job = wrapper->job;
    if (job->pact->stage != STAGE_RUNNING)
        return NEVER;
    int64_t pause_us = job_enforce(job);
    /* Hidden processes that a frozen holder has adopted can be found only once they are ours. */
    const struct pact *pact = job->pact;
    int64_t early_us = job->family.hidden.is_possible ? pact->lease_us / 30 : 0;
    if (wrapper->holder && pact->lost && steady_now_us() > pact->deadline_us - early_us)
        kill(wrapper->holder, SIGKILL);
    return pause_us;
}

static int outlive_holder(struct wrapper *wrapper)
{
    struct job *job = wrapper->job;
    bool was_late = job->pact->lost;
    job->family.spared = 0;
    job_lose(job);
    while (!family_is_empty(&job->family)) {
        job_wait(job, NULL, 0, job_enforce(job), NULL);
        reap(wrapper);
    }
    return job_report_stop(job, was_late ? "the lease was not renewed in time"
                                         : "the process that renewed the lease was killed");
}

int wrapper_main(struct job *job, pid_t holder)
{
    struct wrapper wrapper = {.job = job, .holder = holder};
    job->family.spared = holder;
    while (wrapper.holder) {
        bool from_kernel = false;
        int signal = job_wait(job, NULL, 0, stand_guard(&wrapper), &from_kernel);
        if (signal && job_decide(job, STAGE_ABANDONED))
            return abandon(&wrapper, signal);
        if (signal && command_has_it_too(job, signal, from_kernel))
            job->pact->signalled = true;
        else if (signal)
            kill(holder, signal);
        reap(&wrapper);
    }

    if (job->pact->stage == STAGE_RUNNING)
        return outlive_holder(&wrapper);
    if (WIFEXITED(wrapper.holder_wait_status))
        return WEXITSTATUS(wrapper.holder_wait_status);
    if (job->pact->stage == STAGE_FINISHED)
        return job->pact->status;
    return EXIT_SIGNALLED + WTERMSIG(wrapper.holder_wait_status);
}
