/*
 * Mutual TLS 1.3 under the cluster's own authority. A certificate's subject gives a role (OU) and
 * a name (CN). Host names play no part: any site of the cluster may serve a client, and a site
 * must show another site the name that it goes by. OpenSSL is not started until tls_open.
 *
 * The folder that `unknot certs` makes, which `tls =` and $UNKNOT_TLS name:
 *
 *     ca.crt                        everyone
 *     ca.key                        only `unknot certs`
 *     site-NAME.crt, site-NAME.key  that site
 *     cluster.secret                every site
 *     client.crt, client.key        applications
 *     admin.crt, admin.key          operators
 *     clients/NAME/                 ca.crt, client.crt and client.key for one named client
 *     admins/NAME/                  ca.crt, admin.crt and admin.key for one named operator
 */
#ifndef TLS_TLS_H
#define TLS_TLS_H

#include "wire/handshake.h"

#define TLS_ENVIRONMENT "UNKNOT_TLS"
#define TLS_SECRET_FILE "cluster.secret"
#define TLS_SECRET_SIZE 16

/* Our own certificate and whom we trust. Threads may share it, and streams may outlive it. */
struct tls;

struct credential {
    enum role role;
    char name[SITE_NAME_SIZE];
};

/*
 * Loads from such a folder. `site` is the name for ROLE_SITE, and otherwise NULL. A client or an
 * admin takes the other's certificate if its own is not there. Returns NULL with the error set.
 *
 * A site's certificate must be one that its own ca.crt accepts now. Anyone else's files are read
 * again for each connection, and are taken if they have changed and are sound.
 */
struct tls *tls_open(const char *folder, enum role role, const char *site, struct error *error);
struct tls *tls_open_files(const char *authority, const char *certificate, const char *key,
                           struct error *error);
void tls_close(struct tls *tls);

/* What our own certificate says. */
const struct credential *tls_credential(const struct tls *tls);

/* When a site's certificate expires, and the first of those above it, in seconds since 1970. */
struct tls_expiry {
    int64_t own_s, authority_s;
};

struct tls_expiry tls_expiry(const struct tls *tls);

/* Reads the folder's cluster.secret, for site_config.secret. */
bool tls_read_secret(const char *folder, uint64_t secret[2], struct error *error);

/*
 * Whether a certificate backs a hello: a site needs the site certificate of that very name, an
 * admin needs an admin's or a site's, and any will do for a client.
 */
bool credential_check(const struct credential *credential, const struct hello *hello,
                      struct error *error);

#endif
