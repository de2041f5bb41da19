/* What is behind tls/tls.h, for the files that call OpenSSL. */
#ifndef TLS_CONTEXT_H
#define TLS_CONTEXT_H

#include "tls/tls.h"

#include <openssl/types.h>
#include <pthread.h>

enum tls_file {
    TLS_AUTHORITY,
    TLS_CERTIFICATE,
    TLS_KEY,
    TLS_FILE_COUNT
};

struct tls {
    char *paths[TLS_FILE_COUNT]; /* absolute, as the program may change its folder */
    struct credential own;
    struct tls_expiry expiry;
    bool follows_files;

    pthread_mutex_t mutex; /* for the rest */
    SSL_CTX *context;
    uint64_t digest; /* of the files, when they were loaded */
};

/* For one connection. NULL without memory. */
SSL *tls_begin(struct tls *tls);

/* Makes the authorities of that file the store's anchors. The cause of a failure is queued. */
bool trust_load(X509_STORE *store, const char *path);
/* Whether an end with the context's authorities would accept its certificate now. */
bool trust_own(SSL_CTX *context, enum role role, struct tls_expiry *expiry, struct error *error);
/* Since 1970. */
int64_t certificate_expiry_s(const X509 *certificate);

/* OpenSSL's own callback for a key's password would ask at the terminal. */
int tls_give_no_password(char *password, int size, int writing, void *context);

bool credential_read(const X509 *certificate, struct credential *credential, struct error *error);

/* The first cause in OpenSSL's queue of errors, which it then empties. */
const char *tls_take_cause(void);

#endif
