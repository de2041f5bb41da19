/*
 * A buffered, non-blocking connection, plain or under TLS. It never prints, aborts, blocks or
 * raises SIGPIPE, and is meant for level-triggered polling:
 *
 *     when readable:  stream_read, then frame_take(&stream->input, ...) until it is incomplete
 *     to send:        encode_X(&stream->output, ...)
 *     once a turn:    stream_flush; poll for writing only while it answers STREAM_BLOCKED
 *
 * The TLS handshake happens inside these calls, so also flush after a read whenever
 * stream_pending_bytes is above 0. Output is held back until the other end has proved who it is.
 */
#ifndef NET_STREAM_H
#define NET_STREAM_H

#include "tls/tls.h"

struct stream {
    int fd;
    struct buffer input, output;
    struct tls_session *tls; /* NULL if plain */
};

enum stream_result {
    STREAM_OK,      /* read what was there, perhaps nothing; or wrote all that can be written yet */
    STREAM_BLOCKED, /* from stream_flush: the socket is full */
    /* These set the error. Frames that came before are still in `input`, a refusal perhaps. */
    STREAM_CLOSED, /* by the other end */
    STREAM_FAILED,
    STREAM_DENIED, /* TLS: one end does not accept the other */
};

/* Takes over a socket. It need not be in non-blocking mode. */
void stream_open(struct stream *stream, int fd);
/* Closes the socket, sends nothing and frees the buffers, so a forked child may call it too. */
void stream_close(struct stream *stream);

/* Call one of these straight after stream_open. They fail only without memory. */
bool stream_accept_tls(struct stream *stream, struct tls *tls, struct error *error);
/* The other end must show a site's certificate: that of `site`, unless it is NULL. */
bool stream_connect_tls(struct stream *stream, struct tls *tls, const char *site,
                        struct error *error);
/* What the other end's certificate proves. NULL if plain; under TLS, set before any input is. */
const struct credential *stream_credential(const struct stream *stream);

/* Whether stream_read would now answer a client's first TLS message, which takes milliseconds. */
bool stream_has_clients_handshake(const struct stream *stream);

/* Reads no more than STREAM_READ_MAX bytes a call, so that no connection holds up the others. */
enum {
    STREAM_READ_MAX = 128 * 1024
};
enum stream_result stream_read(struct stream *stream, struct error *error);
enum stream_result stream_flush(struct stream *stream, struct error *error);

/* As stream_read, for bytes that the caller has taken from the socket itself. */
enum stream_result stream_feed(struct stream *stream, struct bytes received, struct error *error);

/* Output that the socket has not taken yet. */
size_t stream_pending_bytes(const struct stream *stream);
/* The memory of the buffers, and an estimate of OpenSSL's. */
size_t stream_memory_bytes(const struct stream *stream);
/* Frees the buffers that are empty. Call it now and then, when no frame is being handled. */
void stream_trim(struct stream *stream);

#endif
