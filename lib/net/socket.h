/* The socket addresses behind an address, and sockets for them. */
#ifndef NET_SOCKET_H
#define NET_SOCKET_H

#include "protocol/address.h"

#include <sys/socket.h>

/* One of the socket addresses that an address stands for. */
struct endpoint {
    struct sockaddr_storage storage;
    socklen_t size;
};

enum {
    ENDPOINTS_MAX = 32
};

/* Returns how many it found, best first, or 0 with the error set. */
size_t address_resolve(const struct address *address, struct endpoint endpoints[ENDPOINTS_MAX],
                       struct error *error);

/* Raises this process's limit on open files as far as it may, and returns it. */
size_t socket_raise_limit(void);

/*
 * Every socket below is non-blocking, closes on exec and has TCP_NODELAY. On failure they return
 * -1 with errno kept. The errors give the cause but not the address: wrap them.
 */

/* Replaces a Unix socket that nobody listens on any more. Port 0 takes a free port. */
int socket_listen(const struct endpoint *endpoint, struct error *error);
/* The same for [::], which then leaves IPv4 on its port to other sockets. */
int socket_listen_v6_only(const struct endpoint *endpoint, struct error *error);
/* `peer` may be NULL. */
int socket_accept(int listener, struct endpoint *peer);
/* Starts connecting. Once the socket is writable, ask socket_connected. */
int socket_connect(const struct endpoint *endpoint, struct error *error);
bool socket_connected(int fd, struct error *error);

/* A zeroed set is empty. */
struct listeners {
    int *fds;
    size_t count;
};

/*
 * Listens on all that the addresses stand for, however they repeat or overlap. Looks names up, so
 * it may block. The error reads "ADDRESS: cause", and then there is nothing to close.
 */
bool listeners_open(struct listeners *listeners, struct address_list addresses,
                    struct error *error);
/* Also removes the files of Unix sockets. */
void listeners_close(struct listeners *listeners);

#endif
