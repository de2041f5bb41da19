/* The echo server, and a target that pays one round trip to it for each call. */
#include "bench/echo.h"

#include "bench/target.h"
#include "net/socket.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

/* About the size of a request of ours. */
enum {
    MESSAGE_SIZE = 56,
    CONNECT_TIMEOUT_MS = 3000
};

struct client {
    int fd;
    size_t lanes;
};

static bool resolve(const char *text, struct endpoint endpoints[ENDPOINTS_MAX], struct error *error)
{
    struct address address;
    return address_parse(bytes_of(text), &address, error) &&
           address_resolve(&address, endpoints, error) > 0;
}

static bool watch(int poller, int fd)
{
    return epoll_ctl(poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.fd = fd}}) == 0;
}

static void echo(int fd)
{
    static char buffer[BATCH_MAX * MESSAGE_SIZE];
    ssize_t size = recv(fd, buffer, sizeof buffer, 0);
    if (size <= 0 || send(fd, buffer, (size_t)size, MSG_NOSIGNAL) != size)
        close(fd);
}

bool echo_serve(const char *address, struct error *error)
{
    struct endpoint endpoints[ENDPOINTS_MAX];
    int listener = resolve(address, endpoints, error) ? socket_listen(endpoints, error) : -1;
    if (listener < 0)
        return error_wrap(error, "cannot listen on %s", address);
    int poller = epoll_create1(EPOLL_CLOEXEC);
    struct epoll_event events[256];
    int count = watch(poller, listener) ? 0 : -1;
    while (count >= 0 || errno == EINTR) {
        count = epoll_wait(poller, events, COUNT_OF(events), -1);
        for (int i = 0; i < count; i++) {
            int fd = events[i].data.fd;
            if (fd != listener)
                echo(fd);
            else if ((fd = socket_accept(listener, NULL)) >= 0 && !watch(poller, fd))
                close(fd);
        }
    }
    return error_set(error, "cannot wait for clients: %s", strerror(errno));
}

static void close_client(void *connection)
{
    close(((struct client *)connection)->fd);
    free(connection);
}

static void *connect_client(const struct plan *plan, size_t number, size_t lanes,
                            struct error *error)
{
    (void)number;
    struct endpoint endpoints[ENDPOINTS_MAX];
    int fd = resolve(plan->address, endpoints, error) ? socket_connect(endpoints, error) : -1;
    struct client *client = bench_alloc(1, sizeof *client);
    *client = (struct client){fd, lanes};
    if (fd >= 0 && poll(&(struct pollfd){fd, POLLOUT, 0}, 1, CONNECT_TIMEOUT_MS) != 1)
        error_set(error, "no answer");
    else if (fd >= 0 && socket_connected(fd, error) && fcntl(fd, F_SETFL, 0) == 0)
        return client;
    close_client(client);
    error_wrap(error, "cannot reach %s", plan->address);
    return NULL;
}

static bool round_trip(const struct client *client, size_t messages, struct error *error)
{
    static const char request[BATCH_MAX * MESSAGE_SIZE];
    char reply[sizeof request];
    ssize_t size = (ssize_t)(messages * MESSAGE_SIZE);
    return (send(client->fd, request, (size_t)size, MSG_NOSIGNAL) == size &&
            recv(client->fd, reply, (size_t)size, MSG_WAITALL) == size) ||
           error_set(error, "the echo server has closed the connection");
}

static enum outcome lock(void *connection, const uint64_t *keys, size_t count, struct error *error)
{
    (void)keys;
    return round_trip(connection, count, error) ? OUTCOME_GRANTED : OUTCOME_FAILED;
}

static bool release(void *connection, bool is_victim, struct error *error)
{
    (void)is_victim;
    return round_trip(connection, 1, error);
}

static bool release_lanes(void *connection, struct error *error)
{
    return round_trip(connection, ((struct client *)connection)->lanes, error);
}

static bool lock_lanes(void *connection, const uint64_t *keys, struct error *error)
{
    (void)keys;
    return release_lanes(connection, error);
}

const struct target target_echo = {
    .name = "echo",
    .default_address = "127.0.0.1:7465",
    .connect = connect_client,
    .close = close_client,
    .lock = lock,
    .release = release,
    .lock_lanes = lock_lanes,
    .release_lanes = release_lanes,
};
