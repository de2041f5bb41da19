#include "tls/tls.h"

#include "tls/context.h"
#include "wire/name.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <unistd.h>

const char *tls_take_cause(void)
{
    unsigned long code = ERR_get_error();
    const char *cause =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    ERR_clear_error();
    return cause ? cause : "OpenSSL gave no reason";
}

/* Empty unless the subject has the field exactly once. */
static struct bytes subject_field(const X509 *certificate, int field)
{
    const X509_NAME *subject = X509_get_subject_name(certificate);
    int at = X509_NAME_get_index_by_NID(subject, field, -1);
    if (at < 0 || X509_NAME_get_index_by_NID(subject, field, at) >= 0)
        return bytes_of("");
    const ASN1_STRING *value = X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, at));
    return (struct bytes){(const char *)ASN1_STRING_get0_data(value),
                          (size_t)ASN1_STRING_length(value)};
}

bool credential_read(const X509 *certificate, struct credential *credential, struct error *error)
{
    struct bytes role = subject_field(certificate, NID_organizationalUnitName);
    struct bytes name = subject_field(certificate, NID_commonName);
    *credential = (struct credential){0};
    while (credential->role < ROLE_COUNT &&
           !bytes_equal(role, bytes_of(role_name(credential->role))))
        credential->role++;
    if (credential->role == ROLE_COUNT)
        return error_set(error,
                         "the certificate names no role: its OU must be site, client or admin");
    if (!name_check(name, error))
        return error_wrap(error, "the certificate's CN");
    memcpy(credential->name, name.data, name.size);
    return true;
}

bool credential_check(const struct credential *credential, const struct hello *hello,
                      struct error *error)
{
    const char *role = role_name(credential->role);
    if (hello->role == ROLE_SITE &&
        (credential->role != ROLE_SITE || strcmp(credential->name, hello->site) != 0))
        return error_set(error, "the certificate of %s %s cannot act as site %s", role,
                         credential->name, hello->site);
    if (hello->role == ROLE_ADMIN && credential->role == ROLE_CLIENT)
        return error_set(error, "this needs an admin's certificate, not that of %s %s", role,
                         credential->name);
    return true;
}

/* OpenSSL's own callback would ask at the terminal. */
static int give_no_password(char *password, int size, int writing, void *context)
{
    (void)password, (void)size, (void)writing, (void)context;
    return -1;
}

static bool cannot_load(const char *what, const char *path, struct error *error)
{
    return error_set(error, "cannot load the TLS %s %s: %s", what, excerpt_of(bytes_of(path)).text,
                     tls_take_cause());
}

static bool load(struct tls *tls, const char *authority, const char *certificate, const char *key,
                 struct error *error)
{
    SSL_CTX *context = tls->context;
    SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_mode(context, SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_default_passwd_cb(context, give_no_password);
    if (!SSL_CTX_load_verify_file(context, authority))
        return cannot_load("authority", authority, error);
    if (!SSL_CTX_use_certificate_chain_file(context, certificate))
        return cannot_load("certificate", certificate, error);
    if (!SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) ||
        !SSL_CTX_check_private_key(context))
        return cannot_load("key", key, error);
    return credential_read(SSL_CTX_get0_certificate(context), &tls->own, error) ||
           error_wrap(error, "%s", excerpt_of(bytes_of(certificate)).text);
}

struct tls *tls_open_files(const char *authority, const char *certificate, const char *key,
                           struct error *error)
{
    /* A thread of the library may still be renewing while the program exits. */
    OPENSSL_init_ssl(OPENSSL_INIT_NO_ATEXIT, NULL);
    ERR_clear_error();
    struct tls *tls = calloc(1, sizeof *tls);
    if (tls)
        tls->context = SSL_CTX_new(TLS_method());
    if (!tls || !tls->context)
        error_set(error, "cannot start TLS: %s", tls ? tls_take_cause() : "out of memory");
    else if (load(tls, authority, certificate, key, error))
        return tls;
    tls_close(tls);
    return NULL;
}

static bool has_certificate(const char *folder, enum role role)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s.key", folder, role_name(role));
    return access(path, R_OK) == 0;
}

struct tls *tls_open(const char *folder, enum role role, const char *site, struct error *error)
{
    enum role other = role == ROLE_CLIENT ? ROLE_ADMIN : ROLE_CLIENT;
    if (role != ROLE_SITE && !has_certificate(folder, role) && has_certificate(folder, other))
        role = other;
    char authority[PATH_MAX], certificate[PATH_MAX], key[PATH_MAX], stem[2 * SITE_NAME_SIZE];
    snprintf(stem, sizeof stem, "%s%s%s", role_name(role), site ? "-" : "", site ? site : "");
    snprintf(authority, sizeof authority, "%s/ca.crt", folder);
    snprintf(certificate, sizeof certificate, "%s/%s.crt", folder, stem);
    snprintf(key, sizeof key, "%s/%s.key", folder, stem);
    struct tls *tls = tls_open_files(authority, certificate, key, error);
    if (!tls || !site)
        return tls;
    struct hello hello = hello_for(ROLE_SITE);
    snprintf(hello.site, sizeof hello.site, "%s", site);
    if (credential_check(&tls->own, &hello, error))
        return tls;
    error_wrap(error, "%s", excerpt_of(bytes_of(certificate)).text);
    tls_close(tls);
    return NULL;
}

void tls_close(struct tls *tls)
{
    if (tls)
        SSL_CTX_free(tls->context);
    free(tls);
}

const struct credential *tls_credential(const struct tls *tls)
{
    return &tls->own;
}

bool tls_read_secret(const char *folder, uint64_t secret[2], struct error *error)
{
    char path[PATH_MAX];
    uint8_t bytes[TLS_SECRET_SIZE + 1];
    snprintf(path, sizeof path, "%s/" TLS_SECRET_FILE, folder);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t got = fd < 0 ? -1 : read(fd, bytes, sizeof bytes);
    int cause = errno;
    if (fd >= 0)
        close(fd);
    if (got != TLS_SECRET_SIZE)
        return error_set(error, "cannot load the cluster's secret %s: %s",
                         excerpt_of(bytes_of(path)).text,
                         got < 0 ? strerror(cause) : "it must be 16 bytes long");
    secret[0] = secret[1] = 0;
    for (size_t i = 0; i < TLS_SECRET_SIZE; i++)
        secret[i / 8] |= (uint64_t)bytes[i] << i % 8 * 8;
    return true;
}
