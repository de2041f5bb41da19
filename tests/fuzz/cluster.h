/* Three real sites in one process, for fuzz_core. Nothing moves until the fuzzer says so. */
#ifndef FUZZ_CLUSTER_H
#define FUZZ_CLUSTER_H

#include "core/site.h"
#include "input.h"

enum {
    NODES = 3,
    HISTORY = 16
};

/* A client's connection. It lasts until the site releases it. */
struct guest {
    struct caller caller;
    struct list in_list;
    struct node *node;
    struct guest **known_as; /* set to NULL on release */
};

struct node {
    struct testbed *cluster;
    site_id id;
    struct site *site;
    struct list guests;
    struct buffer incoming[NODES]; /* frames, by sender */
    struct site_state saved, saving;
    bool is_saving;
    uint64_t ticket, expected; /* of the call to the store; no ticket if there is none */
    struct view *proposal;
};

struct testbed {
    struct input *input;
    struct site_config config;
    struct node nodes[NODES];
    struct view *stored;
    struct arena arena;
    /* The latest messages, each with its sender and receiver, to be sent again with changes. */
    struct letter {
        site_id from, to;
        struct message message;
    } history[HISTORY];
    size_t sent;
};

void cluster_start(struct testbed *cluster, struct input *input, const struct site_config *config);
void cluster_free(struct testbed *cluster);
void cluster_advance(struct testbed *cluster);
/* Delivers, saves and answers all that is waiting, and what that brings, up to a bound. */
void cluster_settle(struct testbed *cluster);

void node_restart(struct node *node);
void node_link(struct node *a, struct node *b);
void node_unlink(struct node *a, struct node *b);
/* Returns whether there was a message. */
bool node_deliver(struct node *node, site_id from);
void node_finish_saving(struct node *node, const char *failure);
void node_answer_store(struct node *node);

void guest_open(struct node *node, struct guest **known_as);

#endif
