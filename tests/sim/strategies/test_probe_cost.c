/* What a hot key and a long chain cost the strategies that have no detector site. */
#include "scenes.h"

enum {
    SITES = 3,
    WAITERS_MAX = 1000
};

enum shape {
    BARE_HOT_KEY,
    HOT_KEY, /* each waiter holds another key */
    CHAIN,   /* each waits for the next younger, and the youngest waits first */
};

static void declare_keys(struct sim_client *client, size_t number, enum shape shape)
{
    if (shape == CHAIN)
        sim_do(client, "declare k%zu k%zu", number, number + 1);
    else
        sim_do(client, "declare k%zu hot", number);
}

/* The last client is the youngest and holds what the others wait for, so every probe goes on. */
static struct sim_result measure_among(uint64_t old_sites, const struct strategy *strategy,
                                       const char *omitted_rule, enum shape shape, size_t waiters)
{
    struct sim *sim = sim_create(&(struct sim_config){.strategy = strategy,
                                                      .omitted_rule = omitted_rule,
                                                      .site_count = SITES,
                                                      .old_sites = old_sites,
                                                      .trust_victims = true});
    struct sim_client *clients[WAITERS_MAX + 1];
    for (size_t i = 0; i <= waiters; i++) {
        clients[i] = scene_begin(sim, i, i % SITES);
        declare_keys(clients[i], i, shape);
        sim_drain(sim);
        if (shape != BARE_HOT_KEY)
            sim_do(clients[i], "lock k%zu", i);
    }
    for (size_t i = waiters + 1; i-- > 0;) {
        sim_drain(sim);
        if (shape != CHAIN)
            sim_do(clients[i], "lock hot");
        else if (i < waiters)
            sim_do(clients[i], "lock k%zu", i + 1);
    }
    scene_finish(sim);
    struct sim_result result = *sim_result(sim);
    sim_destroy(sim);
    ck_assert_uint_eq(result.victims + result.retries, 0);
    return result;
}

static struct sim_result measure(const struct strategy *strategy, const char *omitted_rule,
                                 enum shape shape, size_t waiters)
{
    return measure_among(0, strategy, omitted_rule, shape, waiters);
}

static const struct strategy *const detecting[] = {&strategy_probe, &strategy_edge_chasing,
                                                   &strategy_generalized};

START_TEST(filling_and_draining_a_hot_key_is_linear)
{
    struct sim_result small = measure(detecting[_i], NULL, HOT_KEY, 100);
    struct sim_result large = measure(detecting[_i], NULL, HOT_KEY, 1000);
    ck_assert_uint_le(large.detection_messages, 11 * small.detection_messages);
    ck_assert_uint_le(large.peak_detection_bytes, 12 * small.peak_detection_bytes);
}
END_TEST

START_TEST(a_hot_key_is_quadratic_without_withholding)
{
    uint64_t with = measure(&strategy_probe, NULL, HOT_KEY, 100).detection_messages;
    uint64_t without = measure(&strategy_probe, "withholding", HOT_KEY, 100).detection_messages;
    ck_assert_uint_le(with, 100);
    ck_assert_uint_ge(without, 100 * 100 / 2);
}
END_TEST

START_TEST(waiters_that_hold_nothing_are_nearly_free)
{
    ck_assert_uint_le(measure(detecting[_i], NULL, BARE_HOT_KEY, 100).detection_messages, 1);
    ck_assert_uint_ge(measure(detecting[_i], "bare-waits", BARE_HOT_KEY, 100).detection_messages,
                      100);
}
END_TEST

/* Two messages for each edge that a probe crosses, and as many reports. */
START_TEST(a_chain_is_at_worst_quadratic)
{
    struct sim_result result = measure(detecting[_i], NULL, CHAIN, 100);
    ck_assert_uint_le(result.detection_messages, 4 * (100 * 101 / 2));
    ck_assert_uint_le(result.peak_detection_bytes, 400 * (100 * 101 / 2));
}
END_TEST

START_TEST(a_hot_key_is_linear_under_prevention)
{
    uint64_t small = measure(&strategy_prevention, NULL, HOT_KEY, 20).detection_messages;
    uint64_t large = measure(&strategy_prevention, NULL, HOT_KEY, 200).detection_messages;
    ck_assert_uint_le(large, 11 * small);
}
END_TEST

/* Every waiter hears of every hand-off, but not of every other waiter's attempt. */
START_TEST(a_hot_key_is_quadratic_under_prevention_among_old_sites)
{
    uint64_t all = (1 << SITES) - 1;
    uint64_t with = measure_among(all, &strategy_prevention, NULL, HOT_KEY, 50).detection_messages;
    uint64_t without =
        measure_among(all, &strategy_prevention, "refuse-taken", HOT_KEY, 50).detection_messages;
    ck_assert_uint_le(with, 15 * 50 * 50);
    ck_assert_uint_gt(without, 3 * with);
}
END_TEST

START_TEST(probe_sends_nothing_while_nobody_waits)
{
    struct sim_config config = {.strategy = &strategy_probe, .site_count = SITES};
    struct sim_workload alone = {.users = 1, .keys = 100, .locks_per_txn = 16, .commits = 20};
    struct sim_result result = {0};
    ck_assert(sim_run_workload(&config, &alone, &result));
    ck_assert_uint_eq(result.detection_messages, 0);
    ck_assert_uint_eq(result.peak_detection_bytes, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, filling_and_draining_a_hot_key_is_linear, 0, COUNT_OF(detecting));
    tcase_add_test(tests, a_hot_key_is_quadratic_without_withholding);
    tcase_add_loop_test(tests, waiters_that_hold_nothing_are_nearly_free, 0, COUNT_OF(detecting));
    tcase_add_loop_test(tests, a_chain_is_at_worst_quadratic, 0, COUNT_OF(detecting));
    tcase_add_test(tests, a_hot_key_is_linear_under_prevention);
    tcase_add_test(tests, a_hot_key_is_quadratic_under_prevention_among_old_sites);
    tcase_add_test(tests, probe_sends_nothing_while_nobody_waits);
}
