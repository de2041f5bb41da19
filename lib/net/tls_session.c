#include "net/tls_session.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>

enum {
    RECORD_ALERT = 21,
    RECORD_HANDSHAKE = 22,
    PLAIN_CHUNK = 16 * 1024, /* the most that one record holds */
    ENCRYPT_MAX = 256 * 1024
};

/* OpenSSL's socket BIO raises SIGPIPE and makes two reads a record. This one uses our buffers. */
static BIO_METHOD *buffers_method;

static int buffers_write(BIO *bio, const char *data, int size)
{
    struct tls_session *session = BIO_get_data(bio);
    return buffer_add(&session->sending, (struct bytes){data, (size_t)size}) ? size : -1;
}

static int buffers_read(BIO *bio, char *data, int size)
{
    struct tls_session *session = BIO_get_data(bio);
    struct bytes there = buffer_bytes(&session->received);
    BIO_clear_retry_flags(bio);
    if (!there.data || there.size == 0) {
        BIO_set_retry_read(bio);
        return -1;
    }
    size_t taken = there.size < (size_t)size ? there.size : (size_t)size;
    memcpy(data, there.data, taken);
    buffer_consume(&session->received, taken);
    return (int)taken;
}

static long buffers_control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static void make_buffers_method(void)
{
    buffers_method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "unknot");
    if (!buffers_method)
        return;
    BIO_meth_set_write(buffers_method, buffers_write);
    BIO_meth_set_read(buffers_method, buffers_read);
    BIO_meth_set_ctrl(buffers_method, buffers_control);
}

struct tls_session *tls_session_create(struct tls *tls, bool dialling, const char *expected_site)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_buffers_method);
    struct tls_session *session = buffers_method ? calloc(1, sizeof *session) : NULL;
    if (!session)
        return NULL;
    session->ssl = tls_begin(tls);
    BIO *bio = session->ssl ? BIO_new(buffers_method) : NULL;
    if (!bio) {
        tls_session_destroy(session);
        return NULL;
    }
    BIO_set_data(bio, session);
    BIO_set_init(bio, 1);
    SSL_set_bio(session->ssl, bio, bio);
    if (expected_site)
        snprintf(session->expected_site, sizeof session->expected_site, "%s", expected_site);
    if (!dialling) {
        SSL_set_accept_state(session->ssl);
        return session;
    }
    if (expected_site)
        SSL_set_alpn_protos(session->ssl, (const unsigned char *)LINK_MARK, sizeof LINK_MARK - 1);
    ERR_clear_error();
    if (SSL_get_error(session->ssl, SSL_connect(session->ssl)) == SSL_ERROR_WANT_READ)
        return session;
    tls_session_destroy(session);
    return NULL;
}

void tls_session_destroy(struct tls_session *session)
{
    SSL_free(session->ssl);
    buffer_free(&session->received);
    buffer_free(&session->sending);
    free(session);
}

/* What it means that an OpenSSL call returned `outcome`, which was no success. */
static enum stream_result explain(struct tls_session *session, int outcome, struct error *error)
{
    int kind = SSL_get_error(session->ssl, outcome);
    if (kind == SSL_ERROR_WANT_READ)
        return STREAM_OK;
    if (kind == SSL_ERROR_ZERO_RETURN) {
        error_set(error, "the connection was closed");
        return STREAM_CLOSED;
    }
    long verdict = SSL_get_verify_result(session->ssl);
    bool alerted = ERR_GET_REASON(ERR_peek_error()) >= SSL_AD_REASON_OFFSET &&
                   ERR_GET_LIB(ERR_peek_error()) == ERR_LIB_SSL &&
                   (SSL_get_shutdown(session->ssl) & SSL_RECEIVED_SHUTDOWN);
    const char *cause = tls_take_cause();
    if (verdict != X509_V_OK)
        error_set(error, "TLS: the other end's certificate is not valid under our ca.crt: %s",
                  X509_verify_cert_error_string(verdict));
    else if (alerted)
        error_set(error, "TLS: the other end refused us: %s", cause);
    else
        error_set(error, "TLS: %s", cause);
    return alerted || !session->established ? STREAM_DENIED : STREAM_FAILED;
}

/* Someone who has not set up TLS deserves better than OpenSSL's "wrong version number". */
static bool check_first_byte(struct tls_session *session, struct error *error)
{
    char first = session->received.data[session->received.start];
    if (first == RECORD_HANDSHAKE || first == RECORD_ALERT)
        return true;
    if (!SSL_is_server(session->ssl))
        return error_set(error, "the site does not use TLS, and this end does");
    encode_refusal(&session->sending, STATUS_DENIED,
                   "this site needs TLS: set " TLS_ENVIRONMENT
                   " to the folder of your certificate");
    return error_set(error, "the other end does not use TLS");
}

static bool check_peer(struct tls_session *session, struct error *error)
{
    const X509 *certificate = SSL_get0_peer_certificate(session->ssl);
    const struct credential *peer = &session->peer;
    if (!certificate)
        return error_set(error, "TLS: the other end has no certificate");
    if (!credential_read(certificate, &session->peer, error))
        return error_wrap(error, "TLS");
    if (SSL_is_server(session->ssl))
        return true;
    const char *expected = session->expected_site;
    if (peer->role == ROLE_SITE && (!*expected || strcmp(peer->name, expected) == 0))
        return true;
    return error_set(error, "TLS: the other end has the certificate of %s %s, not of %s%s",
                     role_name(peer->role), peer->name, *expected ? "site " : "a site", expected);
}

static enum stream_result shake_hands(struct tls_session *session, struct error *error)
{
    if (!session->heard && !check_first_byte(session, error))
        return STREAM_DENIED;
    session->heard = true;
    int outcome = SSL_do_handshake(session->ssl);
    if (outcome != 1)
        return explain(session, outcome, error);
    session->established = check_peer(session, error);
    return session->established ? STREAM_OK : STREAM_DENIED;
}

static enum stream_result read_records(struct tls_session *session, struct buffer *input,
                                       struct error *error)
{
    char plain[PLAIN_CHUNK];
    while (buffer_size(&session->received) || SSL_pending(session->ssl)) {
        int got = SSL_read(session->ssl, plain, sizeof plain);
        if (got <= 0)
            return explain(session, got, error);
        if (!buffer_add(input, (struct bytes){plain, (size_t)got})) {
            error_set(error, "out of memory");
            return STREAM_FAILED;
        }
    }
    return STREAM_OK;
}

enum stream_result tls_session_decrypt(struct tls_session *session, struct buffer *input,
                                       struct error *error)
{
    enum stream_result result = STREAM_OK;
    if (session->broken) {
        error_set(error, "TLS: the connection has already failed");
        return STREAM_FAILED;
    }
    ERR_clear_error();
    if (!session->established && buffer_size(&session->received))
        result = shake_hands(session, error);
    if (session->established)
        result = read_records(session, input, error);
    session->broken = result != STREAM_OK;
    return result;
}

enum stream_result tls_session_encrypt(struct tls_session *session, struct buffer *output,
                                       struct error *error)
{
    struct bytes plain = buffer_bytes(output);
    int size = plain.size < ENCRYPT_MAX ? (int)plain.size : ENCRYPT_MAX;
    if (SSL_write(session->ssl, plain.data, size) != size) {
        session->broken = true;
        error_set(error, "TLS: cannot write: %s", tls_take_cause());
        return STREAM_FAILED;
    }
    buffer_consume(output, (size_t)size);
    return STREAM_OK;
}
