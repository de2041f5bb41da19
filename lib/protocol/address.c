#include "protocol/address.h"

#include "base/excerpt.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <strings.h>
#include <sys/un.h>

/* Each parse_ function returns NULL, or what is wrong. */
static const char *parse_path(const char *path, struct address *address)
{
    if (!*path)
        return "the path is missing";
    if (strlen(path) >= sizeof((struct sockaddr_un){0}).sun_path)
        return "the path of a socket can have 107 bytes at most";
    address->is_unix = true;
    snprintf(address->host, sizeof address->host, "%s", path);
    return NULL;
}

static const char *parse_port(const char *text, struct address *address)
{
    unsigned port = 0;
    for (; *text >= '0' && *text <= '9' && port <= UINT16_MAX; text++)
        port = 10 * port + (unsigned)(*text - '0');
    address->port = (uint16_t)port;
    return *text || port == 0 || port > UINT16_MAX ? "the port must be from 1 to 65535" : NULL;
}

static bool read_v4(const char *host, struct in_addr *number)
{
    return inet_pton(AF_INET, host, number) == 1;
}

/* Allows a zone, as in fe80::1%eth0. */
static bool read_v6(const char *host, struct in6_addr *number)
{
    char bare[INET6_ADDRSTRLEN + 1];
    snprintf(bare, sizeof bare, "%.*s", (int)strcspn(host, "%"), host);
    return inet_pton(AF_INET6, bare, number) == 1;
}

static bool is_made_of(const char *text, const char *characters)
{
    return text[strspn(text, characters)] == '\0';
}

static const char *parse_host(char *host, struct address *address)
{
    static const char *const name_characters =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_";
    struct in_addr v4;
    struct in6_addr v6;
    size_t size = strlen(host);
    if (size == 0)
        return "the host is missing";
    if (size >= sizeof address->host)
        return "the host is too long";
    if (host[0] == '[' && host[size - 1] == ']') {
        host[size - 1] = '\0';
        const char *zone = strchr(++host, '%');
        if (!read_v6(host, &v6) || (zone && !is_made_of(zone + 1, name_characters)))
            return "what is in brackets must be an IPv6 address";
    } else if (strchr(host, ':')) {
        return "an IPv6 address needs brackets and a port, as in [::1]:7466";
    } else if (!is_made_of(host, name_characters)) {
        return "a host is made of letters, digits, '.', '-' and '_'";
    } else if (is_made_of(host, "0123456789.") && !read_v4(host, &v4)) {
        return "an IPv4 address is four numbers up to 255";
    }
    snprintf(address->host, sizeof address->host, "%s", host);
    return NULL;
}

static const char *parse(struct bytes text, struct address *address)
{
    char copy[ADDRESS_SIZE] = "";
    if (text.size >= sizeof copy)
        return "it is too long";
    for (size_t i = 0; i < text.size; i++) {
        if ((uint8_t)text.data[i] < ' ' || text.data[i] == '\x7f')
            return "it contains a control character";
        copy[i] = text.data[i];
    }
    if (strncasecmp(copy, ADDRESS_UNIX_SCHEME, strlen(ADDRESS_UNIX_SCHEME)) == 0)
        return parse_path(copy + strlen(ADDRESS_UNIX_SCHEME), address);
    char *colon = strrchr(copy, ':');
    if (!colon || strchr(colon, ']') || strstr(copy, "://"))
        return "write host:port, [v6]:port or unix:PATH";
    *colon = '\0';
    const char *fault = parse_host(copy, address);
    return fault ? fault : parse_port(colon + 1, address);
}

bool address_parse(struct bytes text, struct address *address, struct error *error)
{
    *address = (struct address){0};
    const char *fault = parse(text, address);
    return !fault || error_set(error, "%s is not an address: %s", excerpt_of(text).text, fault);
}

bool address_is_loopback(const struct address *address)
{
    struct in_addr v4;
    struct in6_addr v6;
    if (address->is_unix || strcasecmp(address->host, "localhost") == 0)
        return true;
    if (read_v4(address->host, &v4))
        return ntohl(v4.s_addr) >> 24 == IN_LOOPBACKNET;
    return read_v6(address->host, &v6) &&
           (IN6_IS_ADDR_LOOPBACK(&v6) ||
            (IN6_IS_ADDR_V4MAPPED(&v6) && v6.s6_addr[12] == IN_LOOPBACKNET));
}

bool address_is_wildcard(const struct address *address)
{
    struct in6_addr v6;
    return !address->is_unix && (strcmp(address->host, "0.0.0.0") == 0 ||
                                 (read_v6(address->host, &v6) && IN6_IS_ADDR_UNSPECIFIED(&v6)));
}

bool address_needs_lookup(const struct address *address)
{
    struct in_addr v4;
    struct in6_addr v6;
    return !address->is_unix && !read_v4(address->host, &v4) && !read_v6(address->host, &v6);
}

static char *trimmed(char *text)
{
    static const char blanks[] = " \t\r\n";
    text += strspn(text, blanks);
    for (size_t size = strlen(text); size && strchr(blanks, text[size - 1]); size--)
        text[size - 1] = '\0';
    return text;
}

bool address_split(const char *text, struct arena *arena, struct address_list *list,
                   struct error *error)
{
    size_t size = strlen(text) + 1, most = 1;
    for (const char *at = text; *at; at++)
        most += *at == ',';
    char *rest = arena_try_alloc(arena, size);
    *list = (struct address_list){.items = arena_try_alloc(arena, most * sizeof *list->items)};
    if (!rest || !list->items)
        return error_set(error, "out of memory");
    memcpy(rest, text, size);
    while (rest) {
        const char *item = trimmed(strsep(&rest, ","));
        struct address address;
        if (!*item)
            continue;
        if (!address_parse(bytes_of(item), &address, error))
            return false;
        list->items[list->count++] = item;
    }
    return list->count > 0 || error_set(error, "no address is given");
}
