#include "gateway/https.h"

#include "values.h"

#include <openssl/err.h>
#include <string.h>

static bool reject_file(const char *flag, const char *path, struct error *error)
{
    unsigned long code = ERR_get_error();
    const char *cause =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    reject_word(error, path, "cannot be used: %s", cause ? cause : "OpenSSL gave no reason");
    return error_wrap(error, "--%s", flag);
}

static bool configure(SSL_CTX *context, const struct https_files *files, struct error *error)
{
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    /* Every connection shows its certificate afresh, so a new authority takes effect at once. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    /* An intermediate authority can be the anchor. */
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    /* With no password at all, OpenSSL would ask at the terminal. */
    SSL_CTX_set_default_passwd_cb_userdata(context, "");
    if (!SSL_CTX_use_certificate_chain_file(context, files->certificate))
        return reject_file("tls-cert", files->certificate, error);
    if (!SSL_CTX_use_PrivateKey_file(context, files->key, SSL_FILETYPE_PEM) ||
        !SSL_CTX_check_private_key(context))
        return reject_file("tls-key", files->key, error);
    return SSL_CTX_load_verify_file(context, files->authority) ||
           reject_file("tls-ca", files->authority, error);
}

SSL_CTX *https_load(const struct https_files *files, struct error *error)
{
    ERR_clear_error();
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (context ? configure(context, files, error) : error_set(error, "cannot start TLS"))
        return context;
    SSL_CTX_free(context);
    return NULL;
}
