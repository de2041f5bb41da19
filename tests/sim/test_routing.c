/* What beginning at the owner, and not waiting for commits, save and must not cost. */
#include "scenes.h"
#include "sim/world/client.h"
#include "sim/world/node.h"

#define ROUND_TRIP_US (2 * MILLISECOND_US)

static const char *const keys[] = {"a", "b", "c"}; /* of s1, s2 and s3 */

static struct sim *create(uint64_t seed, uint64_t old_sites)
{
    struct sim *sim = sim_create(&(struct sim_config){.strategy = strategy_at(0),
                                                      .seed = seed,
                                                      .site_count = COUNT_OF(keys),
                                                      .old_sites = old_sites,
                                                      .link_delay_us = ROUND_TRIP_US / 2,
                                                      .client_delay_us = ROUND_TRIP_US / 2});
    for (size_t site = 0; site < COUNT_OF(keys); site++)
        sim_place(sim, keys[site], (site_id)site);
    return sim;
}

/* Returns how many round trips it took. */
static int64_t perform(struct sim_client *client, const char *verb, const char *key)
{
    int64_t began_us = sim_now_us(client->sim);
    sim_do(client, "%s %s", verb, key);
    while (client->is_waiting && world_step(client->sim, NEVER))
        continue;
    if (sim_outcome(client) != STATUS_OK)
        ck_abort_msg("seed %d: %s %s: %s", (int)client->sim->config.seed, verb, key,
                     sim_error(client));
    return (sim_now_us(client->sim) - began_us + ROUND_TRIP_US / 2) / ROUND_TRIP_US;
}

/* One that has had time to dial every owner. */
static struct sim_client *add_client(struct sim *sim, bool routes)
{
    struct sim_client *client = client_create(sim, "A", &sim->nodes[0]);
    client->routes = routes;
    client_start(client);
    sim_drain(sim);
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        perform(client, "lock", keys[i]);
        perform(client, "commit", "");
    }
    return client;
}

static void finish(struct sim *sim)
{
    scene_finish(sim);
    sim_destroy(sim);
}

START_TEST(a_lock_of_one_key_takes_one_round_trip_wherever_the_key_is)
{
    struct sim *sim = create(1, 0);
    struct sim_client *client = add_client(sim, true);
    for (size_t i = 0; i < 2 * COUNT_OF(keys); i++) {
        if (i % 2)
            perform(client, "begin", "");
        ck_assert_int_eq(perform(client, "lock", keys[i % COUNT_OF(keys)]), 1);
        ck_assert_int_eq(perform(client, "commit", ""), 1);
    }
    finish(sim);
}
END_TEST

START_TEST(a_transaction_that_moves_keeps_the_rank_that_it_began_with)
{
    struct sim *sim = create(1, 0);
    struct sim_client *client = add_client(sim, true), *other = sim_add_client(sim, "B", 0);
    /* Either its age or its priority alone saves it. */
    perform(_i ? other : client, "begin", "");
    perform(_i ? client : other, "begin", _i ? "-p 1" : "");
    perform(other, "lock", "a");
    const struct process *home = client_home(client);
    perform(client, "lock", "b");
    ck_assert_ptr_ne(client_home(client), home);
    scene_do(sim, other, "lock b");
    scene_do(sim, client, "lock a");
    sim_settle(sim);
    ck_assert(!sim_is_waiting(other) && sim_outcome(other) == STATUS_DEADLOCK);
    finish(sim);
}
END_TEST

START_TEST(a_commit_that_is_not_waited_for_is_overtaken_only_where_that_is_safe)
{
    static const struct {
        uint64_t old_sites;
        const char *key;
        int64_t round_trips;
    } cases[] = {{0, "a", 1}, {1, "a", 2}, {0, "b", 4}};
    struct sim *sim = create(1, cases[_i].old_sites);
    struct sim_client *client = add_client(sim, false);
    client->nowait = true;
    perform(client, "lock", cases[_i].key);
    ck_assert_int_eq(perform(client, "commit", ""), 0);
    ck_assert_int_eq(perform(client, "lock -n", cases[_i].key), cases[_i].round_trips);
    finish(sim);
}
END_TEST

/* Connections are reset at any moment. A try fails if the last transaction is still in its way. */
START_TEST(later_requests_come_after_the_release_through_resets)
{
    uint64_t first = test_seed();
    for (uint64_t seed = first; seed < first + 150; seed++) {
        struct sim *sim = create(seed, seed % 4 == 0 ? seed / 4 % 8 : 0);
        struct sim_client *client = add_client(sim, seed % 3);
        client->nowait = sim->disturbed = true;
        for (int i = 0; i < 30; i++) {
            sim_do(client, "lock -n %s %s", WORLD_PICK(sim, keys),
                   world_chance(sim, 30) ? "d" : "");
            sim_run_for(sim, world_between_us(sim, 0, ROUND_TRIP_US));
            size_t line = client_session_line(client->session);
            if (line < CHANNEL_LINES_MAX && world_chance(sim, 30))
                network_sever(&sim->network, client->ends[line]->connection, ROUND_TRIP_US);
            while (client->is_waiting && world_step(sim, NEVER))
                continue;
            if (sim_outcome(client) != STATUS_OK)
                ck_abort_msg("seed %d: %s", (int)seed, sim_error(client));
            perform(client, "commit", "");
        }
        finish(sim);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_lock_of_one_key_takes_one_round_trip_wherever_the_key_is);
    tcase_add_loop_test(tests, a_transaction_that_moves_keeps_the_rank_that_it_began_with, 0, 2);
    tcase_add_loop_test(tests, a_commit_that_is_not_waited_for_is_overtaken_only_where_that_is_safe,
                        0, 3);
    tcase_add_test(tests, later_requests_come_after_the_release_through_resets);
}
