/* What /proc says of other processes. */
#ifndef CLI_RUN_CENSUS_H
#define CLI_RUN_CENSUS_H

#include "base/common.h"

#include <sys/types.h>

struct process {
    pid_t pid, parent;
};

/* A list of processes. A zeroed one is empty. */
struct census {
    struct process *processes;
    size_t count, capacity;
};

/* Reads the start of /proc/PID/NAME as a string. Returns false if it is hidden or has gone. */
bool process_read(pid_t pid, const char *name, char *text, size_t size);

/* 0 if the process is hidden, has gone, or has its parent in another pid namespace. */
pid_t process_parent(pid_t pid);

/* These two return false if something is left out for want of memory or descriptors. */
bool census_add(struct census *census, struct process process);
/* Adds every process that /proc shows, by rising pid. */
bool census_take(struct census *census);

void census_free(struct census *census);

#endif
