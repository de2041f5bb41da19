/*
 * The loop only ever writes to a pipe in non-blocking mode. If stderr is no pipe, a thread copies
 * from one of our own. Stderr itself must not be put into that mode: other processes share it.
 */
#include "system/outlet.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    BACKLOG_BYTES = 1 << 20
};

static int outlet_fd = STDERR_FILENO;

static struct {
    bool is_running;
    pthread_t thread;
    int source_fd;
    atomic_uint_fast64_t lost_count;
} relay;

/* Returns how much was written before the first failure. */
static size_t write_all(int fd, struct bytes bytes)
{
    size_t done = 0;
    for (ssize_t written = 1; done < bytes.size && written > 0; done += later(written, 0))
        written = write(fd, bytes.data + done, bytes.size - done);
    return done;
}

static void pass_on(struct bytes bytes)
{
    struct pollfd output = {.fd = STDERR_FILENO, .events = POLLOUT};
    size_t done = write_all(output.fd, bytes);
    while (done < bytes.size && errno == EAGAIN && poll(&output, 1, -1) == 1)
        done += write_all(output.fd, (struct bytes){bytes.data + done, bytes.size - done});
    for (; done < bytes.size; done++)
        relay.lost_count += bytes.data[done] == '\n';
}

/* Writes whole lines where it can, since several sites may share one terminal or file. */
static void *run_relay(void *argument)
{
    (void)argument;
    char block[16 * 1024];
    size_t size = 0;
    for (ssize_t got; (got = read(relay.source_fd, block + size, sizeof block - size)) > 0;) {
        size += (size_t)got;
        const char *last = memrchr(block, '\n', size);
        size_t whole = last ? (size_t)(last + 1 - block) : size;
        pass_on((struct bytes){block, whole});
        memmove(block, block + whole, size -= whole);
    }
    return NULL;
}

static void start_relay(void)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return;
    fcntl(ends[1], F_SETFL, O_NONBLOCK);
    fcntl(ends[1], F_SETPIPE_SZ, BACKLOG_BYTES);
    relay.source_fd = ends[0];
    /* With SIGTTOU blocked, writing to a terminal from the background cannot stop the process. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    relay.is_running = pthread_create(&relay.thread, NULL, run_relay, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (relay.is_running) {
        outlet_fd = ends[1];
    } else {
        close(ends[0]);
        close(ends[1]);
    }
}

void outlet_open(void)
{
    struct stat file;
    if (fstat(STDERR_FILENO, &file) != 0)
        return;
    /* Opened anew, a pipe has a mode of its own. */
    int fd =
        S_ISFIFO(file.st_mode) ? open("/proc/self/fd/2", O_WRONLY | O_NONBLOCK | O_CLOEXEC) : -1;
    if (fd >= 0)
        outlet_fd = fd;
    else
        start_relay();
}

size_t outlet_write(struct bytes bytes)
{
    return write_all(outlet_fd, bytes);
}

uint64_t outlet_take_lost_count(void)
{
    return atomic_exchange(&relay.lost_count, 0);
}

void outlet_close(void)
{
    if (!relay.is_running)
        return;
    close(outlet_fd);
    outlet_fd = -1;
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec++;
    pthread_timedjoin_np(relay.thread, NULL, &deadline);
}
