/*
 * The site's store: the view, under one key in etcd. It uses no etcd leases and no watches, only
 * linearizable reads and compare-and-swap.
 */
#ifndef ETCD_COORDINATOR_H
#define ETCD_COORDINATOR_H

#include "base/timers.h"
#include "etcd/certificates.h"

struct coordinator;
struct event_base;

/* What the daemon lends. Its callbacks come from timers. */
struct etcd_host {
    void *context;
    const struct config *config;
    const struct etcd_certificates *certificates;
    struct event_base *base;
    struct timers *timers;
    const int64_t *now_us;
    struct error *trouble; /* set to what is wrong with etcd, or emptied */
    /* How an operation ended. `view` is borrowed, and NULL if etcd has none. */
    void (*answered)(void *context, uint64_t operation, const struct view *view);
    void (*failed)(void *context, uint64_t operation);
};

/* Does not wait for etcd, which may come later. NULL may be closed. */
struct coordinator *coordinator_open(const struct etcd_host *host);
void coordinator_close(struct coordinator *coordinator);
/* Call it once the host's certificates have been replaced. */
void coordinator_follow_certificates(struct coordinator *coordinator);

/* As read_store and swap_store of site_driver. Each abandons the operation before it. */
void coordinator_read(struct coordinator *coordinator, uint64_t operation);
void coordinator_swap(struct coordinator *coordinator, uint64_t operation, uint64_t expected,
                      const struct view *view);

#endif
