/*
 * Records that few claims, entries and locks need. They are kept aside, under the address of their
 * subject, so that a plain lock pays one bit for them and no pointer.
 */
#ifndef RUNTIME_ASIDE_H
#define RUNTIME_ASIDE_H

#include "runtime/runtime.h"

/* The start of each such record. A subject has at most one. */
struct aside {
    struct table_node node;
    const void *subject;
    size_t size;
};

/* The terms of a claim, of an entry, or of a request that has yet to succeed. */
struct rider {
    struct aside aside;
    struct list in_list; /* an entry's: its lock's listeners */
    bool is_wanted;      /* a claim's: the client is yet to be told so */
    struct terms terms;
    char note[];
};

void asides_init(struct runtime *runtime);

/* A zeroed record of `size` bytes. The subject must have none yet. */
void *aside_add(struct runtime *runtime, const void *subject, size_t size);
/* The subject must have one. */
void *aside_of(const struct runtime *runtime, const void *subject);
void aside_drop(struct runtime *runtime, const void *subject);

/*
 * Gives the subject a copy of `terms`, which may point into the rider that it replaces. NULL, or
 * terms that say nothing, leave it with none. Returns whether it has one now.
 */
bool rider_set(struct runtime *runtime, const void *subject, bool has_one,
               const struct terms *terms);

#endif
