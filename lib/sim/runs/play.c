#include "sim/runs/script.h"
#include "sim/world/client.h"

struct actor {
    struct list in_list;
    struct bytes name;
    struct sim_client *client;
    bool is_pending; /* no line has said yet how its last request ends */
    bool is_free;    /* and none has to */
    bool has_declared;
    uint64_t foreseen_deadlocks;
};

struct play {
    struct sim *sim;
    const struct schedule *schedule;
    const struct step *step;
    struct list actors;
};

static unsigned state_of(const struct actor *actor)
{
    return actor->client->is_waiting ? EXPECT_WAITS : sim_outcome(actor->client);
}

static void expect(struct play *play, struct actor *actor, unsigned expectation)
{
    struct sim *sim = play->sim;
    struct sim_client *client = actor->client;
    int64_t timeout_us = client->operation.kind == REQUEST_LOCK ? client->operation.timeout_us : 0;
    if (expectation == STATUS_TIMEOUT && client->is_waiting && timeout_us > 0) {
        sim_run_for(sim, timeout_us);
        sim_settle(sim);
    }
    unsigned state = state_of(actor);
    actor->is_pending = expectation >= EXPECT_WAITS;
    actor->is_free = expectation == EXPECT_ANY;
    if (!actor->is_pending)
        actor->foreseen_deadlocks = client->belief.deadlocks;
    if (state == expectation || expectation == EXPECT_ANY)
        return;
    enum sim_violation violation = state == EXPECT_WAITS      ? SIM_MISSED
                                   : state == STATUS_DEADLOCK ? SIM_FALSE_VICTIM
                                                              : SIM_ANSWER;
    world_fail(sim, violation, "line %zu: expected \"%s\" of %s, but found \"%s\". %s",
               play->step->line, expectation_name(expectation), actor->name.data,
               expectation_name(state), sim_error(client));
}

static void perform(struct play *play, struct actor *actor, const struct command_line *command,
                    unsigned expectation)
{
    if (actor->client->is_waiting)
        world_fail(play->sim, SIM_MISSED, "line %zu: %s is still waiting", play->step->line,
                   actor->name.data);
    if (play->sim->stopped)
        return;
    client_submit(actor->client, command);
    sim_settle(play->sim);
    expect(play, actor, expectation);
}

static struct actor *actor_named(struct play *play, struct bytes name)
{
    LIST_EACH(struct actor, actor, &play->actors, in_list) {
        if (bytes_equal(actor->name, name))
            return actor;
    }
    struct sim *sim = play->sim;
    struct actor *actor = pool_alloc(&sim->pool, sizeof *actor);
    site_id home = (site_id)(sim->client_count % sim->config.site_count);
    *actor = (struct actor){.name = name, .client = sim_add_client(sim, name.data, home)};
    list_append(&play->actors, &actor->in_list);
    const struct step *step = play->step;
    if (step->kind != STEP_COMMAND || step->command.kind != REQUEST_BEGIN)
        perform(play, actor, &(struct command_line){.kind = REQUEST_BEGIN}, STATUS_OK);
    return actor;
}

static bool ends_txn(const struct command_line *command)
{
    return command->kind == REQUEST_COMMIT || command->kind == REQUEST_ROLLBACK;
}

static void declare_ahead(struct play *play, struct actor *actor)
{
    const struct step *end = play->schedule->steps + play->schedule->step_count;
    for (const struct step *step = play->step; step < end; step++) {
        if (step->kind != STEP_COMMAND || !bytes_equal(step->names.at[0], actor->name))
            continue;
        const struct command_line *command = &step->command;
        if (ends_txn(command))
            return;
        struct command_line declare = {
            .kind = REQUEST_DECLARE,
            .keys = command->keys,
            .key_count = command->key_count,
            .mode = command->mode,
        };
        if (command->kind == REQUEST_LOCK)
            perform(play, actor, &declare, STATUS_OK);
    }
}

static void play_command(struct play *play, struct actor *actor)
{
    const struct command_line *command = &play->step->command;
    if (command->kind == REQUEST_LOCK && !actor->has_declared &&
        play->sim->config.strategy->orders_grants)
        declare_ahead(play, actor);
    if (command->kind != REQUEST_BEGIN)
        actor->has_declared = !ends_txn(command);
    perform(play, actor, command, play->step->expectation);
}

static void play_outcome(struct play *play, struct actor *actor)
{
    if (actor->is_pending)
        expect(play, actor, play->step->expectation);
    else
        world_fail(play->sim, SIM_ANSWER, "line %zu: %s has no request pending", play->step->line,
                   actor->name.data);
}

static void play_quiet(struct play *play)
{
    sim_settle(play->sim);
    LIST_EACH(struct actor, actor, &play->actors, in_list) {
        if (actor->is_pending && !actor->is_free)
            expect(play, actor, EXPECT_WAITS);
    }
}

static bool is_listed(struct phrase names, struct bytes name)
{
    for (size_t i = 0; i < names.count; i++) {
        if (bytes_equal(names.at[i], name))
            return true;
    }
    return false;
}

static void play_finish(struct play *play)
{
    const struct step *step = play->step;
    world_end_transactions(play->sim);
    size_t victims = 0;
    LIST_EACH(struct actor, actor, &play->actors, in_list) {
        uint64_t unforeseen = actor->client->belief.deadlocks - actor->foreseen_deadlocks;
        if (unforeseen && !is_listed(step->names, actor->name))
            world_fail(play->sim, SIM_FALSE_VICTIM, "line %zu: %s is a victim", step->line,
                       actor->name.data);
        victims += unforeseen;
        actor->foreseen_deadlocks += unforeseen;
        actor->is_pending = actor->has_declared = false;
    }
    if (victims < step->least || victims > step->most)
        world_fail(play->sim, victims < step->least ? SIM_MISSED : SIM_FALSE_VICTIM,
                   "line %zu: expected %zu to %zu victims, but found %zu", step->line, step->least,
                   step->most, victims);
}

static void play_step(struct play *play)
{
    struct phrase names = play->step->names;
    switch (play->step->kind) {
    case STEP_BEGIN:
        for (size_t i = 0; i < names.count; i++)
            actor_named(play, names.at[i]);
        break;
    case STEP_COMMAND:
        play_command(play, actor_named(play, names.at[0]));
        break;
    case STEP_OUTCOME:
        play_outcome(play, actor_named(play, names.at[0]));
        break;
    case STEP_QUIET:
        play_quiet(play);
        break;
    case STEP_FINISH:
        play_finish(play);
        break;
    }
}

static void place_keys(struct sim *sim, const struct schedule *schedule, bool spread)
{
    for (size_t i = 0; i < schedule->step_count; i++) {
        const struct command_line *command = &schedule->steps[i].command;
        for (size_t j = 0; j < command->key_count; j++) {
            size_t known = sim->keys.count;
            keys_get(sim, command->keys[j]);
            /* Start one site on, or each client's first key would be at its home. */
            if (sim->keys.count > known)
                sim_place(sim, command->keys[j].data,
                          spread ? (site_id)(sim->keys.count % sim->config.site_count) : 0);
        }
    }
}

bool schedule_play(const struct schedule *schedule, const struct sim_config *config, bool spread,
                   struct sim_result *result)
{
    struct sim *sim = world_create(config, (struct world_options){0});
    struct play play = {.sim = sim, .schedule = schedule};
    list_init(&play.actors);
    place_keys(sim, schedule, spread);
    for (size_t i = 0; i < schedule->step_count && !sim->stopped; i++) {
        play.step = &schedule->steps[i];
        play_step(&play);
    }
    sim_finish(sim);
    *result = *sim_result(sim);
    sim_destroy(sim);
    return sim_passed(result);
}
