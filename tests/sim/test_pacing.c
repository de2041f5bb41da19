/* Who is held back at a home when deadlocks multiply, for how long, and what that buys. */
#include "scenes.h"

#include "sim/world/client.h"

enum {
    CAST = 4
};

/* Every member has lately been in a deadlock. The window is one wide, and members[0] is in it. */
struct scene {
    struct sim *sim;
    struct sim_client *members[CAST];
};

static void deadlock(struct sim *sim, struct sim_client *survivor, struct sim_client *victim)
{
    scene_do(sim, survivor, "lock -n a");
    scene_do(sim, victim, "lock -n b");
    scene_do(sim, survivor, "lock b");
    scene_do(sim, victim, "lock a");
    ck_assert_int_eq(sim_outcome(victim), STATUS_DEADLOCK);
    scene_do(sim, victim, "rollback");
    scene_do(sim, survivor, "commit");
}

static void forget_rank(struct sim *sim, struct sim_client *victim)
{
    scene_do(sim, victim, "lock -n c");
    scene_do(sim, victim, "commit");
}

static struct scene set_scene_under(const struct strategy *strategy, size_t pacing_floor)
{
    struct scene scene = {.sim = sim_create(&(struct sim_config){.strategy = strategy,
                                                                 .site_count = 2,
                                                                 .pacing_floor = pacing_floor})};
    for (size_t i = 0; i < CAST; i++)
        scene.members[i] = sim_add_client(scene.sim, (const char *[]){"A", "B", "C", "D"}[i], 0);
    for (size_t round = 0; round < 20; round++) {
        struct sim_client **pair = &scene.members[round % 2 * 2];
        deadlock(scene.sim, pair[0], pair[1]);
        forget_rank(scene.sim, pair[1]);
    }
    scene_do(scene.sim, scene.members[0], "lock inside");
    return scene;
}

static struct scene set_scene(size_t pacing_floor)
{
    return set_scene_under(&strategy_probe, pacing_floor);
}

static void end_scene(struct scene scene)
{
    scene_finish(scene.sim);
    sim_destroy(scene.sim);
}

/* Whether a request for a key that nobody holds goes unanswered. */
static bool is_held_back(struct scene scene, struct sim_client *client, const char *line)
{
    scene_do(scene.sim, client, line);
    return sim_is_waiting(client);
}

START_TEST(a_contended_session_waits_for_its_turn)
{
    struct scene scene = set_scene(1);
    ck_assert(is_held_back(scene, scene.members[1], "lock x"));
    ck_assert(is_held_back(scene, scene.members[2], "lock y"));
    ck_assert(is_held_back(scene, scene.members[3], "lock z"));
    scene_do(scene.sim, scene.members[0], "commit");
    ck_assert(!sim_is_waiting(scene.members[1]));
    ck_assert(sim_is_waiting(scene.members[3]));
    ck_assert(!is_held_back(scene, scene.members[1], "lock second"));
    end_scene(scene);
}
END_TEST

START_TEST(nobody_is_held_back_without_pacing)
{
    struct scene scene = set_scene(0);
    ck_assert(!is_held_back(scene, scene.members[1], "lock x"));
    end_scene(scene);
}
END_TEST

START_TEST(a_try_and_an_uncontended_session_are_never_held_back)
{
    struct scene scene = set_scene(1);
    ck_assert(is_held_back(scene, scene.members[1], "lock x"));
    ck_assert(!is_held_back(scene, scene.members[2], "lock -n y"));
    ck_assert_int_eq(sim_outcome(scene.members[2]), STATUS_OK);
    ck_assert(!is_held_back(scene, sim_add_client(scene.sim, "new", 0), "lock z"));
    end_scene(scene);
}
END_TEST

START_TEST(the_mark_wears_off_with_time)
{
    struct scene scene = set_scene(1);
    sim_run_for(scene.sim, SECOND_US);
    ck_assert(!is_held_back(scene, scene.members[1], "lock x"));
    end_scene(scene);
}
END_TEST

START_TEST(a_request_is_let_in_after_a_tenth_of_its_timeout)
{
    struct scene scene = set_scene(1);
    sim_place(scene.sim, "x", 0);
    int64_t asked_us = sim_now_us(scene.sim);
    ck_assert(is_held_back(scene, scene.members[1], "lock -w 0.05 x"));
    sim_run_for(scene.sim, 6 * MILLISECOND_US);
    ck_assert_int_eq(sim_outcome(scene.members[1]), STATUS_OK);
    ck_assert_int_eq(sim_answered_us(scene.members[1]) - asked_us, 5 * MILLISECOND_US);
    end_scene(scene);
}
END_TEST

/* The one inside may be waiting for them, by means that no site can see. */
START_TEST(all_are_let_in_when_those_inside_stand_still)
{
    struct scene scene = set_scene(1);
    for (size_t i = 1; i < CAST; i++)
        ck_assert(is_held_back(scene, scene.members[i], "lock -s x"));
    sim_run_for(scene.sim, 25 * MILLISECOND_US);
    for (size_t i = 1; i < CAST; i++)
        ck_assert(!sim_is_waiting(scene.members[i]));
    end_scene(scene);
}
END_TEST

START_TEST(but_not_before_a_periodic_strategy_has_looked)
{
    struct strategy periodic = strategy_probe;
    periodic.is_periodic = true;
    struct scene scene = set_scene_under(&periodic, 1);
    int64_t period_us = scene.sim->config.detect_interval_us;
    ck_assert(is_held_back(scene, scene.members[1], "lock x"));
    sim_run_for(scene.sim, period_us + period_us / 2);
    ck_assert(sim_is_waiting(scene.members[1]));
    sim_run_for(scene.sim, period_us);
    ck_assert(!sim_is_waiting(scene.members[1]));
    end_scene(scene);
}
END_TEST

START_TEST(a_retry_goes_before_a_newcomer)
{
    struct scene scene = set_scene(1);
    struct sim_client *survivor = sim_add_client(scene.sim, "new", 0), *victim = scene.members[3];
    deadlock(scene.sim, survivor, victim);
    ck_assert(is_held_back(scene, scene.members[1], "lock x"));
    ck_assert(is_held_back(scene, scene.members[2], "lock y"));
    ck_assert(is_held_back(scene, victim, "lock z"));
    scene_do(scene.sim, scene.members[0], "commit");
    ck_assert(!sim_is_waiting(victim));
    ck_assert(sim_is_waiting(scene.members[2]));
    end_scene(scene);
}
END_TEST

START_TEST(a_request_that_is_held_back_can_be_cancelled)
{
    struct scene scene = set_scene(1);
    ck_assert(is_held_back(scene, scene.members[1], "lock x"));
    sim_cancel(scene.members[1]);
    sim_drain(scene.sim);
    ck_assert_int_eq(sim_outcome(scene.members[1]), STATUS_CANCELLED);
    ck_assert_uint_eq(sim_site(scene.sim, 0)->home.pacing.held_back, 0);
    end_scene(scene);
}
END_TEST

START_TEST(the_mark_follows_a_session_to_a_new_connection)
{
    struct scene scene = set_scene(1);
    struct sim_client *moved = scene.members[1];
    LIST_EACH(struct connection, connection, &scene.sim->network.connections, in_list) {
        if (connection->ends[0].process == &moved->process)
            network_sever(&scene.sim->network, connection, 0);
    }
    sim_run_for(scene.sim, 200 * MILLISECOND_US);
    scene_do(scene.sim, moved, "lock x");
    sim_run_for(scene.sim, MILLISECOND_US);
    const struct pacing *first = &sim_site(scene.sim, 0)->home.pacing;
    ck_assert_uint_eq(first->held_back + sim_site(scene.sim, 1)->home.pacing.inside, 1);
    end_scene(scene);
}
END_TEST

static struct sim_result run_crowd(size_t pacing_floor)
{
    struct sim_config config = {.strategy = &strategy_probe,
                                .seed = test_seed(),
                                .site_count = 3,
                                .pacing_floor = pacing_floor,
                                .trust_victims = true};
    struct sim_workload workload = {
        .users = 100, .keys = 100, .locks_per_txn = 3, .work_us = 1000, .commits = 1000};
    struct sim_result result;
    ck_assert_msg(sim_run_workload(&config, &workload, &result), "%s", result.failure.text);
    return result;
}

START_TEST(a_crowd_that_is_paced_commits_sooner_and_with_fewer_victims)
{
    struct sim_result paced = run_crowd(PACING_FLOOR), free = run_crowd(0);
    ck_assert_int_lt(2 * paced.elapsed_us, free.elapsed_us);
    ck_assert_uint_lt(2 * paced.victims, free.victims);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_contended_session_waits_for_its_turn);
    tcase_add_test(tests, nobody_is_held_back_without_pacing);
    tcase_add_test(tests, a_try_and_an_uncontended_session_are_never_held_back);
    tcase_add_test(tests, the_mark_wears_off_with_time);
    tcase_add_test(tests, a_request_is_let_in_after_a_tenth_of_its_timeout);
    tcase_add_test(tests, all_are_let_in_when_those_inside_stand_still);
    tcase_add_test(tests, but_not_before_a_periodic_strategy_has_looked);
    tcase_add_test(tests, a_retry_goes_before_a_newcomer);
    tcase_add_test(tests, a_request_that_is_held_back_can_be_cancelled);
    tcase_add_test(tests, the_mark_follows_a_session_to_a_new_connection);
    tcase_add_test(tests, a_crowd_that_is_paced_commits_sooner_and_with_fewer_victims);
}
