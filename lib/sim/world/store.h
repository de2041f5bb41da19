/* The coordinator: one linearizable register behind an unreliable network. */
#ifndef SIM_WORLD_STORE_H
#define SIM_WORLD_STORE_H

#include "sim/world/world.h"

struct store {
    struct process process;
    struct view *view;   /* NULL while it is empty */
    struct view *backup; /* an earlier view, or NULL */
    int64_t lease_us;    /* of the site that wrote it */
    struct list calls;
    /* Until then every call fails or gets no answer, though a swap may still take effect. */
    int64_t out_until_us;
    /* Until then some calls go that way, and others take up to a lease. */
    int64_t flaky_until_us;
};

/* The stored view, or without a store the only one. NULL while the store is empty. */
static inline const struct view *world_view(const struct sim *sim)
{
    return sim->store ? sim->store->view : sim->first_view;
}

struct store *store_create(struct sim *sim);
void store_destroy(struct store *store);

/* Goes back to the backup, and so stops being linearizable. */
void store_restore(struct store *store);

/* For struct site_driver. */
void store_read(void *node, uint64_t ticket);
void store_swap(void *context, uint64_t ticket, uint64_t expected, const struct view *view);

#endif
