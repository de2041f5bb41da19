/* What the site, the coordinator and the operators' module call back. */
#include "daemon.h"

static void on_log(void *context, const char *line)
{
    (void)context;
    log_line("%s", line);
}

static void on_save_state(void *context, const struct site_state *state)
{
    struct daemon *daemon = context;
    saver_save(&daemon->saver, state);
}

static void on_view_changed(void *context)
{
    struct daemon *daemon = context;
    daemon->view_has_changed = true;
}

static void on_resolved(void *context, const struct resolution *resolution)
{
    enum {
        LOGGED_MEMBERS_MAX = 100
    };
    struct daemon *daemon = context;
    if (resolution->kind == RESOLUTION_VICTIM) {
        struct text line = {0};
        cycle_format_start(&line, resolution->cycle, resolution->cycle_length, LOGGED_MEMBERS_MAX);
        log_line("%s", text_string(&line));
        text_free(&line);
    }
    ops_resolved(daemon->ops, resolution);
}

static void on_contended(void *context, struct bytes key)
{
    struct daemon *daemon = context;
    ops_contended(daemon->ops, key);
}

static void on_read_store(void *context, uint64_t operation)
{
    struct daemon *daemon = context;
    coordinator_read(daemon->coordinator, operation);
}

static void on_swap_store(void *context, uint64_t operation, uint64_t expected,
                          const struct view *view)
{
    struct daemon *daemon = context;
    coordinator_swap(daemon->coordinator, operation, expected, view);
}

struct site_driver daemon_driver(struct daemon *daemon)
{
    return (struct site_driver){.context = daemon,
                                .send = links_send,
                                .close_link = links_close,
                                .reply = clients_reply,
                                .release_caller = clients_release,
                                .save_state = on_save_state,
                                .log = on_log,
                                .read_store = on_read_store,
                                .swap_store = on_swap_store,
                                .is_congested = links_is_congested,
                                .view_changed = on_view_changed,
                                .resolved = on_resolved,
                                .contended = on_contended};
}

static void on_store_answered(void *context, uint64_t operation, const struct view *view)
{
    struct daemon *daemon = context;
    site_store_answered(daemon->site, operation, view);
}

static void on_store_failed(void *context, uint64_t operation)
{
    struct daemon *daemon = context;
    site_store_failed(daemon->site, operation);
}

struct etcd_host daemon_etcd_host(struct daemon *daemon)
{
    return (struct etcd_host){.context = daemon,
                              .config = daemon->config,
                              .certificates = &daemon->credentials.etcd,
                              .base = daemon->base,
                              .timers = &daemon->timers,
                              .now_us = &daemon->time.now_us,
                              .trouble = &daemon->stats.store_trouble,
                              .answered = on_store_answered,
                              .failed = on_store_failed};
}

static struct instant on_advance(void *context)
{
    struct daemon *daemon = context;
    daemon_advance(daemon);
    return daemon->time;
}

struct ops_host daemon_ops_host(struct daemon *daemon)
{
    return (struct ops_host){.context = daemon,
                             .base = daemon->base,
                             .site = daemon->site,
                             .config = daemon->config,
                             .site_name = daemon->entry->name,
                             .stats = &daemon->stats,
                             .advance = on_advance,
                             .answer_client = clients_answer,
                             .explain_link = links_explain,
                             .query_peer = links_query,
                             .answer_peer = links_answer,
                             .log = on_log};
}
