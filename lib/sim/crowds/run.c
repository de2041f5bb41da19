#include "sim/crowds.h"
#include "sim/crowds/bystanders.h"
#include "sim/crowds/cast.h"
#include "sim/world/node.h"

#include <inttypes.h>

enum {
    /* Up to this size the oracle also judges each victim by the true graph. */
    JUDGED_SIZE_MAX = 30,
    /* About 10 ms. The largest request that a client may make takes about half of it. */
    TURN_WORK_MAX = 5000000,
    /* For each member and each claim, with its share of renewals and of any recovery. */
    ITEM_WORK_MAX = 200000,
    ITEM_BYTES_MAX = 4096,
    /* What the bystanders and the sites' own upkeep may cost, as so many items. */
    BASE_ITEMS = 500,
    GROWTH_MAX = 25,
    /* For how many rounds of a strategy with a timer an act stands before the next begins. */
    REST_ROUNDS = 5,
    STALL_LEASES_MAX = 3,
};

enum order {
    ORDER_RISING,
    ORDER_FALLING,
    ORDER_SHUFFLED,
    ORDER_COUNT
};

struct play {
    const struct sim_crowd *run;
    struct sim *sim;
    struct cast cast;
    struct bystanders bystanders;
    enum order ages, arrivals;
    int64_t pace_us; /* from one member's request to the next one's */
    bool has_one_home;
};

static size_t *make_order(struct sim *sim, size_t count, enum order order)
{
    size_t *places = pool_alloc(&sim->pool, count * sizeof *places);
    for (size_t i = 0; i < count; i++) {
        size_t other = order == ORDER_SHUFFLED ? world_below(sim, i + 1) : i;
        places[i] = places[other];
        places[other] = order == ORDER_FALLING ? count - 1 - i : i;
    }
    return places;
}

static void set_stage(struct play *play)
{
    const struct sim_crowd *run = play->run;
    struct sim_config config = {
        .strategy = run->strategy,
        .backstop = run->is_bare ? BACKSTOP_NEVER : BACKSTOP_AS_NEEDED,
        .pacing_floor = PACING_FLOOR,
        .seed = run->seed,
        .site_count = CROWD_SITES,
        .client_delay_us = 20,
        .lease_us = (run->upset > SIM_UPSET_FLAPPING ? 2 : 10) * SECOND_US,
        .coordinated = run->upset == SIM_UPSET_JOIN || run->upset == SIM_UPSET_FAILOVER,
        .trust_victims = run->size > JUDGED_SIZE_MAX,
        .meter = run->meter,
        .trace = run->trace,
    };
    struct sim *sim = play->sim =
        world_create(&config, (struct world_options){.spare_sites = config.coordinated});
    sim->oracle.commands_are_valid = true;
    sim->oracle.expects_faults = run->upset != SIM_UPSET_NONE;
    sim->oracle.expects_limits = run->strategy->orders_grants;

    /* So that any nine seeds in a row try every pair of orders. */
    play->ages = (enum order)(run->seed % ORDER_COUNT);
    play->arrivals = (enum order)(run->seed / ORDER_COUNT % ORDER_COUNT);
    uint64_t random = hash_number(run->seed + run->shape);
    play->pace_us = random_below(&random, 2) ? 0 : 100;
    play->has_one_home = random_below(&random, 4) == 0;
    cast_init(&play->cast, sim, run->size);
    play->cast.scatters = random_below(&random, 4) > 0;
    sim->random = random;
}

static void gather(struct play *play)
{
    struct sim *sim = play->sim;
    struct cast *cast = &play->cast;
    shape_write(play->run->shape, cast);
    size_t items = BASE_ITEMS + cast->count + cast->claims;
    sim->bounds = (struct bounds){TURN_WORK_MAX, items * ITEM_WORK_MAX, items * ITEM_BYTES_MAX};

    size_t *ages = make_order(sim, cast->count, play->ages);
    for (size_t i = 0; i < cast->count && !sim->stopped; i++)
        actor_enter(&cast->actors[i], (site_id)(play->has_one_home ? 0 : i % CROWD_SITES),
                    (int32_t)ages[i]);
    if (!sim->stopped)
        bystanders_enter(&play->bystanders, sim, play->run);
}

/* Changes whenever a member has got on. */
static uint64_t progress(const struct cast *cast)
{
    return cast->lines_spoken + cast->left;
}

/* Runs until no member has got on for so long. */
static void rest(struct play *play, int64_t quiet_us)
{
    struct sim *sim = play->sim;
    int64_t since_us = world_now_us(sim);
    while (!sim->stopped && play->cast.left < play->cast.count &&
           world_now_us(sim) - since_us < quiet_us) {
        uint64_t before = progress(&play->cast);
        sim_run_for(sim, sim->config.detect_interval_us);
        since_us = progress(&play->cast) == before ? since_us : world_now_us(sim);
    }
}

static void perform(struct play *play)
{
    struct sim *sim = play->sim;
    struct cast *cast = &play->cast;
    size_t *arrivals = make_order(sim, cast->count, play->arrivals);
    for (enum act act = ACT_HOLD; act < ACT_COUNT && !sim->stopped; act++) {
        if (act == ACT_CLOSE)
            bystanders_suffer(&play->bystanders, play->run->upset);
        for (size_t i = 0; i < cast->count; i++) {
            actor_call(&cast->actors[arrivals[i]], act);
            sim_run_for(sim, act == ACT_HOLD ? 10 : play->pace_us);
        }
        if (act == ACT_CLOSE && play->run->upset > SIM_UPSET_FLAPPING)
            sim_run_for(sim, sim->config.lease_us * 3 / 2);
        rest(play, act == ACT_LEAVE ? STALL_LEASES_MAX * sim->config.lease_us
                                    : REST_ROUNDS * sim->config.detect_interval_us);
    }
}

static void check_ending(struct play *play)
{
    struct sim *sim = play->sim;
    const struct cast *cast = &play->cast;
    uint64_t victims = 0;
    for (size_t i = 0; i < cast->count; i++)
        victims += cast->actors[i].client->belief.deadlocks;
    bool detects = !sim->config.strategy->orders_grants;
    if (cast->left < cast->count)
        world_fail(sim, SIM_MISSED, "%zu members are never answered", cast->count - cast->left);
    else if (victims > (detects ? cast->victims_max : 0))
        world_fail(sim, SIM_FALSE_VICTIM, "%" PRIu64 " victims are too many", victims);
    else if (detects && victims < cast->victims_min)
        world_fail(sim, SIM_ANSWER, "%" PRIu64 " victims are too few", victims);
    bystanders_leave(&play->bystanders);
    if (world_end_transactions(sim))
        world_check_empty(sim, false, STALL_LEASES_MAX * sim->config.lease_us);
}

bool sim_run_crowd(const struct sim_crowd *run, struct sim_result *result)
{
    INVARIANT(run->size >= SIM_CROWD_MIN && sim_shape_suits(run->shape, run->strategy));
    struct play play = {.run = run};
    set_stage(&play);
    gather(&play);
    perform(&play);
    if (!play.sim->stopped)
        check_ending(&play);
    *result = *sim_result(play.sim);
    sim_destroy(play.sim);
    return sim_passed(result);
}

static bool scales(const char *what, uint64_t small, uint64_t large, struct error *error)
{
    return large <= GROWTH_MAX * small ||
           error_set(error, "ten times the crowd costs %.0f times the %s",
                     (double)large / (double)small, what);
}

bool sim_crowd_scales(const struct sim_result *small, const struct sim_result *large,
                      struct error *error)
{
    return scales("work", small->work, large->work, error) &&
           scales("messages", sim_result_messages(small), sim_result_messages(large), error) &&
           scales("bytes", small->link_bytes, large->link_bytes, error) &&
           scales("memory", small->peak_bytes, large->peak_bytes, error);
}
