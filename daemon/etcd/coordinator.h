/*
 * The site's store: the view, under one key in etcd. It uses no etcd leases and no watches, only
 * linearizable reads and compare-and-swap.
 */
#ifndef ETCD_COORDINATOR_H
#define ETCD_COORDINATOR_H

#include "base/timers.h"
#include "config/config.h"

struct coordinator;
struct event_base;

/* What the daemon lends. Its callbacks come from timers. */
struct etcd_host {
    void *context;
    const struct config *config;
    struct event_base *base;
    struct timers *timers;
    const int64_t *now_us;
    struct error *trouble; /* set to what is wrong with etcd, or emptied */
    /* How an operation ended. `view` is borrowed, and NULL if etcd has none. */
    void (*answered)(void *context, uint64_t operation, const struct view *view);
    void (*failed)(void *context, uint64_t operation);
};

/* Whether the certificates for etcd, if there are any, can be loaded. */
bool coordinator_check(const struct config_coordinator *settings, struct error *error);

/* Fails only on certificates: etcd itself may come later. NULL may be closed. */
struct coordinator *coordinator_open(const struct etcd_host *host, struct error *error);
void coordinator_close(struct coordinator *coordinator);

/* As read_store and swap_store of site_driver. Each abandons the operation before it. */
void coordinator_read(struct coordinator *coordinator, uint64_t operation);
void coordinator_swap(struct coordinator *coordinator, uint64_t operation, uint64_t expected,
                      const struct view *view);

#endif
