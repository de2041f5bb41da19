/*
 * unknotd drives one site from one thread. In each turn of the loop it handles whatever is ready,
 * then what is due, and then writes to each conduit once.
 *
 *     listeners -> guests -> clients, and links to other sites     all on conduit.h
 *     reload: SIGHUP
 *     saver: the state file          coordinator: etcd             ops: queries and HTTP
 */
#ifndef DAEMON_DAEMON_H
#define DAEMON_DAEMON_H

#include "base/timers.h"
#include "clients.h"
#include "conduit.h"
#include "config/config.h"
#include "etcd/coordinator.h"
#include "guests.h"
#include "links.h"
#include "loop.h"
#include "ops/ops.h"
#include "reload.h"
#include "saver.h"

struct daemon {
    struct config *config;      /* as at the start, but for the limits */
    const char *config_path;    /* as given, for a link on the way may be pointed elsewhere */
    const struct member *entry; /* this site, as the cluster file has it */
    struct credentials credentials;
    struct hello hello;

    struct event_base *base;
    struct site *site;
    int64_t next_slice_us; /* until then, events go before the site's own work */
    struct instant time;   /* the site's */
    struct pool pool;
    struct arena arena; /* the frame being handled, decoded */
    struct host_stats stats;

    struct loop loop;
    struct timers timers; /* their callbacks get the daemon as context */
    bool view_has_changed;

    struct state_file state_file;
    struct saver saver;
    struct reload reload;
    struct conduits conduits;
    struct guests guests;
    struct clients clients;
    struct links links;
    struct coordinator *coordinator; /* NULL for a fixed cluster */
    struct ops_host ops_host;
    struct ops *ops;
};

/* Serves that site of the file until SIGTERM or SIGINT. Returns the exit status. */
int daemon_run(struct config *config, const char *config_path, site_id site);

/* They hold for what is asked from now on. What has been granted stays. */
void daemon_set_limits(struct daemon *daemon, const struct config_limits *limits);

/* Reads the clock and tells the site. Every event that reaches the site starts with this. */
void daemon_advance(struct daemon *daemon);

/* What this site says of itself to `peer`, or to anyone if that is empty. */
struct hello daemon_hello(const struct daemon *daemon, const char *peer);

/* The site's callbacks; see driver.c. */
struct site_driver daemon_driver(struct daemon *daemon);
struct etcd_host daemon_etcd_host(struct daemon *daemon);
struct ops_host daemon_ops_host(struct daemon *daemon);

#endif
