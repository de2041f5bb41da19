#include "ops/http.h"

#include "net/socket.h"

#include <arpa/inet.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

enum {
    CONNECTIONS_MAX = 64,
    HEADERS_BYTES_MAX = 16 * 1024,
    IDLE_SECONDS = 10,
    ACCEPT_PAUSE_US = 100000,
    HTTP_MISDIRECTED = 421
};

struct http {
    struct listeners listeners;
    struct evhttp *server;
    http_handler *handler;
    void *context;
    struct address address, site_address;
    char host_name[256];
    struct evhttp_connection *connections[CONNECTIONS_MAX]; /* the oldest first */
    size_t connection_count;
    struct bufferevent *newcomer; /* of the last connection, until `adoption` runs */
    struct event *adoption;
};

static const char *const fixed_headers[][2] = {
    {"Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; "
                                "img-src 'self'; connect-src 'self'; base-uri 'none'; "
                                "form-action 'none'; frame-ancestors 'none'"},
    {"X-Content-Type-Options", "nosniff"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"Referrer-Policy", "no-referrer"},
    {"Cache-Control", "no-store"},
};

void http_reply(struct evhttp_request *request, int code, const char *type, struct bytes body)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    for (size_t i = 0; i < COUNT_OF(fixed_headers); i++)
        evhttp_add_header(headers, fixed_headers[i][0], fixed_headers[i][1]);
    evhttp_add_header(headers, "Content-Type", type);
    /* evhttp would send a body after the headers of a HEAD too. */
    if (evhttp_request_get_command(request) != EVHTTP_REQ_HEAD)
        evbuffer_add(evhttp_request_get_output_buffer(request), body.data, body.size);
    evhttp_send_reply(request, code, code == HTTP_MISDIRECTED ? "Misdirected Request" : NULL, NULL);
}

void http_reply_text(struct evhttp_request *request, int code, const char *text)
{
    http_reply(request, code, "text/plain; charset=utf-8", bytes_of(text));
}

/*
 * A page elsewhere can point a name of its own at this host and read the answers (DNS rebinding).
 * It cannot do that with a number, or with a name that belongs to this host.
 */
static bool is_our_host(const struct http *http, const char *header)
{
    bool is_v6 = header[0] == '[';
    char host[sizeof http->host_name];
    snprintf(host, sizeof host, "%.*s", (int)strcspn(header + is_v6, is_v6 ? "]" : ":"),
             header + is_v6);
    struct in6_addr number;
    if (inet_pton(is_v6 ? AF_INET6 : AF_INET, host, &number) == 1)
        return true;
    const char *names[] = {"localhost", http->address.host, http->site_address.host,
                           http->host_name};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (host[0] && strcasecmp(host, names[i]) == 0)
            return true;
    }
    return false;
}

static void on_request(struct evhttp_request *request, void *context)
{
    struct http *http = context;
    const char *host = evhttp_find_header(evhttp_request_get_input_headers(request), "Host");
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    if (!(evhttp_request_get_command(request) & (EVHTTP_REQ_GET | EVHTTP_REQ_HEAD))) {
        evhttp_add_header(evhttp_request_get_output_headers(request), "Allow", "GET, HEAD");
        http_reply_text(request, HTTP_BADMETHOD, "This server is read-only.\n");
    } else if (host && !is_our_host(http, host)) {
        /* Browsers always send a Host; the health checks of some load balancers do not. */
        http_reply_text(request, HTTP_MISDIRECTED,
                        "Unknown Host. Use an IP address, localhost, this host's own name, or the "
                        "name in the site's `http` or `listen` address.\n");
    } else {
        http->handler(http->context, request, path && *path ? path : "/");
    }
}

static void on_close(struct evhttp_connection *connection, void *context)
{
    struct http *http = context;
    size_t kept = 0;
    for (size_t i = 0; i < http->connection_count; i++) {
        if (http->connections[i] != connection)
            http->connections[kept++] = http->connections[i];
    }
    http->connection_count = kept;
}

/*
 * evhttp 2.1 neither limits its connections nor shows one before its first request. It does ask us
 * for each one's bufferevent, and then makes the connection the argument of its callbacks.
 *
 * Our reference must be gone before the socket can be closed: it would keep the events of that
 * descriptor registered, and whoever got the number next would never be polled.
 */
static void adopt_newcomer(struct http *http)
{
    if (!http->newcomer)
        return;
    void *connection;
    bufferevent_getcb(http->newcomer, NULL, NULL, NULL, &connection);
    bufferevent_decref(http->newcomer);
    http->newcomer = NULL;
    /* The oldest makes way, so that idle connections cannot shut out a health check. */
    if (http->connection_count == CONNECTIONS_MAX)
        bufferevent_trigger_event(evhttp_connection_get_bufferevent(http->connections[0]),
                                  BEV_EVENT_READING | BEV_EVENT_EOF, 0);
    if (connection && http->connection_count < CONNECTIONS_MAX) {
        evhttp_connection_set_closecb(connection, on_close, http);
        http->connections[http->connection_count++] = connection;
    }
}

static void on_adoption(evutil_socket_t fd, short what, void *http)
{
    (void)fd;
    (void)what;
    adopt_newcomer(http);
}

static struct bufferevent *on_connection(struct event_base *base, void *context)
{
    struct http *http = context;
    adopt_newcomer(http);
    http->newcomer = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    if (http->newcomer) {
        bufferevent_setwatermark(http->newcomer, EV_READ, 0, 2 * HEADERS_BYTES_MAX);
        bufferevent_incref(http->newcomer);
        event_active(http->adoption, 0, 0);
    }
    return http->newcomer;
}

static void resume_accepting(evutil_socket_t fd, short what, void *listener)
{
    (void)fd;
    (void)what;
    evconnlistener_enable(listener);
}

/* Out of descriptors, the socket stays readable, and the loop would spin. */
static void on_accept_error(struct evconnlistener *listener, void *server)
{
    (void)server;
    if (event_base_once(evconnlistener_get_base(listener), -1, EV_TIMEOUT, resume_accepting,
                        listener, &(struct timeval){0, ACCEPT_PAUSE_US}) == 0)
        evconnlistener_disable(listener);
}

static void serve(struct http *http, struct event_base *base)
{
    http->server = evhttp_new(base);
    http->adoption = event_new(base, -1, 0, on_adoption, http);
    INVARIANT(http->server && http->adoption);
    for (size_t i = 0; i < http->listeners.count; i++) {
        struct evconnlistener *listener =
            evconnlistener_new(base, NULL, NULL, LEV_OPT_CLOSE_ON_EXEC, 0, http->listeners.fds[i]);
        INVARIANT(listener && evhttp_bind_listener(http->server, listener));
        evconnlistener_set_error_cb(listener, on_accept_error);
    }
    evhttp_set_max_headers_size(http->server, HEADERS_BYTES_MAX);
    evhttp_set_max_body_size(http->server, 0);
    evhttp_set_timeout(http->server, IDLE_SECONDS);
    evhttp_set_allowed_methods(http->server, UINT16_MAX);
    evhttp_set_bevcb(http->server, on_connection, http);
    evhttp_set_gencb(http->server, on_request, http);
}

struct http *http_start(struct event_base *base, const char *address, const char *site_address,
                        http_handler *handler, void *context, struct error *error)
{
    struct http *http = calloc(1, sizeof *http);
    INVARIANT(http);
    *http = (struct http){.handler = handler, .context = context};
    gethostname(http->host_name, sizeof http->host_name - 1);
    if (!address_parse(bytes_of(site_address), &http->site_address, error) ||
        !address_parse(bytes_of(address), &http->address, error) ||
        !listeners_open(&http->listeners, (struct address_list){&address, 1}, error)) {
        struct error cause = *error;
        error_set(error, "cannot serve HTTP on %s", cause.text);
        free(http);
        return NULL;
    }
    serve(http, base);
    return http;
}

void http_stop(struct http *http)
{
    adopt_newcomer(http);
    event_free(http->adoption);
    evhttp_free(http->server);
    listeners_close(&http->listeners);
    free(http);
}
