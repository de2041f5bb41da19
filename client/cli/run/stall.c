#include "run/stall.h"

#include "base/hash.h"

#include <dirent.h>
#include <linux/futex.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/select.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    SYSCALL_ARGUMENTS = 6,
    POLLED_MAX = 64
};

/* One pass over the family. */
struct look {
    stall_filter *is_waiting_run;
    void *context;
    pid_t command;
    uint64_t trace; /* changes if a thread has run, come or gone */
};

struct thread {
    pid_t id;
    uint64_t caught; /* the signals that have a handler */
    long call;
    unsigned long arguments[SYSCALL_ARGUMENTS];
};

static bool is_open_here(const struct stat *file)
{
    DIR *folder = opendir("/proc/self/fd");
    bool found = !folder;
    for (struct dirent *entry; !found && (entry = readdir(folder));) {
        struct stat own;
        found = fstatat(dirfd(folder), entry->d_name, &own, 0) == 0 && own.st_dev == file->st_dev &&
                own.st_ino == file->st_ino;
    }
    if (folder)
        closedir(folder);
    return found;
}

/* This process still has all that the job inherited. Any other unnamed pipe is of its own making.
 */
static bool is_own_pipe(const struct thread *thread, int fd)
{
    char path[64], target[8] = "";
    struct stat file;
    snprintf(path, sizeof path, "/proc/%d/fd/%d", thread->id, fd);
    return readlink(path, target, strlen("pipe:")) > 0 && strcmp(target, "pipe:") == 0 &&
           stat(path, &file) == 0 && !is_open_here(&file);
}

/* Copies what an argument of the thread's call points to. */
static bool read_argument(const struct thread *thread, size_t index, void *copy, size_t size)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): it is an address in the other process. */
    struct iovec there = {(void *)thread->arguments[index], size}, here = {copy, size};
    return process_vm_readv(thread->id, &here, 1, &there, 1, 0) == (ssize_t)size;
}

static bool polls_own_pipes(const struct thread *thread)
{
    struct pollfd polled[POLLED_MAX];
    size_t count = (unsigned)thread->arguments[1];
    if (count == 0 || count > POLLED_MAX ||
        !read_argument(thread, 0, polled, count * sizeof *polled))
        return false;
    for (size_t i = 0; i < count; i++) {
        if (polled[i].fd >= 0 && !is_own_pipe(thread, polled[i].fd))
            return false;
    }
    return true;
}

/* As a parallel make does, for a job slot. */
static bool selects_own_pipes(const struct thread *thread)
{
    int count = (int)thread->arguments[0];
    if (count <= 0 || count > FD_SETSIZE)
        return false;
    for (size_t set = 1; set <= 3; set++) {
        fd_set fds = {0};
        size_t size = ((size_t)count + NFDBITS - 1) / NFDBITS * sizeof(long);
        if (thread->arguments[set] && !read_argument(thread, set, &fds, size))
            return false;
        for (int fd = 0; fd < count; fd++) {
            if (FD_ISSET(fd, &fds) && !is_own_pipe(thread, fd))
                return false;
        }
    }
    return true;
}

static bool awaits_own_thread(const struct thread *thread)
{
    int operation = (int)thread->arguments[1] & ~FUTEX_CLOCK_REALTIME;
    return (operation == FUTEX_WAIT_PRIVATE || operation == FUTEX_WAIT_BITSET_PRIVATE) &&
           !thread->arguments[3];
}

static bool catches(const struct thread *thread, int signal)
{
    return thread->caught >> (signal - 1) & 1;
}

static bool sleeps_on_the_job(const struct thread *thread)
{
    /* An alarm does not show, but its handler does. A shell with an EXIT trap catches all alike. */
    if (catches(thread, SIGALRM) && !catches(thread, SIGVTALRM))
        return false;
    switch (thread->call) {
    case SYS_wait4:
    case SYS_waitid:
        return true;
    case SYS_rt_sigsuspend: /* how dash and zsh wait for a child, and timeout(1) for its alarm */
        return catches(thread, SIGCHLD) && !catches(thread, SIGALRM);
    case SYS_read:
    case SYS_readv:
    case SYS_write:
    case SYS_writev:
    case SYS_splice:
        return is_own_pipe(thread, (int)thread->arguments[0]);
#ifdef SYS_poll
    case SYS_poll:
        return (int)thread->arguments[2] < 0 && polls_own_pipes(thread);
#endif
    case SYS_ppoll:
        return !thread->arguments[2] && polls_own_pipes(thread);
    case SYS_pselect6:
        return !thread->arguments[4] && selects_own_pipes(thread);
    case SYS_futex:
        return awaits_own_thread(thread);
    default:
        return false;
    }
}

static bool read_call(struct thread *thread)
{
    char line[256], *at;
    /* Where the call may not be read, as under a strict Yama, one kind of sleep still has a name.
     */
    if (!process_read(thread->id, "syscall", line, sizeof line)) {
        thread->call = SYS_wait4;
        return process_read(thread->id, "wchan", line, sizeof line) && strcmp(line, "do_wait") == 0;
    }
    thread->call = strtol(line, &at, 10);
    bool is_number = at != line;
    for (size_t i = 0; i < SYSCALL_ARGUMENTS; i++)
        thread->arguments[i] = strtoul(at, &at, 16);
    return is_number;
}

static const char *field(const char *status, const char *label)
{
    const char *line = strstr(status, label);
    return line ? line + strlen(label) : "";
}

static bool thread_is_stalled(struct look *look, pid_t id)
{
    char status[8192];
    if (!process_read(id, "status", status, sizeof status))
        return false;
    char state = *field(status, "\nState:\t");
    struct thread thread = {.id = id, .caught = strtoull(field(status, "\nSigCgt:"), NULL, 16)};
    look->trace += hash_bytes(bytes_of(field(status, "\nvoluntary_ctxt_switches:")), (uint64_t)id);
    return state == 'Z' || (state == 'S' && read_call(&thread) && sleeps_on_the_job(&thread));
}

static bool process_is_stalled(struct look *look, pid_t pid)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/task", pid);
    DIR *folder = opendir(path);
    if (!folder)
        return false;
    bool is_stalled = true;
    for (struct dirent *entry; is_stalled && (entry = readdir(folder));) {
        pid_t id = (pid_t)strtol(entry->d_name, NULL, 10);
        is_stalled = id <= 0 || thread_is_stalled(look, id);
    }
    closedir(folder);
    return is_stalled;
}

static int by_pid(const void *a, const void *b)
{
    return ((const struct process *)a)->pid - ((const struct process *)b)->pid;
}

static bool push_children(const struct look *look, const struct census *all, pid_t parent,
                          struct census *stack)
{
    for (size_t i = 0; i < all->count; i++) {
        struct process process = all->processes[i];
        if (process.parent == parent && process.pid != look->command && !census_add(stack, process))
            return false;
    }
    return true;
}

static bool looks_stalled(struct look *look, struct family *family)
{
    struct census all = {0}, stack = {0};
    bool is_stalled = family_list(family, &all) && all.count > 0;
    if (is_stalled)
        qsort(all.processes, all.count, sizeof *all.processes, by_pid);
    is_stalled = is_stalled && push_children(look, &all, getpid(), &stack) &&
                 census_add(&stack, (struct process){.pid = look->command});
    while (is_stalled && stack.count > 0) {
        pid_t pid = stack.processes[--stack.count].pid;
        if (!look->is_waiting_run(look->context, pid))
            is_stalled = process_is_stalled(look, pid) && push_children(look, &all, pid, &stack);
    }
    census_free(&all);
    census_free(&stack);
    return is_stalled;
}

/*
 * A look sees each thread at a different moment, and one may wake another behind its back. If no
 * thread has run between two looks, then all were asleep at once.
 */
bool stall_check(struct family *family, pid_t command, stall_filter *is_waiting_run, void *context)
{
    struct look first = {is_waiting_run, context, command, 0}, second = first;
    return looks_stalled(&first, family) && !hidden_may_descend(&family->hidden, command) &&
           looks_stalled(&second, family) && first.trace == second.trace;
}
