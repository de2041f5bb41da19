#include "etcd/certificates.h"

#include "tls/context.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <time.h>

/* Returns the path that cannot be loaded, or NULL. */
static const char *load_files(SSL_CTX *context, const struct config_coordinator *settings)
{
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_default_passwd_cb(context, tls_give_no_password);
    /* As for etcd's own tools, every authority in the file counts, also an intermediate one. */
    X509_STORE_set_flags(SSL_CTX_get_cert_store(context), X509_V_FLAG_PARTIAL_CHAIN);
    if (!SSL_CTX_load_verify_file(context, settings->authority))
        return settings->authority;
    if (!settings->certificate)
        return NULL;
    if (!SSL_CTX_use_certificate_chain_file(context, settings->certificate))
        return settings->certificate;
    if (!SSL_CTX_use_PrivateKey_file(context, settings->key, SSL_FILETYPE_PEM) ||
        !SSL_CTX_check_private_key(context))
        return settings->key;
    return NULL;
}

/* Which of the file's authorities etcd depends on is not known here, so this is the last to go. */
static int64_t last_expiry_s(X509_STORE *store)
{
    STACK_OF(X509) *listed = X509_STORE_get1_all_certs(store);
    int64_t expiry_s = 0;
    for (int i = 0; i < sk_X509_num(listed); i++)
        expiry_s = later(expiry_s, certificate_expiry_s(sk_X509_value(listed, i)));
    sk_X509_pop_free(listed, X509_free);
    return expiry_s;
}

static bool load(struct etcd_certificates *certificates, const struct config_coordinator *settings,
                 struct error *error)
{
    ERR_clear_error();
    SSL_CTX *context = certificates->context = SSL_CTX_new(TLS_client_method());
    const char *bad = context ? load_files(context, settings) : settings->authority;
    if (bad)
        return error_set(error, "cannot load %s for etcd: %s", bad, tls_take_cause());
    certificates->authority_expiry_s = last_expiry_s(SSL_CTX_get_cert_store(context));
    if (certificates->authority_expiry_s < time(NULL))
        bad = settings->authority;
    if (settings->certificate) {
        certificates->own_expiry_s = certificate_expiry_s(SSL_CTX_get0_certificate(context));
        if (certificates->own_expiry_s < time(NULL))
            bad = settings->certificate;
    }
    return !bad || error_set(error, "cannot use %s for etcd: it has expired", bad);
}

bool etcd_certificates_load(struct etcd_certificates *certificates,
                            const struct config_coordinator *settings, struct error *error)
{
    *certificates = (struct etcd_certificates){0};
    if (!settings->authority || load(certificates, settings, error))
        return true;
    etcd_certificates_free(certificates);
    return false;
}

void etcd_certificates_free(struct etcd_certificates *certificates)
{
    SSL_CTX_free(certificates->context);
    *certificates = (struct etcd_certificates){0};
}
