/* When the backstop takes over and hands back. tests/crowds has what crowds cost under it. */
#include "core/state.h"
#include "detection/backstop/mirror.h"
#include "scenes.h"
#include "sim/runs.h"
#include "sim/world/client.h"
#include "sim/world/node.h"

enum {
    SITES = 3,
    CHAIN = 150, /* too much for probes, if each is older than the one that it waits for */
    MEMBERS_MAX = 2400
};

static const struct strategy *const detectors[] = {
    &strategy_probe,   &strategy_generalized,  &strategy_edge_chasing, &strategy_path_pushing,
    &strategy_central, &strategy_local_global, &strategy_continuous,   &strategy_periodic};

static struct sim *sim;
static struct sim_client *members[MEMBERS_MAX];

static void open_cluster(const struct strategy *strategy, uint64_t old_sites)
{
    sim = sim_create(&(struct sim_config){.strategy = strategy,
                                          .backstop = BACKSTOP_AS_NEEDED,
                                          .site_count = SITES,
                                          .old_sites = old_sites,
                                          .trust_victims = true});
}

static void close_cluster(void)
{
    ck_assert_msg(sim_passed(sim_result(sim)), "%s", sim_result(sim)->failure.text);
    sim_destroy(sim);
}

static struct sim_client *add(site_id home, const char *line)
{
    struct sim_client *client = sim_add_client(sim, "other", home);
    sim_do(client, "%s", line);
    sim_drain(sim);
    return client;
}

static void form_chain(size_t length)
{
    for (size_t i = 0; i < length; i++) {
        members[i] = scene_begin(sim, i, i % SITES);
        sim_drain(sim);
        sim_do(members[i], "lock k%zu", i);
    }
    sim_drain(sim);
    for (size_t i = 0; i + 1 < length; i++) {
        sim_do(members[i], "lock k%zu", i + 1);
        sim_run_for(sim, 100);
    }
    sim_run_for(sim, 10 * MILLISECOND_US);
}

static void reset_connection(struct sim_client *client)
{
    sim->disturbed = true;
    network_sever(&sim->network, client_end(client)->connection, 0);
}

static void cut_off(site_id one, site_id other)
{
    uint64_t a = sim->nodes[one].process.bit, b = sim->nodes[other].process.bit;
    sim->disturbed = true;
    network_cut(&sim->network, (struct cut){a, b, sim_now_us(sim) + 60 * SECOND_US});
    network_cut(&sim->network, (struct cut){b, a, sim_now_us(sim) + 60 * SECOND_US});
}

static site_id detector(void)
{
    site_id named = sim_site(sim, 0)->runtime.detector;
    ck_assert_uint_lt(named, SITES);
    return named;
}

START_TEST(it_leaves_the_papers_workload_to_the_strategy)
{
    struct sim_config config = {.strategy = detectors[_i],
                                .backstop = BACKSTOP_AS_NEEDED,
                                .site_count = 5,
                                .seed = 1,
                                .trust_victims = true};
    struct sim_workload workload = {
        .users = 50, .keys = 5000, .locks_per_txn = 16, .commits = 100, .work_us = 1000};
    struct sim_result result;
    ck_assert(sim_run_workload(&config, &workload, &result));
    ck_assert_uint_gt(result.victims, 0);
    ck_assert_uint_eq(result.takeovers, 0);
}
END_TEST

START_TEST(it_takes_over_for_a_crowd_and_hands_back_after_it)
{
    open_cluster(&strategy_probe, 0);
    form_chain(CHAIN);
    sim_run_for(sim, 5 * SECOND_US);
    for (int site = 0; site < SITES; site++)
        ck_assert_pstr_eq(site_backstop(sim_site(sim, site)), sim->nodes[detector()].process.name);
    sim_do(members[CHAIN - 1], "lock k0");
    sim_settle(sim);
    ck_assert_int_eq(sim_outcome(members[CHAIN - 1]), STATUS_DEADLOCK);

    scene_finish(sim);
    for (int site = 0; site < SITES; site++)
        ck_assert_ptr_null(site_backstop(sim_site(sim, site)));
    ck_assert_uint_eq(sim_result(sim)->takeovers, SITES);
    close_cluster();
}
END_TEST

START_TEST(beside_an_old_site_the_strategy_goes_on_and_misses_nothing)
{
    open_cluster(&strategy_probe, 1 << 2);
    form_chain(CHAIN);
    sim_do(members[CHAIN - 1], "lock k0");
    sim_settle(sim);
    ck_assert_int_eq(sim_outcome(members[CHAIN - 1]), STATUS_DEADLOCK);
    ck_assert_uint_eq(sim_result(sim)->takeovers, 0);
    close_cluster();
}
END_TEST

/* After the cut, each site in turn is the one that the other two cannot both reach. */
START_TEST(two_sites_that_reach_each_other_find_their_deadlock)
{
    open_cluster(&strategy_probe, 0);
    form_chain(CHAIN);
    site_id one = _i, other = (_i + 1) % SITES;
    sim_place(sim, "x", one);
    sim_place(sim, "y", other);
    struct sim_client *older = add(one, "lock x"), *younger = add(other, "lock y");
    cut_off(one, (_i + 2) % SITES);
    sim_run_for(sim, 4 * SECOND_US);
    detector();
    sim_do(older, "lock y");
    sim_do(younger, "lock x");
    sim_run_for(sim, 10 * MILLISECOND_US);
    ck_assert(!sim_is_waiting(younger) && sim_outcome(younger) == STATUS_DEADLOCK);
    close_cluster();
}
END_TEST

START_TEST(a_session_with_no_edge_resumes_in_the_same_era)
{
    open_cluster(detectors[_i], 0);
    form_chain(3);
    struct sim_client *flapper = add(0, "lock a b c d e f");
    uint64_t era = sim_site(sim, 0)->runtime.era, resumes = 0;
    for (size_t i = 0; i < 5; i++) {
        reset_connection(flapper);
        sim_run_for(sim, 300 * MILLISECOND_US);
    }
    for (int site = 0; site < SITES; site++) {
        ck_assert_uint_eq(sim_site(sim, site)->runtime.era, era);
        resumes += site_stats(sim_site(sim, site))->resumes;
    }
    ck_assert_uint_eq(resumes, 5);
    close_cluster();
}
END_TEST

/* Path pushing needs a period or two for each member, so no era between two resets would do. */
START_TEST(a_session_with_edges_that_keeps_resuming_puts_off_no_deadlock)
{
    enum {
        RING = 40
    };
    open_cluster(&strategy_path_pushing, 0);
    form_chain(RING);
    struct sim_client *holder = add(0, "lock wanted"), *waiter = add(1, "lock wanted");
    struct sim_client *flapper = _i ? waiter : holder;
    sim_do(members[RING - 1], "lock k0");
    for (size_t i = 0; i < 5; i++) {
        if (flapper->end)
            reset_connection(flapper);
        sim_run_for(sim, 30 * MILLISECOND_US);
    }
    ck_assert(!sim_is_waiting(members[RING - 1]));
    ck_assert_int_eq(sim_outcome(members[RING - 1]), STATUS_DEADLOCK);
    close_cluster();
}
END_TEST

START_TEST(an_owner_sends_only_so_many_rows_ahead_of_the_detector)
{
    open_cluster(&strategy_probe, 0);
    form_chain(CHAIN);
    site_id owner = (detector() + 1) % SITES;
    sim_place(sim, "hot", owner);
    for (size_t i = 0; i < ROWS_UNCOUNTED_MAX + ROWS_PER_BATCH; i++)
        add(owner, "lock -s hot");
    struct sim_client *writer = add(owner, "begin");
    const uint64_t *sent = &site_stats(sim_site(sim, owner))->sent[MESSAGE_ROWS], before = *sent;
    sim->nodes[detector()].process.paused_until_us = sim_now_us(sim) + 100 * MILLISECOND_US;
    sim_do(writer, "lock hot");
    sim_run_for(sim, 90 * MILLISECOND_US);
    ck_assert_uint_eq(*sent - before, ROWS_UNCOUNTED_MAX / ROWS_PER_BATCH);
    sim_run_for(sim, 90 * MILLISECOND_US);
    ck_assert_uint_gt(*sent - before, ROWS_UNCOUNTED_MAX / ROWS_PER_BATCH);
    close_cluster();
}
END_TEST

/* The detector has the rows of every site, which here come to more than detection's share. */
START_TEST(a_crowd_neither_passes_the_memory_limit_nor_keeps_a_bystander_out)
{
    enum {
        LENGTH = 2400
    };
    open_cluster(&strategy_probe, 0);
    sim->oracle.expects_limits = true;
    for (size_t i = 0; i < LENGTH; i++) {
        members[i] = scene_begin(sim, i, i % SITES);
        sim_drain(sim);
        sim_do(members[i], "lock k%zu a%zu b%zu", i, i, i);
    }
    sim_drain(sim);
    size_t limit = 2 * site_memory_bytes(sim_site(sim, 0)), peak = 0, refused = 0;
    for (int site = 0; site < SITES; site++)
        sim_site(sim, site)->runtime.config.limits.memory_bytes = limit;
    for (size_t i = 1; i < LENGTH; i++) {
        sim_do(members[i - 1], "lock k%zu a%zu b%zu", i, i, i);
        sim_run_for(sim, 500);
        refused += !sim_is_waiting(members[i - 1]) && sim_outcome(members[i - 1]) == STATUS_LIMIT;
        for (int site = 0; site < SITES; site++)
            peak = higher(peak, site_memory_bytes(sim_site(sim, site)));
    }
    ck_assert_uint_gt(refused, 0);
    ck_assert_uint_le(peak, limit);
    sim_place(sim, "unrelated", detector());
    ck_assert_int_eq(sim_outcome(add(detector(), "lock unrelated")), STATUS_OK);
    close_cluster();
}
END_TEST

/* One request makes contended all that the readers hold, which is too much for the detector. */
START_TEST(a_wait_whose_blockers_do_not_fit_in_memory_is_refused)
{
    enum {
        READERS = 200,
        KEYS = 250
    };
    open_cluster(&strategy_probe, 0);
    sim->oracle.expects_limits = true;
    struct sim_client *writer = add(0, "lock own"), *bare = add(1, "begin");
    struct text keys = {0};
    for (int i = 0; i < KEYS; i++)
        text_printf(&keys, " k%d", i);
    for (size_t i = 0; i < READERS; i++) {
        sim_do(sim_add_client(sim, "reader", i % SITES), "lock -s%s", text_string(&keys));
        sim_drain(sim);
    }
    size_t limit = 2 * site_memory_bytes(sim_site(sim, 0)), peak = 0;
    for (int site = 0; site < SITES; site++)
        sim_site(sim, site)->runtime.config.limits.memory_bytes = limit;
    sim_do(bare, "lock k%d", KEYS - 1);
    sim_do(writer, "lock%s", text_string(&keys));
    text_free(&keys);
    for (int step = 0; step < 1000; step++) {
        sim_run_for(sim, 50);
        for (int site = 0; site < SITES; site++)
            peak = higher(peak, site_memory_bytes(sim_site(sim, site)));
    }
    ck_assert_uint_le(peak, limit);
    ck_assert(!sim_is_waiting(writer) && sim_outcome(writer) == STATUS_LIMIT);
    ck_assert(sim_is_waiting(bare));
    scene_finish(sim);
    close_cluster();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 60);
    tcase_add_loop_test(tests, it_leaves_the_papers_workload_to_the_strategy, 0,
                        COUNT_OF(detectors));
    tcase_add_test(tests, it_takes_over_for_a_crowd_and_hands_back_after_it);
    tcase_add_test(tests, beside_an_old_site_the_strategy_goes_on_and_misses_nothing);
    tcase_add_loop_test(tests, two_sites_that_reach_each_other_find_their_deadlock, 0, SITES);
    tcase_add_loop_test(tests, a_session_with_no_edge_resumes_in_the_same_era, 0,
                        COUNT_OF(detectors));
    tcase_add_loop_test(tests, a_session_with_edges_that_keeps_resuming_puts_off_no_deadlock, 0, 2);
    tcase_add_test(tests, an_owner_sends_only_so_many_rows_ahead_of_the_detector);
    tcase_add_test(tests, a_crowd_neither_passes_the_memory_limit_nor_keeps_a_bystander_out);
    tcase_add_test(tests, a_wait_whose_blockers_do_not_fit_in_memory_is_refused);
}
