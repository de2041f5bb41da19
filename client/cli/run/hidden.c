#include "run/hidden.h"

#include <mntent.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* More pids than a host uses between two calls. How far they go before they wrap may be hidden. */
#define STRIDE_MAX 65536

void hidden_init(struct hidden *hidden)
{
    FILE *mounts = setmntent("/proc/self/mounts", "re");
    *hidden = (struct hidden){.is_possible = !mounts};
    /* The last one that is mounted there covers the others. */
    for (const struct mntent *mount; mounts && (mount = getmntent(mounts));) {
        if (strcmp(mount->mnt_dir, "/proc") == 0)
            hidden->is_possible = strstr(mount->mnt_opts, "hidepid=") != NULL;
    }
    if (mounts)
        endmntent(mounts);
}

static void *note_own_id(void *id)
{
    *(pid_t *)id = gettid();
    return NULL;
}

/* A thread takes its id from the same sequence as a process. Returns 0 if none can be started. */
static pid_t draw_pid(void)
{
    pid_t id = 0;
    pthread_t thread;
    if (pthread_create(&thread, NULL, note_own_id, &id) == 0)
        pthread_join(thread, NULL);
    return id;
}

static bool exists(pid_t pid)
{
    return getsid(pid) >= 0;
}

static bool is_listed(const struct census *census, pid_t pid)
{
    for (size_t i = 0; i < census->count; i++) {
        if (census->processes[i].pid == pid)
            return true;
    }
    return false;
}

static void try_pids(struct census *younger, pid_t first, pid_t last)
{
    for (pid_t pid = first; pid <= last; pid++) {
        if (exists(pid) && !is_listed(younger, pid))
            census_add(younger, (struct process){.pid = pid});
    }
}

static void catch_up(struct hidden *hidden)
{
    struct census *younger = &hidden->younger;
    if (!hidden->newest)
        return;
    size_t kept = 0;
    for (size_t i = 0; i < younger->count; i++) {
        if (exists(younger->processes[i].pid))
            younger->processes[kept++] = younger->processes[i];
    }
    younger->count = kept;

    pid_t newest = draw_pid();
    if (newest > hidden->newest) {
        try_pids(younger, hidden->newest, newest);
    } else {
        try_pids(younger, hidden->newest, hidden->newest + STRIDE_MAX);
        try_pids(younger, 1, newest);
    }
    if (newest)
        hidden->newest = newest;
}

void hidden_follow(struct hidden *hidden, pid_t command)
{
    if (hidden->is_possible && !hidden->newest)
        hidden->newest = command;
    catch_up(hidden);
}

static bool is_child(pid_t pid)
{
    siginfo_t ignored;
    return waitid(P_PID, (id_t)pid, &ignored, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;
}

bool hidden_add_children(struct hidden *hidden, struct census *census)
{
    catch_up(hidden);
    for (size_t i = 0; i < hidden->younger.count; i++) {
        pid_t pid = hidden->younger.processes[i].pid;
        if (is_child(pid) && !is_listed(census, pid) &&
            !census_add(census, (struct process){pid, getpid()}))
            return false;
    }
    return true;
}

bool hidden_may_descend(struct hidden *hidden, pid_t command)
{
    catch_up(hidden);
    for (size_t i = 0; i < hidden->younger.count; i++) {
        pid_t pid = hidden->younger.processes[i].pid;
        if (!process_parent(pid) && (kill(pid, 0) == 0 || getsid(pid) == getsid(command)))
            return true;
    }
    return false;
}
