#include "net/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    SOCKET_FLAGS = SOCK_NONBLOCK | SOCK_CLOEXEC
};

static const struct sockaddr *generic(const struct endpoint *endpoint)
{
    return (const struct sockaddr *)&endpoint->storage;
}

static void turn_on(int fd, int level, int option)
{
    int on = 1;
    setsockopt(fd, level, option, &on, sizeof on);
}

static int open_socket(const struct endpoint *endpoint)
{
    int fd = socket(endpoint->storage.ss_family, SOCK_STREAM | SOCKET_FLAGS, 0);
    if (fd >= 0 && endpoint->storage.ss_family != AF_UNIX) {
        /* Accepted sockets inherit both. On one that dials, the second keeps its passing port,
         * and the TIME_WAIT after it, from shutting out a site that restarts on that port. */
        turn_on(fd, IPPROTO_TCP, TCP_NODELAY);
        turn_on(fd, SOL_SOCKET, SO_REUSEADDR);
    }
    return fd;
}

static int give_up(int fd, struct error *error)
{
    int cause = errno;
    if (fd >= 0)
        close(fd);
    error_set(error, "%s", strerror(cause));
    errno = cause;
    return -1;
}

static void remove_if_abandoned(const struct endpoint *endpoint)
{
    const char *path = ((const struct sockaddr_un *)&endpoint->storage)->sun_path;
    struct stat file;
    if (lstat(path, &file) != 0 || !S_ISSOCK(file.st_mode))
        return;
    int probe = open_socket(endpoint);
    if (probe < 0)
        return;
    if (connect(probe, generic(endpoint), endpoint->size) != 0 && errno == ECONNREFUSED)
        unlink(path);
    close(probe);
}

static int listen_with(int fd, const struct endpoint *endpoint, struct error *error)
{
    if (fd < 0 || bind(fd, generic(endpoint), endpoint->size) != 0 || listen(fd, SOMAXCONN) != 0)
        return give_up(fd, error);
    return fd;
}

int socket_listen(const struct endpoint *endpoint, struct error *error)
{
    if (endpoint->storage.ss_family == AF_UNIX)
        remove_if_abandoned(endpoint);
    return listen_with(open_socket(endpoint), endpoint, error);
}

int socket_listen_v6_only(const struct endpoint *endpoint, struct error *error)
{
    int fd = open_socket(endpoint);
    if (fd >= 0)
        turn_on(fd, IPPROTO_IPV6, IPV6_V6ONLY);
    return listen_with(fd, endpoint, error);
}

int socket_accept(int listener, struct endpoint *peer)
{
    if (!peer)
        return accept4(listener, NULL, NULL, SOCKET_FLAGS);
    *peer = (struct endpoint){.size = sizeof peer->storage};
    return accept4(listener, (struct sockaddr *)&peer->storage, &peer->size, SOCKET_FLAGS);
}

int socket_connect(const struct endpoint *endpoint, struct error *error)
{
    int fd = open_socket(endpoint);
    if (fd < 0 || (connect(fd, generic(endpoint), endpoint->size) != 0 && errno != EINPROGRESS))
        return give_up(fd, error);
    return fd;
}

/* TCP lets a socket that dials a dead local port be given that very port, and reach itself. */
static bool reached_itself(int fd)
{
    struct endpoint near = {.size = sizeof near.storage}, far = near;
    return getsockname(fd, (struct sockaddr *)&near.storage, &near.size) == 0 &&
           getpeername(fd, (struct sockaddr *)&far.storage, &far.size) == 0 &&
           near.storage.ss_family != AF_UNIX && memcmp(&near.storage, &far.storage, near.size) == 0;
}

bool socket_connected(int fd, struct error *error)
{
    int cause = 0;
    socklen_t size = sizeof cause;
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &cause, &size) != 0)
        cause = errno;
    else if (cause == 0 && reached_itself(fd))
        cause = ECONNREFUSED;
    if (cause == 0)
        return true;
    error_set(error, "%s", strerror(cause));
    errno = cause;
    return false;
}

size_t socket_raise_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}
