#include "gateway/caller.h"

#include <event2/buffer.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>

enum {
    IDLE_SECONDS = 60,
    REQUEST_SECONDS = 10, /* from its first byte to its last */
    FAREWELL_SECONDS = 2,
    /* What a caller may send ahead of its answers. */
    INPUT_MAX = 2 * (HTTP_HEAD_MAX + HTTP_BODY_MAX)
};

enum caller_state {
    CALLER_IDLE,
    CALLER_SENDING, /* part of a request has come */
    CALLER_WAITING, /* its exchange is at the desk, so it cannot be freed */
    /* It has had its last answer. Closing with its input unread could cost it that answer. */
    CALLER_LEAVING
};

struct caller {
    struct callers *callers;
    struct list in_list;
    enum caller_state state;
    bool has_hung_up;
    struct bufferevent *stream;
    struct event *timer;
    struct buffer input;
    struct http_request request;
    struct exchange exchange;
};

static void enter(struct caller *caller, enum caller_state state)
{
    static const int seconds[] = {[CALLER_IDLE] = IDLE_SECONDS,
                                  [CALLER_SENDING] = REQUEST_SECONDS,
                                  [CALLER_LEAVING] = FAREWELL_SECONDS};
    struct callers *callers = caller->callers;
    callers->busy_count += (size_t)(state == CALLER_WAITING) - (caller->state == CALLER_WAITING);
    caller->state = state;
    list_remove(&caller->in_list);
    list_append(state == CALLER_WAITING ? &callers->busy : &callers->idle, &caller->in_list);
    if (state == CALLER_WAITING)
        evtimer_del(caller->timer);
    else
        evtimer_add(caller->timer, &(struct timeval){.tv_sec = seconds[state]});
}

static void free_caller(struct caller *caller)
{
    INVARIANT(caller->state != CALLER_WAITING);
    caller->callers->count--;
    list_remove(&caller->in_list);
    event_free(caller->timer);
    bufferevent_free(caller->stream);
    buffer_free(&caller->input);
    http_reset(&caller->request);
    free(caller);
}

static bool has_output(const struct caller *caller)
{
    return evbuffer_get_length(bufferevent_get_output(caller->stream)) > 0;
}

/* Straight to the socket if it can be, which saves a turn of the loop and two system calls. */
static void send_bytes(struct caller *caller, struct bytes bytes)
{
    size_t sent = 0;
    if (!has_output(caller) && !bufferevent_openssl_get_ssl(caller->stream))
        sent = (size_t)later(send(bufferevent_getfd(caller->stream), bytes.data, bytes.size, 0), 0);
    if (sent < bytes.size)
        bufferevent_write(caller->stream, bytes.data + sent, bytes.size - sent);
}

static int add_json(const char *data, size_t size, void *text)
{
    text_add(text, (struct bytes){data, size});
    return 0;
}

static void send_answer(struct caller *caller, struct answer answer)
{
    struct text body = {0}, all = {0};
    /* In ASCII, so that nobody's key or note can steer the terminal of whoever runs curl. */
    json_dump_callback(answer.body, add_json, &body, JSON_COMPACT | JSON_ENSURE_ASCII);
    json_decref(answer.body);
    text_add(&body, bytes_of("\n"));
    caller->request.is_last |= caller->callers->is_stopping || body.truncated;
    http_write(&all, &caller->request, answer.code, (struct bytes){body.data, body.size});
    send_bytes(caller, (struct bytes){all.data, all.size});
    enter(caller, caller->request.is_last || all.truncated ? CALLER_LEAVING : CALLER_IDLE);
    text_free(&body);
    text_free(&all);
    order_free(&caller->exchange.order);
    http_reset(&caller->request);
    if (caller->state == CALLER_LEAVING || caller->has_hung_up || buffer_size(&caller->input) > 0)
        bufferevent_trigger(caller->stream, EV_READ,
                            BEV_TRIG_IGNORE_WATERMARKS | BEV_TRIG_DEFER_CALLBACKS);
}

static void send_last_refusal(struct caller *caller, const struct refusal *refusal)
{
    caller->request.is_last = true;
    send_answer(caller, answer_of_refusal(refusal));
}

static void on_answer(struct exchange *exchange, struct answer answer)
{
    send_answer(CONTAINER_OF(exchange, struct caller, exchange), answer);
}

static bool has_hung_up(const struct exchange *exchange)
{
    const struct caller *caller = CONTAINER_OF(exchange, struct caller, exchange);
    struct pollfd socket = {.fd = bufferevent_getfd(caller->stream), .events = POLLRDHUP};
    return caller->has_hung_up || poll(&socket, 1, 0) > 0;
}

/* Waiters must leave some connections for those whom they wait for, to renew and commit on. */
static bool check_room(const struct callers *callers, const struct order *order,
                       struct refusal *refusal)
{
    size_t waiters_max = callers->count_max - (callers->count_max + 9) / 10;
    if (callers->is_stopping)
        return refuse(refusal, HTTP_UNAVAILABLE, "the gateway is stopping");
    return !order_waits(order) || order->timeout_ms == 0 || callers->busy_count < waiters_max ||
           refuse(refusal, HTTP_TOO_MANY, "too many connections wait: the gateway's limit is %zu",
                  waiters_max);
}

static void carry_out(struct caller *caller)
{
    struct callers *callers = caller->callers;
    struct order *order = &caller->exchange.order;
    struct refusal refusal;
    if (!order_read(order, &caller->request, callers->host, &refusal) ||
        !check_room(callers, order, &refusal)) {
        send_answer(caller, answer_of_refusal(&refusal));
        return;
    }
    enter(caller, CALLER_WAITING);
    desk_submit(callers->desk, &caller->exchange);
}

static void read_request(struct caller *caller)
{
    struct http_request *request = &caller->request;
    struct refusal refusal;
    if (!http_read(request, &caller->input, &refusal)) {
        send_last_refusal(caller, &refusal);
    } else if (request->next == PART_NONE) {
        carry_out(caller);
    } else {
        if (request->expects_continue && request->next > PART_HEADER) {
            request->expects_continue = false;
            send_bytes(caller, bytes_of(HTTP_CONTINUE));
        }
        if (caller->state == CALLER_IDLE)
            enter(caller, CALLER_SENDING);
    }
}

static void take_input(struct caller *caller)
{
    struct evbuffer *arrived = bufferevent_get_input(caller->stream);
    size_t size = evbuffer_get_length(arrived);
    bool is_kept = size > 0 && caller->state != CALLER_LEAVING && !caller->has_hung_up;
    char *room = is_kept && buffer_size(&caller->input) + size <= INPUT_MAX
                     ? buffer_reserve(&caller->input, size)
                     : NULL;
    if (room) {
        caller->input.end += (size_t)evbuffer_remove(arrived, room, size);
        return;
    }
    evbuffer_drain(arrived, size);
    /* To stop reading instead would hide a hang-up. */
    caller->has_hung_up |= is_kept;
}

static void end_output(struct bufferevent *stream)
{
    SSL *tls = bufferevent_openssl_get_ssl(stream);
    if (tls && !(SSL_get_shutdown(tls) & SSL_SENT_SHUTDOWN) && SSL_shutdown(tls) < 0)
        ERR_clear_error();
    shutdown(bufferevent_getfd(stream), SHUT_WR);
}

/* Runs after every event of the connection. One that does not read its answers gets no more. */
static void advance(struct bufferevent *stream, void *context)
{
    struct caller *caller = context;
    take_input(caller);
    bool may_read = caller->state <= CALLER_SENDING && !has_output(caller);
    if (may_read && buffer_size(&caller->input) > 0)
        read_request(caller);
    buffer_trim(&caller->input, HTTP_HEAD_MAX);

    if (caller->state == CALLER_WAITING) {
        if (caller->has_hung_up)
            desk_cancel(&caller->exchange);
    } else if (has_output(caller)) {
        return;
    } else if (caller->has_hung_up &&
               (caller->state != CALLER_IDLE || buffer_size(&caller->input) == 0)) {
        free_caller(caller);
    } else if (caller->state == CALLER_LEAVING) {
        end_output(stream);
    }
}

/* After the end of its input, a caller may still read. After an error it cannot. */
static void on_event(struct bufferevent *stream, short what, void *context)
{
    struct caller *caller = context;
    if (what & BEV_EVENT_CONNECTED)
        return;
    take_input(caller);
    caller->has_hung_up = true;
    if (what & BEV_EVENT_ERROR && caller->state != CALLER_WAITING) {
        free_caller(caller);
        return;
    }
    caller->request.is_last |= (what & BEV_EVENT_ERROR) != 0;
    advance(stream, caller);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    struct caller *caller = context;
    struct refusal refusal;
    (void)fd, (void)what;
    if (caller->state != CALLER_SENDING) {
        free_caller(caller);
        return;
    }
    refuse(&refusal, HTTP_TOO_SLOW, "the request did not arrive within %d s", REQUEST_SECONDS);
    send_last_refusal(caller, &refusal);
}

void callers_init(struct callers *callers, struct desk *desk, const char *host, size_t count_max)
{
    *callers = (struct callers){.desk = desk, .host = host, .count_max = count_max};
    list_init(&callers->idle);
    list_init(&callers->busy);
}

void callers_add(struct callers *callers, struct bufferevent *stream)
{
    if (callers->count == callers->count_max && !list_empty(&callers->idle))
        free_caller(LIST_HEAD_ITEM(&callers->idle, struct caller, in_list));
    struct caller *caller = callers->count < callers->count_max ? calloc(1, sizeof *caller) : NULL;
    struct event *timer =
        caller ? evtimer_new(bufferevent_get_base(stream), on_timer, caller) : NULL;
    if (!timer) {
        free(caller);
        bufferevent_free(stream);
        return;
    }
    *caller = (struct caller){.callers = callers,
                              .stream = stream,
                              .timer = timer,
                              .exchange = {.answer = on_answer, .has_hung_up = has_hung_up}};
    callers->count++;
    enter(caller, CALLER_IDLE);
    bufferevent_setcb(stream, advance, advance, on_event, caller);
    bufferevent_enable(stream, EV_READ | EV_WRITE);
}

void callers_stop(struct callers *callers)
{
    callers->is_stopping = true;
    LIST_EACH(struct caller, caller, &callers->busy, in_list)
        desk_cancel(&caller->exchange);
}
