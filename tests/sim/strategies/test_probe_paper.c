/* The results of Choudhary, Kohler, Stankovic and Towsley: as printed, and under `probe`. */
#include "scenes.h"

static void assert_passes(const char *schedule, const struct strategy *strategy)
{
    struct sim_result result = scene_play(schedule, strategy, NULL);
    ck_assert_msg(sim_passed(&result), "%s, %s: %s", schedule, strategy->name, result.failure.text);
}

static void assert_fails(const char *schedule, const struct strategy *strategy,
                         const char *omitted_rule, enum sim_violation violation)
{
    struct sim_result result = scene_play(schedule, strategy, omitted_rule);
    ck_assert_msg(result.violations[violation] > 0, "%s, %s: expected %s, got \"%s\"", schedule,
                  strategy->name, sim_violation_name(violation), result.failure.text);
    assert_passes(schedule, &strategy_probe);
}

START_TEST(the_original_misses_the_deadlock_of_figure_1)
{
    assert_fails("probe-figure-1", &strategy_sinha_1985, NULL, SIM_MISSED);
    assert_passes("probe-figure-1", &strategy_choudhary_1989);
}
END_TEST

/* Its victim has ended by then, so the false deadlock shows only as a second abort signal. */
START_TEST(the_original_declares_a_false_deadlock_in_figure_2)
{
    struct sim_result original = scene_play("probe-figure-2", &strategy_sinha_1985, NULL);
    struct sim_result repaired = scene_play("probe-figure-2", &strategy_probe, NULL);
    ck_assert_uint_eq(original.victims, 1);
    ck_assert_uint_eq(original.messages[MESSAGE_SIGNAL], 2);
    ck_assert(sim_passed(&repaired));
    ck_assert_uint_eq(repaired.messages[MESSAGE_TRACE], 1);
}
END_TEST

START_TEST(the_original_refuses_a_false_victim_in_figure_3)
{
    assert_fails("probe-figure-3", &strategy_sinha_1985, NULL, SIM_FALSE_VICTIM);
}
END_TEST

/* The figure is about the purge that the fix brings in, which the original does not have. */
START_TEST(purging_without_retransmitting_misses_the_deadlock_of_figure_4)
{
    assert_fails("probe-figure-4", &strategy_choudhary_1989, "retransmit", SIM_MISSED);
    assert_passes("probe-figure-4", &strategy_sinha_1985);
}
END_TEST

START_TEST(the_printed_fix_misses_a_deadlock)
{
    assert_fails("probe-missed-as-printed", &strategy_choudhary_1989, NULL, SIM_MISSED);
}
END_TEST

START_TEST(the_printed_fix_sends_messages_for_ever)
{
    assert_fails("probe-livelock-as-printed", &strategy_choudhary_1989, NULL, SIM_LIVELOCK);
}
END_TEST

/* On two sites, many victims wait for a key of their own home. */
START_TEST(the_printed_fix_breaks_deadlocks_of_two)
{
    struct sim_config config = {
        .strategy = &strategy_choudhary_1989, .seed = test_seed(), .site_count = 2};
    struct sim_workload workload = {.users = 2, .keys = 20, .locks_per_txn = 4, .commits = 200};
    struct sim_result result = {0};
    ck_assert_msg(sim_run_workload(&config, &workload, &result), "%s", result.failure.text);
    ck_assert_uint_gt(result.victims, 0);
}
END_TEST

static struct sim_result run_workload(size_t users, bool sorted)
{
    struct sim_config config = {.strategy = &strategy_probe, .seed = test_seed(), .site_count = 5};
    struct sim_workload workload = {
        .users = users, .keys = 5000, .locks_per_txn = 16, .sorted = sorted, .commits = 600};
    struct sim_result result = {0};
    ck_assert_msg(sim_run_workload(&config, &workload, &result), "%s", result.failure.text);
    return result;
}

START_TEST(the_workload_costs_under_150_messages_a_commit_from_2_to_200_users)
{
    static const size_t users[] = {2, 50, 200};
    struct sim_result result = {0};
    for (size_t i = 0; i < COUNT_OF(users); i++) {
        uint64_t fewer_conflicts = result.conflicts;
        result = run_workload(users[i], false);
        ck_assert_uint_gt(result.conflicts, fewer_conflicts);
        ck_assert_uint_lt(result.detection_messages, 150 * result.commits);
    }
    ck_assert_uint_gt(result.victims, 0);
}
END_TEST

START_TEST(sorted_keys_cost_no_victim)
{
    struct sim_result result = run_workload(200, true);
    ck_assert_uint_gt(result.conflicts, 0);
    ck_assert_uint_eq(result.victims + result.retries, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_original_misses_the_deadlock_of_figure_1);
    tcase_add_test(tests, the_original_declares_a_false_deadlock_in_figure_2);
    tcase_add_test(tests, the_original_refuses_a_false_victim_in_figure_3);
    tcase_add_test(tests, purging_without_retransmitting_misses_the_deadlock_of_figure_4);
    tcase_add_test(tests, the_printed_fix_misses_a_deadlock);
    tcase_add_test(tests, the_printed_fix_sends_messages_for_ever);
    tcase_add_test(tests, the_printed_fix_breaks_deadlocks_of_two);
    tcase_add_test(tests, the_workload_costs_under_150_messages_a_commit_from_2_to_200_users);
    tcase_add_test(tests, sorted_keys_cost_no_victim);
}
