/* The strategies that search afresh for each wait, and the results of Lu et al. */
#include "scenes.h"

enum {
    PROCESSES = 10,
    LINK_US = 100
};

/* Any one of the next `successors` keys will do, so nobody is deadlocked until all wait. */
static void wait_for_successors(struct sim_client *client, size_t number, size_t successors)
{
    struct text line = {0};
    for (size_t i = 1; i <= successors; i++)
        text_printf(&line, " k%zu", (number + i) % PROCESSES);
    sim_do(client, "lock -k 1%s", text_string(&line));
    text_free(&line);
}

/* Each process has a site and a key to itself, so only a step between two takes time. */
static void check_one_search(size_t successors, int64_t depth)
{
    struct sim *sim = sim_create(&(struct sim_config){
        .strategy = &strategy_generalized, .site_count = PROCESSES, .link_delay_us = LINK_US});
    struct sim_client *clients[PROCESSES];
    for (size_t i = 0; i < PROCESSES; i++) {
        char key[8];
        snprintf(key, sizeof key, "k%zu", i);
        sim_place(sim, key, i);
        clients[i] = scene_begin(sim, i, i);
        sim_do(clients[i], "lock %s", key);
    }
    struct sim_result before;
    int64_t asked_us = 0;
    for (size_t i = 0; i < PROCESSES; i++) {
        sim_drain(sim);
        before = *sim_result(sim);
        asked_us = sim_now_us(sim);
        wait_for_successors(clients[i], i, successors);
    }
    sim_drain(sim);
    const struct sim_client *initiator = clients[PROCESSES - 1];
    ck_assert(!sim_is_waiting(initiator) && sim_outcome(initiator) == STATUS_DEADLOCK);

    /* Each edge passes through a claim, which adds a PROBE and a REPORT to the paper's count. */
    const uint64_t *after = sim_result(sim)->messages, edges = PROCESSES * successors;
    ck_assert_uint_eq(after[MESSAGE_PROBE] - before.messages[MESSAGE_PROBE] - edges, edges);
    ck_assert_uint_eq(after[MESSAGE_REPORT] - before.messages[MESSAGE_REPORT] - edges,
                      PROCESSES - 1);
    /* The request before the search and the confirmation after it are a round trip each. */
    ck_assert_int_eq((sim_answered_us(initiator) - asked_us) / LINK_US - 4, depth + 2);
    scene_finish(sim);
    sim_destroy(sim);
}

START_TEST(a_graph_of_type_a_costs_the_papers_messages_and_delay)
{
    check_one_search(PROCESSES - 1, 1);
}
END_TEST

START_TEST(a_graph_of_type_b_costs_the_papers_messages_and_delay)
{
    check_one_search(PROCESSES / 2, 2);
}
END_TEST

static const struct strategy *const searching[] = {&strategy_edge_chasing, &strategy_generalized};

static size_t detection_bytes(const struct sim *sim)
{
    return sim_site(sim, 0)->detection.pool.bytes;
}

START_TEST(a_long_wait_forgets_the_searches_that_passed_through_it)
{
    struct sim *sim =
        sim_create(&(struct sim_config){.strategy = searching[_i], .lease_us = SECOND_US});
    struct sim_client *holder = scene_begin(sim, 0, 0), *waiter = scene_begin(sim, 1, 0);
    struct sim_client *visitor = scene_begin(sim, 2, 0);
    sim_do(holder, "lock x");
    sim_do(waiter, "lock y");
    sim_drain(sim);
    sim_do(waiter, "lock x");
    sim_drain(sim);
    size_t before = detection_bytes(sim);
    for (int i = 0; i < 50; i++) {
        sim_do(visitor, "lock y z");
        sim_drain(sim);
        sim_cancel(visitor);
        sim_drain(sim);
        sim_do(visitor, "rollback");
        sim_drain(sim);
    }
    ck_assert_uint_gt(detection_bytes(sim), before);
    sim_run_for(sim, 3 * SECOND_US);
    ck_assert(sim_is_waiting(waiter));
    ck_assert_uint_eq(detection_bytes(sim), before);
    scene_finish(sim);
    sim_destroy(sim);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_graph_of_type_a_costs_the_papers_messages_and_delay);
    tcase_add_test(tests, a_graph_of_type_b_costs_the_papers_messages_and_delay);
    tcase_add_loop_test(tests, a_long_wait_forgets_the_searches_that_passed_through_it, 0,
                        COUNT_OF(searching));
}
