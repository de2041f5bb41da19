/* Work that may block on a disk. Each run has a thread, and its end is told on the loop. */
#ifndef SYSTEM_ERRAND_H
#define SYSTEM_ERRAND_H

#include "base/error.h"

#include <event2/event.h>
#include <pthread.h>

/* Embed it beside what the work reads and writes, which the loop leaves alone while it runs. */
struct errand {
    bool (*work)(struct errand *errand, struct error *error); /* on the thread */
    void (*done)(struct errand *errand,
                 const char *failure); /* NULL for none. May start the next */
    bool is_running;                   /* until `done` is called */

    struct event *finished;
    bool has_thread;
    pthread_t thread;
    bool succeeded;
    struct error error;
};

/* Set `work` and `done` first. */
bool errand_open(struct errand *errand, struct event_base *base, struct error *error);

/* It must not be running. */
void errand_start(struct errand *errand);

/* Waits for work that is under way, and does not report it. A zeroed errand may be closed. */
void errand_close(struct errand *errand);

#endif
