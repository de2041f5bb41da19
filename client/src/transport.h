/*
 * A connection's socket: finding the address, dialling, the handshake, reading and writing. Every
 * function needs the connection's mutex. They note a failure and leave it to transport_advance, so
 * the channel's callbacks may use them.
 */
#ifndef CLIENT_TRANSPORT_H
#define CLIENT_TRANSPORT_H

#include "net/socket.h"
#include "net/stream.h"

#include <unknot.h>

enum transport_state {
    TRANSPORT_DOWN,
    TRANSPORT_WANTED, /* the channel has named an address */
    TRANSPORT_LOOKING_UP,
    TRANSPORT_DIALLING,
    TRANSPORT_GREETING,
    TRANSPORT_UP,
    TRANSPORT_FAILED, /* and the channel has not been told yet */
};

/* A thread that is in recv without the mutex. If the transport closes meanwhile, it closes the
 * socket.
 */
struct reader {
    bool orphaned;
};

struct transport {
    enum transport_state state;
    char wanted[ADDRESS_SIZE];
    struct endpoint endpoints[ENDPOINTS_MAX];
    size_t endpoint_count, endpoints_tried;
    size_t lookups; /* still running, wanted or not */

    struct tls *tls;
    struct stream stream; /* fd is -1 without a socket */
    struct arena scratch;
    struct reader *reader;
    int64_t receive_timeout_us;
    bool full;    /* the socket takes no more for now */
    bool hung_up; /* seen by the renewer, and left to the reader */

    enum status failure;
    struct error why;
};

/* The channel's driver. */
void transport_connect(void *connection, const char *address);
void transport_disconnect(void *connection);
void transport_send(void *connection, const struct request *request);

/* Dials, writes and reports failures to the channel, until nothing is left to do at once. */
void transport_advance(unknot_connection *connection);

/* Handles what has arrived, unless a reader is at it. Never blocks. */
void transport_read(unknot_connection *connection);

static inline bool transport_wants_reader(const struct transport *transport)
{
    return transport->state == TRANSPORT_UP && !transport->reader;
}

/*
 * Settles the connection, drops the mutex for one recv and handles what it brings. Returns false
 * if nothing came for `receive_timeout_us`.
 */
bool transport_receive(unknot_connection *connection);

/*
 * For a connection that nobody else uses any more, without the mutex. Gives the home
 * `patience_us` to take what is left to send, and frees everything.
 */
void transport_finish(struct transport *transport, int64_t patience_us);

/* Between transport.c and dial.c. */
void transport_fail(unknot_connection *connection, enum status status);
void transport_close_socket(unknot_connection *connection);
void dial_start(unknot_connection *connection);
void dial_continue(unknot_connection *connection);

#endif
