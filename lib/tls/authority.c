#include "tls/authority.h"

#include "tls/context.h"
#include "wire/name.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <openssl/pem.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    AUTHORITY_DAYS = 100 * 365,
    CLOCK_ALLOWANCE_DAYS = 1, /* a new certificate works on a host whose clock is behind */
    PRIVATE_FILE = 0600,
    PUBLIC_FILE = 0644,
    FOLDER_MODE = 0755
};

struct pair {
    char certificate_path[PATH_MAX], key_path[PATH_MAX];
    X509 *certificate;
    EVP_PKEY *key;
};

static void pair_name(struct pair *pair, const char *folder, const char *stem)
{
    *pair = (struct pair){0};
    snprintf(pair->certificate_path, PATH_MAX, "%s/%s.crt", folder, stem);
    snprintf(pair->key_path, PATH_MAX, "%s/%s.key", folder, stem);
}

static void pair_free(struct pair *pair)
{
    X509_free(pair->certificate);
    EVP_PKEY_free(pair->key);
}

static bool exists(const char *path)
{
    struct stat file;
    return lstat(path, &file) == 0;
}

static bool cannot(const char *verb, const char *path, const char *cause, struct error *error)
{
    return error_set(error, "cannot %s %s: %s", verb, excerpt_of(bytes_of(path)).text, cause);
}

static bool note(const struct authority *authority, const char *path, bool made)
{
    if (authority->note)
        authority->note(authority->context, path, made);
    return true;
}

static bool make_folders(const char *folder, struct error *error)
{
    char path[PATH_MAX];
    if (!*folder || strlen(folder) > PATH_MAX - 3 * SITE_NAME_SIZE)
        return cannot("make", folder, *folder ? strerror(ENAMETOOLONG) : "it is empty", error);
    snprintf(path, sizeof path, "%s/", folder);
    for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        if (mkdir(path, FOLDER_MODE) != 0 && errno != EEXIST)
            return cannot("make", path, strerror(errno), error);
        *slash = '/';
    }
    return true;
}

static bool write_new(const struct authority *authority, const char *path, mode_t mode,
                      struct bytes contents, struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (fd < 0)
        return cannot("write", path, strerror(errno), error);
    errno = ENOSPC; /* what a short write means */
    bool written =
        write(fd, contents.data, contents.size) == (ssize_t)contents.size && fsync(fd) == 0;
    if (!written) {
        cannot("write", path, strerror(errno), error);
        unlink(path);
    }
    close(fd);
    return written && note(authority, path, true);
}

/* Writes the certificate, or if that is NULL the key. */
static bool write_pem(const struct authority *authority, const char *path, const X509 *certificate,
                      const EVP_PKEY *key, struct error *error)
{
    BIO *pem = BIO_new(BIO_s_secmem());
    char *data = NULL;
    bool done =
        pem && (certificate ? PEM_write_bio_X509(pem, certificate)
                            : PEM_write_bio_PrivateKey(pem, key, NULL, NULL, 0, NULL, NULL));
    size_t size = done ? (size_t)BIO_get_mem_data(pem, &data) : 0;
    done = done ? write_new(authority, path, certificate ? PUBLIC_FILE : PRIVATE_FILE,
                            (struct bytes){data, size}, error)
                : cannot("write", path, tls_take_cause(), error);
    BIO_free(pem);
    return done;
}

static bool pair_write(const struct authority *authority, const struct pair *pair,
                       struct error *error)
{
    if (!write_pem(authority, pair->key_path, NULL, pair->key, error))
        return false;
    if (write_pem(authority, pair->certificate_path, pair->certificate, NULL, error))
        return true;
    unlink(pair->key_path);
    return false;
}

static bool pair_read(struct pair *pair, struct error *error)
{
    BIO *file = BIO_new_file(pair->certificate_path, "re");
    pair->certificate = file ? PEM_read_bio_X509(file, NULL, NULL, NULL) : NULL;
    BIO_free(file);
    if (!pair->certificate)
        return cannot("read", pair->certificate_path, tls_take_cause(), error);
    file = BIO_new_file(pair->key_path, "re");
    pair->key = file ? PEM_read_bio_PrivateKey(file, NULL, NULL, NULL) : NULL;
    BIO_free(file);
    return (pair->key && X509_check_private_key(pair->certificate, pair->key)) ||
           cannot("sign with", pair->key_path, tls_take_cause(), error);
}

static bool add_to_subject(X509 *certificate, int field, const char *value)
{
    X509_NAME *subject = X509_NAME_dup(X509_get_subject_name(certificate));
    bool added = subject &&
                 X509_NAME_add_entry_by_NID(subject, field, MBSTRING_ASC,
                                            (const unsigned char *)value, -1, -1, 0) &&
                 X509_set_subject_name(certificate, subject);
    X509_NAME_free(subject);
    return added;
}

static bool add_extension(X509 *certificate, X509 *issuer, int kind, const char *value)
{
    X509V3_CTX context = {0};
    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);
    X509_EXTENSION *extension = X509V3_EXT_nconf_nid(NULL, &context, kind, value);
    bool added = extension && X509_add_ext(certificate, extension, -1);
    X509_EXTENSION_free(extension);
    return added;
}

static bool begin_certificate(struct pair *pair, const char *unit, const char *name, long days)
{
    uint64_t serial;
    X509 *made = pair->certificate = X509_new();
    pair->key = EVP_EC_gen("P-256");
    return made && pair->key && RAND_bytes((unsigned char *)&serial, sizeof serial) == 1 &&
           X509_set_version(made, X509_VERSION_3) &&
           ASN1_INTEGER_set_uint64(X509_get_serialNumber(made), serial | 1) &&
           X509_time_adj_ex(X509_getm_notBefore(made), -CLOCK_ALLOWANCE_DAYS, 0, NULL) &&
           X509_time_adj_ex(X509_getm_notAfter(made), (int)days, 0, NULL) &&
           X509_set_pubkey(made, pair->key) &&
           add_to_subject(made, NID_organizationName, "Unknot") &&
           add_to_subject(made, NID_organizationalUnitName, unit) &&
           add_to_subject(made, NID_commonName, name);
}

static bool sign(X509 *certificate, const struct pair *issuer)
{
    return X509_set_issuer_name(certificate, X509_get_subject_name(issuer->certificate)) &&
           add_extension(certificate, issuer->certificate, NID_subject_key_identifier, "hash") &&
           add_extension(certificate, issuer->certificate, NID_authority_key_identifier, "keyid") &&
           X509_sign(certificate, issuer->key, EVP_sha256());
}

static bool make_root(struct pair *root)
{
    return begin_certificate(root, "authority", "Unknot cluster", AUTHORITY_DAYS) &&
           add_extension(root->certificate, NULL, NID_basic_constraints,
                         "critical,CA:TRUE,pathlen:0") &&
           add_extension(root->certificate, NULL, NID_key_usage, "critical,keyCertSign") &&
           sign(root->certificate, root);
}

static bool make_leaf(struct pair *leaf, const struct pair *root, enum role role, const char *name,
                      long days)
{
    return begin_certificate(leaf, role_name(role), name, days) &&
           add_extension(leaf->certificate, NULL, NID_basic_constraints, "critical,CA:FALSE") &&
           add_extension(leaf->certificate, NULL, NID_key_usage, "critical,digitalSignature") &&
           add_extension(leaf->certificate, NULL, NID_ext_key_usage,
                         role == ROLE_SITE ? "serverAuth,clientAuth" : "clientAuth") &&
           sign(leaf->certificate, root);
}

static bool make_secret(const struct authority *authority, struct error *error)
{
    char path[PATH_MAX], secret[TLS_SECRET_SIZE];
    snprintf(path, sizeof path, "%s/" TLS_SECRET_FILE, authority->folder);
    if (exists(path))
        return note(authority, path, false);
    if (RAND_priv_bytes((unsigned char *)secret, sizeof secret) != 1)
        return cannot("make", path, tls_take_cause(), error);
    return write_new(authority, path, PRIVATE_FILE, (struct bytes){secret, sizeof secret}, error);
}

bool authority_exists(const struct authority *authority)
{
    struct pair root;
    pair_name(&root, authority->folder, "ca");
    return exists(root.certificate_path) || exists(root.key_path);
}

bool authority_establish(const struct authority *authority, struct error *error)
{
    struct pair root;
    pair_name(&root, authority->folder, "ca");
    if (!make_folders(authority->folder, error))
        return false;
    if (authority_exists(authority))
        return note(authority, root.certificate_path, false);
    bool done =
        make_secret(authority, error) &&
        (make_root(&root) || cannot("make", root.certificate_path, tls_take_cause(), error)) &&
        pair_write(authority, &root, error);
    pair_free(&root);
    return done;
}

/* One that a replaced authority signed, or that has expired, would only fail later and less
 * clearly. */
static bool check_kept(const struct authority *authority, const char *path, struct error *error)
{
    char trusted[PATH_MAX];
    snprintf(trusted, sizeof trusted, "%s/ca.crt", authority->folder);
    BIO *file = BIO_new_file(path, "re");
    X509 *certificate = file ? PEM_read_bio_X509(file, NULL, NULL, NULL) : NULL;
    X509_STORE *store = X509_STORE_new();
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    const char *fault = NULL;
    if (!certificate || !store || !check || !trust_load(store, trusted) ||
        !X509_STORE_CTX_init(check, store, certificate, NULL))
        fault = tls_take_cause();
    else if (X509_verify_cert(check) != 1)
        fault = X509_verify_cert_error_string(X509_STORE_CTX_get_error(check));
    X509_STORE_CTX_free(check);
    X509_STORE_free(store);
    X509_free(certificate);
    BIO_free(file);
    if (!fault)
        return note(authority, path, false);
    return error_set(error,
                     "%s is not valid under ca.crt (%s): remove it and its key to get new ones",
                     excerpt_of(bytes_of(path)).text, fault);
}

/* A named client or admin gets a folder that can be handed out as it is. */
static bool make_own_folder(const struct authority *authority, const char *folder,
                            const struct pair *root, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/ca.crt", folder);
    return make_folders(folder, error) &&
           (exists(path) || write_pem(authority, path, root->certificate, NULL, error));
}

bool authority_issue(const struct authority *authority, enum role role, const char *name,
                     struct error *error)
{
    char folder[PATH_MAX], stem[2 * SITE_NAME_SIZE];
    bool is_site = role == ROLE_SITE, has_own_folder = name && !is_site;
    INVARIANT(name || !is_site);
    if (name && !name_check(bytes_of(name), error))
        return false;
    snprintf(folder, sizeof folder, has_own_folder ? "%s/%ss/%s" : "%s", authority->folder,
             role_name(role), name);
    snprintf(stem, sizeof stem, is_site ? "%s-%s" : "%s", role_name(role), name);

    struct pair root, leaf;
    pair_name(&root, authority->folder, "ca");
    pair_name(&leaf, folder, stem);
    if (exists(leaf.certificate_path))
        return check_kept(authority, leaf.certificate_path, error);
    bool done = pair_read(&root, error) &&
                (!has_own_folder || make_own_folder(authority, folder, &root, error)) &&
                (make_leaf(&leaf, &root, role, name ? name : role_name(role), authority->days) ||
                 cannot("make", leaf.certificate_path, tls_take_cause(), error)) &&
                pair_write(authority, &leaf, error);
    pair_free(&root);
    pair_free(&leaf);
    return done;
}
