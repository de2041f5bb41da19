#include "sim/runs/faults.h"
#include "sim/runs/kinds.h"
#include "sim/world/client.h"
#include "sim/world/node.h"
#include "sim/world/trace.h"

#include <inttypes.h>

enum {
    PLAYERS_MAX = 7,
    KEYS_MAX = 6,
    STEPS = 60,
    DELAY_US = 100,
    LINGER_LEASES_MAX = 4,
};

static const char *const plain_names[KEYS_MAX] = {"u", "v", "w", "x", "y", "z"};
static const char *const paths[KEYS_MAX] = {"u/v", "u", "u/v/w", "u/x", "y/z", "y"};

struct player {
    struct sim_client *client;
    unsigned declared[2]; /* a bit for each key, by mode */
    size_t declarations;  /* made in this transaction */
};

/* The chances, in percent, that make one run unlike another. */
struct temper {
    uint64_t readers, several, upsets, priorities;
    uint64_t haste; /* that the next step does not wait for quiet */
    uint64_t faults;
    uint64_t patience; /* that a client whose transaction is sound lets its turn pass */
};

struct game {
    struct sim *sim;
    struct faults faults;
    struct temper temper;
    bool is_plain; /* single exclusive locks, held to the end */
    struct player players[PLAYERS_MAX];
    struct kinds kinds;
    const char *const *key_names;
    size_t key_count;
};

const char *sim_mix_name(enum sim_mix mix)
{
    static const char *const names[SIM_MIX_COUNT] = {"calm",   "mild",  "faults",
                                                     "growth", "views", "upkeep"};
    return names[mix];
}

static size_t keys_of_set(const struct game *game, unsigned set, struct bytes *keys)
{
    size_t count = 0;
    for (size_t i = 0; i < KEYS_MAX; i++) {
        if (set & 1U << i)
            keys[count++] = bytes_of(game->key_names[i]);
    }
    return count;
}

static unsigned all_keys(const struct game *game)
{
    return (1U << game->key_count) - 1;
}

static void declare(struct game *game, struct player *player)
{
    struct sim *sim = game->sim;
    enum lock_mode mode = (enum lock_mode)player->declarations++;
    player->declared[mode] = 1 + (unsigned)world_below(sim, all_keys(game));
    if (mode == MODE_EXCLUSIVE && world_chance(sim, game->temper.readers))
        player->declared[mode] &= -player->declared[mode];
    struct bytes keys[KEYS_MAX];
    struct command_line command = {.kind = REQUEST_DECLARE, .keys = keys, .mode = mode};
    command.key_count = keys_of_set(game, player->declared[mode], keys);
    kinds_vary(&game->kinds, player->client, &command);
    client_submit(player->client, &command);
}

static int64_t draw_timeout_us(struct game *game)
{
    struct sim *sim = game->sim;
    int64_t bounds_us[] = {0, 10 * DELAY_US, 100 * DELAY_US,
                           sim->disturbed ? sim->config.lease_us : 10 * DELAY_US};
    int64_t bound_us = WORLD_PICK(sim, bounds_us);
    return world_chance(sim, game->temper.upsets) ? world_between_us(sim, 0, bound_us) : -1;
}

static void lock(struct game *game, struct player *player)
{
    struct sim *sim = game->sim;
    const struct strategy *strategy = sim->config.strategy;
    enum lock_mode mode = world_chance(sim, game->temper.readers) ? MODE_SHARED : MODE_EXCLUSIVE;
    struct bytes keys[KEYS_MAX];
    size_t allowed = keys_of_set(game,
                                 strategy->orders_grants
                                     ? player->declared[MODE_EXCLUSIVE] | player->declared[mode]
                                     : all_keys(game),
                                 keys);
    size_t count = world_chance(sim, game->temper.several) ? 2 + world_below(sim, 2) : 1;
    count = count < allowed ? count : allowed;
    for (size_t i = 0; i < count; i++) {
        size_t other = i + world_below(sim, allowed - i);
        struct bytes chosen = keys[other];
        keys[other] = keys[i];
        keys[i] = chosen;
    }
    struct command_line command = {
        .kind = REQUEST_LOCK,
        .keys = keys,
        .key_count = count,
        .need = strategy->serves_k_of_n ? world_below(sim, count + 1) : 0,
        .mode = mode,
    };
    command.timeout_us = draw_timeout_us(game);
    kinds_vary(&game->kinds, player->client, &command);
    client_submit(player->client, &command);
}

/* Now and then of a key that it does not hold. */
static void unlock(struct game *game, struct sim_client *client)
{
    struct bytes key = bytes_of(game->key_names[world_below(game->sim, game->key_count)]);
    if (!oracle_hold(client, keys_get(game->sim, key)) && world_chance(game->sim, 90))
        key = LIST_HEAD_ITEM(&client->belief.holds, struct hold, of_client)->key->name;
    client_submit(client,
                  &(struct command_line){.kind = REQUEST_UNLOCK, .keys = &key, .key_count = 1});
}

static void come_to_life(struct game *game, struct sim_client *client)
{
    struct sim *sim = game->sim;
    client->first_home = &sim->nodes[world_below(sim, sim->node_count)];
    if (!client->first_home->site)
        client->first_home = &sim->nodes[world_below(sim, sim->config.site_count)];
    /* A dead client's locks last a lease if its home cannot see it die, which is slow to run. */
    bool may_linger = sim->config.detect_interval_us > MILLISECOND_US;
    client->is_local = !may_linger || world_chance(sim, 80);
    client->keep = may_linger && world_chance(sim, 10);
    client->routes = world_chance(sim, 40);
    client->nowait = world_chance(sim, 40);
    client_start(client);
}

static bool upset(struct game *game, struct sim_client *client)
{
    struct sim *sim = game->sim;
    bool looks_on = client->operation.follows || client->operation.awaits_wanted;
    if (!world_chance(sim, game->temper.upsets + (looks_on ? 10 : 0)))
        return false;
    if (world_chance(sim, 20) && !sim->oracle.bounds_pauses)
        client_stop(client, world_chance(sim, 50));
    else if (operation_waits(&client->operation))
        sim_cancel(client);
    return true;
}

/* Returns whether it has acted. A victim may take its time, and may ask again in vain. */
static bool face_failure(struct game *game, struct player *player)
{
    uint64_t roll = world_below(game->sim, 100);
    if (roll < 5 && !game->sim->config.strategy->orders_grants)
        lock(game, player);
    else if (roll < 10)
        client_submit_plain(player->client, REQUEST_COMMIT);
    else if (roll < 60)
        client_end_txn(player->client);
    return roll < 60;
}

static void go_on(struct game *game, struct player *player)
{
    struct sim *sim = game->sim;
    struct sim_client *client = player->client;
    bool holds = !list_empty(&client->belief.holds);
    uint64_t roll = world_below(sim, 100);
    if (!client_has_txn(client))
        player->declarations = 0;
    if (!client_has_txn(client) && world_chance(sim, game->temper.priorities)) {
        struct command_line begin = {.kind = REQUEST_BEGIN, .has_priority = roll < 70};
        begin.priority = begin.has_priority ? (int32_t)(roll % 3) - 1 : 0;
        client_submit(client, &begin);
    } else if (sim->config.strategy->orders_grants && player->declarations <= MODE_SHARED) {
        declare(game, player);
    } else if (holds && roll < 10) {
        client_submit_plain(client, roll < 8 ? REQUEST_COMMIT : REQUEST_ROLLBACK);
    } else if (holds && roll < 20 && !game->is_plain) {
        unlock(game, client);
    } else if (!game->kinds.is_used ||
               !kinds_act(&game->kinds, client,
                          bytes_of(game->key_names[roll % game->key_count]))) {
        lock(game, player);
    }
}

static bool has_no_session(const struct sim_client *client)
{
    return client->operation.kind == REQUEST_OPEN && sim_outcome(client) != STATUS_OK;
}

/* Returns whether the player has done anything. */
static bool move(struct game *game, struct player *player)
{
    struct sim_client *client = player->client;
    if (client_is_paused(client))
        return false;
    bool is_sound = !client->belief.is_doomed && !client->belief.is_lost;
    if (!list_empty(&client->belief.holds) && is_sound &&
        world_chance(game->sim, game->temper.patience))
        return false;
    if (client->is_waiting)
        return upset(game, client);
    if (!client->channel)
        come_to_life(game, client);
    else if (has_no_session(client) || (world_below(game->sim, 2000) < game->temper.upsets &&
                                        !game->sim->oracle.bounds_pauses))
        client_stop(client, world_chance(game->sim, 50));
    else if (client->belief.is_doomed || client->belief.is_lost)
        return face_failure(game, player);
    else
        go_on(game, player);
    return true;
}

static bool move_anyone(struct game *game)
{
    size_t count = game->sim->client_count, first = world_below(game->sim, count);
    for (size_t i = 0; i < count; i++) {
        if (move(game, &game->players[(first + i) % count]))
            return true;
    }
    return false;
}

static void pass_time(struct game *game, bool has_moved)
{
    struct sim *sim = game->sim;
    int64_t lease_us = sim->config.lease_us;
    if (has_moved && world_chance(sim, game->temper.haste)) {
        int64_t bounds_us[] = {0, DELAY_US, 5 * DELAY_US, 30 * DELAY_US};
        sim_run_for(sim, world_between_us(sim, 0, WORLD_PICK(sim, bounds_us)));
    } else if (!sim->disturbed) {
        world_settle(sim);
        if (game->faults.mix != SIM_MIX_CALM && world_chance(sim, 10))
            sim_run_for(sim, world_between_us(sim, 0, lease_us / 10));
    } else {
        bool is_long = world_chance(sim, game->temper.patience ? 25 : has_moved ? 15 : 50);
        sim_run_for(sim, world_between_us(sim, 0, is_long ? lease_us / 2 : lease_us / 50));
    }
}

static void choose_temper(struct game *game)
{
    static const uint64_t readers[] = {0, 30, 50, 70}, several[] = {0, 20, 40, 40};
    static const uint64_t upsets[] = {0, 5, 15, 30}, priorities[] = {0, 0, 40};
    static const uint64_t haste[] = {0, 40, 70, 90}, faults[] = {3, 8, 20};
    struct sim *sim = game->sim;
    struct temper *temper = &game->temper;
    game->is_plain = sim->config.strategy->only_simulated;
    if (!game->is_plain) {
        temper->readers = WORLD_PICK(sim, readers);
        temper->several = WORLD_PICK(sim, several);
        temper->upsets = WORLD_PICK(sim, upsets);
        temper->priorities = WORLD_PICK(sim, priorities);
    }
    temper->haste = WORLD_PICK(sim, haste);
    temper->faults = WORLD_PICK(sim, faults);
    /* Most rules of leases matter only to a lock that is held through several faults. */
    if (game->faults.mix != SIM_MIX_CALM && world_chance(sim, 40)) {
        temper->patience = 90;
        temper->faults += 15;
    }
}

static bool has_kinds(const struct sim_random *run)
{
    return run->has_kinds && !run->strategy->only_simulated;
}

static struct sim *create_world(const struct sim_random *run)
{
    uint64_t random = run->seed;
    bool is_calm = run->mix == SIM_MIX_CALM;
    struct sim_config config = {
        .strategy = run->strategy,
        .omitted_rule = run->omitted_rule,
        .seed = run->seed,
        .link_delay_us = DELAY_US,
        .uneven = true,
        .lease_us = SECOND_US,
        .coordinated = run->mix == SIM_MIX_GROWTH || run->mix == SIM_MIX_VIEWS,
        .trace = run->trace,
        .trace_renewals = run->trace_renewals,
    };
    config.coordinated |= run->mix == SIM_MIX_UPKEEP && random_below(&random, 3);
    config.site_count = 1 + random_below(&random, is_calm ? 5 : 4);
    config.client_delay_us = (int64_t)random_below(&random, 3) * DELAY_US / 2;
    config.walk_by_counter = random_below(&random, 2);
    config.detect_interval_us = (random_below(&random, 2) && is_calm ? 1 : 40) * MILLISECOND_US;
    config.old_sites = random_below(&random, 5) ? 0 : random_next(&random);
    /* A site that restarts while an old one is down, or that an old one joins, cannot know of it.
     */
    if (has_kinds(run) && !is_calm)
        config.old_sites = 0;
    config.backstop =
        run->omitted_rule ? BACKSTOP_NEVER : (enum backstop_use)(hash_number(run->seed) % 3);
    /* So few clients are paced, and their claims sliced, only with far smaller bounds. */
    uint64_t dice = run->omitted_rule ? 0 : hash_number(~run->seed);
    config.pacing_floor = dice % 2;
    config.slice = dice / 2 % 4;
    struct world_options options = {.bad_clocks = true};
    options.spare_sites = config.coordinated ? random_below(&random, 3) : 0;
    return world_create(&config, options);
}

static void set_up(struct game *game, const struct sim_random *run)
{
    struct sim *sim = game->sim = create_world(run);
    sim->oracle.commands_are_valid = true;
    sim->oracle.expects_faults = run->mix != SIM_MIX_CALM;
    /* Prevention may keep a free key from a waiter, and old sites wait as they always did. */
    sim->oracle.bounds_pauses =
        run->mix == SIM_MIX_UPKEEP && !run->strategy->orders_grants && sim->config.old_sites == 0;
    faults_init(&game->faults, sim, run->mix);
    choose_temper(game);
    game->key_count = 2 + world_below(sim, KEYS_MAX - 1);
    if (has_kinds(run))
        kinds_choose(&game->kinds, sim);
    game->key_names = game->kinds.has_paths ? paths : plain_names;
    for (size_t i = 0; i < game->key_count && !game->kinds.has_paths; i++) {
        if (world_chance(sim, 60))
            sim_place(sim, game->key_names[i], (site_id)world_below(sim, sim->config.site_count));
    }
    size_t players = 3 + world_below(sim, PLAYERS_MAX - 2);
    TRACE(sim, NULL, "seed %" PRIu64 ", %s, %s: %zu sites, %zu clients, %zu keys", run->seed,
          run->strategy->name, sim_mix_name(run->mix), sim->config.site_count, players,
          game->key_count);
    for (size_t i = 0; i < players; i++) {
        char name[] = {(char)('A' + i), '\0'};
        game->players[i].client = client_create(sim, name, NULL);
        come_to_life(game, game->players[i].client);
    }
    sim_drain(sim);
}

static void finish(struct game *game)
{
    struct sim *sim = game->sim;
    faults_heal(&game->faults);
    EACH_CLIENT(client, sim) {
        if (client->is_waiting && operation_waits(&client->operation) &&
            client->operation.timeout_us > 0)
            sim_cancel(client);
    }
    if (!world_end_transactions(sim))
        return;
    EACH_CLIENT(client, sim) {
        if (client->channel)
            client_stop(client, true);
    }
    world_check_empty(sim, true, LINGER_LEASES_MAX * sim->config.lease_us);
}

bool sim_run_random(const struct sim_random *run, struct sim_result *result)
{
    struct game game = {0};
    set_up(&game, run);
    struct sim *sim = game.sim;
    for (size_t step = 0; step < STEPS && !sim->stopped; step++) {
        pass_time(&game, move_anyone(&game));
        if (!sim->stopped && world_chance(sim, game.temper.faults))
            faults_inject(&game.faults);
    }
    if (!sim->stopped)
        finish(&game);
    *result = *sim_result(sim);
    sim_destroy(sim);
    return sim_passed(result);
}

uint64_t sim_run_batch(const struct sim_random *run, uint64_t count, FILE *report,
                       struct sim_result *total)
{
    *total = (struct sim_result){0};
    struct sim_random one = *run;
    for (uint64_t passed = 0; passed < count; passed++, one.seed++) {
        struct sim_result result;
        bool has_passed = sim_run_random(&one, &result);
        sim_result_add(total, &result);
        if (has_passed)
            continue;
        if (report) {
            one.trace = report;
            sim_run_random(&one, &result);
            fprintf(report, "%s, %s, %s\n", run->strategy->name, sim_mix_name(run->mix),
                    result.failure.text);
        }
        return passed;
    }
    return count;
}
