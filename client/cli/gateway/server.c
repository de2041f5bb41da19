#include "gateway/server.h"

#include "clock.h"
#include "gateway/caller.h"
#include "net/socket.h"

#include <errno.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <unistd.h>

#define TICK_MAX_US (100 * MILLISECOND_US)
#define STOP_PATIENCE_US SECOND_US

enum {
    /* For the library, the listeners, and connections that libevent has yet to close. */
    DESCRIPTORS_KEPT = 128,
    ACCEPTS_A_TURN = 32,
    /* A waiter's host that has died says nothing. It is found out within their sum. */
    PROBE_AFTER_SECONDS = 5,
    PROBE_EVERY_SECONDS = 1,
    PROBES_MAX = 5
};

struct server {
    const struct server_config *config;
    struct event_base *base;
    struct event *tick;
    struct listeners listeners;
    struct event *accepts[ENDPOINTS_MAX]; /* one for each listener */
    SSL_CTX *https;
    struct desk desk;
    struct callers callers;
    int64_t stop_us; /* NEVER until it is told to stop */
};

static void set_listening(struct server *server, bool is_listening)
{
    for (size_t i = 0; i < server->listeners.count; i++) {
        if (is_listening)
            event_add(server->accepts[i], NULL);
        else
            event_del(server->accepts[i]);
    }
}

static struct bufferevent *open_stream(const struct server *server, int socket)
{
    if (!server->https)
        return bufferevent_socket_new(server->base, socket, BEV_OPT_CLOSE_ON_FREE);
    SSL *tls = SSL_new(server->https);
    return tls ? bufferevent_openssl_socket_new(server->base, socket, tls,
                                                BUFFEREVENT_SSL_ACCEPTING, BEV_OPT_CLOSE_ON_FREE)
               : NULL;
}

static void on_connection(evutil_socket_t listener, short what, void *context)
{
    struct server *server = context;
    (void)what;
    for (int i = 0; i < ACCEPTS_A_TURN; i++) {
        int socket = socket_accept(listener, NULL);
        /* Out of descriptors, the listener stays readable. The next tick tries again. */
        if (socket < 0 && errno != EAGAIN && errno != ECONNABORTED)
            set_listening(server, false);
        if (socket < 0)
            return;
        struct bufferevent *stream = open_stream(server, socket);
        if (stream)
            callers_add(&server->callers, stream);
        else
            close(socket);
    }
}

static void on_replies(evutil_socket_t fd, short what, void *context)
{
    const struct server *server = context;
    (void)fd, (void)what;
    unknot_connection_process(server->desk.connection);
}

static void on_tick(evutil_socket_t fd, short what, void *context)
{
    struct server *server = context;
    (void)fd, (void)what;
    int64_t now_us = steady_now_us();
    int64_t next_us = registry_tick(&server->desk.registry, now_us);
    struct timespec pause = timespec_of(earlier(next_us - now_us + MILLISECOND_US, TICK_MAX_US));
    evtimer_add(server->tick, &(struct timeval){.tv_usec = pause.tv_nsec / 1000});
    if (server->stop_us == NEVER)
        set_listening(server, true);
    else if (server->callers.busy_count == 0 || now_us >= server->stop_us)
        event_base_loopbreak(server->base);
}

static void reload(struct server *server)
{
    const struct server_config *config = server->config;
    struct error error;
    SSL_CTX *https = https_load(&config->https, &error);
    if (!https) {
        fail(config->call, 0, "keeping the present certificates: %s", error.text);
        return;
    }
    SSL_CTX_free(server->https);
    server->https = https;
    fail(config->call, 0, "reloaded the certificates");
}

/* The waits are cancelled first, or a grant to nobody would keep its key for a lease. */
static void on_signal(evutil_socket_t signal, short what, void *context)
{
    struct server *server = context;
    (void)what;
    if (signal == SIGHUP) {
        if (server->https)
            reload(server);
    } else if (server->stop_us == NEVER) {
        server->stop_us = steady_now_us() + STOP_PATIENCE_US;
        set_listening(server, false);
        callers_stop(&server->callers);
    }
}

/* Accepted sockets inherit this. */
static void probe_silent_callers(int listener)
{
    setsockopt(listener, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    setsockopt(listener, IPPROTO_TCP, TCP_KEEPIDLE, &(int){PROBE_AFTER_SECONDS}, sizeof(int));
    setsockopt(listener, IPPROTO_TCP, TCP_KEEPINTVL, &(int){PROBE_EVERY_SECONDS}, sizeof(int));
    setsockopt(listener, IPPROTO_TCP, TCP_KEEPCNT, &(int){PROBES_MAX}, sizeof(int));
}

static struct event *watch(struct server *server, int fd, short what, event_callback_fn callback)
{
    struct event *event = event_new(server->base, fd, (short)(what | EV_PERSIST), callback, server);
    INVARIANT(event && event_add(event, NULL) == 0);
    return event;
}

static size_t afford_connections(const struct server_config *config)
{
    size_t files = socket_raise_limit();
    if (files >= config->connections_max + DESCRIPTORS_KEPT)
        return config->connections_max;
    size_t count = (size_t)later((int64_t)files - DESCRIPTORS_KEPT, 2);
    fail(config->call, 0, "the limit on open files leaves room for only %zu connections", count);
    return count;
}

static void prepare(struct server *server)
{
    const struct server_config *config = server->config;
    server->desk = (struct desk){.connection = config->connection, .now_us = steady_now_us};
    registry_init(&server->desk.registry, config->transactions_max);
    /* No page can reach a Unix socket, and under TLS a browser checks the name itself. */
    bool checks_host = !config->address.is_unix && !server->https;
    callers_init(&server->callers, &server->desk, checks_host ? config->address.host : NULL,
                 afford_connections(config));

    server->base = event_base_new();
    INVARIANT(server->base);
    server->tick = evtimer_new(server->base, on_tick, server);
    INVARIANT(server->tick);
    event_active(server->tick, EV_TIMEOUT, 0);
    for (size_t i = 0; i < server->listeners.count; i++) {
        probe_silent_callers(server->listeners.fds[i]);
        server->accepts[i] = watch(server, server->listeners.fds[i], EV_READ, on_connection);
    }
    watch(server, unknot_connection_fd(config->connection), EV_READ, on_replies);
    watch(server, SIGTERM, EV_SIGNAL, on_signal);
    watch(server, SIGINT, EV_SIGNAL, on_signal);
    watch(server, SIGHUP, EV_SIGNAL, on_signal);
    signal(SIGPIPE, SIG_IGN);
}

int server_run(const struct server_config *config)
{
    const struct call *call = config->call;
    const char *address = flag_text(call, "listen");
    struct server server = {.config = config, .stop_us = NEVER};
    struct error error;
    if (config->https.certificate && !(server.https = https_load(&config->https, &error)))
        return fail(call, EX_CONFIG, "%s", error.text);
    if (!listeners_open(&server.listeners, (struct address_list){&address, 1}, &error)) {
        SSL_CTX_free(server.https);
        return fail(call, EX_OSERR, "cannot listen on %s", error.text);
    }
    prepare(&server);
    fail(call, 0, "listening on %s", address);
    bool has_failed = event_base_dispatch(server.base) != 0;

    unknot_connection_flush(config->connection);
    listeners_close(&server.listeners);
    _exit(has_failed ? fail(call, EX_OSERR, "the event loop has failed") : EX_OK);
}
