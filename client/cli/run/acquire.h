/* From the start of a run until it has its locks. */
#ifndef CLI_RUN_ACQUIRE_H
#define CLI_RUN_ACQUIRE_H

#include "run/holder.h"

/* Opens the holder's session and locks the keys. On failure it has said why, and sets `status`. */
bool acquire_locks(struct holder *holder, int *status);

#endif
