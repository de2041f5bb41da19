/* Each rule of the probing strategies and of prevention is needed: omit it, and see what fails. */
#include "scenes.h"

static const struct {
    const struct strategy *strategy;
    const char *rule;
} vital[] = {
    {&strategy_probe, "send-on-queued"},
    {&strategy_probe, "live-claim"},
    {&strategy_probe, "clean"},
    {&strategy_probe, "clean-onward"},
    {&strategy_probe, "clean-on-give-up"},
    {&strategy_probe, "restart"},
    {&strategy_probe, "promotion-clean"},
    {&strategy_probe, "promotion-resend"},
    {&strategy_probe, "resend"},
    {&strategy_probe, "resend-on-grant"},
    {&strategy_probe, "bare-head"},
    {&strategy_edge_chasing, "search-on-grant"},
    {&strategy_edge_chasing, "look-again"},
    {&strategy_generalized, "search-on-grant"},
    {&strategy_generalized, "look-again"},
    {&strategy_prevention, "push"},
    {&strategy_prevention, "priority"},
    {&strategy_prevention, "back-off"},
    {&strategy_prevention, "holders-pass"},
};

START_TEST(the_oracle_objects_without_the_rule)
{
    enum {
        SEEDS_MAX = 20000
    };
    struct sim_random run = {.strategy = vital[_i].strategy,
                             .omitted_rule = vital[_i].rule,
                             .mix = SIM_MIX_CALM,
                             .seed = test_seed()};
    struct sim_result result = {0};
    uint64_t passed = sim_run_batch(&run, SEEDS_MAX, NULL, &result);
    ck_assert_msg(passed < SEEDS_MAX, "%s does without %s", run.strategy->name, run.omitted_rule);

    run.seed += passed;
    run.omitted_rule = NULL;
    result = (struct sim_result){0};
    ck_assert_msg(sim_run_random(&run, &result), "%s", result.failure.text);
}
END_TEST

static uint64_t workload_messages(const struct strategy *strategy, const char *omitted_rule)
{
    struct sim_config config = {
        .strategy = strategy, .omitted_rule = omitted_rule, .seed = 1, .site_count = 3};
    struct sim_workload workload = {
        .users = 30, .keys = 60, .locks_per_txn = 6, .readers = 0.6, .commits = 200};
    struct sim_result result = {0};
    sim_run_workload(&config, &workload, &result);
    ck_assert_uint_ge(result.commits, workload.commits);
    return result.detection_messages;
}

static const struct {
    const struct strategy *strategy;
    const char *rule;
} thrifty[] = {
    {&strategy_probe, "seniority"},
    {&strategy_edge_chasing, "visit-once"},
};

START_TEST(a_tenth_more_messages_are_sent_without_the_rule)
{
    uint64_t with = workload_messages(thrifty[_i].strategy, NULL);
    ck_assert_uint_gt(workload_messages(thrifty[_i].strategy, thrifty[_i].rule), with + with / 10);
}
END_TEST

static bool crowd_passes(const char *omitted_rule, uint64_t seed)
{
    struct sim_config config = {
        .strategy = &strategy_probe, .omitted_rule = omitted_rule, .seed = seed, .site_count = 4};
    struct sim_workload workload = {.users = 60, .keys = 200, .locks_per_txn = 12, .commits = 200};
    struct sim_result result = {0};
    return sim_run_workload(&config, &workload, &result);
}

/* It takes a crowd for a restarted probe to outlive its wait and overtake that of the next. */
START_TEST(a_leftover_round_does_not_lose_the_probe_that_it_replaces)
{
    enum {
        SEEDS_MAX = 50
    };
    for (uint64_t seed = test_seed(), end = seed + SEEDS_MAX; seed < end; seed++) {
        if (!crowd_passes("replaced-spare", seed)) {
            ck_assert(crowd_passes(NULL, seed));
            return;
        }
    }
    ck_abort_msg("probe does without replaced-spare");
}
END_TEST

/* The reader's only way into the cycle is an upgrade that came after it. */
static bool finds_cycle_through_upgrade(const char *omitted_rule)
{
    struct sim *sim =
        sim_create(&(struct sim_config){.strategy = &strategy_probe, .omitted_rule = omitted_rule});
    struct sim_client *writer = scene_begin(sim, 0, 0), *reader = scene_begin(sim, 1, 0);
    struct sim_client *upgrader = scene_begin(sim, 2, 0), *holder = scene_begin(sim, 3, 0);
    scene_do(sim, reader, "lock y");
    scene_do(sim, upgrader, "lock -s x");
    scene_do(sim, holder, "lock -s x");
    scene_do(sim, writer, "lock x");
    scene_do(sim, reader, "lock -s x");
    scene_do(sim, upgrader, "lock x");
    sim_cancel(writer);
    scene_do(sim, holder, "lock y");
    bool found = sim_settle(sim);
    sim_destroy(sim);
    return found;
}

START_TEST(a_writer_that_overtakes_readers_gets_their_probes)
{
    ck_assert(finds_cycle_through_upgrade(NULL));
    ck_assert(!finds_cycle_through_upgrade("overtaking"));
}
END_TEST

/*
 * A ring stands within one site, and only the far writer's probe can find it. Meanwhile a victim
 * of another cycle sends a probe into the ring, and its CLEAN just behind.
 */
static bool chase_ends(const char *omitted_rule)
{
    enum {
        RING = 12
    };
    struct sim *sim = sim_create(&(struct sim_config){
        .strategy = &strategy_probe, .omitted_rule = omitted_rule, .site_count = 2});
    struct sim_client *elder = scene_begin(sim, RING, 0), *victim = scene_begin(sim, RING + 1, 0);
    struct sim_client *far_writer = scene_begin(sim, RING + 2, 1),
                      *writer = scene_begin(sim, RING + 3, 0);
    struct sim_client *ring[RING];
    for (size_t i = 0; i < RING; i++) {
        char key[8];
        snprintf(key, sizeof key, "k%zu", i);
        sim_place(sim, key, 0);
        ring[i] = scene_begin(sim, i, 0);
        sim_do(ring[i], "lock %s", key);
    }
    sim_place(sim, "e", 0);
    sim_place(sim, "v", 0);
    scene_do(sim, elder, "lock e");
    scene_do(sim, victim, "lock v");
    scene_do(sim, elder, "lock v");
    scene_do(sim, ring[0], "unlock k0");
    scene_do(sim, ring[0], "lock -s k0");
    scene_do(sim, far_writer, "lock k0");
    scene_do(sim, writer, "lock k0");
    for (size_t i = 0; i + 1 < RING; i++)
        sim_do(ring[i], "lock k%zu", i + 1);
    sim_drain(sim);
    sim_do(ring[RING - 1], "lock -s k0");
    sim_do(victim, "lock e k1");
    bool ended = sim_settle(sim);
    ck_assert(ended || sim_result(sim)->violations[SIM_LIVELOCK] > 0);
    sim_destroy(sim);
    return ended;
}

START_TEST(a_probe_is_not_chased_round_a_cycle_for_ever)
{
    ck_assert(chase_ends(NULL));
    ck_assert(!chase_ends("landmark"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_oracle_objects_without_the_rule, 0, COUNT_OF(vital));
    tcase_add_loop_test(tests, a_tenth_more_messages_are_sent_without_the_rule, 0,
                        COUNT_OF(thrifty));
    tcase_add_test(tests, a_leftover_round_does_not_lose_the_probe_that_it_replaces);
    tcase_add_test(tests, a_writer_that_overtakes_readers_gets_their_probes);
    tcase_add_test(tests, a_probe_is_not_chased_round_a_cycle_for_ever);
}
