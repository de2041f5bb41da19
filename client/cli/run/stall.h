/*
 * Tells whether a job is stalled: whether nothing in it can go on until one of its inner runs does.
 *
 * That is so if every other thread is asleep, with no time limit, on something that only the job
 * itself can bring about: the end of a child, a pipe that it made, or a word between its threads.
 * Anything else, and anything that cannot be read, counts as a way out.
 */
#ifndef CLI_RUN_STALL_H
#define CLI_RUN_STALL_H

#include "run/family.h"

/* Answers whether `pid` is the wrapper of a waiting inner run. Nothing below one is looked at. */
typedef bool stall_filter(void *context, pid_t pid);

/*
 * `is_waiting_run` is asked about the command's branch of the family first, and about a younger
 * child before an older one. So the first run that it meets is the one in a shell's foreground, if
 * any.
 */
bool stall_check(struct family *family, pid_t command, stall_filter *is_waiting_run, void *context);

#endif
