#include "run/job.h"

#include "clock.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/signalfd.h>
#include <unistd.h>

/* As fractions of a lease. */
#define TERM_BEFORE_DEADLINE 10
#define KILL_BEFORE_DEADLINE 20
#define LOOK_EVERY 50

/* A process may fork while KILL is on its way. */
#define KILL_AGAIN_US (2 * MILLISECOND_US)

#define WATCHED_MAX 4

static void catch_signals(struct job *job)
{
    static const int passed_on[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM};
    sigemptyset(&job->caught);
    sigaddset(&job->caught, SIGCHLD);
    for (size_t i = 0; i < COUNT_OF(passed_on); i++) {
        struct sigaction inherited;
        sigaction(passed_on[i], NULL, &inherited);
        if (inherited.sa_handler != SIG_IGN) /* as under nohup */
            sigaddset(&job->caught, passed_on[i]);
    }
    sigset_t blocked = job->caught;
    sigaddset(&blocked, SIGPIPE);
    sigprocmask(SIG_BLOCK, &blocked, &job->inherited_mask);
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &job->inherited_on_child);
}

bool job_open(struct job *job, struct error *error)
{
    job->wrapper = getpid();
    catch_signals(job);
    job->signals = signalfd(-1, &job->caught, SFD_CLOEXEC | SFD_NONBLOCK);
    if (job->signals < 0)
        return error_set(error, "cannot watch for signals: %s", strerror(errno));
    job->pact =
        mmap(NULL, sizeof *job->pact, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (job->pact == MAP_FAILED)
        return error_set(error, "cannot share memory: %s", strerror(errno));
    job->pact->kill_at_us = NEVER;
    return family_adopt(&job->family, error);
}

bool job_is_orphaned(const struct job *job)
{
    return getppid() != job->wrapper;
}

bool job_decide(struct job *job, enum stage stage)
{
    enum stage expected = STAGE_WAITING;
    return atomic_compare_exchange_strong(&job->pact->stage, &expected, stage);
}

static int64_t kill_at_us(const struct pact *pact)
{
    return earlier(pact->kill_at_us, pact->deadline_us - pact->lease_us / KILL_BEFORE_DEADLINE);
}

void job_stop(struct job *job, int64_t grace_us)
{
    int64_t now_us = steady_now_us();
    int64_t before_us =
        atomic_exchange(&job->pact->kill_at_us, earlier(job->pact->kill_at_us, now_us + grace_us));
    if (before_us == NEVER && now_us < kill_at_us(job->pact)) {
        family_signal(&job->family, SIGTERM);
        family_signal(&job->family, SIGCONT);
    }
}

void job_lose(struct job *job)
{
    int64_t lease_us = job->pact->lease_us;
    job->pact->lost = true;
    job_stop(job, lease_us / TERM_BEFORE_DEADLINE - lease_us / KILL_BEFORE_DEADLINE);
}

/* One that belongs to another user cannot be killed. Only waiting for it is left. */
static void warn_if_overdue(struct job *job)
{
    struct census left = {0};
    struct pollfd errors = {.fd = STDERR_FILENO, .events = POLLOUT};
    family_list(&job->family, &left);
    for (size_t i = 0; i < left.count && poll(&errors, 1, 0) > 0; i++) {
        pid_t pid = left.processes[i].pid;
        if (kill(pid, 0) != 0 && errno == EPERM && !atomic_exchange(&job->pact->overdue, true))
            fail(job->call, 0, "the lock was lost, but process %d cannot be stopped, and runs on",
                 pid);
    }
    census_free(&left);
}

int64_t job_enforce(struct job *job)
{
    const struct pact *pact = job->pact;
    hidden_follow(&job->family.hidden, pact->command);
    int64_t term_at_us = pact->deadline_us - pact->lease_us / TERM_BEFORE_DEADLINE;
    if (steady_now_us() >= term_at_us)
        job_lose(job);

    int64_t now_us = steady_now_us();
    if (pact->kill_at_us != NEVER && now_us >= kill_at_us(pact)) {
        family_signal(&job->family, SIGKILL);
        if (pact->lost && !pact->overdue)
            warn_if_overdue(job);
        return now_us < pact->deadline_us ? KILL_AGAIN_US : pact->lease_us / LOOK_EVERY;
    }
    int64_t due_us = pact->lost ? kill_at_us(pact) : earlier(term_at_us, pact->kill_at_us);
    return earlier(due_us - now_us, pact->lease_us / LOOK_EVERY);
}

int job_report_stop(const struct job *job, const char *why)
{
    if (job->pact->overdue)
        return fail(job->call, EXIT_LOST, "the command has ended, but its lock was lost first: %s",
                    why);
    return fail(job->call, EXIT_LOST, "the lock was lost, so the command was stopped: %s", why);
}

int job_wait(struct job *job, const int *fds, size_t fd_count, int64_t timeout_us,
             bool *from_kernel)
{
    struct pollfd watched[WATCHED_MAX] = {{.fd = job->signals, .events = POLLIN}};
    INVARIANT(fd_count < WATCHED_MAX);
    for (size_t i = 0; i < fd_count; i++)
        watched[1 + i] = (struct pollfd){.fd = fds[i], .events = POLLIN};
    struct timespec timeout = timespec_of(timeout_us);
    ppoll(watched, 1 + fd_count, timeout_us == NEVER ? NULL : &timeout, NULL);

    struct signalfd_siginfo info;
    while (read(job->signals, &info, sizeof info) == sizeof info) {
        if (info.ssi_signo == SIGCHLD)
            continue;
        if (from_kernel)
            *from_kernel = info.ssi_code == SI_KERNEL;
        return (int)info.ssi_signo;
    }
    return 0;
}
