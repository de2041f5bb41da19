/* From an address to a connected socket with our hello in it. */
#include "connection.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/epoll.h>

enum {
    LOOKUPS_MAX = 8
};

/* The resolver blocks, so each lookup has a thread. */
struct lookup {
    unknot_connection *connection;
    struct address address;
    char text[ADDRESS_SIZE];
};

/* `why` still tells of the last endpoint when none is left. */
static void dial_next_endpoint(unknot_connection *connection)
{
    struct transport *transport = &connection->transport;
    while (transport->endpoints_tried < transport->endpoint_count) {
        int socket =
            socket_connect(&transport->endpoints[transport->endpoints_tried++], &transport->why);
        if (socket < 0)
            continue;
        stream_open(&transport->stream, socket);
        transport->state = TRANSPORT_DIALLING;
        if (renewer_add_socket(&connection->duty, socket, EPOLLOUT))
            return;
        error_set(&transport->why, "cannot watch the socket: %s", strerror(errno));
        transport_close_socket(connection);
    }
    transport_fail(connection, STATUS_UNAVAILABLE);
}

static void *look_up(void *argument)
{
    struct lookup *lookup = argument;
    struct endpoint endpoints[ENDPOINTS_MAX] = {0};
    struct error why = {0};
    size_t count = address_resolve(&lookup->address, endpoints, &why);

    unknot_connection *connection = lookup->connection;
    struct transport *transport = &connection->transport;
    connection_lock(connection);
    /* A slow answer to an earlier attempt serves the present one just as well. */
    if (!connection->closed) {
        transport->lookups--;
        if (transport->state == TRANSPORT_LOOKING_UP &&
            strcmp(transport->wanted, lookup->text) == 0) {
            memcpy(transport->endpoints, endpoints, sizeof endpoints);
            transport->endpoint_count = count;
            transport->why = why;
            dial_next_endpoint(connection);
            connection_settle(connection);
        }
    }
    connection_unlock(connection);
    connection_release(connection);
    free(lookup);
    return NULL;
}

static bool start_lookup(unknot_connection *connection, const struct address *address)
{
    struct transport *transport = &connection->transport;
    if (transport->lookups == LOOKUPS_MAX)
        return error_set(&transport->why, "the resolver does not answer");
    struct lookup *lookup = malloc(sizeof *lookup);
    if (!lookup)
        return error_set(&transport->why, OUT_OF_MEMORY);
    *lookup = (struct lookup){.connection = connection, .address = *address};
    memcpy(lookup->text, transport->wanted, sizeof lookup->text);
    int failure = connection_start_thread(connection, "unknot-lookup", look_up, lookup);
    if (failure) {
        free(lookup);
        return error_set(&transport->why, "cannot look the name up: %s", strerror(failure));
    }
    transport->lookups++;
    transport->state = TRANSPORT_LOOKING_UP;
    return true;
}

void dial_start(unknot_connection *connection)
{
    struct transport *transport = &connection->transport;
    struct address address;
    transport->endpoint_count = transport->endpoints_tried = 0;
    if (address_parse(bytes_of(transport->wanted), &address, &transport->why)) {
        if (!address_needs_lookup(&address))
            transport->endpoint_count =
                address_resolve(&address, transport->endpoints, &transport->why);
        else if (start_lookup(connection, &address))
            return;
    }
    dial_next_endpoint(connection);
}

static bool greet(unknot_connection *connection)
{
    struct transport *transport = &connection->transport;
    if (transport->tls &&
        !stream_connect_tls(&transport->stream, transport->tls, NULL, &transport->why))
        return false;
    transport->state = TRANSPORT_GREETING;
    return encode_hello(&transport->stream.output, &connection->hello) ||
           error_set(&transport->why, OUT_OF_MEMORY);
}

void dial_continue(unknot_connection *connection)
{
    struct transport *transport = &connection->transport;
    struct pollfd socket = {.fd = transport->stream.fd, .events = POLLOUT};
    if (poll(&socket, 1, 0) <= 0)
        return;
    if (!socket_connected(socket.fd, &transport->why)) {
        transport_close_socket(connection);
        dial_next_endpoint(connection);
    } else if (!greet(connection)) {
        transport_fail(connection, STATUS_LIMIT);
    }
}
