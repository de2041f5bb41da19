/* The certificates for etcd, whose authority need not be the cluster's. */
#ifndef ETCD_CERTIFICATES_H
#define ETCD_CERTIFICATES_H

#include "config/config.h"

/* All zero if etcd is not under TLS. */
struct etcd_certificates {
    struct ssl_ctx_st *context;
    int64_t own_expiry_s; /* since 1970; 0 if the site shows none */
    int64_t authority_expiry_s;
};

/* Refuses ones that have expired. Any thread may call it. On failure there is nothing to free. */
bool etcd_certificates_load(struct etcd_certificates *certificates,
                            const struct config_coordinator *settings, struct error *error);
void etcd_certificates_free(struct etcd_certificates *certificates);

#endif
