/* All the processes below this one, wherever they have moved their group or session. */
#ifndef CLI_RUN_FAMILY_H
#define CLI_RUN_FAMILY_H

#include "base/error.h"
#include "run/hidden.h"

#define FAMILY_STRANGERS_MAX 256

struct family {
    pid_t spared; /* never signalled, though its descendants are */
    /* Children from before an exec. They and theirs are none of our business. */
    pid_t strangers[FAMILY_STRANGERS_MAX];
    size_t stranger_count;
    struct hidden hidden;
};

/* From now on, orphans below this process become its children, so that none can slip away. */
bool family_adopt(struct family *family, struct error *error);
void family_free(struct family *family);

/* Fills an empty census with the family, each parent before its children. Returns whether that is
 * all that can be seen of it. */
bool family_list(struct family *family, struct census *census);

void family_signal(struct family *family, int signal);

/* Whether every process has ended and been reaped. */
bool family_is_empty(struct family *family);

/* Reaps the children that have ended. If `*child` is one, it becomes 0 and `*wait_status` is set.
 */
void family_reap(pid_t *child, int *wait_status);

#endif
