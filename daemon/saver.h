/* Saves the state on a thread, so that a slow disk holds up no renewal. */
#ifndef DAEMON_SAVER_H
#define DAEMON_SAVER_H

#include "state/file.h"
#include "system/errand.h"

/* Called from the loop. `failure` is NULL if the state is on disk. */
typedef void saved_fn(void *context, const char *failure);

struct saver {
    const struct state_file *file;
    saved_fn *saved;
    void *context;
    struct errand errand;
    struct site_state state; /* the errand's, while it runs */
};

bool saver_open(struct saver *saver, struct event_base *base, const struct state_file *file,
                saved_fn *saved, void *context, struct error *error);

/* One at a time. */
void saver_save(struct saver *saver, const struct site_state *state);

/* Waits for a save that is under way, and does not report it. A zeroed saver may be closed. */
void saver_close(struct saver *saver);

#endif
