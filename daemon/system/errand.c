#include "system/errand.h"

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

static void *work_on_thread(void *argument)
{
    struct errand *errand = argument;
    errand->succeeded = errand->work(errand, &errand->error);
    eventfd_write(event_get_fd(errand->finished), 1);
    return NULL;
}

static void join(struct errand *errand)
{
    if (errand->has_thread)
        pthread_join(errand->thread, NULL);
    errand->has_thread = errand->is_running = false;
}

static void on_finished(evutil_socket_t fd, short what, void *argument)
{
    (void)what;
    struct errand *errand = argument;
    eventfd_t count;
    if (eventfd_read(fd, &count) != 0)
        return;
    join(errand);
    /* The callback may start the next run, which reuses the error. */
    struct error error = errand->error;
    errand->done(errand, errand->succeeded ? NULL : error.text);
}

bool errand_open(struct errand *errand, struct event_base *base, struct error *error)
{
    int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (fd < 0)
        return error_set(error, "cannot make an eventfd: %s", strerror(errno));
    errand->finished = event_new(base, fd, EV_READ | EV_PERSIST, on_finished, errand);
    INVARIANT(errand->finished);
    event_add(errand->finished, NULL);
    return true;
}

/* Errands are rare, so a thread that waited for them would only be in the way. */
void errand_start(struct errand *errand)
{
    INVARIANT(!errand->is_running);
    errand->is_running = true;
    int failure = pthread_create(&errand->thread, NULL, work_on_thread, errand);
    errand->has_thread = failure == 0;
    if (failure) {
        errand->succeeded =
            error_set(&errand->error, "cannot start a thread: %s", strerror(failure));
        eventfd_write(event_get_fd(errand->finished), 1);
    }
}

void errand_close(struct errand *errand)
{
    if (!errand->finished)
        return;
    join(errand);
    int fd = event_get_fd(errand->finished);
    event_free(errand->finished);
    close(fd);
    errand->finished = NULL;
}
