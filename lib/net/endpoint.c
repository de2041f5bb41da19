/* The endpoints of net/socket.h. */
#include "net/socket.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <sys/un.h>

static void resolve_path(const char *path, struct endpoint *endpoint)
{
    struct sockaddr_un local = {.sun_family = AF_UNIX};
    snprintf(local.sun_path, sizeof local.sun_path, "%s", path);
    *endpoint = (struct endpoint){.size = sizeof local};
    memcpy(&endpoint->storage, &local, sizeof local);
}

size_t address_resolve(const struct address *address, struct endpoint endpoints[ENDPOINTS_MAX],
                       struct error *error)
{
    if (address->is_unix) {
        resolve_path(address->host, &endpoints[0]);
        return 1;
    }
    char port[8];
    snprintf(port, sizeof port, "%u", address->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *found;
    int failure = getaddrinfo(address->host, port, &hints, &found);
    if (failure) {
        error_set(error, "cannot look up %s: %s", address->host,
                  failure == EAI_SYSTEM ? strerror(errno) : gai_strerror(failure));
        return 0;
    }
    size_t count = 0;
    for (const struct addrinfo *at = found; at && count < ENDPOINTS_MAX; at = at->ai_next) {
        endpoints[count] = (struct endpoint){.size = at->ai_addrlen};
        memcpy(&endpoints[count++].storage, at->ai_addr, at->ai_addrlen);
    }
    freeaddrinfo(found);
    return count;
}
