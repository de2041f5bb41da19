/*
 * Scripted histories, each of which breaks a guarantee if one rule of the core is left out. The
 * lease is 1,000 ms. A seed shifts clocks and timers, so a history need not hit its window with
 * every seed; but with the rule, no seed may break any guarantee. Each, but for those about views
 * or tokens, is then played again under random faults, so a script must not count on any step
 * having had its effect.
 */
#ifndef TESTS_HISTORIES_STAGE_H
#define TESTS_HISTORIES_STAGE_H

#include "sim/world/client.h"
#include "sim/world/node.h"

enum setting {
    FIXED,      /* three sites */
    STORED = 1, /* the same with a store, and two spare sites */
    SLICED = 2, /* to add to either: a slice is one step */
};

struct history {
    const char *rule; /* NULL if what it shows has no name, and cannot be left out */
    enum sim_violation violation;
    unsigned setting;
    void (*play)(struct sim *sim);
};

void check_history(const struct history *history);

/* Processes are named in lists such as "s1 store A". "*" stands for all the others. */
struct node *site(struct sim *sim, const char *name);
/* Adds a client, which sends `line` and has its answer unless it must wait. */
struct sim_client *client(struct sim *sim, const char *name, const char *home, const char *line);
void commit(struct sim_client *client);
void start(struct sim *sim, const char *name);

void wait_ms(struct sim *sim, int64_t ms);
void wait_between_ms(struct sim *sim, int64_t least_ms, int64_t most_ms);
/* Until a message of that kind is the next to arrive on the link, or at most a lease. */
void wait_for_message(struct sim *sim, const char *from, const char *to, enum message_kind kind);
/* Until the store's view has the site in that state, or at most three leases. */
void wait_for_state(struct sim *sim, const char *name, enum member_state state);

/* What is sent meanwhile arrives afterwards. */
void hold_up(struct sim *sim, const char *from, const char *to, int64_t ms);
void cut(struct sim *sim, const char *some, const char *others, int64_t ms);
void reset(struct sim *sim, const char *some, const char *others);
void freeze(struct sim *sim, const char *names, int64_t ms);
void stop(struct sim *sim, const char *name, enum node_ending ending, int64_t ms);
/* The site is killed, and starts again at once without it. */
void lose_state_file(struct sim *sim, const char *name);
/* It is restored from a backup that has no view. */
void empty_store(struct sim *sim);
/* As an operator would, those that are at home there. */
void kill_txns(struct sim *sim, const char *name);
void drain(struct sim *sim, const char *name);

#endif
