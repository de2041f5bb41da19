/*
 * The room that knows the other sites. It answers two questions for the rooms above: may this
 * owner grant a key now, and until when may this home count on its claims at an owner?
 *
 * It never calls upwards. What the home or the owner must act on is left as news, which site.c
 * passes on before it handles anything else.
 */
#ifndef CLUSTER_CLUSTER_H
#define CLUSTER_CLUSTER_H

#include "cluster/periods.h"

/* Another site, or this one as its own home and owner. */
struct peer {
    uint32_t version; /* of the protocol on its last link; 0 if there has been none */
    uint64_t incarnation;
    uint64_t highest_token; /* that it has granted to us, or named in a greeting */
    int64_t heard_us;
    int64_t asked_us;    /* the oldest RENEW that nothing has followed, or 0 */
    int64_t answered_us; /* when we sent the last RENEW that it has answered */

    /* As an owner of our claims. */
    int64_t lease_end_us;
    bool is_owed_synced; /* once we have stated all of our claims */
    size_t heirs;        /* waits of ours that another home may have yet to state there */

    /* As a home of our tenants. */
    int64_t renewed_us;
    int64_t renew_sent_us;  /* of its last RENEW on this link, by its own clock; or 0 */
    bool synced;            /* it has stated its claims under our view */
    size_t open_statements; /* its ATTACHes, on any link, that no ATTACHED or SYNCED has closed */
    int64_t accounted_us;   /* from when what it has stated covers all of its clients */

    /* As a member of the view. */
    uint64_t view_number;    /* the highest that it has told us it has adopted */
    int64_t acknowledged_us; /* when we sent the last RENEW that it answered under our view */
    uint8_t hears[SITES_MAX / 8];
};

enum {
    LEAPS_KEPT = 16
};

struct tokens {
    uint64_t last;
    uint64_t ceiling; /* no token above it may be used */
    /* The latest numbers that were passed over, because an earlier run may have used them. */
    struct leap {
        uint64_t from, to;
    } leaps[LEAPS_KEPT];
    size_t leap_count;
    uint64_t saving_ceiling;
    int64_t saving_lease_us;
    bool is_saving, must_save;
    bool is_recorded;     /* this run is in the state file; until then it promises nothing */
    struct error failure; /* empty unless the last save failed */
    struct timer retry;
};

enum {
    EARLIER_VIEWS_MAX = 8
};

/* The time after a start or a new view in which keys may have holders that we do not know of. */
struct grace {
    bool active;
    bool all_keys;
    bool has_new_keys; /* by the cluster file, since the last run or for want of one */
    bool distrusts_state, is_announced;
    struct view *earlier[EARLIER_VIEWS_MAX]; /* else only keys that one of these placed elsewhere */
    size_t earlier_count;
    int64_t not_before_us;   /* it lasts this long even if every home has stated its claims */
    int64_t not_after_us;    /* every lease from before it has run out by then */
    int64_t unstated_end_us; /* until when there may be locks that no member can state */
    int64_t tickets_end_us;  /* once it is over: until when a waiter may still come back */
    int64_t confirm_us;      /* until when an earlier owner may still be serving */
    struct timer timer;
};

/* What earlier runs have left to this one: see past.h. */
struct past {
    struct debts *debts; /* by session; one that is paid has no time left. NULL once all are */
    size_t unpaid;
    bool has_doubt;          /* whether there was an earlier run */
    int64_t unnamed_end_us;  /* until when clients that no debt names may count on one */
    int64_t horizon_us;      /* until when a promise under a longer lease than ours may last */
    int64_t longer_lease_us; /* the longest that has been heard of */
    struct timer timer;
};

enum stop_phase {
    STOP_NONE,
    STOP_HANDING_OVER, /* it takes no clients, and waits for its sessions and keys to move */
    STOP_FLUSHING,     /* it waits for the other sites to have read all that it sent */
    STOP_OVER,
};

struct stop {
    enum stop_phase phase;
    size_t sessions_left; /* these two as they were at `progress_us` */
    enum member_state state;
    int64_t progress_us, limit_us;
    struct timer timer;
};

struct membership {
    struct view *first_view; /* the cluster file's: to propose to an empty store */
    int64_t proof_us;        /* when we last knew that we were in the current view */
    int64_t listening_us;    /* since when silence says something about the others */
    int64_t moved_us;        /* when we last adopted a view that moved keys */
    bool was_proven;         /* when the log last spoke of it */
    bool wants_drain;
    bool declared_dead;
};

/* This site's dealings with the coordinator's store. */
struct view_store {
    bool has_read;
    bool is_behind;      /* it holds an older view than this site has seen */
    struct view *stored; /* that older view, if there is one */
    bool is_asking, is_swapping;
    bool has_failed;       /* the last operation that has ended */
    bool wants_read;       /* before the next round */
    uint64_t operation;    /* the number of the last one */
    int64_t asked_us;      /* when it was sent */
    uint64_t number_asked; /* the view that we knew of then */
    int64_t last_round_us;
    struct timer round, prompt;
};

/* In the order in which they are passed on. */
enum news_kind {
    NEWS_LINK_LOST,      /* no more answers will come from that site */
    NEWS_KEYS_MOVED,     /* the view gives some keys to other owners */
    NEWS_VIEW_ADOPTED,   /* after the claims have followed their keys, the others are told */
    NEWS_MAY_VOUCH,      /* no debt or doubt of an earlier run is open any more */
    NEWS_MAY_RENEW,      /* leases that had to be refused can be granted now */
    NEWS_RECOVERED,      /* a grace period that the log has announced is over */
    NEWS_GRANTS_CHANGED, /* whatever stopped grants has passed, or will not pass soon */
    NEWS_RUN_RECORDED,   /* the home may make promises from now on */
    NEWS_KIND_LIMIT
};

struct news {
    enum news_kind kind;
    site_id about; /* for NEWS_LINK_LOST */
};

struct cluster {
    struct runtime *runtime;
    struct view *view;
    uint64_t incarnation;      /* of this run; higher than that of every earlier one */
    struct site_state earlier; /* what the last run left */
    int64_t started_us;
    size_t open_txns; /* at this home, which keeps the count */

    bool is_restating; /* the home has claims that it has yet to state: see synced.h */
    struct timer heartbeat;
    struct tokens tokens;
    struct past past;
    struct grace grace;
    struct membership membership;
    struct view_store store;
    struct stop stop;
    struct peer peers[SITES_MAX];

    size_t news_count;
    bool news[NEWS_KIND_LIMIT][SITES_MAX];
};

/* The site's name, or "?" if the view has no such site. */
const char *cluster_site_name(const struct cluster *cluster, site_id id);

/* Whether the site spoke only version 1 of the protocol when it was last linked. */
static inline bool cluster_is_old(const struct cluster *cluster, site_id id)
{
    return cluster->peers[id].version == 1;
}

/* This site's state in its view. MEMBER_GONE if it is not listed. */
enum member_state cluster_own_state(const struct cluster *cluster);
bool cluster_has_other_owner(const struct cluster *cluster);
/* A member that spoke version 1 on its last link, or SITE_NONE. */
site_id cluster_old_member(const struct cluster *cluster);

static inline bool cluster_has_old_member(const struct cluster *cluster)
{
    return cluster_old_member(cluster) != SITE_NONE;
}

/* Whether this site is getting rid of its sessions, and must begin nothing more for a client. */
static inline bool cluster_is_leaving(const struct cluster *cluster)
{
    site_id self = cluster->runtime->self;
    return cluster->stop.phase != STOP_NONE ||
           (self != SITE_NONE && cluster->view->members[self].state == MEMBER_DRAINING);
}

/* Leaves news for site.c. The same news twice is passed on once. */
void cluster_announce(struct cluster *cluster, enum news_kind kind);
void cluster_announce_about(struct cluster *cluster, enum news_kind kind, site_id about);
/* Takes the most urgent news. There must be some. */
struct news cluster_take_news(struct cluster *cluster);

#endif
