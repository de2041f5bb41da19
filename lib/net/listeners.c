/* The listeners of net/socket.h. */
#include "net/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <sys/un.h>
#include <unistd.h>

struct wish {
    struct endpoint endpoint;
    size_t item; /* of the list of addresses */
};

struct wishes {
    struct wish *all;
    size_t count;
};

static int family_of(const struct endpoint *endpoint)
{
    return endpoint->storage.ss_family;
}

static const struct sockaddr_in *as_v4(const struct endpoint *endpoint)
{
    return (const struct sockaddr_in *)&endpoint->storage;
}

static const struct sockaddr_in6 *as_v6(const struct endpoint *endpoint)
{
    return (const struct sockaddr_in6 *)&endpoint->storage;
}

/* 0 for a Unix socket. */
static in_port_t port_of(const struct endpoint *endpoint)
{
    if (family_of(endpoint) == AF_INET)
        return as_v4(endpoint)->sin_port;
    return family_of(endpoint) == AF_INET6 ? as_v6(endpoint)->sin6_port : 0;
}

static bool is_wildcard(const struct endpoint *endpoint)
{
    if (family_of(endpoint) == AF_INET)
        return as_v4(endpoint)->sin_addr.s_addr == htonl(INADDR_ANY);
    return family_of(endpoint) == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&as_v6(endpoint)->sin6_addr);
}

static bool is_same(const struct endpoint *a, const struct endpoint *b)
{
    return a->size == b->size && memcmp(&a->storage, &b->storage, a->size) == 0;
}

/* By an earlier wish for the same, or by a wish for every address of its family. */
static bool is_covered(const struct wishes *wishes, size_t index)
{
    const struct endpoint *own = &wishes->all[index].endpoint;
    for (size_t i = 0; i < wishes->count; i++) {
        const struct endpoint *other = &wishes->all[i].endpoint;
        if (is_same(own, other) ? i < index
                                : is_wildcard(other) && family_of(other) == family_of(own) &&
                                      port_of(other) == port_of(own))
            return true;
    }
    return false;
}

/* [::] takes IPv4 too, unless the list says which IPv4 addresses it wants on that port. */
static bool leaves_v4_to_others(const struct wishes *wishes, const struct endpoint *own)
{
    for (size_t i = 0; family_of(own) == AF_INET6 && is_wildcard(own) && i < wishes->count; i++) {
        const struct endpoint *other = &wishes->all[i].endpoint;
        if (family_of(other) == AF_INET && port_of(other) == port_of(own))
            return true;
    }
    return false;
}

static bool add_wishes(struct wishes *wishes, const char *text, size_t item, struct error *error)
{
    struct address address;
    struct endpoint endpoints[ENDPOINTS_MAX];
    size_t count = address_parse(bytes_of(text), &address, error)
                       ? address_resolve(&address, endpoints, error)
                       : 0;
    for (size_t i = 0; i < count; i++)
        wishes->all[wishes->count++] = (struct wish){endpoints[i], item};
    return count > 0;
}

/* A name may stand for addresses that this host lacks, such as ::1. One of them is enough. */
static bool listen_on_item(const struct wishes *wishes, size_t item, struct listeners *listeners,
                           struct error *error)
{
    bool is_served = false;
    for (size_t i = 0; i < wishes->count; i++) {
        const struct endpoint *endpoint = &wishes->all[i].endpoint;
        if (wishes->all[i].item != item)
            continue;
        if (is_covered(wishes, i)) {
            is_served = true;
            continue;
        }
        int fd = leaves_v4_to_others(wishes, endpoint) ? socket_listen_v6_only(endpoint, error)
                                                       : socket_listen(endpoint, error);
        if (fd < 0 && errno == EADDRINUSE)
            return false;
        if (fd >= 0)
            listeners->fds[listeners->count++] = fd;
        is_served |= fd >= 0;
    }
    return is_served;
}

/* Returns the item that failed, or the count of them. */
static size_t listen_on_all(struct address_list addresses, struct wishes *wishes,
                            struct listeners *listeners, struct error *error)
{
    size_t item = 0;
    while (item < addresses.count && add_wishes(wishes, addresses.items[item], item, error))
        item++;
    if (item < addresses.count)
        return item;
    for (item = 0; item < addresses.count && listen_on_item(wishes, item, listeners, error);)
        item++;
    return item;
}

bool listeners_open(struct listeners *listeners, struct address_list addresses, struct error *error)
{
    size_t most = addresses.count * ENDPOINTS_MAX;
    struct wishes wishes = {calloc(most, sizeof *wishes.all), 0};
    *listeners = (struct listeners){calloc(most, sizeof *listeners->fds), 0};
    INVARIANT(wishes.all && listeners->fds);
    size_t failed = listen_on_all(addresses, &wishes, listeners, error);
    free(wishes.all);
    if (failed == addresses.count)
        return true;
    listeners_close(listeners);
    return error_wrap(error, "%s", addresses.items[failed]);
}

void listeners_close(struct listeners *listeners)
{
    for (size_t i = 0; i < listeners->count; i++) {
        struct sockaddr_un local = {0};
        socklen_t size = sizeof local;
        if (getsockname(listeners->fds[i], (struct sockaddr *)&local, &size) == 0 &&
            local.sun_family == AF_UNIX)
            unlink(local.sun_path);
        close(listeners->fds[i]);
    }
    free(listeners->fds);
    *listeners = (struct listeners){0};
}
