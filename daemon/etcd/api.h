/*
 * Calls to etcd's JSON gateway, over HTTP connections that are kept alive. A call goes to the
 * endpoint that answered last. If that one fails or is slow the next is asked as well, and the
 * first answer counts; so a call may take effect more than once, or after it has failed.
 */
#ifndef ETCD_API_H
#define ETCD_API_H

#include "etcd/coordinator.h"

#include <jansson.h>

struct api;

/* Called from a timer. Either `answer`, which is borrowed, or `failure` is NULL. */
typedef void api_answered_fn(void *context, json_t *answer, const char *failure);

/* `host` must outlive it. */
struct api *api_open(const struct etcd_host *host, void *context);
void api_close(struct api *api);
/* Goes over to the host's certificates, which have been replaced. */
void api_follow_certificates(struct api *api);

/*
 * Sends `request`, which it takes over, no sooner than `at_us`. Abandons the call before it, and
 * never calls back before it returns.
 */
void api_call(struct api *api, int64_t at_us, const char *path, json_t *request,
              api_answered_fn *answered);

#endif
