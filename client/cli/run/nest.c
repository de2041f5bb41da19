#include "run/nest.h"

#include "run/census.h"

#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define SOCKET_KIND (SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC)

/* Containers may share these names but not their pids. The number stands for the notices' form. */
static socklen_t name_of(pid_t holder, struct sockaddr_un *name)
{
    struct stat pids = {0};
    stat("/proc/self/ns/pid", &pids);
    *name = (struct sockaddr_un){.sun_family = AF_UNIX};
    int size = snprintf(name->sun_path + 1, sizeof name->sun_path - 1, "unknot-run-1/%ju/%d",
                        (uintmax_t)pids.st_ino, holder);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)size);
}

int nest_listen(void)
{
    struct sockaddr_un name;
    socklen_t size = name_of(getpid(), &name);
    int fd = socket(AF_UNIX, SOCKET_KIND, 0);
    if (fd < 0 || (bind(fd, (struct sockaddr *)&name, size) == 0 && listen(fd, SOMAXCONN) == 0))
        return fd;
    close(fd);
    return -1;
}

int nest_connect(pid_t wrapper)
{
    for (pid_t above = process_parent(wrapper); above > 0; above = process_parent(above)) {
        struct sockaddr_un name;
        socklen_t size = name_of(above, &name);
        int fd = socket(AF_UNIX, SOCKET_KIND, 0);
        /* Anybody can take such a name. */
        if (fd < 0 || (connect(fd, (struct sockaddr *)&name, size) == 0 && nest_peer(fd) == above))
            return fd;
        close(fd);
    }
    return -1;
}

pid_t nest_peer(int socket)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    return getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 ? peer.pid : 0;
}

void nest_send(int socket, const struct notice *notice)
{
    /* Neither end may go on believing an older notice. */
    if (send(socket, notice, sizeof *notice, MSG_NOSIGNAL) < 0)
        shutdown(socket, SHUT_RDWR);
}

bool nest_receive(int socket, struct notice *notice)
{
    notice->kind = 0;
    ssize_t size = recv(socket, notice, sizeof *notice, 0);
    notice->tie[UNKNOT_KEY_MAX] = '\0';
    return size == sizeof *notice || (size < 0 && errno == EAGAIN);
}
