#include "sim/runs.h"
#include "sim/world/client.h"
#include "sim/world/node.h"

#include <stdlib.h>

enum {
    KEY_NAME_SIZE = 24
};

struct wish {
    size_t number;
    enum lock_mode mode;
    char name[KEY_NAME_SIZE];
};

struct user {
    struct timer answer, work;
    struct run *run;
    struct sim_client *client;
    struct wish *wishes;
    size_t granted;
    size_t declared_modes;
};

struct run {
    struct sim *sim;
    const struct sim_workload *workload;
    struct user *users;
    struct bytes *declaration;
    uint64_t begun;
    size_t working, active; /* users */
};

static int by_number(const void *a, const void *b)
{
    size_t x = ((const struct wish *)a)->number, y = ((const struct wish *)b)->number;
    return (x > y) - (x < y);
}

static bool is_among(const struct wish *wishes, size_t count, size_t number)
{
    for (size_t i = 0; i < count; i++) {
        if (wishes[i].number == number)
            return true;
    }
    return false;
}

static void draw_wishes(struct user *user)
{
    struct sim *sim = user->run->sim;
    const struct sim_workload *workload = user->run->workload;
    for (size_t i = 0; i < workload->locks_per_txn; i++) {
        struct wish *wish = &user->wishes[i];
        do
            wish->number = world_below(sim, workload->keys);
        while (is_among(user->wishes, i, wish->number));
        bool reads = (double)world_below(sim, UINT32_MAX) < workload->readers * UINT32_MAX;
        wish->mode = reads ? MODE_SHARED : MODE_EXCLUSIVE;
        snprintf(wish->name, sizeof wish->name, "k%zu", wish->number);
    }
    if (workload->sorted)
        qsort(user->wishes, workload->locks_per_txn, sizeof *user->wishes, by_number);
}

/* Returns false if there is nothing to declare in that mode. */
static bool declare(struct user *user, enum lock_mode mode)
{
    struct run *run = user->run;
    struct command_line command = {.kind = REQUEST_DECLARE, .keys = run->declaration, .mode = mode};
    for (size_t i = 0; i < run->workload->locks_per_txn; i++) {
        if (user->wishes[i].mode == mode)
            run->declaration[command.key_count++] = bytes_of(user->wishes[i].name);
    }
    if (command.key_count > 0)
        client_submit(user->client, &command);
    return command.key_count > 0;
}

static void go_on(struct user *user)
{
    const struct sim_workload *workload = user->run->workload;
    while (user->run->sim->config.strategy->orders_grants && user->declared_modes <= MODE_SHARED) {
        if (declare(user, (enum lock_mode)user->declared_modes++))
            return;
    }
    if (user->granted == workload->locks_per_txn) {
        client_submit_plain(user->client, REQUEST_COMMIT);
        return;
    }
    const struct wish *wish = &user->wishes[user->granted];
    struct bytes key = bytes_of(wish->name);
    struct command_line command = {
        .kind = REQUEST_LOCK,
        .keys = &key,
        .key_count = 1,
        .mode = wish->mode,
        .timeout_us = workload->timeout_us ? workload->timeout_us : -1,
    };
    client_submit(user->client, &command);
}

static void start_over(struct user *user)
{
    user->granted = user->declared_modes = 0;
    go_on(user);
}

static void start_next(struct user *user)
{
    struct run *run = user->run;
    if (run->begun == run->workload->commits) {
        run->active--;
        return;
    }
    run->begun++;
    draw_wishes(user);
    start_over(user);
}

static void on_work_done(struct timer *timer, void *sim)
{
    (void)sim;
    struct user *user = CONTAINER_OF(timer, struct user, work);
    user->run->working--;
    go_on(user);
}

static void give_up(struct user *user)
{
    struct sim *sim = user->run->sim;
    struct sim_client *client = user->client;
    int64_t long_ago_us = world_now_us(sim) - user->run->workload->timeout_us / 2;
    if (sim_outcome(client) == STATUS_TIMEOUT && client->belief.deadlocked_us < long_ago_us)
        world_fail(sim, SIM_MISSED, "only a timeout frees %s from a deadlock",
                   client->process.name);
    client_submit_plain(client, REQUEST_ROLLBACK);
}

static void on_answer(struct timer *timer, void *sim)
{
    struct user *user = CONTAINER_OF(timer, struct user, answer);
    const struct sim_workload *workload = user->run->workload;
    enum request_kind kind = user->client->operation.kind;
    if (kind == REQUEST_ROLLBACK) {
        start_over(user);
    } else if (sim_outcome(user->client) != STATUS_OK) {
        give_up(user);
    } else if (kind == REQUEST_COMMIT) {
        if (workload->progress)
            workload->progress(workload->context, user->run->sim->result.commits);
        start_next(user);
    } else {
        user->granted += kind == REQUEST_LOCK;
        user->run->working++;
        world_set_timer(sim, &user->work, kind == REQUEST_LOCK ? workload->work_us : 0);
    }
}

static void add_users(struct run *run)
{
    struct sim *sim = run->sim;
    const struct sim_workload *workload = run->workload;
    run->users = pool_alloc(&sim->pool, workload->users * sizeof *run->users);
    run->declaration = pool_alloc(&sim->pool, workload->locks_per_txn * sizeof *run->declaration);
    for (size_t i = 0; i < workload->users; i++) {
        char name[KEY_NAME_SIZE];
        snprintf(name, sizeof name, "u%zu", i + 1);
        run->users[i] = (struct user){
            .answer.fire = on_answer,
            .work.fire = on_work_done,
            .run = run,
            .client = sim_add_client(sim, name, (site_id)(i % sim->config.site_count)),
            .wishes = pool_alloc(&sim->pool, workload->locks_per_txn * sizeof(struct wish)),
        };
        run->users[i].client->on_answer = &run->users[i].answer;
    }
    sim->began_us = world_now_us(sim);
    run->active = workload->users;
    for (size_t i = 0; i < workload->users && !sim->stopped; i++)
        start_next(&run->users[i]);
}

/* Everyone waits, and only a deadlock that detection has missed can be the reason. */
static bool is_jammed(const struct run *run)
{
    const struct sim *sim = run->sim;
    return run->working == 0 && run->workload->timeout_us == 0 &&
           network_next_us(&sim->network) > world_now_us(sim) && world_is_stalled(sim);
}

static void unjam(struct sim *sim)
{
    const struct agent *stuck = oracle_find_stuck(sim);
    if (!stuck) {
        world_fail(sim, SIM_MISSED, "nobody is answered any more");
        sim->stopped = true;
        return;
    }
    world_fail(sim, SIM_MISSED, "%s is deadlocked, and nothing will change that",
               stuck->client->name);
    sim_cancel(world_client(sim, stuck->client));
}

bool sim_run_workload(const struct sim_config *config, const struct sim_workload *workload,
                      struct sim_result *result)
{
    INVARIANT(workload->locks_per_txn >= 1 && workload->locks_per_txn <= workload->keys);
    struct sim *sim = sim_create(config);
    sim->config.check_interval = workload->users;
    sim->oracle.commands_are_valid = true;
    sim->oracle.expects_limits = config->strategy->orders_grants;
    struct run run = {.sim = sim, .workload = workload};
    add_users(&run);
    while (run.active > 0 && world_step(sim, NEVER)) {
        if (run.active > 0 && is_jammed(&run))
            unjam(sim);
    }
    int64_t elapsed_us = sim_result(sim)->elapsed_us;
    sim_finish(sim);
    *result = *sim_result(sim);
    result->elapsed_us = elapsed_us;
    sim_destroy(sim);
    return sim_passed(result);
}
