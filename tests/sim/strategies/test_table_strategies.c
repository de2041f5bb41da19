/* The strategies that gather edges into tables, against their papers. */
#include "core/state.h"
#include "sim/runs.h"
#include "strategy/registry.h"
#include "strategy/tables/rows.h"
#include "suite.h"

static const struct sim_config variants[] = {
    {.strategy = &strategy_continuous},
    {.strategy = &strategy_periodic},
    {.strategy = &strategy_periodic, .walk_by_counter = true},
    {.strategy = &strategy_central},
    {.strategy = &strategy_local_global},
    {.strategy = &strategy_path_pushing},
};

/* How many of those, from the first, send every change to one detector. */
enum {
    WITH_ONE_DETECTOR = 3
};

/* Transactions are named by capitals. Each holds the key of the same letter, at its home. */
static struct sim *sim;
static struct sim_client *clients['Z' + 1];

static void open_cluster(struct sim_config config, size_t site_count)
{
    config.site_count = site_count;
    sim = sim_create(&config);
}

static void close_cluster(void)
{
    ck_assert_msg(sim_finish(sim), "%s", sim_result(sim)->failure.text);
    sim_destroy(sim);
}

static void settle(void)
{
    ck_assert_msg(sim_settle(sim), "%s", sim_result(sim)->failure.text);
}

static void add_holder(int name, site_id home, int priority)
{
    char word[] = {(char)name, '\0'};
    clients[name] = sim_add_client(sim, word, home);
    sim_place(sim, word, home);
    sim_do(clients[name], "begin -p %d", priority);
    sim_drain(sim);
    sim_do(clients[name], "lock %s", word);
    sim_drain(sim);
}

/* The first is the oldest, and the sites take them in turn. */
static void add_holders(const char *names, size_t site_count)
{
    for (size_t i = 0; names[i]; i++)
        add_holder(names[i], i % site_count, 0);
}

/* From "AB BC": A waits for B, and B for C. */
static void add_waits(const char *waits)
{
    for (size_t at = 0; at < strlen(waits); at += 3)
        sim_do(clients[(int)waits[at]], "lock %c", waits[at + 1]);
}

static bool is_victim(int name)
{
    return !sim_is_waiting(clients[name]) && sim_outcome(clients[name]) == STATUS_DEADLOCK;
}

START_TEST(gehlot_table_1_costs_the_younger_its_request)
{
    open_cluster(variants[_i], 2);
    add_holders("AB", 2);
    add_waits("AB BA");
    settle();
    ck_assert(is_victim('B') && sim_is_waiting(clients['A']));
    close_cluster();
}
END_TEST

static int lowest_of(const char *members, const int *priorities)
{
    int lowest = (unsigned char)*members;
    for (; *members; members++)
        lowest = priorities[*members - 'A'] < priorities[lowest - 'A'] ? *members : lowest;
    return lowest;
}

/* Site 2 has a cycle of its own, which shares I and F with one across both sites. */
static void play_gehlot_figure_4(const struct sim_config *config, const int *priorities)
{
    open_cluster(*config, 2);
    for (int name = 'A'; name <= 'I'; name++)
        add_holder(name, name >= 'F', priorities[name - 'A']);
    add_waits("AB BC CD DE EI GH HI IF");
    sim_do(clients['F'], "lock G D");
    settle();

    int local = lowest_of("IFGH", priorities), global = lowest_of("DEIF", priorities);
    for (int name = 'A'; name <= 'I'; name++)
        ck_assert(name == local || name == global || !is_victim(name));
    ck_assert(is_victim(local) || is_victim('I') || is_victim('F'));
    ck_assert(is_victim(global) || is_victim('I') || is_victim('F'));
    close_cluster();
}

START_TEST(gehlot_figure_4_is_broken_in_any_order_of_priorities)
{
    uint64_t random = test_seed();
    int priorities[] = {1, 2, 3, 4, 5, 6, 7, 8, 9};
    int orders = variants[_i].strategy == &strategy_local_global ? 200 : 25;
    for (int order = 0; order < orders; order++) {
        for (size_t i = COUNT_OF(priorities); i > 1; i--) {
            size_t other = random_below(&random, i);
            int swapped = priorities[other];
            priorities[other] = priorities[i - 1];
            priorities[i - 1] = swapped;
        }
        play_gehlot_figure_4(&variants[_i], priorities);
    }
}
END_TEST

START_TEST(chin_figure_1_spares_those_behind_the_cycle)
{
    open_cluster(variants[_i], 3);
    add_holders("BCDAZ", 3);
    add_waits("ZA AB BC CD DB");
    settle();
    ck_assert(is_victim('D'));
    ck_assert_uint_eq(sim_result(sim)->victims, 1);
    close_cluster();
}
END_TEST

START_TEST(nothing_is_sent_and_no_timer_set_while_nobody_waits)
{
    open_cluster(variants[_i], 3);
    add_holders("ABC", 3);
    sim_do(clients['A'], "lock x y z");
    sim_run_for(sim, SECOND_US);
    ck_assert_uint_eq(sim_result(sim)->detection_messages, 0);

    add_waits("AB BC CA");
    ck_assert(sim_finish(sim));
    sim_run_for(sim, SECOND_US);
    uint64_t sent = sim_result(sim)->detection_messages;
    for (site_id site = 0; site < 3; site++)
        ck_assert(!timer_is_set(&sim_site(sim, site)->detection.wake));
    sim_run_for(sim, 5 * SECOND_US);
    ck_assert_uint_eq(sim_result(sim)->detection_messages, sent);
    sim_destroy(sim);
}
END_TEST

START_TEST(a_wait_that_does_not_change_costs_nothing_more)
{
    open_cluster(variants[_i], 3);
    add_holders("ABC", 3);
    add_waits("AB BC");
    sim_run_for(sim, SECOND_US);
    uint64_t sent = sim_result(sim)->detection_messages;
    sim_run_for(sim, 5 * SECOND_US);
    ck_assert_uint_eq(sim_result(sim)->detection_messages, sent);
    close_cluster();
}
END_TEST

/* Tells the detector that a transaction which no home knows holds B's key and waits for A's. */
static void report_phantom(bool gone)
{
    struct txn phantom = {.session = 1, .number = 1, .priority = 1, .home = 1};
    struct row rows[] = {
        {.claim = {phantom, 1}, .key = bytes_of("s2/B"), .kind = gone ? ROW_LEAVES : ROW_HOLDS},
        {.claim = {phantom, 2}, .key = bytes_of("s1/A"), .kind = gone ? ROW_LEAVES : ROW_QUEUES}};
    struct site *detector = sim_site(sim, 0);
    site_receive(detector, 1,
                 &(struct message){.kind = MESSAGE_EDGES,
                                   .era = detector->runtime.era,
                                   .table = {.rows = rows, .row_count = COUNT_OF(rows)}});
}

/* A is on both cycles, and the false one comes first, as its members are older. */
START_TEST(a_false_cycle_that_stays_neither_spins_nor_hides_a_real_one)
{
    open_cluster(variants[_i], 3);
    add_holders("ABC", 3);
    report_phantom(false);
    add_waits("CA AB");
    sim_run_for(sim, SECOND_US);
    uint64_t periods = SECOND_US / sim_site(sim, 0)->runtime.config.detect_interval_us;
    ck_assert_uint_gt(sim_result(sim)->refuted, 0);
    ck_assert_uint_le(sim_result(sim)->refuted, periods);

    add_waits("BA");
    sim_run_for(sim, SECOND_US);
    ck_assert(is_victim('B'));
    report_phantom(true);
    close_cluster();
}
END_TEST

START_TEST(a_round_of_central_takes_fewer_than_4n_messages)
{
    size_t n = _i;
    open_cluster((struct sim_config){.strategy = &strategy_central}, n);
    add_holders("ABCDEFGHI", n);
    add_waits("AB BC CD DE EF FG GH HI IA");
    settle();
    ck_assert(is_victim('I'));
    const uint64_t *messages = sim_result(sim)->messages;
    uint64_t rounds = messages[MESSAGE_COLLECT] / n;
    ck_assert_uint_ge(rounds, 1);
    ck_assert_uint_eq(messages[MESSAGE_TABLE], n * rounds);
    ck_assert_uint_le(messages[MESSAGE_TURN], n * rounds);
    close_cluster();
}
END_TEST

/* B has given up its wait for A, but the news is slow to reach the owner. */
START_TEST(central_trusts_no_edge_that_the_waiter_denies)
{
    enum {
        SLOW = 200 * MILLISECOND_US
    };
    const int64_t delays_us[] = {0, 100, 100, 100, 0, 100, SLOW, 100, 0};
    open_cluster((struct sim_config){.strategy = &strategy_central, .delays_us = delays_us}, 3);
    add_holder('A', 0, 0);
    add_holder('B', 2, 0);
    sim_place(sim, "x", 1);
    sim_do(clients['B'], "lock x");
    sim_drain(sim);
    add_waits("BA");
    sim_run_for(sim, SLOW + MILLISECOND_US);
    sim_cancel(clients['B']);
    sim_do(clients['A'], "lock x");
    settle();
    ck_assert_uint_ge(sim_result(sim)->messages[MESSAGE_COLLECT], 3);
    ck_assert_uint_eq(sim_result(sim)->messages[MESSAGE_ABORT], 0);
    close_cluster();
}
END_TEST

START_TEST(local_global_keeps_a_local_cycle_to_its_site)
{
    open_cluster((struct sim_config){.strategy = &strategy_local_global}, 2);
    add_holder('A', 1, 0);
    add_holder('B', 1, 0);
    add_waits("AB BA");
    sim_run_for(sim, MILLISECOND_US);
    ck_assert(is_victim('B'));
    settle();
    ck_assert_uint_eq(sim_result(sim)->remote_detection_messages, 0);
    close_cluster();
}
END_TEST

START_TEST(paths_are_pushed_only_from_older_to_younger)
{
    open_cluster((struct sim_config){.strategy = &strategy_path_pushing}, 3);
    add_holders("ABC", 3);
    add_waits(_i ? "AB BC" : "CB BA");
    settle();
    ck_assert_uint_eq(sim_result(sim)->messages[MESSAGE_PATH], _i);
    close_cluster();
}
END_TEST

START_TEST(path_pushing_names_false_deadlocks_and_resolution_stops_them)
{
    struct sim_config config = {
        .strategy = &strategy_path_pushing, .seed = test_seed(), .site_count = 4, .uneven = true};
    struct sim_workload workload = {.users = 20, .keys = 40, .locks_per_txn = 4, .commits = 300};
    struct sim_result result;
    ck_assert_msg(sim_run_workload(&config, &workload, &result), "%s", result.failure.text);
    ck_assert_uint_gt(result.refuted, 0);
    ck_assert_uint_gt(result.victims, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    int all = COUNT_OF(variants);
    tcase_add_loop_test(tests, gehlot_table_1_costs_the_younger_its_request, 0, all);
    tcase_add_loop_test(tests, gehlot_figure_4_is_broken_in_any_order_of_priorities, 0, all);
    tcase_add_loop_test(tests, chin_figure_1_spares_those_behind_the_cycle, 0, all);
    tcase_add_loop_test(tests, nothing_is_sent_and_no_timer_set_while_nobody_waits, 0, all);
    tcase_add_loop_test(tests, a_wait_that_does_not_change_costs_nothing_more, 0, all);
    tcase_add_loop_test(tests, a_false_cycle_that_stays_neither_spins_nor_hides_a_real_one, 0,
                        WITH_ONE_DETECTOR);
    tcase_add_loop_test(tests, a_round_of_central_takes_fewer_than_4n_messages, 1, 10);
    tcase_add_test(tests, central_trusts_no_edge_that_the_waiter_denies);
    tcase_add_test(tests, local_global_keeps_a_local_cycle_to_its_site);
    tcase_add_loop_test(tests, paths_are_pushed_only_from_older_to_younger, 0, 2);
    tcase_add_test(tests, path_pushing_names_false_deadlocks_and_resolution_stops_them);
}
