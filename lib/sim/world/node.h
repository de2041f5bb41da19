/* A simulated daemon: one site, its disk, its links and its callers. */
#ifndef SIM_WORLD_NODE_H
#define SIM_WORLD_NODE_H

#include "sim/world/world.h"

struct link {
    struct end *end; /* NULL if there is neither a link nor an attempt */
    uint32_t version;
    site_id peer; /* SITE_NONE until it is up */
};

struct node {
    struct sim *sim;
    size_t index;
    struct process process;
    int64_t wall_offset_us;

    struct site *site; /* NULL while it is down */
    uint64_t run;      /* counts its starts */
    uint32_t version;  /* the newest that it speaks; change it only while it is down */
    struct timer timer, restart;
    bool view_is_new;
    bool is_draining; /* it stops once it has drained */
    bool is_stopping; /* it has been asked to, or will be at `stop` */
    struct timer stop;
    int64_t down_us;  /* after that stop */
    int64_t lease_us; /* of its latest run */

    struct site_state disk, saving;
    struct debts *debts; /* on the disk too, from the run of `debts_incarnation` */
    uint64_t debts_incarnation;
    struct timer save;
    int64_t disk_fails_until_us, disk_slow_until_us;

    struct link *links; /* by index */
    struct timer dial;
    struct list visitors;
    struct visitor *closing;
    /* Until then its driver is slow to send callers away, on which no guarantee may rest. */
    int64_t keeps_callers_until_us;

    int64_t advanced_us; /* when the site last did what was due */
    uint64_t events;
    uint64_t turn_began, unslept_work; /* see cost.h */
    size_t detection_bytes;
    uint64_t fingerprint; /* the oracle's, to tell whether any lock has changed */
};

enum node_ending {
    NODE_STOPPED,    /* with its final state saved, but at once: nothing is handed over */
    NODE_KILLED,     /* its connections close */
    NODE_POWERED_OFF /* its connections go silent */
};

void node_init(struct sim *sim, struct node *node, size_t index);
struct member node_member(const struct node *node);
void node_start(struct node *node);
/* It starts again after `down_us`, unless that is NEVER. */
void node_stop(struct node *node, enum node_ending ending, int64_t down_us);

/* Sends SIGTERM after `after_us`. The site hands over, and then ends as NODE_STOPPED. */
void node_ask_stop(struct node *node, int64_t after_us, int64_t down_us);

/* Every call into the site stands between these two. Entering may close links and callers. */
void node_enter(struct node *node);
void node_leave(struct node *node);

/* The running site that has this id in the view, or NULL. */
static inline struct site *world_site(const struct sim *sim, site_id id)
{
    return id < SITES_MAX && sim->nodes_by_id[id] ? sim->nodes_by_id[id]->site : NULL;
}

/* It runs, and has not been told to drain or to stop. */
static inline bool node_is_at_work(const struct node *node)
{
    return node->site && !node->is_draining && !node->is_stopping;
}

/* It runs, and is not paused. */
static inline bool node_is_awake(const struct node *node)
{
    return node->site && node->process.paused_until_us <= world_now_us(node->sim);
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the argument is declared, not evaluated. */
#define EACH_RUNNING_NODE(name, sim)                                                               \
    for (struct node *name = (sim)->nodes; name < (sim)->nodes + (sim)->node_count; name++)        \
        if (name->site)
/* NOLINTEND(bugprone-macro-parentheses) */

/* links.c: one connection for each pair of sites that know each other. */
void links_init(struct node *node);
/* Has every site dial those that it should, soon. */
void links_review(struct sim *sim);
void links_close_all(struct node *node);
void links_send(void *context, site_id to, const struct message *message);
void links_close(void *context, site_id peer);

/* visitors.c: clients' connections, at the site's end. */
struct end visitors_door(struct node *node);
/* Turns everyone away if the site takes no clients, and tells the others of a new view. */
void visitors_review(struct node *node);
void visitors_close_all(struct node *node);
void visitors_reply(void *context, struct caller *caller, const struct reply *reply);
void visitors_release(void *context, struct caller *caller);

#endif
