#include "etcd/post.h"

#include "system/resolver.h"
#include "wire/name.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/http.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>

enum {
    HEADERS_MAX = 16 * 1024,
    BODY_MAX = 4 << 20
};

struct post {
    struct event_base *base;
    const char *address;
    SSL_CTX *tls;
    void (*ended)(void *context);
    void *context;
    struct resolver resolver;
    struct evhttp_connection *http;
    bool
        is_spent; /* libevent would reconnect it, but cannot under TLS, nor look the name up anew */
    bool is_waiting;
    bool has_served; /* the connection has brought an answer */
    bool was_stale;
    json_t *answer;
    struct error failure;
};

static const char *tls_reason(unsigned long code)
{
    const char *reason = ERR_reason_error_string(code);
    return reason ? reason : "unknown error";
}

static void explain_silence(struct post *post)
{
    struct bufferevent *events = evhttp_connection_get_bufferevent(post->http);
    SSL *ssl = post->tls ? bufferevent_openssl_get_ssl(events) : NULL;
    long verdict = ssl ? SSL_get_verify_result(ssl) : X509_V_OK;
    unsigned long code = ssl ? bufferevent_get_openssl_error(events) : 0;
    if (verdict != X509_V_OK)
        error_set(&post->failure, "its certificate is not accepted: %s",
                  X509_verify_cert_error_string(verdict));
    else if (ERR_GET_LIB(code) == ERR_LIB_SSL)
        error_set(&post->failure, "TLS failed: %s", tls_reason(code));
    else
        error_set(&post->failure, "the connection was refused or closed");
}

/* Zero fields are left out, so any JSON at all would read as "no such key" but for the header. */
static void take_response(struct post *post, struct evhttp_request *request)
{
    struct evbuffer *input = evhttp_request_get_input_buffer(request);
    struct bytes body = {(const char *)evbuffer_pullup(input, -1), evbuffer_get_length(input)};
    int status = evhttp_request_get_response_code(request);
    json_t *answer = json_loadb(body.data, body.size, 0, NULL);
    if (status == HTTP_OK && json_object_get(json_object_get(answer, "header"), "revision")) {
        post->answer = answer;
        return;
    }
    const char *message = json_string_value(json_object_get(answer, "message"));
    error_set(&post->failure, "it answered %d %s%s", status,
              excerpt_of(message ? bytes_of(message) : body).text,
              message ? "" : ", unlike etcd's v3 gateway");
    json_decref(answer);
}

static void on_response(struct evhttp_request *request, void *argument)
{
    struct post *post = argument;
    if (request && evhttp_request_get_response_code(request) != 0) {
        take_response(post, request);
        post->has_served = true;
    } else {
        explain_silence(post);
        post->was_stale = post->has_served;
    }
    /* While libevent has a timeout pending, every wait of the loop pays for a kernel timer. */
    bufferevent_set_timeouts(evhttp_connection_get_bufferevent(post->http), NULL, NULL);
    post->is_waiting = false;
    post->is_spent |= !post->answer;
    post->ended(post->context);
}

static void on_closed(struct evhttp_connection *http, void *argument)
{
    (void)http;
    struct post *post = argument;
    post->is_spent = true;
}

static struct bufferevent *secure(const struct post *post)
{
    const char *host = post->resolver.address.host;
    SSL *ssl = SSL_new(post->tls);
    INVARIANT(ssl);
    if (!X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host)) {
        SSL_set1_host(ssl, host);
        SSL_set_tlsext_host_name(ssl, host);
    }
    struct bufferevent *events =
        bufferevent_openssl_socket_new(post->base, -1, ssl, BUFFEREVENT_SSL_CONNECTING,
                                       BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS);
    INVARIANT(events);
    return events;
}

/* libevent is given a number, as it would block on a name. */
static bool prepare(struct post *post)
{
    const struct endpoint *endpoint = resolver_next(&post->resolver, &post->failure);
    char number[NI_MAXHOST];
    if (!endpoint)
        return false;
    if (getnameinfo((const struct sockaddr *)&endpoint->storage, endpoint->size, number,
                    sizeof number, NULL, 0, NI_NUMERICHOST) != 0)
        return error_set(&post->failure, "it is no TCP address");
    post->http = evhttp_connection_base_bufferevent_new(
        post->base, NULL, post->tls ? secure(post) : NULL, number, post->resolver.address.port);
    INVARIANT(post->http);
    evhttp_connection_set_max_headers_size(post->http, HEADERS_MAX);
    evhttp_connection_set_max_body_size(post->http, BODY_MAX);
    evhttp_connection_set_closecb(post->http, on_closed, post);
    return true;
}

void post_send(struct post *post, const char *path, const char *body)
{
    post_reset(post);
    if (!post->http && !prepare(post)) {
        post->ended(post->context);
        return;
    }
    struct evhttp_request *request = evhttp_request_new(on_response, post);
    INVARIANT(request);
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Host", post->address);
    evhttp_add_header(headers, "Content-Type", "application/json");
    /* A member that has no leader then fails at once, instead of waiting for one. */
    evhttp_add_header(headers, "Grpc-Metadata-hasleader", "true");
    evbuffer_add(evhttp_request_get_output_buffer(request), body, strlen(body));
    post->is_waiting = true;
    evhttp_make_request(post->http, request, EVHTTP_REQ_POST, path);
    int fd = bufferevent_getfd(evhttp_connection_get_bufferevent(post->http));
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
}

json_t *post_answer(const struct post *post)
{
    return post->answer;
}

const char *post_failure(const struct post *post)
{
    return post->failure.text[0] ? post->failure.text : NULL;
}

bool post_was_stale(const struct post *post)
{
    return post->was_stale;
}

void post_reset(struct post *post)
{
    if (post->http && (post->is_waiting || post->is_spent)) {
        evhttp_connection_free(post->http);
        post->http = NULL;
        post->has_served = false;
    }
    post->is_waiting = post->is_spent = post->was_stale = false;
    json_decref(post->answer);
    post->answer = NULL;
    post->failure.text[0] = '\0';
}

struct post *post_open(struct event_base *base, const char *address, SSL_CTX *tls,
                       void (*ended)(void *context), void *context)
{
    struct post *post = malloc(sizeof *post);
    INVARIANT(post);
    *post = (struct post){
        .base = base, .address = address, .tls = tls, .ended = ended, .context = context};
    resolver_open(&post->resolver, address);
    return post;
}

void post_use_tls(struct post *post, SSL_CTX *tls)
{
    INVARIANT(!tls == !post->tls);
    post->tls = tls;
    post->is_spent = true;
}

void post_close(struct post *post)
{
    post->is_spent = true;
    post_reset(post);
    resolver_close(&post->resolver);
    free(post);
}
