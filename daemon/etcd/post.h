/* HTTP POSTs to one member of etcd, one at a time, on a connection that is kept between them. */
#ifndef ETCD_POST_H
#define ETCD_POST_H

#include "base/common.h"

#include <jansson.h>

struct event_base;
struct post;
struct ssl_ctx_st;

/* `address` and `tls` must outlive it. `ended` says that there is an outcome, and must only note
 * that. */
struct post *post_open(struct event_base *base, const char *address, struct ssl_ctx_st *tls,
                       void (*ended)(void *context), void *context);
void post_close(struct post *post);
/* From the next POST on, which gets a new connection. `tls` is borrowed, as above. */
void post_use_tls(struct post *post, struct ssl_ctx_st *tls);

/* Has no timeout. `ended` may be called before it returns. */
void post_send(struct post *post, const char *path, const char *body);

/* Both are NULL until the outcome is there. An answer is etcd's: it has a header. */
json_t *post_answer(const struct post *post);
const char *post_failure(const struct post *post);
/* It failed on a kept connection, which may just have been closed as idle: send it again. */
bool post_was_stale(const struct post *post);

/* Forgets the outcome. Closes the connection if it has failed or still owes one. */
void post_reset(struct post *post);

#endif
