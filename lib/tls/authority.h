/* Makes the folder that tls/tls.h describes. It never replaces a file. */
#ifndef TLS_AUTHORITY_H
#define TLS_AUTHORITY_H

#include "tls/tls.h"

struct authority {
    const char *folder;
    long days; /* for which a new certificate is valid */
    /* Told of each file, whether it was made or was there. May be NULL. */
    void (*note)(void *context, const char *path, bool made);
    void *context;
};

/* Makes the folder, the authority and the cluster's secret, unless the authority is there. */
bool authority_establish(const struct authority *authority, struct error *error);
bool authority_exists(const struct authority *authority);

/* Makes a key and a certificate, unless they are there. Only a site must have a `name`. */
bool authority_issue(const struct authority *authority, enum role role, const char *name,
                     struct error *error);

#endif
