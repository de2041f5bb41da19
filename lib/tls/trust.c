/* Whom a file of authorities vouches for. */
#include "tls/context.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <time.h>

static bool lists_child_of(X509_STORE *store, X509 *anchor)
{
    STACK_OF(X509) *listed = X509_STORE_get1_all_certs(store);
    bool found = !listed; /* without memory, the stricter answer */
    for (int i = 0; !found && i < sk_X509_num(listed); i++) {
        X509 *other = sk_X509_value(listed, i);
        found = X509_NAME_cmp(X509_get_subject_name(other), X509_get_subject_name(anchor)) != 0 &&
                X509_check_ca(other) && X509_check_issued(anchor, other) == X509_V_OK;
    }
    sk_X509_pop_free(listed, X509_free);
    return found;
}

/*
 * A file that lists an intermediate authority together with its root means that intermediate, and
 * not its siblings, which may sign for anyone in a company. A chain ends at the first authority
 * that is listed, so one longer than two has come through an intermediate that is not.
 */
static int refuse_siblings(int is_valid, X509_STORE_CTX *check)
{
    STACK_OF(X509) *chain = X509_STORE_CTX_get0_chain(check);
    int length = sk_X509_num(chain);
    if (!is_valid || X509_STORE_CTX_get_error_depth(check) != 0 || length <= 2 ||
        !lists_child_of(X509_STORE_CTX_get0_store(check), sk_X509_value(chain, length - 1)))
        return is_valid;
    X509_STORE_CTX_set_error(check, X509_V_ERR_CERT_UNTRUSTED);
    return 0;
}

bool trust_load(X509_STORE *store, const char *path)
{
    /* Or only an authority that has signed itself would count. */
    X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
    X509_STORE_set_verify_cb(store, refuse_siblings);
    return X509_STORE_load_file(store, path);
}

int64_t certificate_expiry_s(const X509 *certificate)
{
    struct tm parts;
    return ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &parts) ? timegm(&parts) : 0;
}

static struct tls_expiry expiry_of(const STACK_OF(X509) * chain)
{
    int last = sk_X509_num(chain) - 1;
    struct tls_expiry expiry = {certificate_expiry_s(sk_X509_value(chain, 0)),
                                certificate_expiry_s(sk_X509_value(chain, last))};
    for (int i = 1; i < last; i++)
        expiry.authority_s =
            earlier(expiry.authority_s, certificate_expiry_s(sk_X509_value(chain, i)));
    return expiry;
}

/* NULL if an end with our own authorities would accept our certificate, else why not. */
static const char *fault_as(SSL_CTX *context, const char *purpose, struct tls_expiry *expiry)
{
    STACK_OF(X509) *intermediates = NULL;
    SSL_CTX_get0_chain_certs(context, &intermediates);
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    const char *fault = NULL;
    if (!check ||
        !X509_STORE_CTX_init(check, SSL_CTX_get_cert_store(context),
                             SSL_CTX_get0_certificate(context), intermediates) ||
        !X509_STORE_CTX_set_default(check, purpose)) {
        fault = tls_take_cause();
    } else {
        X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(check),
                                         SSL_CTX_get_security_level(context));
        if (X509_verify_cert(check) == 1)
            *expiry = expiry_of(X509_STORE_CTX_get0_chain(check));
        else
            fault = X509_verify_cert_error_string(X509_STORE_CTX_get_error(check));
    }
    X509_STORE_CTX_free(check);
    ERR_clear_error();
    return fault;
}

bool trust_own(SSL_CTX *context, enum role role, struct tls_expiry *expiry, struct error *error)
{
    const char *fault = fault_as(context, "ssl_client", expiry);
    if (!fault && role == ROLE_SITE)
        fault = fault_as(context, "ssl_server", expiry);
    if (!fault)
        return true;
    bool is_unfit = strcmp(fault, X509_verify_cert_error_string(X509_V_ERR_INVALID_PURPOSE)) == 0;
    return error_set(error, "it is not valid under ca.crt: %s%s", fault,
                     !is_unfit           ? ""
                     : role == ROLE_SITE ? "; a site needs serverAuth and clientAuth"
                                         : "; it needs clientAuth");
}
