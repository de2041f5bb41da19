#include "etcd/api.h"

#include "etcd/post.h"

#include <stdlib.h>

/* In parts of a lease. An answer is of no use as proof once it is a quarter of one old. */
enum {
    HEDGES_PER_LEASE = 25,
    TIMEOUTS_PER_LEASE = 5
};

struct api {
    const struct etcd_host *host;
    void *context;
    struct timer timer;
    size_t first; /* the endpoint to ask first */

    /* The call under way, if there is a body. */
    const char *path;
    char *body;
    api_answered_fn *answered;
    size_t asked_count;
    int64_t hedge_us, deadline_us;

    size_t count;
    struct post *posts[];
};

/* libevent does not let a connection be freed in its own callback, so all is done from a timer. */
static void wake(void *context)
{
    struct api *api = context;
    timers_set(api->host->timers, &api->timer, *api->host->now_us);
}

static struct post *post_at(const struct api *api, size_t turn)
{
    return api->posts[(api->first + turn) % api->count];
}

static void end_call(struct api *api)
{
    for (size_t i = 0; i < api->count; i++)
        post_reset(api->posts[i]);
    timers_cancel(api->host->timers, &api->timer);
    free(api->body);
    api->body = NULL;
}

static void succeed(struct api *api, size_t turn)
{
    json_t *answer = json_incref(post_answer(post_at(api, turn)));
    api->first = (api->first + turn) % api->count;
    end_call(api);
    api->answered(api->context, answer, NULL);
    json_decref(answer);
}

static void fail(struct api *api)
{
    struct address_list endpoints = api->host->config->coordinator.endpoints;
    struct text failure = {0};
    INVARIANT(api->count > 0);
    api->first = (api->first + api->asked_count) % api->count;
    for (size_t i = 0; i < api->count; i++) {
        const char *why = post_failure(api->posts[i]);
        text_printf(&failure, "%s%s: %s", i > 0 ? "; " : "", endpoints.items[i],
                    why ? why : "no answer in time");
    }
    end_call(api);
    api->answered(api->context, NULL, text_string(&failure));
    text_free(&failure);
}

static void step(struct timer *timer, void *context)
{
    (void)context;
    struct api *api = CONTAINER_OF(timer, struct api, timer);
    const struct etcd_host *host = api->host;
    int64_t now_us = *host->now_us;
    size_t failed_count = 0;
    for (size_t turn = 0; turn < api->asked_count; turn++) {
        struct post *post = post_at(api, turn);
        if (post_answer(post)) {
            succeed(api, turn);
            return;
        }
        if (post_was_stale(post))
            post_send(post, api->path, api->body);
        failed_count += post_failure(post) != NULL;
    }
    if (failed_count == api->count || now_us >= api->deadline_us) {
        fail(api);
        return;
    }
    bool asks_next = api->asked_count < api->count &&
                     (failed_count == api->asked_count || now_us >= api->hedge_us);
    if (asks_next)
        api->hedge_us = now_us + host->config->lease_us / HEDGES_PER_LEASE;
    bool has_more = api->asked_count + asks_next < api->count;
    timers_set(host->timers, timer, earlier(api->deadline_us, has_more ? api->hedge_us : NEVER));
    if (asks_next)
        post_send(post_at(api, api->asked_count++), api->path, api->body);
}

void api_call(struct api *api, int64_t at_us, const char *path, json_t *request,
              api_answered_fn *answered)
{
    const struct etcd_host *host = api->host;
    end_call(api);
    api->path = path;
    api->body = json_dumps(request, JSON_COMPACT);
    INVARIANT(api->body);
    json_decref(request);
    api->answered = answered;
    api->asked_count = 0;
    at_us = later(at_us, *host->now_us);
    api->deadline_us = at_us + host->config->lease_us / TIMEOUTS_PER_LEASE;
    timers_set(host->timers, &api->timer, at_us);
}

struct api *api_open(const struct etcd_host *host, void *context)
{
    const struct config_coordinator *settings = &host->config->coordinator;
    size_t count = settings->endpoints.count;
    struct api *api = malloc(sizeof *api + count * sizeof api->posts[0]);
    INVARIANT(api);
    *api = (struct api){.host = host, .context = context, .timer.fire = step, .count = count};
    for (size_t i = 0; i < count; i++)
        api->posts[i] = post_open(host->base, settings->endpoints.items[i],
                                  host->certificates->context, wake, api);
    return api;
}

void api_follow_certificates(struct api *api)
{
    for (size_t i = 0; i < api->count; i++)
        post_use_tls(api->posts[i], api->host->certificates->context);
}

void api_close(struct api *api)
{
    end_call(api);
    for (size_t i = 0; i < api->count; i++)
        post_close(api->posts[i]);
    free(api);
}
