#include "daemon.h"

#include "state/debts_file.h"
#include "strategy/registry.h"
#include "system/host.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sysexits.h>

void daemon_advance(struct daemon *daemon)
{
    daemon->time = host_now();
    if (daemon->time.now_us < later(daemon->next_slice_us, site_deadline_us(daemon->site))) {
        site_set_time(daemon->site, daemon->time);
        return;
    }
    site_advance(daemon->site, daemon->time);
    daemon->next_slice_us = host_now().now_us + SLICE_GAP_US;
}

struct hello daemon_hello(const struct daemon *daemon, const char *peer)
{
    struct hello hello = daemon->hello;
    snprintf(hello.expected_site, sizeof hello.expected_site, "%s", peer);
    return hello;
}

static struct hello describe_site(const struct config *config, const char *name)
{
    struct hello hello = hello_for(ROLE_SITE);
    snprintf(hello.cluster, sizeof hello.cluster, "%s", config->name);
    snprintf(hello.site, sizeof hello.site, "%s", name);
    snprintf(hello.strategy, sizeof hello.strategy, "%s", config->strategy);
    hello.lease_us = config->lease_us;
    hello.coordinated = config->coordinator.endpoints.count > 0;
    hello.placement = config_placement_digest(config);
    return hello;
}

static struct site_limits core_limits(const struct config_limits *limits)
{
    return (struct site_limits){.keys_per_request = limits->keys_per_request,
                                .locks_per_txn = limits->locks_per_txn,
                                .sessions = limits->sessions,
                                .memory_bytes = limits->memory_bytes,
                                .pacing_floor = limits->pacing ? PACING_FLOOR : 0};
}

void daemon_set_limits(struct daemon *daemon, const struct config_limits *limits)
{
    daemon->config->limits = *limits;
    site_set_limits(daemon->site, core_limits(limits));
    clients_follow_limits(daemon);
}

static void on_saved(void *context, const char *failure)
{
    struct daemon *daemon = context;
    daemon_advance(daemon);
    site_state_saved(daemon->site, failure);
}

/* Returns an exit status. */
static int open_state(struct daemon *daemon, struct site_state *state, struct error *error)
{
    const char *site = daemon->entry->name;
    struct text path = {0};
    text_printf(&path, "%s/%s.state", daemon->config->state_dir, site);
    enum state_opening opening =
        state_file_open(&daemon->state_file, text_string(&path), site, state, error);
    text_free(&path);
    switch (opening) {
    case STATE_MISSING:
        log_line("there is no state file %s: taking this for a first start",
                 daemon->state_file.path);
        return EX_OK;
    case STATE_LOADED:
        return EX_OK;
    case STATE_IN_USE:
        return EX_TEMPFAIL;
    case STATE_UNUSABLE:
        log_line("refusing to serve, since tokens might fall. To start afresh: stop this site for "
                 "a whole lease, see that its clock is right, and remove the file");
        return EX_DATAERR;
    default:
        return EX_CANTCREAT;
    }
}

static void create_site(struct daemon *daemon, const struct site_state *state)
{
    const struct config *config = daemon->config;
    struct debts *debts = debts_file_load(&daemon->state_file, state->incarnation);
    struct site_config settings = {
        .name = daemon->entry->name,
        .view = config->view,
        .placement = config_placement_digest(config),
        .coordinated = daemon->hello.coordinated,
        .debts = debts,
        .diskless = config->diskless,
        .strategy = strategy_find(config->strategy),
        .lease_us = config->lease_us,
        .detect_interval_us = config->detect_interval_us,
        .backstop = BACKSTOP_AS_NEEDED,
        .walk_by_counter = config->walk_by_counter,
        .limits = core_limits(&config->limits),
        .table_seed = host_random(),
        .sealed = daemon->credentials.tls != NULL,
        .secret = {daemon->credentials.secret[0], daemon->credentials.secret[1]},
        .slabs = true};
    struct site_driver driver = daemon_driver(daemon);
    daemon->time = host_now();
    daemon->stats.started_wall_us = daemon->time.wall_us;
    daemon->site = site_create(&settings, &driver, state, daemon->time);
    daemon->view_has_changed = true;
    free(debts);
}

/* Returns an exit status. Whatever it is, `stop` follows. */
static int start(struct daemon *daemon, site_id site, struct error *error)
{
    const struct config *config = daemon->config;
    struct site_state state;
    if (!credentials_load(&daemon->credentials, config, daemon->entry->name, error))
        return EX_CONFIG;
    credentials_tell_expiry(&daemon->credentials, daemon->stats.expiry_s);
    int status = open_state(daemon, &state, error);
    if (status != EX_OK)
        return status;
    if (!loop_open(daemon, error) || !reload_open(daemon, error) ||
        !saver_open(&daemon->saver, daemon->base, &daemon->state_file, on_saved, daemon, error))
        return EX_OSERR;
    if (!guests_listen(daemon, config->sites[site].listen, error))
        return EX_UNAVAILABLE;
    struct etcd_host etcd_host = daemon_etcd_host(daemon);
    if (daemon->hello.coordinated)
        daemon->coordinator = coordinator_open(&etcd_host);
    create_site(daemon, &state);
    daemon->ops_host = daemon_ops_host(daemon);
    daemon->ops = ops_start(&daemon->ops_host, error);
    return daemon->ops ? EX_OK : EX_UNAVAILABLE;
}

/* If this fails the file still holds an earlier state, which is safe and only slower to start on.
 */
static void save_final_state(struct daemon *daemon)
{
    struct site_state state = site_final_state(daemon->site);
    struct debts *debts = site_final_debts(daemon->site);
    struct error error;
    if (!state_file_save(&daemon->state_file, &state, &error) ||
        !debts_file_save(&daemon->state_file, state.incarnation, debts, &error))
        log_line("%s", error.text);
    free(debts);
    if (state.owed_to_clients_us == 0)
        log_line("no client relies on this site any more");
    else
        log_line("clients may rely on this site for up to %.1f s more, unless they resume",
                 (double)state.owed_to_clients_us / SECOND_US);
}

static void stop(struct daemon *daemon)
{
    guests_stop(daemon);
    if (daemon->ops)
        ops_stop(daemon->ops);
    coordinator_close(daemon->coordinator);
    links_stop(daemon);
    clients_stop(daemon);
    conduits_stop(daemon);
    saver_close(&daemon->saver);
    if (daemon->site) {
        save_final_state(daemon);
        site_destroy(daemon->site);
    }
    state_file_close(&daemon->state_file);
    reload_close(daemon);
    loop_close(daemon);
    credentials_free(&daemon->credentials);
    arena_free(&daemon->arena);
    pool_clear(&daemon->pool);
}

static void serve(struct daemon *daemon)
{
    const struct config *config = daemon->config;
    log_line("unknotd " UNKNOT_RELEASE " is listening on %s%s: cluster %s, strategy %s, lease %g s",
             daemon->entry->address, daemon->credentials.tls ? " with TLS" : "", config->name,
             config->strategy, (double)config->lease_us / SECOND_US);
    if (config->insecure && !daemon->credentials.tls)
        log_line("insecure = yes: whoever can connect can take any lock, or act as a site");
    host_notify("READY=1");
    loop_run(daemon);
}

int daemon_run(struct config *config, const char *config_path, site_id site)
{
    struct daemon daemon = {.config = config,
                            .config_path = config_path,
                            .entry = &config->view->members[site],
                            .hello = describe_site(config, config->view->members[site].name),
                            .time = host_now(),
                            .state_file = {.folder_fd = -1, .lock_fd = -1}};
    /* A lost reader, a file too large and an early SIGHUP are none of them a reason to die. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    log_open(daemon.entry->name);
    pool_init(&daemon.pool, true);
    daemon.timers.pool = &daemon.pool;
    conduits_start(&daemon);
    guests_start(&daemon);
    clients_start(&daemon);

    struct error error;
    int status = start(&daemon, site, &error);
    if (status == EX_OK)
        serve(&daemon);
    stop(&daemon);
    log_line("%s", status == EX_OK ? "stopped" : error.text);
    log_close();
    return status;
}
