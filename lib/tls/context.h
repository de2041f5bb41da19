/* What is behind tls/tls.h, for the files that call OpenSSL. */
#ifndef TLS_CONTEXT_H
#define TLS_CONTEXT_H

#include "tls/tls.h"

#include <openssl/types.h>

struct tls {
    SSL_CTX *context;
    struct credential own;
};

bool credential_read(const X509 *certificate, struct credential *credential, struct error *error);

/* The first cause in OpenSSL's queue of errors, which it then empties. */
const char *tls_take_cause(void);

#endif
