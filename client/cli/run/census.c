#include "run/census.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool process_read(pid_t pid, const char *name, char *text, size_t size)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    ssize_t got = read(fd, text, size - 1);
    close(fd);
    text[later(got, 0)] = '\0';
    return got > 0;
}

pid_t process_parent(pid_t pid)
{
    /* "PID (NAME) STATE PARENT ...", where the name may hold anything. */
    char line[256];
    const char *name_end = process_read(pid, "stat", line, sizeof line) ? strrchr(line, ')') : NULL;
    return name_end ? (pid_t)strtol(name_end + strlen(") S "), NULL, 10) : 0;
}

bool census_add(struct census *census, struct process process)
{
    if (census->count == census->capacity) {
        size_t capacity = higher(2 * census->capacity, 512);
        struct process *grown = reallocarray(census->processes, capacity, sizeof *grown);
        if (!grown)
            return false;
        census->processes = grown;
        census->capacity = capacity;
    }
    census->processes[census->count++] = process;
    return true;
}

bool census_take(struct census *census)
{
    DIR *folder = opendir("/proc");
    if (!folder)
        return false;
    bool complete = true;
    for (struct dirent *entry; complete && (entry = readdir(folder));) {
        pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
        pid_t parent = pid > 0 ? process_parent(pid) : 0;
        complete = !parent || census_add(census, (struct process){pid, parent});
    }
    closedir(folder);
    return complete;
}

void census_free(struct census *census)
{
    free(census->processes);
    *census = (struct census){0};
}
