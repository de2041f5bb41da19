/*
 * A connection's sockets. A dial turns an address into a line of the channel, by racing one
 * transport to each of its endpoints. A transport is a socket with its handshake and buffers.
 *
 * Every function needs the connection's mutex. They note a failure and leave it to
 * transports_advance, so the channel's callbacks may use them. Only that frees a transport.
 */
#ifndef CLIENT_TRANSPORT_H
#define CLIENT_TRANSPORT_H

#include "net/socket.h"
#include "net/stream.h"
#include "renewer.h"

#include <unknot.h>

enum transport_state {
    TRANSPORT_DIALLING,
    TRANSPORT_GREETING,
    TRANSPORT_UP,
    TRANSPORT_FAILED, /* and neither its dial nor the channel has been told yet */
    TRANSPORT_CLOSED,
};

struct transport {
    unknot_connection *connection;
    struct list in_list;
    struct duty duty;
    size_t line;
    enum transport_state state;
    struct stream stream;
    int64_t receive_timeout_us;
    bool is_connected; /* as far as TCP goes */
    bool has_reader;   /* a thread is in recv, without the mutex */
    bool is_idle;      /* the application has not read it since the renewer's last tick */
    bool is_due;       /* some of its output cannot wait */
    bool is_full;      /* the socket takes no more for now */
    bool has_hung_up;  /* seen by the renewer, and left to the reader */

    enum status failure;
    struct error why;
};

/* The channel's driver. */
void dial_start(void *context, size_t line, const char *address);
void transports_disconnect(void *connection, size_t line);
void transport_send(void *connection, size_t line, const struct request *request, bool can_wait);

/* Dials, writes and reports failures to the channel, until nothing is left to do at once. */
void transports_advance(unknot_connection *connection);
/* Tells the renewer what to listen for. */
void transports_update_events(unknot_connection *connection);

/* These handle what has arrived, unless a reader is at it. They never block. */
void transport_read(struct transport *transport);          /* may be NULL */
void transports_read_ready(unknot_connection *connection); /* for an event loop */

static inline bool transport_is_open(const struct transport *transport)
{
    return transport->state == TRANSPORT_GREETING || transport->state == TRANSPORT_UP;
}

static inline bool transport_wants_reader(const struct transport *transport)
{
    return transport->state == TRANSPORT_UP && !transport->has_reader;
}

/*
 * Settles the connection, drops the mutex for one recv and handles what it brings. Returns false
 * if nothing came for `receive_timeout_us`.
 */
bool transport_receive(struct transport *transport);

/*
 * For a closed connection, without the mutex. Gives the homes `patience_us` to take what is left
 * to send, and frees every transport and dial.
 */
void transports_finish(unknot_connection *connection, int64_t patience_us);

/* The rest is between transport.c, reading.c and dial.c. */

/* `why` is set already. Does nothing to one that has ended. */
void transport_fail(struct transport *transport, enum status status);

static inline void transport_fail_by_stream(struct transport *transport, enum stream_result result)
{
    transport_fail(transport, result == STREAM_DENIED ? STATUS_DENIED : STATUS_UNAVAILABLE);
}

/* Ends the line's dial, and closes its transports except `but`. */
void transports_close_line(unknot_connection *connection, size_t line, const struct transport *but);
bool transport_open(unknot_connection *connection, size_t line, const struct endpoint *endpoint,
                    struct error *error);
/* Takes a failure of the dial's own transport. Returns false if the line is not being dialled. */
bool dial_note_failure(const struct transport *transport);
void dial_end(unknot_connection *connection, size_t line);
/* Starts the endpoints that are due. Returns whether it has told the channel of a failure. */
bool dials_advance(unknot_connection *connection, int64_t now_us);
int64_t dials_deadline_us(const unknot_connection *connection);

#endif
