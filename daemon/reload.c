#include "reload.h"

#include "config/changes.h"
#include "daemon.h"
#include "strategy/registry.h"

#include <signal.h>
#include <stdlib.h>

bool reload_read_config(struct config *config, const char *path, struct error *error)
{
    if (!path)
        return config_default(config, error);
    struct config_strategy *items = calloc(strategy_count(), sizeof *items);
    INVARIANT(items);
    for (size_t i = 0; i < strategy_count(); i++)
        items[i] = (struct config_strategy){strategy_at(i)->name, strategy_at(i)->only_simulated};
    bool loaded =
        config_load(config, path, (struct config_strategies){items, strategy_count()}, error);
    free(items);
    return loaded;
}

static struct daemon *daemon_of(struct errand *errand)
{
    return CONTAINER_OF(errand, struct daemon, reload.errand);
}

/* Of the daemon it reads only what never changes. */
static bool read_files(struct errand *errand, struct error *error)
{
    struct daemon *daemon = daemon_of(errand);
    struct reload *reload = &daemon->reload;
    const struct config *running = daemon->config, *fresh = &reload->config;
    if (!reload_read_config(&reload->config, daemon->config_path, error) ||
        config_find_site(fresh, daemon->entry->name, error) == SITE_NONE)
        return false;
    if (!fresh->tls != !running->tls ||
        !fresh->coordinator.authority != !running->coordinator.authority)
        return error_set(error, "TLS cannot be turned on or off without a restart");
    return credentials_load(&reload->credentials, fresh, daemon->entry->name, error);
}

/* The seals of the locks that are held rest on the secret, so the old one stays. */
static bool take_credentials(struct daemon *daemon)
{
    struct credentials old = daemon->credentials, *fresh = &daemon->reload.credentials;
    bool has_new_secret = memcmp(old.secret, fresh->secret, sizeof old.secret) != 0;
    memcpy(fresh->secret, old.secret, sizeof old.secret);
    daemon->credentials = *fresh;
    *fresh = old;
    if (daemon->coordinator && daemon->credentials.etcd.context)
        coordinator_follow_certificates(daemon->coordinator);
    credentials_tell_expiry(&daemon->credentials, daemon->stats.expiry_s);
    return has_new_secret;
}

static void apply(struct daemon *daemon)
{
    const struct config *fresh = &daemon->reload.config;
    struct text left = {0};
    config_list_changes(daemon->config, fresh, daemon->entry->name, &left);
    if (take_credentials(daemon))
        text_printf(&left, "%s" TLS_SECRET_FILE, left.size ? ", " : "");
    daemon_set_limits(daemon, &fresh->limits);
    error_set(&daemon->stats.awaits_restart, "%s", text_string(&left));
    daemon->stats.reload_trouble.text[0] = '\0';
    log_line(
        "reloaded the limits%s%s%s",
        daemon->credentials.tls || daemon->credentials.etcd.context ? " and the certificates" : "",
        left.size ? "; these have changed too, and wait for a restart: " : "", text_string(&left));
    text_free(&left);
}

static void forget_files(struct reload *reload)
{
    config_free(&reload->config);
    credentials_free(&reload->credentials);
}

static void start(struct reload *reload)
{
    reload->is_wanted_again = reload->errand.is_running;
    if (!reload->errand.is_running)
        errand_start(&reload->errand);
}

static void on_read(struct errand *errand, const char *failure)
{
    struct daemon *daemon = daemon_of(errand);
    daemon_advance(daemon);
    if (failure) {
        error_set(&daemon->stats.reload_trouble, "%s", failure);
        log_line("cannot reload, and nothing has changed: %s", failure);
    } else {
        apply(daemon);
    }
    daemon->stats.reloads++;
    forget_files(&daemon->reload);
    if (daemon->reload.is_wanted_again)
        start(&daemon->reload);
}

static void on_signal(evutil_socket_t number, short what, void *reload)
{
    (void)number, (void)what;
    start(reload);
}

bool reload_open(struct daemon *daemon, struct error *error)
{
    struct reload *reload = &daemon->reload;
    reload->errand = (struct errand){.work = read_files, .done = on_read};
    reload->signal = evsignal_new(daemon->base, SIGHUP, on_signal, reload);
    INVARIANT(reload->signal);
    event_add(reload->signal, NULL);
    return errand_open(&reload->errand, daemon->base, error);
}

void reload_close(struct daemon *daemon)
{
    struct reload *reload = &daemon->reload;
    errand_close(&reload->errand);
    forget_files(reload);
    if (reload->signal)
        event_free(reload->signal);
}
