/*
 * The room that keeps this site's keys: who holds each, who waits for it, and on whose lease that
 * rests. It hears from homes only by messages, also from the home at this same site.
 */
#ifndef OWNER_OWNER_H
#define OWNER_OWNER_H

#include "base/table.h"
#include "cluster/cluster.h"

struct owner {
    struct runtime *runtime;
    struct cluster *cluster;

    struct table locks;
    struct list queues;   /* of the locks that have one */
    struct list unserved; /* those of them whose serving has paused after a slice */
    struct timer serving;
    size_t held_count, waiting_count;
    size_t novel_waiters; /* on novel locks, and not bare: only the backstop sees their cycles */

    struct table tenants; /* all but those that are ending */
    /* Each tenant is on one of these, by its state. */
    struct list tenants_of[SITES_MAX], orphans, ending;
    struct list trimming;  /* see struct tenant */
    struct view *shedding; /* while there may be locks that this view has placed elsewhere */
    uint64_t shed_cursor;  /* in `locks` */
    struct timer expiry, chores;

    struct table feeds, followers; /* see follow.h */
    struct list all_feeds, changed_feeds, all_followers;
};

void owner_init(struct owner *owner, struct cluster *cluster);
void owner_free(struct owner *owner);

/* REQUEST, RELEASE, END, AMEND, BLAME, ATTACH, RECLAIM or ATTACHED, from a member of the view. */
void owner_receive(struct owner *owner, site_id home, const struct message *message);

/* MOVED has named `txn`. An old home that is down cannot end its earlier epoch, so this does. */
void owner_on_moved(struct owner *owner, const struct txn *txn);

/* NULL, or which invariant of README.md is broken. Call it between events; it looks at all. */
const char *owner_check(const struct owner *owner);

#endif
