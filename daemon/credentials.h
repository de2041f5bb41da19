/* All that a site reads from files to prove who it is and to check others. */
#ifndef DAEMON_CREDENTIALS_H
#define DAEMON_CREDENTIALS_H

#include "etcd/certificates.h"
#include "ops/ops.h"
#include "tls/tls.h"

struct credentials {
    struct tls *tls;    /* NULL if connections are plain */
    uint64_t secret[2]; /* then zero */
    struct etcd_certificates etcd;
};

/* Verifies them too. Any thread may call it. On failure they are left zeroed. */
bool credentials_load(struct credentials *credentials, const struct config *config,
                      const char *site, struct error *error);
/* Zeroes them. Connections that were made with them go on. */
void credentials_free(struct credentials *credentials);

void credentials_tell_expiry(const struct credentials *credentials,
                             int64_t expiry_s[CERTIFICATE_COUNT]);

#endif
