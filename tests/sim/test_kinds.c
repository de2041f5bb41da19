/* Five modes, trees, semaphores, downgrades and followers, under the oracle. */
#include "scenes.h"
#include "sim/world/client.h"
#include "sound.h"

/* For each strategy. */
static const uint64_t runs_by_mix[SIM_MIX_COUNT] = {40, 12, 20, 12, 12, 12};

START_TEST(no_seed_shows_a_fault)
{
    enum sim_mix mix = (enum sim_mix)_i;
    uint64_t each = runs_by_mix[mix], first_seed = test_seed();
    struct sim_result all = {0};
    for (size_t turn = 0; turn < sound_count(); turn++) {
        struct sim_random run = {.strategy = sound_strategy(turn), .mix = mix, .has_kinds = true};
        run.seed = first_seed + turn * each;
        struct sim_result total;
        ck_assert_msg(sim_run_batch(&run, each, stderr, &total) == each, "%s, %s, %s",
                      run.strategy->name, sim_mix_name(mix), total.failure.text);
        sim_result_add(&all, &total);
    }
    ck_assert(all.victims > 0 && all.promotions > 0);
    ck_assert(all.messages[MESSAGE_AMEND] && all.messages[MESSAGE_WANTED] &&
              all.messages[MESSAGE_ROLL]);
}
END_TEST

static struct edge only_edge(struct sim *sim, site_id owner)
{
    const struct queue *queue =
        LIST_HEAD_ITEM(&sim_site(sim, owner)->owner.queues, struct queue, in_list);
    const struct entry *waiter = LIST_HEAD_ITEM(&queue->entries, struct entry, in_list);
    return entry_edge(waiter, entry_next_blocker(waiter, NULL));
}

/* The reader's grant is slow, so its home still vouches for a wait that the downgrade has ended. */
static struct sim_result name_an_edge_that_a_downgrade_has_ended(const char *omitted_rule)
{
    static const int64_t delays_us[] = {100, 100, 100, 100, 100, 50000, 100, 100, 100};
    struct sim *sim = sim_create(&(struct sim_config){.strategy = strategy_find("none"),
                                                      .omitted_rule = omitted_rule,
                                                      .site_count = 3,
                                                      .delays_us = delays_us});
    sim_place(sim, "other", 0);
    sim_place(sim, "k", 1);
    struct sim_client *writer = scene_begin(sim, 1, 0), *reader = scene_begin(sim, 2, 2);
    scene_do(sim, writer, "lock k");
    scene_do(sim, reader, "lock other");
    scene_do(sim, reader, "lock -s k");
    struct edge edges[2] = {only_edge(sim, 1)};
    sim_do(writer, "downgrade k");
    sim_run_for(sim, MILLISECOND_US);
    sim_do(writer, "lock other");
    sim_run_for(sim, MILLISECOND_US);
    edges[1] = only_edge(sim, 0);
    resolution_start(&sim_site(sim, 0)->detection, edges, COUNT_OF(edges), NULL);
    sim_finish(sim);
    struct sim_result result = *sim_result(sim);
    sim_destroy(sim);
    return result;
}

START_TEST(a_downgrade_retires_its_claims_serial)
{
    struct sim_result result = name_an_edge_that_a_downgrade_has_ended(NULL);
    ck_assert_msg(sim_passed(&result), "%s", result.failure.text);
    ck_assert(result.victims == 0 && result.refuted == 1);
    result = name_an_edge_that_a_downgrade_has_ended("downgrade-serial");
    ck_assert_uint_eq(result.violations[SIM_FALSE_VICTIM], 1);
}
END_TEST

/* The second upgrade goes to the front, and the first one's own `ix` is what keeps it waiting. */
START_TEST(an_upgrade_is_not_held_up_by_one_that_it_blocks)
{
    struct sim *sim = sim_create(&(struct sim_config){.strategy = strategy_find("none")});
    struct sim_client *a = scene_begin(sim, 1, 0), *b = scene_begin(sim, 2, 0);
    struct sim_client *c = scene_begin(sim, 3, 0);
    scene_do(sim, a, "lock -m ix k");
    scene_do(sim, b, "lock -m is k");
    scene_do(sim, c, "lock -m ix k");
    scene_do(sim, a, "lock -s k");
    scene_do(sim, b, "lock -s k");
    scene_do(sim, c, "commit");
    ck_assert(!sim_is_waiting(a) && sim_is_waiting(b));
    scene_finish(sim);
    sim_destroy(sim);
}
END_TEST

/* Returns whether there was a change to see. */
static bool follow(struct sim *sim, struct sim_client *follower)
{
    struct bytes key = bytes_of("k");
    client_submit(
        follower,
        &(struct command_line){.kind = REQUEST_WHO, .keys = &key, .key_count = 1, .follows = true});
    sim_drain(sim);
    while (sim_is_waiting(follower))
        sim_run_for(sim, MILLISECOND_US);
    return sim_outcome(follower) == STATUS_OK;
}

START_TEST(a_follower_sees_every_change_unless_it_is_far_behind)
{
    static const struct {
        size_t turns, changes_seen;
    } cases[] = {{100, 201}, {200, 1}};
    struct sim *sim = sim_create(&(struct sim_config){.strategy = strategy_find("probe")});
    struct sim_client *holder = scene_begin(sim, 1, 0), *follower = sim_add_client(sim, "F", 0);
    ck_assert(follow(sim, follower));
    for (size_t turn = 0; turn < cases[_i].turns; turn++) {
        scene_do(sim, holder, "lock k");
        scene_do(sim, holder, "commit");
    }
    scene_do(sim, holder, "lock --note last k");
    size_t changes = 0;
    while (follow(sim, follower))
        changes++;
    ck_assert_uint_eq(changes, cases[_i].changes_seen);
    scene_finish(sim);
    sim_destroy(sim);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, no_seed_shows_a_fault, 0, SIM_MIX_COUNT);
    tcase_add_test(tests, a_downgrade_retires_its_claims_serial);
    tcase_add_test(tests, an_upgrade_is_not_held_up_by_one_that_it_blocks);
    tcase_add_loop_test(tests, a_follower_sees_every_change_unless_it_is_far_behind, 0, 2);
}
