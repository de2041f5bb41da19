#include "sim/runs/kinds.h"

#include "sim/oracle/modes.h"
#include "sim/world/node.h"

static const struct bytes semaphores[] = {{"p", 1}, {"q", 1}};

void kinds_choose(struct kinds *kinds, struct sim *sim)
{
    static const uint64_t often[] = {0, 30, 70}, seldom[] = {0, 8, 20};
    kinds->is_used = true;
    kinds->has_paths = world_chance(sim, 50);
    kinds->modes = WORLD_PICK(sim, often);
    kinds->trees = kinds->has_paths ? 70 + WORLD_PICK(sim, seldom) : 0;
    kinds->terms = WORLD_PICK(sim, often);
    kinds->downgrades = WORLD_PICK(sim, seldom);
    kinds->onlookers = WORLD_PICK(sim, seldom);
    kinds->slots = sim->config.strategy->orders_grants ? 0 : WORLD_PICK(sim, often) * 2 / 3;
    kinds->disputes = world_chance(sim, 25) ? 20 : 0;
    kinds->limit = 1 + (uint32_t)world_below(sim, 3);
}

static enum lock_mode draw_covered(struct sim *sim, enum lock_mode most)
{
    enum lock_mode mode;
    do
        mode = (enum lock_mode)world_below(sim, MODE_SLOT);
    while (!oracle_covers(most, mode));
    return mode;
}

static void ask_for_slot(const struct kinds *kinds, struct sim *sim, struct command_line *command)
{
    command->keys = &semaphores[world_below(sim, COUNT_OF(semaphores))];
    command->key_count = 1;
    command->need = 0;
    command->terms.limit =
        world_chance(sim, kinds->disputes) ? (uint32_t)world_below(sim, 4) : kinds->limit;
    command->mode = command->terms.limit ? MODE_SLOT : command->mode;
}

static void add_terms(struct sim *sim, struct terms *terms)
{
    static const char *const notes[] = {"", "here", "there"};
    terms->tell_wanted = world_chance(sim, 40);
    terms->has_note = world_chance(sim, 70);
    if (terms->has_note)
        terms->note = bytes_of(WORLD_PICK(sim, notes));
}

void kinds_vary(const struct kinds *kinds, struct sim_client *client, struct command_line *command)
{
    struct sim *sim = client->sim;
    if (!kinds->is_used)
        return;
    /* Where keys are declared, every third client declares and takes only intentions. */
    if (sim->config.strategy->orders_grants && kinds->modes && client->index % 3 == 0)
        command->mode = oracle_intention(command->mode);
    command->is_tree = kinds->has_paths;
    if (command->kind == REQUEST_DECLARE)
        return;
    command->is_tree = world_chance(sim, kinds->trees);
    command->need = command->is_tree ? 0 : command->need;
    if (world_chance(sim, kinds->modes))
        command->mode = draw_covered(sim, command->mode);
    if (world_chance(sim, kinds->terms))
        add_terms(sim, &command->terms);
    if (world_chance(sim, kinds->slots)) {
        command->is_tree = false;
        ask_for_slot(kinds, sim, command);
    }
}

static const struct hold *draw_hold(struct sim_client *client)
{
    const struct hold *drawn = NULL;
    size_t count = 0;
    LIST_EACH(struct hold, hold, &client->belief.holds, of_client)
        drawn = world_below(client->sim, ++count) == 0 ? hold : drawn;
    return drawn;
}

/* Mostly long, so that a follower or a listener is still there when something happens. */
static int64_t draw_patience_us(struct sim *sim)
{
    int64_t bounds_us[] = {0, 10 * MILLISECOND_US, 4 * sim->config.lease_us,
                           4 * sim->config.lease_us};
    return world_between_us(sim, 0, WORLD_PICK(sim, bounds_us));
}

bool kinds_act(const struct kinds *kinds, struct sim_client *client, struct bytes key)
{
    struct sim *sim = client->sim;
    const struct hold *hold = draw_hold(client);
    const struct sim_key *followed = client->belief.roll_key;
    bool is_following = client->operation.follows && followed;
    struct command_line command = {.keys = &key, .key_count = 1};
    if (hold && world_chance(sim, kinds->downgrades)) {
        bool is_sensible = hold->own < MODE_SLOT && world_chance(sim, 90);
        command.kind = world_chance(sim, 70) ? REQUEST_DOWNGRADE : REQUEST_UNLOCK;
        if (command.kind == REQUEST_DOWNGRADE)
            command.mode = kinds->modes
                               ? draw_covered(sim, is_sensible ? hold->own : MODE_EXCLUSIVE)
                               : MODE_SHARED;
        key = hold->key->name;
    } else if (hold && world_chance(sim, kinds->onlookers / 2)) {
        command.kind = REQUEST_LOCK;
        command.awaits_wanted = true;
        command.timeout_us = draw_patience_us(sim);
        key = hold->key->name;
    } else if (world_chance(sim, is_following ? 60 : kinds->onlookers)) {
        command.kind = REQUEST_WHO;
        command.follows = is_following || world_chance(sim, 70);
        command.timeout_us = command.follows ? draw_patience_us(sim) : 0;
        key = is_following ? followed->name : world_chance(sim, kinds->slots) ? semaphores[0] : key;
    } else {
        return false;
    }
    client_submit(client, &command);
    return true;
}
