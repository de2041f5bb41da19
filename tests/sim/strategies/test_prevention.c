/* Prevention by declared lists, and the results of Maryanski. */
#include "scenes.h"
#include "sim/world/client.h"
#include "sim/world/node.h"

enum {
    LINK_US = 100,
    ONLY_LOOKS = 7 /* as `old_sites`: every request looks before it marks, as in the paper */
};

static bool is_granted(const struct sim_client *client)
{
    return !sim_is_waiting(client) && sim_outcome(client) == STATUS_OK;
}

static struct sim_client *declaring(struct sim *sim, size_t number, site_id home, const char *keys)
{
    struct sim_client *client = scene_begin(sim, number, home);
    sim_do(client, "declare %s", keys);
    sim_drain(sim);
    return client;
}

static struct sim *create_with(const char *omitted_rule, uint64_t old_sites)
{
    return sim_create(&(struct sim_config){.strategy = &strategy_prevention,
                                           .omitted_rule = omitted_rule,
                                           .site_count = 3,
                                           .old_sites = old_sites,
                                           .link_delay_us = LINK_US});
}

static struct sim *create(const char *omitted_rule)
{
    struct sim *sim = create_with(omitted_rule, 0);
    sim_run_for(sim, 5 * MILLISECOND_US); /* for the muster */
    return sim;
}

/* A task asks for its second record at time 10 or later, and then works for 5. */
struct task {
    const char *records[2];
    struct sim_client *client;
    size_t asked, granted;
    int64_t next_at;
};

static void step_task(struct task *task, size_t number, int64_t now, struct text *grants)
{
    if (task->granted < task->asked && is_granted(task->client)) {
        text_printf(grants, " T%zu:%s", number, task->records[task->granted++]);
        task->next_at = task->granted == 1 ? later(now, 10) : now + 5;
    }
    if (now != task->next_at)
        return;
    if (task->asked < 2)
        sim_do(task->client, "lock %s", task->records[task->asked++]);
    else
        sim_do(task->client, "commit");
}

static void play_example_4(uint64_t old_sites, struct text *grants)
{
    enum {
        UNIT_US = 1000
    };
    static const int64_t delays_us[] = {0, 2000, 3000, 2000, 0, 1000, 3000, 1000, 0};
    struct sim *sim = sim_create(&(struct sim_config){.strategy = &strategy_prevention,
                                                      .site_count = 3,
                                                      .delays_us = delays_us,
                                                      .old_sites = old_sites});
    struct task tasks[] = {
        {.records = {"r1", "r3"}}, {.records = {"r7", "r1"}}, {.records = {"r3", "r7"}}};
    for (size_t i = 0; i < COUNT_OF(tasks); i++)
        sim_place(sim, tasks[i].records[0], i);
    for (size_t i = 0; i < COUNT_OF(tasks); i++) {
        tasks[i].client = scene_begin(sim, i + 1, i);
        sim_do(tasks[i].client, "declare %s %s", tasks[i].records[0], tasks[i].records[1]);
        sim_drain(sim);
    }
    for (int64_t now = 0; now < 100; now++, sim_run_for(sim, UNIT_US))
        for (size_t i = 0; i < COUNT_OF(tasks); i++)
            step_task(&tasks[i], i + 1, now, grants);
    scene_finish(sim);
    sim_destroy(sim);
}

START_TEST(example_4_is_granted_in_the_papers_order)
{
    struct text grants = {0};
    play_example_4(ONLY_LOOKS, &grants);
    ck_assert_str_eq(text_string(&grants), " T1:r1 T2:r7 T1:r3 T2:r1 T3:r3 T3:r7");
    text_free(&grants);
}
END_TEST

/* The third task is nearest to its records, and has marked one before the others have enrolled. */
START_TEST(with_early_marks_example_4_is_granted_in_the_order_of_arrival)
{
    struct text grants = {0};
    play_example_4(0, &grants);
    ck_assert_str_eq(text_string(&grants), " T3:r3 T3:r7 T1:r1 T2:r7 T1:r3 T2:r1");
    text_free(&grants);
}
END_TEST

/* Whether the last member of the ring gets its first key, which makes a deadlock certain. */
static bool ring_of_four_closes(const char *omitted_rule)
{
    static const char *const lists[] = {"a b", "b c", "c d", "d a"};
    struct sim *sim = create(omitted_rule);
    struct sim_client *clients[COUNT_OF(lists)];
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        clients[i] = declaring(sim, i, i % 3, lists[i]);
        sim_do(clients[i], "lock %c", lists[i][0]);
        sim_drain(sim);
        ck_assert(i == 3 || is_granted(clients[i]));
    }
    bool closed = is_granted(clients[3]);
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        if (is_granted(clients[i]))
            sim_do(clients[i], "lock %c", lists[i][2]);
    ck_assert(sim_finish(sim) == !closed);
    ck_assert_uint_eq(sim_result(sim)->victims, 0);
    sim_destroy(sim);
    return closed;
}

START_TEST(the_ring_of_four_is_prevented_by_looking_beyond_neighbours)
{
    ck_assert(!ring_of_four_closes(NULL));
    ck_assert(ring_of_four_closes("transitive"));
}
END_TEST

START_TEST(a_try_for_a_free_but_unsafe_key_is_busy_until_the_commit)
{
    struct sim *sim = create(NULL);
    struct sim_client *first = declaring(sim, 0, 0, "a b"), *second = declaring(sim, 1, 1, "a b");
    scene_do(sim, first, "lock a");
    scene_do(sim, second, "lock -n b");
    ck_assert_int_eq(sim_outcome(second), STATUS_BUSY);
    scene_do(sim, first, "commit");
    scene_do(sim, second, "lock -n b");
    ck_assert(is_granted(second));
    scene_finish(sim);
    sim_destroy(sim);
}
END_TEST

static bool reader_overtakes_older_writer(const char *omitted_rule)
{
    struct sim *sim = create(omitted_rule);
    struct sim_client *holder = declaring(sim, 0, 0, "-s a"), *writer = declaring(sim, 1, 1, "a");
    struct sim_client *reader = declaring(sim, 2, 2, "-s a");
    scene_do(sim, holder, "lock -s a");
    scene_do(sim, writer, "lock a");
    scene_do(sim, reader, "lock -s a");
    bool overtook = is_granted(reader);
    sim_destroy(sim);
    return overtook;
}

START_TEST(newcomers_cannot_starve_a_writer)
{
    ck_assert(!reader_overtakes_older_writer(NULL));
    ck_assert(reader_overtakes_older_writer("bar"));
}
END_TEST

/* Two transactions on two sites have both declared a and b. They must never hold one each. */
struct rivals {
    struct sim *sim;
    struct sim_client *older, *younger;
};

static struct rivals create_rivals(const char *omitted_rule, site_id owner_of_b)
{
    struct rivals rivals = {.sim = create_with(omitted_rule, ONLY_LOOKS)};
    sim_place(rivals.sim, "a", 0);
    sim_place(rivals.sim, "b", owner_of_b);
    rivals.older = declaring(rivals.sim, 0, 0, "a b");
    rivals.younger = declaring(rivals.sim, 1, 1, "a b c");
    /* Holding something, it does not stand back for the older one. */
    scene_do(rivals.sim, rivals.younger, "lock c");
    return rivals;
}

static bool hold_one_each(struct rivals rivals)
{
    sim_drain(rivals.sim);
    bool both = is_granted(rivals.older) && is_granted(rivals.younger);
    scene_finish(rivals.sim);
    sim_destroy(rivals.sim);
    return both;
}

static bool simultaneous_requests_both_pass(const char *omitted_rule)
{
    struct rivals rivals = create_rivals(omitted_rule, 1);
    sim_do(rivals.older, "lock a");
    sim_do(rivals.younger, "lock b");
    return hold_one_each(rivals);
}

START_TEST(looking_again_sees_a_mark_that_was_placed_meanwhile)
{
    ck_assert(!simultaneous_requests_both_pass(NULL));
    ck_assert(simultaneous_requests_both_pass("look-again"));
}
END_TEST

/* The younger one's second look passes b's owner after five link delays, and its LOCK after seven.
 */
static bool older_passes_a_mark_about_to_be_firm(const char *omitted_rule)
{
    struct rivals rivals = create_rivals(omitted_rule, 0);
    sim_do(rivals.younger, "lock b");
    sim_run_for(rivals.sim, 6 * LINK_US);
    sim_do(rivals.older, "lock a");
    return hold_one_each(rivals);
}

START_TEST(a_younger_tentative_mark_is_waited_for)
{
    ck_assert(!older_passes_a_mark_about_to_be_firm(NULL));
    ck_assert(older_passes_a_mark_about_to_be_firm("count-younger"));
}
END_TEST

/* A third site starts a new era, and b's owner hears of it before the holder's home does. */
static bool passes_a_holder_without_a_mark(const char *omitted_rule)
{
    struct rivals rivals = create_rivals(omitted_rule, 0);
    scene_do(rivals.sim, rivals.younger, "lock b");
    struct site *owner = sim_site(rivals.sim, 0);
    site_receive(owner, 2, &(struct message){.kind = MESSAGE_ERA, .era = owner->runtime.era + 1});
    sim_do(rivals.older, "lock a");
    return hold_one_each(rivals);
}

START_TEST(a_holder_whose_list_is_unknown_makes_everything_unsafe)
{
    ck_assert(!passes_a_holder_without_a_mark(NULL));
    ck_assert(passes_a_holder_without_a_mark("strangers"));
}
END_TEST

/* Whether the second of two who have both declared a and b gets its first key too. */
static bool both_begin(const char *omitted_rule)
{
    struct sim *sim = create(omitted_rule);
    struct sim_client *first = declaring(sim, 0, 0, "a b"), *second = declaring(sim, 1, 1, "a b");
    scene_do(sim, first, "lock a");
    scene_do(sim, second, "lock b");
    bool both = is_granted(first) && is_granted(second);
    sim_destroy(sim);
    return both;
}

START_TEST(a_key_that_another_has_declared_takes_a_look)
{
    ck_assert(!both_begin(NULL));
    ck_assert(both_begin("enrolled"));
}
END_TEST

/* The holder's home restarts, so the new era has no list of it. It may yet resume and ask for b. */
static bool passes_a_holder_without_a_home(const char *omitted_rule)
{
    struct sim *sim = create(omitted_rule);
    sim_place(sim, "a", 0);
    sim_place(sim, "b", 0);
    struct sim_client *holder = declaring(sim, 0, 2, "a b"), *rival = declaring(sim, 1, 1, "a b");
    scene_do(sim, holder, "lock a");
    client_stop(holder, false);
    node_stop(&sim->nodes[2], NODE_KILLED, MILLISECOND_US);
    sim_run_for(sim, 300 * MILLISECOND_US);
    scene_do(sim, rival, "lock b");
    bool passed = is_granted(rival);
    sim_destroy(sim);
    return passed;
}

START_TEST(no_key_counts_as_undeclared_while_a_list_may_be_missing)
{
    ck_assert(!passes_a_holder_without_a_home(NULL));
    ck_assert(passes_a_holder_without_a_home("muster"));
}
END_TEST

static uint64_t messages_a_commit(struct sim_workload workload)
{
    struct sim_result result;
    ck_assert(sim_run_workload(&(struct sim_config){.strategy = &strategy_prevention,
                                                    .site_count = 5,
                                                    .link_delay_us = LINK_US,
                                                    .seed = 1,
                                                    .trust_victims = true},
                               &workload, &result));
    return result.detection_messages / result.commits;
}

START_TEST(the_usual_workload_takes_few_messages)
{
    ck_assert_uint_le(messages_a_commit((struct sim_workload){.users = 50,
                                                              .keys = 5000,
                                                              .locks_per_txn = 16,
                                                              .commits = 200,
                                                              .work_us = MILLISECOND_US}),
                      250);
}
END_TEST

START_TEST(a_hot_key_costs_the_same_however_many_wait)
{
    struct sim_workload few = {.users = 4, .keys = 1, .locks_per_txn = 1, .commits = 400},
                        many = few;
    many.users = 400;
    ck_assert_uint_eq(messages_a_commit(many), messages_a_commit(few));
}
END_TEST

START_TEST(a_look_does_not_pay_for_the_requests_that_needed_none)
{
    struct sim *sim = create(NULL);
    struct sim_client *busy = sim_add_client(sim, "busy", 0);
    for (int i = 0; i < 500; i++) {
        scene_do(sim, busy, "declare c");
        scene_do(sim, busy, "lock c");
        scene_do(sim, busy, "commit");
    }
    struct sim_client *first = declaring(sim, 0, 1, "a b"), *second = declaring(sim, 1, 0, "b c");
    scene_do(sim, first, "lock a");
    int64_t asked_us = sim_now_us(sim);
    scene_do(sim, second, "lock b");
    ck_assert(is_granted(second) && sim_answered_us(second) - asked_us <= 12 * LINK_US);
    scene_finish(sim);
    sim_destroy(sim);
}
END_TEST

/* Holders who want one of two keys cannot wait in a lobby, so each watches both. */
START_TEST(too_many_watchers_are_answered_limit_at_once)
{
    struct sim *sim = sim_create(&(struct sim_config){
        .strategy = &strategy_prevention, .site_count = 3, .trust_victims = true});
    sim->oracle.expects_limits = true;
    struct sim_client *holder = declaring(sim, 0, 0, "a b");
    scene_do(sim, holder, "lock a b");
    struct sim_client *waiters[260];
    for (size_t i = 0; i < COUNT_OF(waiters); i++) {
        waiters[i] = declaring(sim, i + 1, i % 3, "a b");
        sim_do(waiters[i], "declare own%zu", i);
        sim_drain(sim);
        sim_do(waiters[i], "lock own%zu", i);
        sim_run_for(sim, 2 * MILLISECOND_US);
    }
    size_t refused = 0;
    for (size_t i = 0; i < COUNT_OF(waiters); i++) {
        sim_do(waiters[i], "lock -k 1 a b");
        sim_run_for(sim, 2 * MILLISECOND_US);
        refused += !sim_is_waiting(waiters[i]) && sim_outcome(waiters[i]) == STATUS_LIMIT;
    }
    ck_assert_uint_eq(refused, 4);
    sim_destroy(sim);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_look_does_not_pay_for_the_requests_that_needed_none);
    tcase_add_test(tests, too_many_watchers_are_answered_limit_at_once);
    tcase_add_test(tests, with_early_marks_example_4_is_granted_in_the_order_of_arrival);
    tcase_add_test(tests, a_key_that_another_has_declared_takes_a_look);
    tcase_add_test(tests, no_key_counts_as_undeclared_while_a_list_may_be_missing);
    tcase_add_test(tests, the_usual_workload_takes_few_messages);
    tcase_add_test(tests, a_hot_key_costs_the_same_however_many_wait);
    tcase_add_test(tests, looking_again_sees_a_mark_that_was_placed_meanwhile);
    tcase_add_test(tests, a_younger_tentative_mark_is_waited_for);
    tcase_add_test(tests, a_holder_whose_list_is_unknown_makes_everything_unsafe);
    tcase_add_test(tests, example_4_is_granted_in_the_papers_order);
    tcase_add_test(tests, the_ring_of_four_is_prevented_by_looking_beyond_neighbours);
    tcase_add_test(tests, a_try_for_a_free_but_unsafe_key_is_busy_until_the_commit);
    tcase_add_test(tests, newcomers_cannot_starve_a_writer);
}
