#include "tls/tls.h"

#include "base/hash.h"
#include "tls/context.h"
#include "wire/name.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <unistd.h>

enum {
    DIGEST_BLOCKS_MAX = 1024
};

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

int tls_give_no_password(char *password, int size, int writing, void *context)
{
    (void)password, (void)size, (void)writing, (void)context;
    return -1;
}

static bool cannot_load(const char *what, const char *path, struct error *error)
{
    return error_set(error, "cannot load the TLS %s %s: %s", what, excerpt_of(bytes_of(path)).text,
                     tls_take_cause());
}

static bool load(SSL_CTX *context, char *const *paths, struct credential *own, struct error *error)
{
    SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_mode(context, SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_default_passwd_cb(context, tls_give_no_password);
    if (!trust_load(SSL_CTX_get_cert_store(context), paths[TLS_AUTHORITY]))
        return cannot_load("authority", paths[TLS_AUTHORITY], error);
    if (!SSL_CTX_use_certificate_chain_file(context, paths[TLS_CERTIFICATE]))
        return cannot_load("certificate", paths[TLS_CERTIFICATE], error);
    if (!SSL_CTX_use_PrivateKey_file(context, paths[TLS_KEY], SSL_FILETYPE_PEM) ||
        !SSL_CTX_check_private_key(context))
        return cannot_load("key", paths[TLS_KEY], error);
    return credential_read(SSL_CTX_get0_certificate(context), own, error) ||
           error_wrap(error, "%s", excerpt_of(bytes_of(paths[TLS_CERTIFICATE])).text);
}

static SSL_CTX *open_context(char *const *paths, struct credential *own, struct error *error)
{
    ERR_clear_error();
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    if (!context)
        error_set(error, "cannot start TLS: %s", tls_take_cause());
    else if (load(context, paths, own, error))
        return context;
    SSL_CTX_free(context);
    return NULL;
}

/* Of the contents: two writes within one tick of the clock leave the same times on a file. */
static uint64_t digest_files(char *const *paths)
{
    uint64_t digest = 0;
    char block[4096];
    for (enum tls_file file = 0; file < TLS_FILE_COUNT; file++) {
        int fd = open(paths[file], O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        ssize_t got;
        for (int i = 0;
             fd >= 0 && i < DIGEST_BLOCKS_MAX && (got = read(fd, block, sizeof block)) > 0; i++)
            digest = hash_bytes((struct bytes){block, (size_t)got}, digest);
        if (fd >= 0)
            close(fd);
    }
    return digest;
}

/*
 * Files that are half replaced do not load, and ones that would be refused must not push out ones
 * that work. Either are tried again at the next connection, since time alone may mend them.
 */
static void follow_files(struct tls *tls)
{
    uint64_t digest = digest_files(tls->paths);
    struct credential own;
    struct tls_expiry expiry;
    struct error error;
    SSL_CTX *fresh = digest == tls->digest ? NULL : open_context(tls->paths, &own, &error);
    if (fresh && (trust_own(fresh, ROLE_CLIENT, &expiry, &error) ||
                  !trust_own(tls->context, ROLE_CLIENT, &expiry, &error))) {
        SSL_CTX_free(tls->context);
        tls->context = fresh;
        tls->digest = digest;
    } else {
        SSL_CTX_free(fresh);
    }
}

SSL *tls_begin(struct tls *tls)
{
    pthread_mutex_lock(&tls->mutex);
    if (tls->follows_files)
        follow_files(tls);
    SSL *ssl = SSL_new(tls->context);
    pthread_mutex_unlock(&tls->mutex);
    return ssl;
}

/* Symbolic links are left as they are: pointing one elsewhere is a way to renew. */
static bool set_path(struct tls *tls, enum tls_file file, const char *path)
{
    char here[PATH_MAX];
    bool is_relative = *path != '/' && getcwd(here, sizeof here);
    char *whole;
    if (asprintf(&whole, "%s%s%s", is_relative ? here : "", is_relative ? "/" : "", path) < 0)
        return false;
    /* The folders above ours may be closed to us. */
    if (is_relative && access(whole, F_OK) != 0)
        memmove(whole, path, strlen(path) + 1);
    tls->paths[file] = whole;
    return true;
}

struct tls *tls_open_files(const char *authority, const char *certificate, const char *key,
                           struct error *error)
{
    /* A thread of the library may still be renewing while the program exits. */
    OPENSSL_init_ssl(OPENSSL_INIT_NO_ATEXIT, NULL);
    struct tls *tls = malloc(sizeof *tls);
    if (tls)
        *tls = (struct tls){.mutex = PTHREAD_MUTEX_INITIALIZER};
    if (tls && set_path(tls, TLS_AUTHORITY, authority) &&
        set_path(tls, TLS_CERTIFICATE, certificate) && set_path(tls, TLS_KEY, key)) {
        tls->digest = digest_files(tls->paths);
        tls->context = open_context(tls->paths, &tls->own, error);
    } else {
        error_set(error, "cannot start TLS: out of memory");
    }
    if (tls && tls->context)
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
    if (tls)
        tls->follows_files = !site;
    if (!tls || !site)
        return tls;
    struct hello hello = hello_for(ROLE_SITE);
    snprintf(hello.site, sizeof hello.site, "%s", site);
    if (credential_check(&tls->own, &hello, error) &&
        trust_own(tls->context, ROLE_SITE, &tls->expiry, error))
        return tls;
    error_wrap(error, "%s", excerpt_of(bytes_of(certificate)).text);
    tls_close(tls);
    return NULL;
}

void tls_close(struct tls *tls)
{
    if (!tls)
        return;
    SSL_CTX_free(tls->context);
    for (enum tls_file file = 0; file < TLS_FILE_COUNT; file++)
        free(tls->paths[file]);
    free(tls);
}

struct tls_expiry tls_expiry(const struct tls *tls)
{
    return tls->expiry;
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
