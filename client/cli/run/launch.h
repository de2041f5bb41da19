/* Starts the user's command as they would have started it themselves. */
#ifndef CLI_RUN_LAUNCH_H
#define CLI_RUN_LAUNCH_H

#include "run/job.h"

/*
 * `tokens` has one for each key, and `slot` is 0 unless the key is a semaphore. Returns the pid, or
 * -1 with errno set. If the command cannot be executed, its process sets the pact's `exec_errno`
 * and exits with 126 or 127.
 */
pid_t launch_command(const struct job *job, const uint64_t *tokens, uint32_t slot);

#endif
