#include "run/family.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static bool is_stranger(const struct family *family, pid_t pid)
{
    for (size_t i = 0; i < family->stranger_count; i++)
        if (family->strangers[i] == pid)
            return true;
    return false;
}

/* Moves the children of `parent` to just after the first `found`, and returns the new count. */
static size_t gather_children(const struct family *family, struct census *census, size_t found,
                              pid_t parent)
{
    for (size_t i = found; i < census->count; i++) {
        struct process process = census->processes[i];
        if (process.parent == parent && !is_stranger(family, process.pid)) {
            census->processes[i] = census->processes[found];
            census->processes[found++] = process;
        }
    }
    return found;
}

bool family_list(struct family *family, struct census *census)
{
    bool complete = census_take(census);
    complete = hidden_add_children(&family->hidden, census) && complete;
    size_t found = gather_children(family, census, 0, getpid());
    for (size_t i = 0; i < found; i++)
        found = gather_children(family, census, found, census->processes[i].pid);
    census->count = found;
    return complete;
}

void family_signal(struct family *family, int signal)
{
    struct census census = {0};
    family_list(family, &census);
    for (size_t i = 0; i < census.count; i++) {
        if (census.processes[i].pid != family->spared)
            kill(census.processes[i].pid, signal);
    }
    census_free(&census);
}

static bool has_children(void)
{
    siginfo_t ignored;
    return waitid(P_ALL, 0, &ignored, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;
}

/* Orphans are adopted, so a family has a child of ours in it, and nothing hides those from waitid.
 */
bool family_is_empty(struct family *family)
{
    if (!has_children())
        return true;
    struct census census = {0};
    bool is_empty = family->stranger_count > 0 && family_list(family, &census) && census.count == 0;
    census_free(&census);
    return is_empty;
}

static void note_strangers(struct family *family)
{
    struct census census = {0};
    census_take(&census);
    size_t found = gather_children(family, &census, 0, getpid());
    for (size_t i = 0; i < found && i < FAMILY_STRANGERS_MAX; i++)
        family->strangers[family->stranger_count++] = census.processes[i].pid;
    /* One that is hidden is never signalled either, but must not be waited for. */
    if (found == 0)
        family->strangers[family->stranger_count++] = 0;
    census_free(&census);
}

bool family_adopt(struct family *family, struct error *error)
{
    *family = (struct family){0};
    char self[32] = "";
    if (readlink("/proc/self", self, sizeof self - 1) < 0 || strtol(self, NULL, 10) != getpid())
        return error_set(error, "/proc is not mounted for this pid namespace, so the command's "
                                "children could not be found");
    if (prctl(PR_SET_CHILD_SUBREAPER, 1) != 0)
        return error_set(error, "cannot adopt the command's children: %s", strerror(errno));
    hidden_init(&family->hidden);
    if (has_children())
        note_strangers(family);
    return true;
}

void family_free(struct family *family)
{
    census_free(&family->hidden.younger);
}

void family_reap(pid_t *child, int *wait_status)
{
    pid_t pid;
    for (int status; (pid = waitpid(-1, &status, WNOHANG | __WALL)) > 0;) {
        if (pid == *child) {
            *child = 0;
            *wait_status = status;
        }
    }
}
