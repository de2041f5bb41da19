/* One connection's TLS, for net/stream.c. It turns buffers into buffers, and sees no socket. */
#ifndef NET_TLS_SESSION_H
#define NET_TLS_SESSION_H

#include "net/stream.h"
#include "tls/context.h"

/* A site that dials another offers this protocol name, so that it can be told from a client before
 * any work is spent on it. The mark proves nothing, and is never agreed to. */
#define LINK_MARK "\013unknot-link"

struct tls_session {
    SSL *ssl;
    struct buffer received, sending; /* records, as they are on the wire */
    bool heard;                      /* any byte at all */
    bool established;
    bool broken;
    char expected_site[SITE_NAME_SIZE];
    struct credential peer;
};

/* NULL without memory. When dialling, the first flight is ready in `sending`. */
struct tls_session *tls_session_create(struct tls *tls, bool dialling, const char *expected_site);
void tls_session_destroy(struct tls_session *session);

/* Consumes `received`. After a failure, `sending` holds what the other end should be told. */
enum stream_result tls_session_decrypt(struct tls_session *session, struct buffer *input,
                                       struct error *error);
/* Moves some of `output`, which is not empty, to `sending`. The session must be established. */
enum stream_result tls_session_encrypt(struct tls_session *session, struct buffer *output,
                                       struct error *error);

#endif
