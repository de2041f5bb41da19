/* The scripted world and the workload. */
#include "sim/runs.h"
#include "sound.h"
#include "suite.h"

START_TEST(each_direction_of_a_link_takes_its_own_delay)
{
    static const int64_t delays_us[] = {0, 300, 5000, 0};
    struct sim *sim = sim_create(&(struct sim_config){
        .strategy = strategy_find("probe"),
        .site_count = 2,
        .delays_us = delays_us,
        .client_delay_us = 10,
    });
    struct sim_client *client = sim_add_client(sim, "A", 0);
    sim_place(sim, "far", 1);
    int64_t began_us = sim_now_us(sim);
    sim_do(client, "lock far");
    ck_assert(sim_is_waiting(client));
    sim_drain(sim);
    ck_assert_int_eq(sim_outcome(client), STATUS_OK);
    ck_assert_int_eq(sim_answered_us(client) - began_us, 10 + 300 + 5000 + 10);
    ck_assert_uint_gt(sim_token(client, "far"), 0);
    ck_assert_uint_eq(sim_site(sim, 1)->owner.held_count, 1);
    ck_assert_uint_eq(sim_result(sim)->messages[MESSAGE_REQUEST], 1);
    ck_assert(sim_finish(sim));
    ck_assert_uint_eq(sim_token(client, "far"), 0);
    sim_destroy(sim);
}
END_TEST

START_TEST(a_lock_outlasts_many_leases_and_a_wait_can_be_cancelled)
{
    struct sim *sim = sim_create(&(struct sim_config){
        .strategy = strategy_find("probe"), .site_count = 3, .coordinated = _i});
    struct sim_client *a = sim_add_client(sim, "A", 0), *b = sim_add_client(sim, "B", 1);
    sim_place(sim, "x", 2);
    sim_do(a, "lock x");
    sim_drain(sim);
    sim_do(b, "lock x");
    sim_run_for(sim, 60 * SECOND_US);
    ck_assert(sim_is_waiting(b));
    sim_cancel(b);
    ck_assert(sim_settle(sim));
    ck_assert_int_eq(sim_outcome(b), STATUS_CANCELLED);
    ck_assert(sim_finish(sim));
    sim_destroy(sim);
}
END_TEST

static const struct sim_workload crowded = {
    .users = 12,
    .keys = 60,
    .locks_per_txn = 5,
    .readers = 0.25,
    .commits = 60,
    .work_us = 100,
};

static struct sim_result run(const struct strategy *strategy, const struct sim_workload *workload)
{
    struct sim_config config = {
        .strategy = strategy, .seed = test_seed(), .site_count = 3, .count_bytes = true};
    struct sim_result result;
    sim_run_workload(&config, workload, &result);
    ck_assert_uint_eq(result.commits, workload->commits);
    return result;
}

START_TEST(every_strategy_finishes_the_workload)
{
    for (size_t turn = 0; turn < sound_count(); turn++) {
        const struct strategy *strategy = sound_strategy(turn);
        struct sim_result result = run(strategy, &crowded);
        ck_assert_msg(sim_passed(&result), "%s, %s", strategy->name, result.failure.text);
        ck_assert_int_eq(result.victims > 0, !strategy->orders_grants);
        ck_assert_uint_eq(result.breaks, result.victims + result.retries + result.promotions);
        ck_assert_uint_gt(result.detection_bytes, result.remote_detection_messages);
        ck_assert_uint_gt(result.peak_detection_bytes, 0);
    }
}
END_TEST

START_TEST(sorted_keys_cost_no_victim)
{
    struct sim_workload sorted = crowded;
    sorted.sorted = true;
    struct sim_result result = run(strategy_find("probe"), &sorted);
    ck_assert(sim_passed(&result));
    ck_assert_uint_gt(result.conflicts, 0);
    ck_assert_uint_eq(result.victims + result.retries + result.promotions, 0);
}
END_TEST

START_TEST(without_detection_deadlocks_count_as_missed_with_or_without_timeouts)
{
    struct sim_workload workload = crowded;
    workload.timeout_us = _i * 100 * MILLISECOND_US;
    struct sim_result result = run(strategy_find("none"), &workload);
    ck_assert_uint_gt(result.violations[SIM_MISSED], 0);
    ck_assert_uint_eq(result.victims + result.detection_messages, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, each_direction_of_a_link_takes_its_own_delay);
    tcase_add_loop_test(tests, a_lock_outlasts_many_leases_and_a_wait_can_be_cancelled, 0, 2);
    tcase_add_test(tests, every_strategy_finishes_the_workload);
    tcase_add_test(tests, sorted_keys_cost_no_victim);
    tcase_add_loop_test(tests, without_detection_deadlocks_count_as_missed_with_or_without_timeouts,
                        0, 2);
}
