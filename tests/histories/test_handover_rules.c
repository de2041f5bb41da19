/* The rules of clean stops, drains, lost state files and changes of the lease. */
#include "stage.h"

#include "sim/world/store.h"
#include "suite.h"

static void ask_stop(struct sim *sim, const char *name, int64_t down_ms)
{
    if (site(sim, name)->site)
        node_ask_stop(site(sim, name), 0, down_ms * MILLISECOND_US);
}

static void shorten_lease(struct sim *sim)
{
    sim->lease_us /= 4;
}

static void lengthen_lease(struct sim *sim)
{
    sim->lease_us *= 2;
}

/* A sleeps through its home's restart, on the last run's promise. */
static void a_client_that_sleeps_through_a_stop(struct sim *sim)
{
    client(sim, "A", "s2", "lock s2/x");
    freeze(sim, "A", 700);
    ask_stop(sim, "s2", 10);
}

/* The second run has no session of its own to list. */
static void a_client_that_sleeps_through_two_stops(struct sim *sim)
{
    a_client_that_sleeps_through_a_stop(sim);
    wait_ms(sim, 100);
    ask_stop(sim, "s2", 10);
}

/* A moves to a run of s1 that never reaches the disk. If its old home forgets it, and s1 and the
 * owner restart, then every home says that it has no client. */
static void a_move_to_a_run_that_is_not_recorded(struct sim *sim)
{
    client(sim, "A", "s3", "lock s2/x");
    stop(sim, "s1", NODE_STOPPED, 10);
    site(sim, "s1")->disk_fails_until_us = world_now_us(sim) + 400 * MILLISECOND_US;
    site(sim, "s1")->keeps_callers_until_us = NEVER;
    cut(sim, "A", "s2 s3", 3000);
    reset(sim, "A", "s3");
    wait_ms(sim, 350);
    freeze(sim, "A", 700);
    stop(sim, "s1", NODE_KILLED, 60);
    stop(sim, "s2", NODE_STOPPED, 60);
}

/* Those who remember s2 are slow to say so. */
static void a_lost_state_file_and_stalled_peers(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    freeze(sim, "s1 s3", 300);
    lose_state_file(sim, "s2");
}

/* The others have restarted too, so only their state files tell that the cluster is not new. */
static void a_lost_state_file_and_restarted_peers(struct sim *sim)
{
    client(sim, "A", "s2", "lock s2/x");
    freeze(sim, "A", 700);
    stop(sim, "s1", NODE_STOPPED, 10);
    stop(sim, "s3", NODE_STOPPED, 10);
    lose_state_file(sim, "s2");
}

/* No other member is left to remember s2, but the view does. */
static void a_lost_state_file_at_the_last_member(struct sim *sim)
{
    drain(sim, "s1");
    drain(sim, "s3");
    wait_ms(sim, 500);
    client(sim, "A", "s2", "lock s2/x");
    freeze(sim, "A", 700);
    lose_state_file(sim, "s2");
}

/* A sleeps through its home's drain. The home is then killed, and the key moves once more. */
static void a_drained_home_with_a_client_left(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    freeze(sim, "A", 900);
    drain(sim, "s1");
    wait_ms(sim, 50);
    if (site(sim, "s1")->site)
        stop(sim, "s1", NODE_KILLED, 2000);
    drain(sim, "s2");
}

/* The dead site's client still counts on it when the next owner restarts, and has only the view
 * to tell it that. */
static void a_successor_that_restarts_after_a_removal(struct sim *sim)
{
    client(sim, "A", "s1", "lock s1/x");
    freeze(sim, "A", 950);
    stop(sim, "s1", NODE_KILLED, 2000);
    wait_for_state(sim, "s1", MEMBER_GONE);
    wait_ms(sim, 30);
    stop(sim, "s2", NODE_STOPPED, 10);
    stop(sim, "s3", NODE_STOPPED, 10);
}

/* A resumes under the short lease and then falls silent, with its old promise in hand. */
static void a_lease_that_is_shortened(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    shorten_lease(sim);
    stop(sim, "s1", NODE_STOPPED, 10);
    stop(sim, "s2", NODE_STOPPED, 10);
    stop(sim, "s3", NODE_STOPPED, 10);
    wait_ms(sim, 100);
    freeze(sim, "A", 700);
}

/* The same, but the owner has lost the file that told of the old lease, and then loses the home. */
static void a_shorter_lease_and_a_lost_state_file(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    shorten_lease(sim);
    ask_stop(sim, "s1", 10);
    ask_stop(sim, "s3", 10);
    lose_state_file(sim, "s2");
    wait_ms(sim, 350);
    freeze(sim, "A", 600);
    cut(sim, "s1", "s2", 600);
}

/* A's new home owed nothing, so it has no record of the old lease. It hears of the horizon only
 * when less than a new lease is left of it, and by then it has counted out most of A's. */
static void a_horizon_that_is_heard_of_late(struct sim *sim, bool others_restart)
{
    client(sim, "A", "s2", "lock s2/x");
    shorten_lease(sim);
    cut(sim, "A", "s2 s3", 3000);
    cut(sim, "s1", "s2 s3", 800);
    stop(sim, "s1", NODE_STOPPED, 560);
    stop(sim, "s2", NODE_STOPPED, 0);
    stop(sim, "s3", NODE_STOPPED, 0);
    wait_ms(sim, 620);
    freeze(sim, "A", 700);
    wait_ms(sim, 170);
    if (others_restart) {
        stop(sim, "s2", NODE_STOPPED, 0);
        stop(sim, "s3", NODE_STOPPED, 0);
    }
}

static void a_late_horizon(struct sim *sim)
{
    a_horizon_that_is_heard_of_late(sim, false);
}

static void a_late_horizon_and_a_restart(struct sim *sim)
{
    a_horizon_that_is_heard_of_late(sim, true);
}

/* Every host is replaced, so only the view tells of the old lease. */
static void a_shorter_lease_on_new_hosts(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    freeze(sim, "A", 900);
    shorten_lease(sim);
    lose_state_file(sim, "s1");
    lose_state_file(sim, "s2");
    lose_state_file(sim, "s3");
}

/* The owner's run with the longer lease never reaches the disk, so the next waits out the old. */
static void a_longer_lease_that_no_state_file_records(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    lengthen_lease(sim);
    stop(sim, "s1", NODE_STOPPED, 10);
    stop(sim, "s2", NODE_STOPPED, 10);
    stop(sim, "s3", NODE_STOPPED, 10);
    site(sim, "s2")->disk_fails_until_us = world_now_us(sim) + 300 * MILLISECOND_US;
    wait_ms(sim, 290);
    cut(sim, "s2", "*", 2000);
    stop(sim, "s2", NODE_KILLED, 20);
}

/* It would promise for longer than the others wait once they have removed it. */
static void a_site_that_serves_with_a_longer_lease(struct sim *sim)
{
    client(sim, "A", "s2", "lock s2/x");
    cut(sim, "A", "s1 s3", 3000);
    cut(sim, "s1 s3", "store", 700);
    lengthen_lease(sim);
    stop(sim, "s2", NODE_KILLED, 10);
    wait_for_state(sim, "s2", MEMBER_GONE);
    cut(sim, "s2", "store", 3000);
}

/* A's old home gives it up, and would end the grace period before its new home has been heard. */
static void a_waiter_between_homes_when_the_grace_period_ends(struct sim *sim)
{
    client(sim, "H", "s3", "lock -s s2/x");
    struct sim_client *a = client(sim, "A", "s1", "lock s1/y");
    if (!sim_is_waiting(a))
        sim_do(a, "lock s2/x");
    wait_ms(sim, 1);
    const struct sim_client *b = client(sim, "B", "s3", "lock -s s2/x");
    wait_ms(sim, 50);
    cut(sim, "A", "s1 s2", 600);
    wait_ms(sim, 130);
    cut(sim, "s1", "s2", 190);
    ask_stop(sim, "s2", 10);
    wait_ms(sim, 70);
    hold_up(sim, "s3", "s2", 180);
    wait_ms(sim, 300);
    /* The oracle compares those who stand in a queue, and A stood in none at that moment. */
    if (sim->excused_until_us == 0 && !sim_is_waiting(b))
        world_fail(sim, SIM_ORDER, "B has got ahead of A");
}

/* A's home reaches the owner only when the grace period has run its course. */
static void a_waiter_whose_home_is_late(struct sim *sim)
{
    client(sim, "H", "s1", "lock s2/x");
    client(sim, "A", "s3", "lock s2/x");
    client(sim, "B", "s1", "lock s2/x");
    wait_ms(sim, 50);
    cut(sim, "s3", "s2", 1100);
    cut(sim, "A", "s1 s2", 1100);
    ask_stop(sim, "s2", 10);
}

/* One site alone comes back with another lease. If it could impose that on the view, the others
 * would stop serving. */
static void a_site_with_the_wrong_lease(struct sim *sim)
{
    shorten_lease(sim);
    stop(sim, "s1", NODE_KILLED, 10);
    wait_ms(sim, 500);
    if (sim->store->lease_us != sim->config.lease_us)
        world_fail(sim, SIM_VIEW, "one site has changed the cluster's lease");
}

/* A has been silent for 600 ms at least, so its key must be free after as many again. */
static void expect_the_key(struct sim *sim)
{
    wait_ms(sim, 600);
    if (sim_is_waiting(client(sim, "B", "s3", "lock s2/x")))
        world_fail(sim, SIM_VIEW, "a wait has outlasted its cause");
}

/* Each new link tells of the old lease, in both directions. */
static void a_shorter_lease_and_a_link_that_flaps(struct sim *sim)
{
    a_lease_that_is_shortened(sim);
    freeze(sim, "A", 10000);
    for (int i = 0; i < 100; i++) {
        reset(sim, "s1", "s2");
        wait_ms(sim, 6);
    }
    expect_the_key(sim);
}

/* The state file must not speak of the old lease for ever. */
static void a_crash_long_after_a_shorter_lease(struct sim *sim)
{
    a_lease_that_is_shortened(sim);
    freeze(sim, "A", 10000);
    wait_ms(sim, 1200);
    stop(sim, "s2", NODE_KILLED, 0);
    expect_the_key(sim);
}

/* Each run hands what it owes to the next. */
static void a_client_that_sleeps_through_many_stops(struct sim *sim)
{
    client(sim, "A", "s2", "lock s2/x");
    freeze(sim, "A", 10000);
    for (int i = 0; i < 100; i++) {
        /* A site knows the time only from its events. */
        node_enter(site(sim, "s2"));
        node_leave(site(sim, "s2"));
        stop(sim, "s2", NODE_STOPPED, 0);
        wait_ms(sim, 6);
    }
    expect_the_key(sim);
}

static const struct history histories[] = {
    {"debts", SIM_EXCLUSION, FIXED, a_client_that_sleeps_through_a_stop},
    {"inherit-debts", SIM_EXCLUSION, FIXED, a_client_that_sleeps_through_two_stops},
    {"record-before-moved", SIM_EXCLUSION, FIXED, a_move_to_a_run_that_is_not_recorded},
    {"doubt", SIM_EXCLUSION, FIXED, a_lost_state_file_and_stalled_peers},
    {"run-before", SIM_EXCLUSION, FIXED, a_lost_state_file_and_restarted_peers},
    {"view-remembers", SIM_EXCLUSION, STORED, a_lost_state_file_at_the_last_member},
    {"empty-first", SIM_EXCLUSION, STORED, a_drained_home_with_a_client_left},
    {"wait-to-clear", SIM_EXCLUSION, STORED, a_successor_that_restarts_after_a_removal},
    {"horizon", SIM_EXCLUSION, FIXED, a_lease_that_is_shortened},
    {"horizon", SIM_EXCLUSION, STORED, a_lease_that_is_shortened},
    {"greeted-horizon", SIM_EXCLUSION, FIXED, a_shorter_lease_and_a_lost_state_file},
    {"greeted-horizon", SIM_EXCLUSION, FIXED, a_late_horizon},
    {"greeted-horizon", SIM_EXCLUSION, FIXED, a_late_horizon_and_a_restart},
    {"stored-horizon", SIM_EXCLUSION, STORED, a_shorter_lease_on_new_hosts},
    {"record-to-renew", SIM_EXCLUSION, FIXED, a_longer_lease_that_no_state_file_records},
    {"same-terms", SIM_EXCLUSION, STORED, a_site_that_serves_with_a_longer_lease},
    {"await-heirs", SIM_ORDER, FIXED, a_waiter_between_homes_when_the_grace_period_ends},
    {"late-tickets", SIM_ORDER, FIXED, a_waiter_whose_home_is_late},
    {"all-change-terms", SIM_VIEW, STORED, a_site_with_the_wrong_lease},
    {NULL, SIM_VIEW, FIXED, a_shorter_lease_and_a_link_that_flaps},
    {NULL, SIM_VIEW, FIXED, a_crash_long_after_a_shorter_lease},
    {NULL, SIM_VIEW, FIXED, a_client_that_sleeps_through_many_stops},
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
