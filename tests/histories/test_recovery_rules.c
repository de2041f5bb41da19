/* The rules of leases, restating and grace, in a cluster whose sites are fixed. */
#include "stage.h"
#include "suite.h"

/* A moves to s3, which is then cut off from the owner. The owner still knows A by its old home,
 * and frees its lock when that home gives up on it. The new home's lease lasts longer. */
static void a_move_that_the_owner_never_hears_of(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    client(sim, "B", "s2", "lock s2/x");
    cut(sim, "A", "s1 s2", 3000);
    wait_for_message(sim, "s3", "s2", MESSAGE_ATTACH);
    cut(sim, "s3", "s2", 3000);
}

/* All sleep through a lease. The owner frees the half of A's request that it had granted. If the
 * link stayed, A's home would renew its lease and never learn of that. */
static void a_home_and_an_owner_that_sleep_together(struct sim *sim)
{
    struct sim_client *c = client(sim, "C", "s1", "lock s1/y");
    client(sim, "A", "s1", "lock s2/x s1/y");
    wait_for_message(sim, "s1", "s2", MESSAGE_RENEW);
    wait_ms(sim, 1);
    freeze(sim, "s2", 1040);
    wait_ms(sim, 90);
    freeze(sim, "s1 A C", 950);
    wait_ms(sim, 960);
    client(sim, "B", "s2", "lock s2/x");
    commit(c);
}

/* A's new home had stated all its claims before A came. Its old home is the last to do so, but is
 * no longer heard about A, whose reclaim is still on its way. */
static void a_grace_that_ends_in_the_middle_of_a_move(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    cut(sim, "s1", "s2", 300);
    stop(sim, "s2", NODE_STOPPED, 10);
    wait_ms(sim, 40);
    client(sim, "B", "s2", "lock s2/x");
    cut(sim, "A", "s1 s2", 3000);
    wait_for_message(sim, "s3", "s2", MESSAGE_RECLAIM);
    hold_up(sim, "s3", "s2", 150);
}

/* The owner has given A's lock to B, and restarts. A's home, long cut off, reclaims it too. */
static void reclaim_twice(struct sim *sim, int64_t first_ms, int64_t second_ms)
{
    struct sim_client *a = client(sim, "A", "s1", "lock s2/x");
    client(sim, "B", "s3", "lock s2/x");
    cut(sim, "s1", "s2", 1100 + first_ms);
    wait_ms(sim, 700);
    client_stop(a, false);
    wait_ms(sim, 400);
    cut(sim, "s3", "s2", second_ms);
    stop(sim, "s2", NODE_KILLED, 10);
}

static void a_stale_reclaim_that_comes_last(struct sim *sim)
{
    reclaim_twice(sim, 100, 0);
}

static void a_stale_reclaim_that_comes_first(struct sim *sim)
{
    reclaim_twice(sim, 0, 100);
}

/* The answer to a renewal is slow, and it is the last. */
static void a_renewal_that_is_answered_late(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    wait_for_message(sim, "s2", "s1", MESSAGE_RENEWED);
    hold_up(sim, "s2", "s1", 150);
    hold_up(sim, "s1", "s2", 3000);
}

/* A is granted the key some time after the owner last heard from its home. */
static void a_grant_on_an_old_lease(struct sim *sim)
{
    struct sim_client *c = client(sim, "C", "s2", "lock s2/x");
    client(sim, "A", "s1", "lock s2/x");
    hold_up(sim, "s1", "s2", 3000);
    wait_ms(sim, 150);
    commit(c);
}

/* One of A's two keys is granted, and its owner then lost, before the other comes free. */
static void half_a_grant_from_an_owner_that_is_lost(struct sim *sim)
{
    struct sim_client *c = client(sim, "C", "s1", "lock s1/y");
    client(sim, "A", "s1", "lock s2/x s1/y");
    cut(sim, "s1", "s2", 1500);
    wait_ms(sim, 1200);
    commit(c);
}

/* A's home restarts and has nothing to state, but A still counts on the last run's promise. */
static void a_home_that_restarts_with_the_owner(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    freeze(sim, "A", 700);
    stop(sim, "s1", NODE_KILLED, 10);
    stop(sim, "s2", NODE_STOPPED, 10);
}

/* The same, but the home stops cleanly in between, with no client of its own. */
static void a_home_that_restarts_twice(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    freeze(sim, "A", 700);
    stop(sim, "s1", NODE_KILLED, 10);
    wait_ms(sim, 50);
    stop(sim, "s1", NODE_STOPPED, 10);
    stop(sim, "s2", NODE_STOPPED, 10);
}

/* It stops cleanly with no lock in its table, but only because it has yet to hear of A's. */
static void an_owner_that_restarts_twice(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    cut(sim, "s1", "s2", 700);
    stop(sim, "s2", NODE_STOPPED, 10);
    wait_ms(sim, 50);
    stop(sim, "s2", NODE_STOPPED, 10);
}

/* A moves to a run of s1 that never reaches the disk, so the next run knows of no promise. */
static void a_promise_that_no_state_file_records(struct sim *sim)
{
    stop(sim, "s1", NODE_STOPPED, 10);
    site(sim, "s1")->disk_fails_until_us = world_now_us(sim) + 1400 * MILLISECOND_US;
    site(sim, "s1")->keeps_callers_until_us = NEVER;
    client(sim, "A", "s3", "lock s2/x");
    cut(sim, "A", "s2 s3", 3000);
    wait_ms(sim, 1400);
    freeze(sim, "A", 700);
    stop(sim, "s1", NODE_KILLED, 10);
    stop(sim, "s2", NODE_STOPPED, 10);
}

static void a_lost_state_file(struct sim *sim)
{
    client(sim, "A", "s2", "lock s2/x");
    freeze(sim, "A", 700);
    lose_state_file(sim, "s2");
}

/* The owner has neither its state file nor its clock to go by, so others must tell it. */
static void forget_tokens(struct sim *sim)
{
    lose_state_file(sim, "s2");
    site(sim, "s2")->wall_offset_us -= 3600 * SECOND_US;
    wait_ms(sim, 1500);
    client(sim, "B", "s3", "lock s2/x");
}

static void a_token_that_a_home_remembers(struct sim *sim)
{
    commit(client(sim, "A", "s1", "lock s2/x"));
    wait_ms(sim, 1);
    forget_tokens(sim);
}

/* The others are down throughout that run, so no greeting tells them of its tokens. */
static void a_token_that_its_holder_remembers(struct sim *sim)
{
    stop(sim, "s1", NODE_KILLED, 1600);
    stop(sim, "s3", NODE_KILLED, 1600);
    site(sim, "s2")->wall_offset_us += 60 * SECOND_US;
    stop(sim, "s2", NODE_STOPPED, 10);
    wait_ms(sim, 1400);
    struct sim_client *a = client(sim, "A", "s2", "lock s2/x");
    forget_tokens(sim);
    commit(a);
}

/* B's ticket is from a run that counted ahead of the clock, and C reaches the next run first. */
static void a_newcomer_at_an_owner_that_counts_from_the_clock(struct sim *sim)
{
    stop(sim, "s2", NODE_KILLED, 10);
    wait_ms(sim, 50);
    stop(sim, "s2", NODE_KILLED, 10);
    wait_ms(sim, 50);
    client(sim, "B", "s1", "lock s2/x");
    wait_ms(sim, 50);
    cut(sim, "s2", "s1 s3", 200);
    lose_state_file(sim, "s2");
    wait_ms(sim, 50);
    client(sim, "C", "s2", "lock s2/x");
}

static const struct history histories[] = {
    {"attach-first", SIM_EXCLUSION, FIXED, a_move_that_the_owner_never_hears_of},
    {"close-expired", SIM_EXCLUSION, FIXED, a_home_and_an_owner_that_sleep_together},
    {"restating", SIM_EXCLUSION, FIXED, a_grace_that_ends_in_the_middle_of_a_move},
    {"higher-token-stays", SIM_LOSS, FIXED, a_stale_reclaim_that_comes_last},
    {"lower-token-goes", SIM_LOSS, FIXED, a_stale_reclaim_that_comes_first},
    {"lease-from-sending", SIM_EXCLUSION, FIXED, a_renewal_that_is_answered_late},
    {"grant-on-lease", SIM_EXCLUSION, FIXED, a_grant_on_an_old_lease},
    {"doubt-grants", SIM_LOSS, FIXED, half_a_grant_from_an_owner_that_is_lost},
    {"homes-account", SIM_EXCLUSION, FIXED, a_home_that_restarts_with_the_owner},
    {"inherit-debts", SIM_EXCLUSION, FIXED, a_home_that_restarts_twice},
    {"inherit-debts", SIM_EXCLUSION, FIXED, an_owner_that_restarts_twice},
    {"record-first", SIM_EXCLUSION, FIXED, a_promise_that_no_state_file_records},
    {"distrust-state", SIM_EXCLUSION, FIXED, a_lost_state_file},
    {"above-greetings", SIM_TOKEN, FIXED, a_token_that_a_home_remembers},
    {"above-reclaims", SIM_TOKEN, FIXED, a_token_that_its_holder_remembers},
    {"make-way", SIM_ORDER, FIXED, a_newcomer_at_an_owner_that_counts_from_the_clock},
};

START_TEST(a_history_fails_without_its_rule)
{
    check_history(&histories[_i]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_history_fails_without_its_rule, 0, COUNT_OF(histories));
}
