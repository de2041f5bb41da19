/* A simulated application: one process with one session, on the real channel. */
#ifndef SIM_WORLD_CLIENT_H
#define SIM_WORLD_CLIENT_H

#include "channel/channel.h"
#include "sim/world/command.h"
#include "sim/world/keys.h"
#include "sim/world/world.h"

struct sim_client {
    struct sim *sim;
    size_t index;
    struct process process;
    struct node *first_home;
    uint64_t life; /* counts its deaths */
    bool is_local; /* its home sees it die */
    bool keep;
    bool routes; /* it is given every site's address, not only its first home's */
    bool nowait; /* it does not wait for its commits */

    struct channel *channel; /* NULL while it is dead */
    struct client_session *session;
    struct end *ends[CHANNEL_LINES_MAX];
    struct end *end; /* the one that it is hearing from, for the trace */
    struct timer timer;

    /* The last command. */
    struct operation operation;
    struct terms terms;
    struct sim_key **keys;
    struct bytes *placed_keys;
    uint64_t *tokens;
    size_t key_capacity;
    bool is_waiting;
    int64_t answered_us;

    struct timer *on_answer; /* set to fire when a command ends; may be NULL */
    struct belief belief;
};

/* NOLINTBEGIN(bugprone-macro-parentheses): the argument is declared, not evaluated. */
#define EACH_CLIENT(name, sim)                                                                     \
    for (struct sim_client **name##_at = (sim)->clients, *name;                                    \
         name##_at && name##_at < (sim)->clients + (sim)->client_count && (name = *name##_at);     \
         name##_at++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* The client is dead until client_start. */
struct sim_client *client_create(struct sim *sim, const char *name, struct node *home);
/* Submits OPEN. */
void client_start(struct sim_client *client);
/* With `closes` it tells its home first. */
void client_stop(struct sim_client *client, bool closes);

void client_submit(struct sim_client *client, const struct command_line *command);
/* A command without keys. */
void client_submit_plain(struct sim_client *client, enum request_kind kind);

/* Commits, or rolls back if it must. */
void client_end_txn(struct sim_client *client);

/* NULL while it has none. */
const struct process *client_home(const struct sim_client *client);
/* Its end of the connection to that home. */
const struct end *client_end(const struct sim_client *client);
bool client_is_paused(const struct sim_client *client);
bool client_is_homeless(const struct sim_client *client);
bool client_has_txn(const struct sim_client *client);
/* Whether it may rely on all that it holds, by its own clock. */
bool client_is_valid(const struct sim_client *client);

/* A process id tells which client is behind an agent or a tenant, and in which life. */
enum {
    CLIENTS_MAX = 100000
};

static inline uint32_t client_pid(const struct sim_client *client)
{
    return (uint32_t)(client->life * CLIENTS_MAX + client->index + 1);
}

static inline struct sim_client *world_client(const struct sim *sim,
                                              const struct identity *identity)
{
    size_t index = (identity->pid - 1) % CLIENTS_MAX;
    INVARIANT(identity->pid > 0 && index < sim->client_count);
    return sim->clients[index];
}

#endif
