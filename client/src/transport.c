#include "connection.h"
#include "wire/codec.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <unistd.h>

/* Bounds how late a reader notices an answer that another thread made up, such as a loss. */
#define RECEIVE_TIMEOUT_MAX_US (50 * MILLISECOND_US)

enum {
    RECEIVE_TIMEOUTS_PER_LEASE = 100,
    RECEIVE_MAX = 8192
};

void transport_close_socket(unknot_connection *connection)
{
    struct transport *transport = &connection->transport;
    int socket = transport->stream.fd;
    if (socket < 0)
        return;
    renewer_forget_socket(&connection->duty);
    if (connection->poll_fd >= 0)
        epoll_ctl(connection->poll_fd, EPOLL_CTL_DEL, socket, NULL);
    shutdown(socket, SHUT_RDWR);
    if (transport->reader) {
        transport->reader->orphaned = true;
        transport->reader = NULL;
        transport->stream.fd = -1;
    }
    stream_close(&transport->stream);
    transport->stream = (struct stream){.fd = -1};
    transport->full = transport->hung_up = false;
}

/* `why` is set already. */
void transport_fail(unknot_connection *connection, enum status status)
{
    transport_close_socket(connection);
    connection->transport.state = TRANSPORT_FAILED;
    connection->transport.failure = status;
}

static void fail_by_stream(unknot_connection *connection, enum stream_result result)
{
    transport_fail(connection, result == STREAM_DENIED ? STATUS_DENIED : STATUS_UNAVAILABLE);
}

void transport_connect(void *connection, const char *address)
{
    struct transport *transport = &((unknot_connection *)connection)->transport;
    transport_close_socket(connection);
    snprintf(transport->wanted, sizeof transport->wanted, "%s", address);
    transport->state = TRANSPORT_WANTED;
}

void transport_disconnect(void *connection)
{
    transport_close_socket(connection);
    ((unknot_connection *)connection)->transport.state = TRANSPORT_DOWN;
}

void transport_send(void *connection, const struct request *request)
{
    struct transport *transport = &((unknot_connection *)connection)->transport;
    if (transport->state == TRANSPORT_UP && !encode_request(&transport->stream.output, request)) {
        error_set(&transport->why, OUT_OF_MEMORY);
        transport_fail(connection, STATUS_LIMIT);
    }
}

static bool is_open(const struct transport *transport)
{
    return transport->state == TRANSPORT_GREETING || transport->state == TRANSPORT_UP;
}

static void flush(unknot_connection *connection)
{
    struct transport *transport = &connection->transport;
    enum stream_result result = stream_flush(&transport->stream, &transport->why);
    transport->full = result == STREAM_BLOCKED;
    if (result == STREAM_OK || result == STREAM_BLOCKED)
        return;
    /* A site that refuses us closes at once, and its reason says more than a broken pipe. */
    if (transport->state == TRANSPORT_GREETING)
        transport_read(connection);
    if (is_open(transport))
        fail_by_stream(connection, result);
}

void transport_advance(unknot_connection *connection)
{
    struct transport *transport = &connection->transport;
    if (is_open(transport) && stream_pending_bytes(&transport->stream) > 0)
        flush(connection);
    /* This ends, because the channel pauses once it has tried every address. */
    while (transport->state == TRANSPORT_WANTED || transport->state == TRANSPORT_FAILED) {
        if (transport->state == TRANSPORT_WANTED) {
            dial_start(connection);
        } else {
            transport->state = TRANSPORT_DOWN;
            channel_broken(connection->channel, transport->failure, transport->why.text,
                           system_now_us());
        }
    }
}

/* From here on only transport_receive blocks on the socket: the stream's own calls never do. */
static bool come_up(unknot_connection *connection, int64_t lease_us)
{
    struct transport *transport = &connection->transport;
    int socket = transport->stream.fd;
    transport->receive_timeout_us = earlier(
        later(lease_us / RECEIVE_TIMEOUTS_PER_LEASE, MILLISECOND_US), RECEIVE_TIMEOUT_MAX_US);
    struct timeval timeout = {.tv_usec = transport->receive_timeout_us};
    struct epoll_event event = {.events = EPOLLIN};
    if (setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) != 0 ||
        fcntl(socket, F_SETFL, 0) != 0 ||
        (connection->poll_fd >= 0 &&
         epoll_ctl(connection->poll_fd, EPOLL_CTL_ADD, socket, &event) != 0))
        return error_set(&transport->why, "cannot set the socket up: %s", strerror(errno));
    transport->state = TRANSPORT_UP;
    return true;
}

static enum status on_welcome(unknot_connection *connection, struct bytes payload, int64_t now_us)
{
    struct transport *transport = &connection->transport;
    struct welcome welcome;
    if (!decode_welcome(payload, &transport->scratch, &welcome, &transport->why) ||
        (transport->state == TRANSPORT_GREETING && !come_up(connection, welcome.lease_us)))
        return STATUS_UNAVAILABLE;
    channel_connected(connection->channel, &welcome, now_us);
    return STATUS_OK;
}

static enum status on_refusal(struct transport *transport, struct bytes payload)
{
    struct refusal refusal;
    if (!decode_refusal(payload, &transport->scratch, &refusal, &transport->why))
        return STATUS_UNAVAILABLE;
    transport->why = refusal.reason;
    return refusal.status;
}

static enum status on_reply(unknot_connection *connection, struct bytes payload, int64_t now_us)
{
    struct transport *transport = &connection->transport;
    struct reply reply;
    enum decode_result result = decode_reply(payload, &transport->scratch, &reply, &transport->why);
    if (result == DECODE_OK)
        channel_receive(connection->channel, &reply, now_us);
    return result == DECODE_MALFORMED ? STATUS_UNAVAILABLE : STATUS_OK;
}

static enum status on_frame(unknot_connection *connection, const struct frame *frame,
                            int64_t now_us)
{
    struct transport *transport = &connection->transport;
    if (frame->type == FRAME_WELCOME)
        return on_welcome(connection, frame->payload, now_us);
    if (frame->type == FRAME_REFUSAL)
        return on_refusal(transport, frame->payload);
    if (transport->state == TRANSPORT_GREETING) {
        error_set(&transport->why, "what answers is not an Unknot site");
        return STATUS_UNAVAILABLE;
    }
    return frame->type == FRAME_REPLY ? on_reply(connection, frame->payload, now_us) : STATUS_OK;
}

/* The frames come first, since one of them may explain why the stream has ended. */
static void take_frames(unknot_connection *connection, enum stream_result result)
{
    struct transport *transport = &connection->transport;
    int64_t now_us = system_now_us();
    while (is_open(transport)) {
        struct frame frame;
        enum frame_result taken =
            frame_take(&transport->stream.input, FRAME_TRUSTED_MAX, &frame, &transport->why);
        if (taken == FRAME_INCOMPLETE)
            break;
        if (taken == FRAME_OVERSIZED && transport->state == TRANSPORT_GREETING)
            error_set(&transport->why, "what answers is not an Unknot site, or it needs TLS");
        enum status status =
            taken == FRAME_READY ? on_frame(connection, &frame, now_us) : STATUS_UNAVAILABLE;
        if (status != STATUS_OK)
            transport_fail(connection, status);
    }
    if (is_open(transport) && result != STREAM_OK)
        fail_by_stream(connection, result);
}

void transport_read(unknot_connection *connection)
{
    struct transport *transport = &connection->transport;
    if (is_open(transport) && !transport->reader)
        take_frames(connection, stream_read(&transport->stream, &transport->why));
}

bool transport_receive(unknot_connection *connection)
{
    struct transport *transport = &connection->transport;
    struct reader reader = {0};
    int socket = transport->stream.fd;
    transport->reader = &reader;
    connection->idle = false;
    connection_update_events(connection); /* before the write, whose answer may come at once */
    connection_settle(connection);

    char received[RECEIVE_MAX];
    connection_unlock(connection);
    ssize_t size = recv(socket, received, sizeof received, 0);
    int failure = size < 0 ? errno : 0;
    connection_lock(connection);

    if (reader.orphaned) {
        close(socket);
        return true;
    }
    transport->reader = NULL;
    if (size > 0) {
        struct bytes bytes = {received, (size_t)size};
        take_frames(connection, stream_feed(&transport->stream, bytes, &transport->why));
    } else if (failure != EAGAIN && failure != EINTR) {
        error_set(&transport->why, "%s",
                  failure ? strerror(failure) : "the site closed the connection");
        transport_fail(connection, STATUS_UNAVAILABLE);
    }
    return failure != EAGAIN;
}

/* The home closes its end once it has read all of ours. Closing first could reset it unread. */
static void linger(struct transport *transport, int64_t until_us)
{
    struct stream *stream = &transport->stream;
    for (bool sending = true;;) {
        if (sending && stream_flush(stream, &transport->why) != STREAM_BLOCKED) {
            shutdown(stream->fd, SHUT_WR);
            sending = false;
        }
        int64_t left_ms = (until_us - system_now_us()) / MILLISECOND_US;
        if (left_ms <= 0)
            return;
        struct pollfd socket = {.fd = stream->fd, .events = sending ? POLLIN | POLLOUT : POLLIN};
        poll(&socket, 1, (int)left_ms);
        if (stream_read(stream, &transport->why) != STREAM_OK)
            return;
        buffer_consume(&stream->input, buffer_size(&stream->input));
    }
}

void transport_finish(struct transport *transport, int64_t patience_us)
{
    if (transport->state == TRANSPORT_UP)
        linger(transport, system_now_us() + patience_us);
    if (transport->stream.fd >= 0)
        stream_close(&transport->stream);
    if (transport->tls)
        tls_close(transport->tls);
    arena_free(&transport->scratch);
}
