#include "ops/web.h"

#include "config/config.h"
#include "inspect/json.h"
#include "ops/assets.h"
#include "ops/health.h"
#include "ops/http.h"
#include "ops/metrics.h"
#include "ops/state.h"

#include <event2/http.h>
#include <stdlib.h>

enum {
    OVERVIEW_BYTES = 192 * 1024,
    OVERVIEW_TIMEOUT_MS = 1000,
    /* However many people watch, the cluster is asked no more often than this. */
    OVERVIEW_FRESH_US = 500000,
    VIEWERS_MAX = 64
};

#define TYPE_JSON "application/json"

struct web {
    struct ops *ops;
    struct http *http;
    char *overview; /* the last one, as JSON */
    int64_t overview_us;
    struct evhttp_request *viewers[VIEWERS_MAX]; /* who wait for the next */
    size_t viewer_count;
};

/* Releases the value. Free the result with free(). */
static char *dump(json_t *value)
{
    char *dumped = json_dumps(value, JSON_COMPACT);
    INVARIANT(dumped);
    json_decref(value);
    return dumped;
}

static void serve_health(const struct ops_host *host, struct evhttp_request *request)
{
    const struct view *view = site_view(host->site);
    json_t *linked = json_array(), *unlinked = json_array();
    for (site_id peer = 0; peer < view->count; peer++) {
        if (peer != site_self(host->site) && view_has(view, peer))
            json_array_append_new(site_is_linked(host->site, peer) ? linked : unlinked,
                                  json_string(view->members[peer].name));
    }
    struct error why;
    const char *obstacle = health_obstacle(host, &why) ? why.text : NULL;
    char *body =
        dump(json_pack("{s:s, s:b, s:o, s:I, s:b, s:o, s:o}", "site", host->site_name, "can_grant",
                       !obstacle, "obstacle", obstacle ? json_of_sentence(obstacle) : json_null(),
                       "view", (json_int_t)view->number, "recovering",
                       site_is_recovering(host->site), "linked", linked, "unlinked", unlinked));
    http_reply(request, obstacle ? HTTP_SERVUNAVAIL : HTTP_OK, TYPE_JSON, bytes_of(body));
    free(body);
}

static void serve_ready(const struct ops_host *host, struct evhttp_request *request)
{
    struct error why;
    bool is_ready = health_is_ready(host, &why);
    char *body = dump(json_pack("{s:s, s:b, s:o}", "site", host->site_name, "ready", is_ready,
                                "why", is_ready ? json_null() : json_of_sentence(why.text)));
    http_reply(request, is_ready ? HTTP_OK : HTTP_SERVUNAVAIL, TYPE_JSON, bytes_of(body));
    free(body);
}

static void serve_metrics(const struct ops_host *host, struct evhttp_request *request)
{
    struct text text = {0};
    metrics_write(host, &text);
    http_reply(request, HTTP_OK, "text/plain; version=0.0.4; charset=utf-8",
               bytes_of(text_string(&text)));
    text_free(&text);
}

static void deliver_overview(struct ops *ops, uint64_t client, const Inspect__Answer *answer)
{
    (void)client;
    struct web *web = ops->web;
    free(web->overview);
    web->overview = dump(json_of_record(&answer->base));
    while (web->viewer_count > 0)
        http_reply(web->viewers[--web->viewer_count], HTTP_OK, TYPE_JSON, bytes_of(web->overview));
}

static void serve_overview(struct web *web, struct evhttp_request *request, int64_t now_us)
{
    if (web->overview && now_us - web->overview_us < OVERVIEW_FRESH_US) {
        http_reply(request, HTTP_OK, TYPE_JSON, bytes_of(web->overview));
        return;
    }
    if (web->viewer_count == VIEWERS_MAX) {
        http_reply_text(request, HTTP_SERVUNAVAIL, "Too many are watching at once.\n");
        return;
    }
    web->viewers[web->viewer_count++] = request;
    if (web->viewer_count > 1)
        return;
    web->overview_us = now_us;
    free(web->overview);
    web->overview = NULL;
    Inspect__Query query = INSPECT__QUERY__INIT;
    query.topic = INSPECT__TOPIC__TOPIC_OVERVIEW;
    query.timeout_ms = OVERVIEW_TIMEOUT_MS;
    gather_start(web->ops, &query, (struct recipient){deliver_overview, 0, OVERVIEW_BYTES});
}

static const char *type_of(const char *path)
{
    static const char *const types[][2] = {
        {".html", "text/html; charset=utf-8"},
        {".css", "text/css; charset=utf-8"},
        {".js", "text/javascript; charset=utf-8"},
        {".svg", "image/svg+xml"},
    };
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        if (strstr(path, types[i][0]))
            return types[i][1];
    }
    return "application/octet-stream";
}

static void serve_asset(struct evhttp_request *request, const char *path)
{
    for (const struct asset *asset = assets; asset->path; asset++) {
        if (strcmp(asset->path, path) == 0) {
            http_reply(request, HTTP_OK, type_of(path), asset->contents);
            return;
        }
    }
    http_reply_text(request, HTTP_NOTFOUND, "Not found. Try /, /metrics, /health or /ready.\n");
}

static void route(void *context, struct evhttp_request *request, const char *path)
{
    struct web *web = context;
    const struct ops_host *host = &web->ops->host;
    struct instant now = host->advance(host->context);
    if (strcmp(path, "/health") == 0)
        serve_health(host, request);
    else if (strcmp(path, "/ready") == 0)
        serve_ready(host, request);
    else if (strcmp(path, "/metrics") == 0)
        serve_metrics(host, request);
    else if (strcmp(path, "/overview.json") == 0)
        serve_overview(web, request, now.now_us);
    else
        serve_asset(request, strcmp(path, "/") == 0 ? "/index.html" : path);
}

struct web *web_start(struct ops *ops, const char *address, struct error *error)
{
    const struct view *view = ops->host.config->view;
    const char *site_address = view->members[view_find(view, ops->host.site_name)].address;
    struct web *web = calloc(1, sizeof *web);
    INVARIANT(web);
    web->ops = ops;
    web->http = http_start(ops->host.base, address, site_address, route, web, error);
    if (web->http)
        return web;
    free(web);
    return NULL;
}

void web_stop(struct web *web)
{
    http_stop(web->http);
    free(web->overview);
    free(web);
}
