/*
 * Prevention by declared lists, after Maryanski, with a cycle test for his interaction sets.
 *
 * T reaches U if U has a mark that conflicts with T's declaration, and so on transitively. A key
 * is safe for T if nobody that T reaches has declared it in a conflicting mode. T marks its keys
 * and then finds out whether they are safe: whoever places the last mark of a cycle sees the rest.
 * Only then are its claims sent, so exclusion never rests on marks.
 *
 * The general way to find out is a look, which copies the marks of everybody that T reaches and
 * follows their changes. That is dear, and two cases need none:
 *
 *   - T is asking for all that is left of its list. Then it reaches nobody.
 *   - Nobody else has declared the key in a conflicting mode. Then nobody reaches T by this mark.
 *     The key's owner knows that, as each transaction enrols its list before its first mark.
 *
 *   at the home:   seeker.c (the steps of a request), decision.c, look.c, marking.c, chores.c
 *   at the owner:  lobbies.c (enrolling, and waiting for a marked key), notices.c (marks, watchers)
 *   at both:       marks.c, muster.c (whether the enrolled lists are all that there are)
 *
 * A site of the first release knows only looks, and while one is linked, so do the others.
 * protocol/prevention.h describes the messages. MARK is the paper's REQUEST.
 */
#ifndef STRATEGY_PREVENTION_H
#define STRATEGY_PREVENTION_H

#include "detection/strategy.h"

enum {
    STEPS_PER_MESSAGE = 16 /* see `steps` */
};

/* See muster.h. */
struct muster {
    bool has_stated; /* this home */
    bool stated[SITES_MAX], clear[SITES_MAX];
    size_t stated_count, clear_count, member_count;
    bool is_counting; /* this owner is going through its tenants */
    uint64_t cursor;
    int64_t resume_us;
};

/* The strategy's state at a site, for one era. */
struct prevention {
    bool only_looks; /* a site of the first release is linked */
    struct table declarations, marks;
    size_t look_bytes; /* of copies at the home and of watchers at the owner */

    /* At the home. */
    struct list chores;      /* seekers that have something to do */
    struct list early_marks; /* seekers whose marks wait for a look, the first to give up first */
    size_t unstated_count;   /* seekers that have yet to state their marks in this era */
    size_t steps;            /* of the chore under way; see chores.h */
    int64_t steps_paid_us;
    uint64_t last_walk;

    /* At the owner. */
    struct table boards, enrolments;
    struct list busy_boards; /* whose lobbies have more to serve */
    int64_t news_paid_us;    /* see notices.c */

    struct muster muster;
};

static inline struct prevention *prevention_of(const struct detection *detection)
{
    return detection->state;
}

static inline bool is_first_release(const struct detection *detection, site_id site)
{
    return site != detection->runtime->self && site < SITES_MAX &&
           detection->runtime->link_versions[site] == 1;
}

/* Looks may take a quarter of the site's memory, so that they leave room for everybody else. */
static inline bool looks_are_too_large(const struct detection *detection)
{
    enum {
        LOOKS_BYTES_MAX = 16 << 20
    };
    size_t bytes = prevention_of(detection)->look_bytes;
    return bytes > LOOKS_BYTES_MAX || bytes > detection->runtime->config.limits.memory_bytes / 4;
}

#endif
