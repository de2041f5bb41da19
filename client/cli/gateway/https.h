/* TLS towards the gateway's callers. Any HTTP client must accept it, so the certificates are
 * ordinary ones, with host names and no roles. */
#ifndef CLI_GATEWAY_HTTPS_H
#define CLI_GATEWAY_HTTPS_H

#include "base/error.h"

#include <openssl/ssl.h>

struct https_files {
    const char *certificate, *key;
    const char *authority; /* of the callers' certificates, which they must show */
};

/* NULL with the error set. */
SSL_CTX *https_load(const struct https_files *files, struct error *error);

#endif
