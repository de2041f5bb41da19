/* The view as the coordinator stores it: JSON, with what every site must agree on. */
#ifndef ETCD_STORED_VIEW_H
#define ETCD_STORED_VIEW_H

#include "protocol/view.h"

enum {
    STORED_VIEW_VERSION = 1
};

struct cluster_terms {
    const char *name;
    const char *strategy;
    int64_t lease_us;
};

/* Free the string with free(). NULL without memory. */
char *stored_view_encode(const struct view *view, const struct cluster_terms *terms);

/*
 * Takes any bytes. Returns a view to free(), or NULL with the error set: the text is damaged, too
 * new, or another cluster's. A view with other terms has `other_lease_us`, and the error says
 * which.
 */
struct view *stored_view_decode(struct bytes text, const struct cluster_terms *terms,
                                struct error *error);

#endif
