/* A transport's life, and what is written to it. reading.c has what comes in. */
#include "connection.h"
#include "wire/codec.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/epoll.h>

/* A reader may be in recv, so the descriptor stays open until the transport is freed. */
static void shut(struct transport *transport, enum transport_state state)
{
    unknot_connection *connection = transport->connection;
    if (transport->state == TRANSPORT_UP) {
        connection->lines[transport->line] = NULL;
        if (connection->poll_fd >= 0)
            epoll_ctl(connection->poll_fd, EPOLL_CTL_DEL, transport->stream.fd, NULL);
    }
    if (transport->state < TRANSPORT_FAILED) {
        renewer_forget_socket(&transport->duty);
        shutdown(transport->stream.fd, SHUT_RDWR);
    }
    transport->state = state;
}

void transport_fail(struct transport *transport, enum status status)
{
    if (transport->state >= TRANSPORT_FAILED)
        return;
    shut(transport, TRANSPORT_FAILED);
    transport->failure = status;
}

void transports_close_line(unknot_connection *connection, size_t line, const struct transport *but)
{
    dial_end(connection, line);
    LIST_EACH(struct transport, transport, &connection->transports, in_list) {
        if (transport->line == line && transport != but)
            shut(transport, TRANSPORT_CLOSED);
    }
}

void transports_disconnect(void *connection, size_t line)
{
    transports_close_line(connection, line, NULL);
}

static void discard(struct transport *transport)
{
    list_remove(&transport->in_list);
    stream_close(&transport->stream);
    renewer_remove(&transport->duty);
}

static void greet(struct transport *transport)
{
    unknot_connection *connection = transport->connection;
    struct stream *stream = &transport->stream;
    if (poll(&(struct pollfd){.fd = stream->fd, .events = POLLOUT}, 1, 0) <= 0)
        return;
    if (!socket_connected(stream->fd, &transport->why)) {
        transport_fail(transport, STATUS_UNAVAILABLE);
        return;
    }
    transport->state = TRANSPORT_GREETING;
    transport->is_connected = transport->is_due = true;
    error_set(&transport->why, OUT_OF_MEMORY);
    if ((connection->tls && !stream_connect_tls(stream, connection->tls, NULL, &transport->why)) ||
        !encode_hello(&stream->output, &connection->hello))
        transport_fail(transport, STATUS_LIMIT);
}

static struct transport *transport_of(struct duty *duty)
{
    return CONTAINER_OF(duty, struct transport, duty);
}

static void serve(struct duty *duty, uint32_t events)
{
    struct transport *transport = transport_of(duty);
    unknot_connection *connection = transport->connection;
    connection_lock(connection);
    if (!connection->closed) {
        if (transport->has_reader && events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR))
            transport->has_hung_up = true;
        if (transport->state == TRANSPORT_DIALLING)
            greet(transport);
        else
            transport_read(transport);
        connection_settle(connection);
    }
    connection_unlock(connection);
}

static void release(struct duty *duty)
{
    connection_release(transport_of(duty)->connection);
    free(transport_of(duty));
}

bool transport_open(unknot_connection *connection, size_t line, const struct endpoint *endpoint,
                    struct error *error)
{
    struct transport *transport = malloc(sizeof *transport);
    if (!transport)
        return error_set(error, OUT_OF_MEMORY);
    *transport = (struct transport){.connection = connection,
                                    .duty = {.serve = serve, .release = release},
                                    .line = line,
                                    .is_idle = true};
    if (!renewer_add(&transport->duty, error)) {
        free(transport);
        return false;
    }
    connection_retain(connection);
    list_append(&connection->transports, &transport->in_list);
    int socket = socket_connect(endpoint, error);
    stream_open(&transport->stream, socket);
    if (socket >= 0 && renewer_add_socket(&transport->duty, socket, EPOLLOUT))
        return true;
    if (socket >= 0)
        error_set(error, "cannot watch the socket: %s", strerror(errno));
    discard(transport);
    return false;
}

void transport_send(void *connection, size_t line, const struct request *request, bool can_wait)
{
    struct transport *transport = ((unknot_connection *)connection)->lines[line];
    if (!transport)
        return;
    transport->is_due |= !can_wait;
    if (!encode_request(&transport->stream.output, request)) {
        error_set(&transport->why, OUT_OF_MEMORY);
        transport_fail(transport, STATUS_LIMIT);
    }
}

static void flush(struct transport *transport)
{
    enum stream_result result = stream_flush(&transport->stream, &transport->why);
    transport->is_full = result == STREAM_BLOCKED;
    /* TLS writes as it reads, until the handshake is done. */
    transport->is_due = transport->is_full || transport->state == TRANSPORT_GREETING;
    if (result == STREAM_OK || result == STREAM_BLOCKED)
        return;
    /* A site that refuses us closes at once, and its reason says more than a broken pipe. */
    transport_read(transport);
    transport_fail_by_stream(transport, result);
}

/* Returns whether it had failed, in which case others may have something new to do. */
static bool advance(struct transport *transport, int64_t *now_us)
{
    if (transport->is_due && transport_is_open(transport))
        flush(transport);
    bool has_failed = transport->state == TRANSPORT_FAILED;
    if (has_failed) {
        *now_us = *now_us ? *now_us : system_now_us();
        transport->state = TRANSPORT_CLOSED;
        if (!dial_note_failure(transport))
            channel_broken(transport->connection->channel, transport->line, transport->failure,
                           transport->why.text, *now_us);
    }
    if (transport->state == TRANSPORT_CLOSED && !transport->has_reader)
        discard(transport);
    return has_failed;
}

/* This ends, because time stands still in it and the channel rests an address that has failed. */
void transports_advance(unknot_connection *connection)
{
    int64_t now_us = 0;
    for (bool has_news = true; has_news;) {
        has_news = false;
        LIST_EACH_SAFE(struct transport, transport, &connection->transports, in_list)
            has_news |= advance(transport, &now_us);
        if (list_empty(&connection->dials))
            continue;
        now_us = now_us ? now_us : system_now_us();
        has_news |= dials_advance(connection, now_us);
    }
}

void transports_update_events(unknot_connection *connection)
{
    LIST_EACH(struct transport, transport, &connection->transports, in_list) {
        uint32_t events = EPOLLRDHUP;
        if (transport->state == TRANSPORT_DIALLING || transport->is_full)
            events |= EPOLLOUT;
        if (transport->state == TRANSPORT_GREETING ||
            (transport_wants_reader(transport) && (transport->is_idle || connection->sleepers > 0)))
            events |= EPOLLIN;
        /* A hang-up cannot be masked, and would spin the renewer until the reader has seen it. */
        if (transport->has_reader && transport->has_hung_up)
            events = EPOLLONESHOT;
        if (events != transport->duty.events)
            renewer_change_events(&transport->duty, events);
    }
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

void transports_finish(unknot_connection *connection, int64_t patience_us)
{
    int64_t until_us = system_now_us() + patience_us;
    for (size_t line = 0; line < CHANNEL_LINES_MAX; line++)
        dial_end(connection, line);
    /* All are written to first, so that a silent home delays nothing for the others. */
    LIST_EACH(struct transport, transport, &connection->transports, in_list) {
        renewer_forget_socket(&transport->duty);
        if (transport->state == TRANSPORT_UP)
            stream_flush(&transport->stream, &transport->why);
    }
    LIST_EACH_SAFE(struct transport, transport, &connection->transports, in_list) {
        if (transport->state == TRANSPORT_UP)
            linger(transport, until_us);
        discard(transport);
    }
}
