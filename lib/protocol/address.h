/* Addresses as users write them (host:port, [v6]:port, unix:PATH). */
#ifndef PROTOCOL_ADDRESS_H
#define PROTOCOL_ADDRESS_H

#include "base/arena.h"
#include "protocol/view.h"

#define ADDRESS_DEFAULT "127.0.0.1:7466"
#define ADDRESS_UNIX_SCHEME "unix:"
#define ADDRESS_ENVIRONMENT "UNKNOT_SERVERS"

struct address {
    bool is_unix;
    char host[256]; /* without brackets; or the path */
    uint16_t port;
};

/* Checks the form only. The error quotes the text. */
bool address_parse(struct bytes text, struct address *address, struct error *error);

/* A Unix socket, "localhost" or a loopback number. Looks nothing up. */
bool address_is_loopback(const struct address *address);
/* 0.0.0.0 or [::], which can be listened on but not dialled. */
bool address_is_wildcard(const struct address *address);
/* Whether address_resolve has to ask the resolver, and so may block. */
bool address_needs_lookup(const struct address *address);

struct address_list {
    const char **items;
    size_t count;
};

/* Splits at commas, trims blanks and checks each. The list lives in the arena, and is not empty. */
bool address_split(const char *text, struct arena *arena, struct address_list *list,
                   struct error *error);

#endif
