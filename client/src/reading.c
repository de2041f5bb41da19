/* What comes in on a transport: the welcome or a refusal, and then replies. */
#include "connection.h"
#include "wire/codec.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/epoll.h>

/* Bounds how late a reader notices an answer that another thread made up, such as a loss. */
#define RECEIVE_TIMEOUT_MAX_US (50 * MILLISECOND_US)

enum {
    RECEIVE_TIMEOUTS_PER_LEASE = 100,
    RECEIVE_MAX = 8192
};

/* From here on only transport_receive blocks on the socket: the stream's own calls never do. */
static bool come_up(struct transport *transport, int64_t lease_us)
{
    unknot_connection *connection = transport->connection;
    int socket = transport->stream.fd;
    transport->receive_timeout_us = earlier(
        later(lease_us / RECEIVE_TIMEOUTS_PER_LEASE, MILLISECOND_US), RECEIVE_TIMEOUT_MAX_US);
    struct timeval timeout = {.tv_usec = transport->receive_timeout_us};
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = transport};
    if (setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) != 0 ||
        fcntl(socket, F_SETFL, 0) != 0 ||
        (connection->poll_fd >= 0 &&
         epoll_ctl(connection->poll_fd, EPOLL_CTL_ADD, socket, &event) != 0))
        return error_set(&transport->why, "cannot set the socket up: %s", strerror(errno));
    transports_close_line(connection, transport->line, transport);
    transport->state = TRANSPORT_UP;
    connection->lines[transport->line] = transport;
    return true;
}

static enum status on_welcome(struct transport *transport, struct bytes payload, int64_t now_us)
{
    unknot_connection *connection = transport->connection;
    struct welcome welcome;
    if (!decode_welcome(payload, &connection->scratch, &welcome, &transport->why) ||
        (transport->state == TRANSPORT_GREETING && !come_up(transport, welcome.lease_us)))
        return STATUS_UNAVAILABLE;
    channel_connected(connection->channel, transport->line, &welcome, now_us);
    return STATUS_OK;
}

static enum status on_refusal(struct transport *transport, struct bytes payload)
{
    unknot_connection *connection = transport->connection;
    struct refusal refusal;
    if (!decode_refusal(payload, &connection->scratch, &refusal, &transport->why))
        return STATUS_UNAVAILABLE;
    channel_refused(connection->channel, transport->line, refusal.addresses, refusal.address_count);
    transport->why = refusal.reason;
    return refusal.status;
}

static enum status on_reply(struct transport *transport, struct bytes payload, int64_t now_us)
{
    unknot_connection *connection = transport->connection;
    struct reply reply;
    enum decode_result result =
        decode_reply(payload, &connection->scratch, &reply, &transport->why);
    if (result == DECODE_OK)
        channel_receive(connection->channel, transport->line, &reply, now_us);
    return result == DECODE_MALFORMED ? STATUS_UNAVAILABLE : STATUS_OK;
}

static enum status on_frame(struct transport *transport, const struct frame *frame, int64_t now_us)
{
    if (frame->type == FRAME_WELCOME)
        return on_welcome(transport, frame->payload, now_us);
    if (frame->type == FRAME_REFUSAL)
        return on_refusal(transport, frame->payload);
    if (transport->state == TRANSPORT_GREETING) {
        error_set(&transport->why, "what answers is not an Unknot site");
        return STATUS_UNAVAILABLE;
    }
    return frame->type == FRAME_REPLY ? on_reply(transport, frame->payload, now_us) : STATUS_OK;
}

/* The frames come first, since one of them may explain why the stream has ended. */
static void take_frames(struct transport *transport, enum stream_result result)
{
    int64_t now_us = system_now_us();
    while (transport_is_open(transport)) {
        struct frame frame;
        enum frame_result taken =
            frame_take(&transport->stream.input, FRAME_TRUSTED_MAX, &frame, &transport->why);
        if (taken == FRAME_INCOMPLETE)
            break;
        if (taken == FRAME_OVERSIZED && transport->state == TRANSPORT_GREETING)
            error_set(&transport->why, "what answers is not an Unknot site, or it needs TLS");
        enum status status =
            taken == FRAME_READY ? on_frame(transport, &frame, now_us) : STATUS_UNAVAILABLE;
        if (status != STATUS_OK)
            transport_fail(transport, status);
    }
    if (result != STREAM_OK)
        transport_fail_by_stream(transport, result);
}

void transport_read(struct transport *transport)
{
    if (transport && transport_is_open(transport) && !transport->has_reader)
        take_frames(transport, stream_read(&transport->stream, &transport->why));
}

void transports_read_ready(unknot_connection *connection)
{
    size_t count = 0;
    LIST_EACH(struct transport, transport, &connection->transports, in_list) {
        transport->is_idle = false;
        count++;
    }
    /* Asking which are ready costs as much as reading one. */
    if (count <= 1) {
        transport_read(LIST_HEAD_ITEM(&connection->transports, struct transport, in_list));
        return;
    }
    struct epoll_event events[CHANNEL_LINES_MAX + 1];
    int ready = epoll_wait(connection->poll_fd, events, COUNT_OF(events), 0);
    for (int i = 0; i < ready; i++)
        transport_read(events[i].data.ptr);
}

bool transport_receive(struct transport *transport)
{
    unknot_connection *connection = transport->connection;
    int socket = transport->stream.fd;
    transport->has_reader = true;
    transport->is_idle = false;
    if (transport->duty.events & EPOLLIN)
        transports_update_events(connection); /* before the write, whose answer may come at once */
    connection_settle(connection);

    char received[RECEIVE_MAX];
    connection_unlock(connection);
    ssize_t size = recv(socket, received, sizeof received, 0);
    int failure = size < 0 ? errno : 0;
    connection_lock(connection);

    transport->has_reader = false;
    if (transport->state != TRANSPORT_UP)
        return true;
    if (size > 0) {
        struct bytes bytes = {received, (size_t)size};
        take_frames(transport, stream_feed(&transport->stream, bytes, &transport->why));
    } else if (failure != EAGAIN && failure != EINTR) {
        error_set(&transport->why, "%s",
                  failure ? strerror(failure) : "the site closed the connection");
        transport_fail(transport, STATUS_UNAVAILABLE);
    }
    return failure != EAGAIN;
}
