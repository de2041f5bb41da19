#include "credentials.h"

static bool load_own(struct credentials *credentials, const char *folder, const char *site,
                     struct error *error)
{
    if (!tls_read_secret(folder, credentials->secret, error))
        return false;
    credentials->tls = tls_open(folder, ROLE_SITE, site, error);
    return credentials->tls != NULL;
}

bool credentials_load(struct credentials *credentials, const struct config *config,
                      const char *site, struct error *error)
{
    *credentials = (struct credentials){0};
    if ((!config->tls || load_own(credentials, config->tls, site, error)) &&
        etcd_certificates_load(&credentials->etcd, &config->coordinator, error))
        return true;
    credentials_free(credentials);
    return false;
}

void credentials_free(struct credentials *credentials)
{
    tls_close(credentials->tls);
    etcd_certificates_free(&credentials->etcd);
    *credentials = (struct credentials){0};
}

void credentials_tell_expiry(const struct credentials *credentials,
                             int64_t expiry_s[CERTIFICATE_COUNT])
{
    struct tls_expiry own =
        credentials->tls ? tls_expiry(credentials->tls) : (struct tls_expiry){0};
    expiry_s[CERTIFICATE_SITE] = own.own_s;
    expiry_s[CERTIFICATE_AUTHORITY] = own.authority_s;
    expiry_s[CERTIFICATE_COORDINATOR_CERT] = credentials->etcd.own_expiry_s;
    expiry_s[CERTIFICATE_COORDINATOR_CA] = credentials->etcd.authority_expiry_s;
}
