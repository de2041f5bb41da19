#include "net/stream.h"

#include "net/tls_session.h"

#include <errno.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    READ_MIN = 16 * 1024,
    BUFFER_KEPT = 4 * STREAM_READ_MAX, /* an empty buffer larger than this is freed at once */
    TLS_MEMORY_ESTIMATE = 48 * 1024
};

void stream_open(struct stream *stream, int fd)
{
    *stream = (struct stream){.fd = fd};
}

void stream_close(struct stream *stream)
{
    if (stream->tls)
        tls_session_destroy(stream->tls);
    if (stream->fd >= 0)
        close(stream->fd);
    buffer_free(&stream->input);
    buffer_free(&stream->output);
    *stream = (struct stream){.fd = -1};
}

bool stream_accept_tls(struct stream *stream, struct tls *tls, struct error *error)
{
    stream->tls = tls_session_create(tls, false, NULL);
    return stream->tls || error_set(error, "cannot start TLS: %s", tls_take_cause());
}

bool stream_connect_tls(struct stream *stream, struct tls *tls, const char *site,
                        struct error *error)
{
    stream->tls = tls_session_create(tls, true, site);
    return stream->tls || error_set(error, "cannot start TLS: %s", tls_take_cause());
}

const struct credential *stream_credential(const struct stream *stream)
{
    return stream->tls && stream->tls->established ? &stream->tls->peer : NULL;
}

/* `cause` is an errno, or 0 for the end of the stream. */
static enum stream_result report(int cause, struct error *error)
{
    error_set(error, "%s", cause ? strerror(cause) : "the connection was closed");
    return !cause || cause == ECONNRESET || cause == EPIPE ? STREAM_CLOSED : STREAM_FAILED;
}

/*
 * A buffer with little room is filled by way of the stack, so that it grows only as far as its
 * traffic needs, and yet one call takes all that is there.
 */
static enum stream_result receive(int fd, struct buffer *buffer, struct error *error)
{
    char spill[READ_MIN];
    buffer_trim(buffer, BUFFER_KEPT);
    for (size_t left = STREAM_READ_MAX; left > 0;) {
        size_t room = buffer->capacity - buffer->end;
        bool direct = room >= sizeof spill;
        size_t asked = (size_t)earlier((int64_t)(direct ? room : sizeof spill), (int64_t)left);
        ssize_t got = recv(fd, direct ? buffer->data + buffer->end : spill, asked, MSG_DONTWAIT);
        if (got < 0 && (errno == EAGAIN || errno == EINTR))
            break;
        if (got <= 0)
            return report(got ? errno : 0, error);
        if (direct)
            buffer->end += (size_t)got;
        else if (!buffer_add(buffer, (struct bytes){spill, (size_t)got}))
            return report(ENOMEM, error);
        if ((size_t)got < asked)
            break;
        left -= asked;
    }
    return STREAM_OK;
}

static enum stream_result transmit(int fd, struct buffer *buffer, struct error *error)
{
    struct bytes waiting = buffer_bytes(buffer);
    if (waiting.size == 0)
        return STREAM_OK;
    ssize_t sent = send(fd, waiting.data, waiting.size, MSG_NOSIGNAL | MSG_DONTWAIT);
    if (sent < 0)
        return errno == EAGAIN || errno == EINTR ? STREAM_BLOCKED : report(errno, error);
    buffer_consume(buffer, (size_t)sent);
    buffer_trim(buffer, BUFFER_KEPT);
    return (size_t)sent < waiting.size ? STREAM_BLOCKED : STREAM_OK;
}

/* `received` is how the reading went. An alert among the bytes explains more than a reset does. */
static enum stream_result decrypt(struct stream *stream, enum stream_result received,
                                  struct error *error)
{
    struct tls_session *session = stream->tls;
    buffer_trim(&stream->input, BUFFER_KEPT);
    enum stream_result decrypted = tls_session_decrypt(session, &stream->input, error);
    if (decrypted != STREAM_OK) {
        struct error ignored;
        transmit(stream->fd, &session->sending, &ignored);
        return decrypted;
    }
    if (received == STREAM_CLOSED && !session->heard && !SSL_is_server(session->ssl))
        error_set(error, "the connection was closed before TLS began: does the site use TLS?");
    return received;
}

static bool awaits_handshake(const struct stream *stream)
{
    return stream->tls && !stream->tls->heard && SSL_is_server(stream->tls->ssl);
}

bool stream_has_clients_handshake(const struct stream *stream)
{
    char start[1024];
    ssize_t got = awaits_handshake(stream)
                      ? recv(stream->fd, start, sizeof start, MSG_PEEK | MSG_DONTWAIT)
                      : 0;
    return got > 0 && !memmem(start, (size_t)got, LINK_MARK, sizeof LINK_MARK - 1);
}

/* A site that answered those who have tired of waiting would keep the rest until they tire too. */
static bool has_caller_left(const struct stream *stream)
{
    struct pollfd socket = {.fd = stream->fd, .events = POLLRDHUP};
    return awaits_handshake(stream) && poll(&socket, 1, 0) > 0;
}

enum stream_result stream_read(struct stream *stream, struct error *error)
{
    if (!stream->tls)
        return receive(stream->fd, &stream->input, error);
    if (has_caller_left(stream))
        return report(0, error);
    return decrypt(stream, receive(stream->fd, &stream->tls->received, error), error);
}

enum stream_result stream_feed(struct stream *stream, struct bytes received, struct error *error)
{
    if (!buffer_add(stream->tls ? &stream->tls->received : &stream->input, received))
        return report(ENOMEM, error);
    return stream->tls ? decrypt(stream, STREAM_OK, error) : STREAM_OK;
}

static enum stream_result flush_tls(struct stream *stream, struct error *error)
{
    struct tls_session *session = stream->tls;
    enum stream_result result = transmit(stream->fd, &session->sending, error);
    while (result == STREAM_OK && session->established && !session->broken &&
           buffer_size(&stream->output)) {
        result = tls_session_encrypt(session, &stream->output, error);
        if (result == STREAM_OK)
            result = transmit(stream->fd, &session->sending, error);
    }
    buffer_trim(&stream->output, BUFFER_KEPT);
    return result;
}

enum stream_result stream_flush(struct stream *stream, struct error *error)
{
    return stream->tls ? flush_tls(stream, error) : transmit(stream->fd, &stream->output, error);
}

size_t stream_pending_bytes(const struct stream *stream)
{
    return buffer_size(&stream->output) + (stream->tls ? buffer_size(&stream->tls->sending) : 0);
}

size_t stream_memory_bytes(const struct stream *stream)
{
    size_t bytes = stream->input.capacity + stream->output.capacity;
    if (stream->tls)
        bytes +=
            TLS_MEMORY_ESTIMATE + stream->tls->received.capacity + stream->tls->sending.capacity;
    return bytes;
}

void stream_trim(struct stream *stream)
{
    buffer_trim(&stream->input, 0);
    buffer_trim(&stream->output, 0);
    if (stream->tls) {
        buffer_trim(&stream->tls->received, 0);
        buffer_trim(&stream->tls->sending, 0);
    }
}
