/* The rules by which keys move from one site to another. */
#include "sim/world/store.h"
#include "stage.h"
#include "suite.h"

/* The removed owner frees A's lock, which its successor has taken over, and grants it to a waiter
 * of its own. Back in the view, it reclaims that grant by its higher token. */
static void a_removed_owner_that_serves_its_queue(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    client(sim, "B", "s2", "lock s2/x");
    cut(sim, "s2", "s1 s3 store", 1050);
    cut(sim, "B", "s1 s3", 3000);
    wait_ms(sim, 1000);
    cut(sim, "A", "*", 500);
}

/* A home and an owner are removed together. The home's driver is slow to send A away. */
static void two_removed_sites_that_renew_each_other(struct sim *sim)
{
    start(sim, "s4");
    start(sim, "s5");
    wait_ms(sim, 1500);
    client(sim, "A", "s1", "lock s2/x");
    client(sim, "B", "s3", "lock s2/x");
    site(sim, "s1")->keeps_callers_until_us = NEVER;
    cut(sim, "s1 s2 A", "*", 3000);
}

/* The owner has not heard from A's home for nearly a lease when it is removed. Its proof lasts
 * just long enough to free A's lock and grant it. */
static void an_owner_that_is_removed_as_a_lease_runs_out(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/x");
    client(sim, "B", "s2", "lock s2/x");
    cut(sim, "s1", "s2", 3000);
    wait_between_ms(sim, 450, 700);
    cut(sim, "s2 B", "s1 s3", 3000);
    wait_for_state(sim, "s2", MEMBER_GONE);
    cut(sim, "s2", "store", 3000);
}

static const char many_keys[] = "lock a b c d e f g h i j k l m n o p q r s t u v w x y z";

/* As above, but the owner stays a member, and only misses the view that gives keys to a joiner. */
static void an_owner_that_misses_a_join_as_a_lease_runs_out(struct sim *sim)
{
    char line[32];
    int number = 0;
    do
        snprintf(line, sizeof line, "lock s4/%d", number++);
    while (view_owner(sim->first_view, bytes_of(line + strlen("lock "))) != 1);
    client(sim, "A", "s1", line);
    cut(sim, "s1", "s2", 3000);
    wait_between_ms(sim, 700, 950);
    start(sim, "s4");
    wait_for_state(sim, "s4", MEMBER_OWNING);
    cut(sim, "s2", "*", 3000);
}

/* Keys would move to where their holder's home cannot reclaim them. */
static void a_joiner_that_one_member_cannot_reach(struct sim *sim)
{
    client(sim, "A", "s1", many_keys);
    cut(sim, "s4", "s1", 2000);
    start(sim, "s4");
}

/* The members prove their old view to each other for as long as they hear of no other. */
static void a_joiner_that_only_the_store_knows_of(struct sim *sim)
{
    client(sim, "A", "s1", many_keys);
    cut(sim, "s1 s2 s3 A", "*", 5000);
    start(sim, "s4");
    wait_ms(sim, 1000);

    client(sim, "B", "s4", many_keys);
}

/* A key's move makes A's home restate its claims at s2, whose grant is already on its way. */
static void a_grant_that_crosses_a_restatement(struct sim *sim)
{
    struct sim_client *c = client(sim, "C", "s2", "lock s2/x");
    sim_do(client(sim, "A", "s1", many_keys), "lock s2/x");
    wait_ms(sim, 10);
    hold_up(sim, "s2", "s1", 80);
    commit(c);
    drain(sim, "s3");
}

/* The owner reads the store until just before it is removed, and goes on promising to A. */
static void an_owner_whose_proof_is_new(struct sim *sim)
{
    client(sim, "A", "s2", "lock s2/x");
    cut(sim, "s2 A", "s1 s3", 3000);
    wait_for_state(sim, "s2", MEMBER_GONE);
    cut(sim, "s2", "store", 3000);
}

/* The same, but its successors restart, and so never see it leave. */
static void successors_that_miss_the_removal(struct sim *sim)
{
    an_owner_whose_proof_is_new(sim);
    stop(sim, "s1", NODE_KILLED, 1);
    stop(sim, "s3", NODE_KILLED, 1);
}

/* The store's answer is from before the removal, and arrives after it. */
static void a_proof_that_is_slow_to_arrive(struct sim *sim)
{
    client(sim, "A", "s2", "lock s2/x");
    cut(sim, "s2 A", "s1 s3", 3000);
    wait_between_ms(sim, 100, 250);
    hold_up(sim, "store", "s2", 300);
    wait_ms(sim, 110);
    hold_up(sim, "s2", "store", 3000);
}

/* It is so slow that the site has asked again, and could take it for the answer to that. */
static void an_answer_to_an_earlier_read(struct sim *sim)
{
    client(sim, "A", "s2", "lock s2/x");
    cut(sim, "s2 A", "s1 s3", 3000);
    wait_between_ms(sim, 50, 200);
    hold_up(sim, "store", "s2", 450);
    wait_ms(sim, 110);
    hold_up(sim, "s2", "store", 3000);
}

/* The members go on proving their view to each other. Only the removed site sees the store. */
static void a_store_that_is_emptied_after_a_removal(struct sim *sim)
{
    cut(sim, "s2", "store", 700);
    cut(sim, "s2", "s1 s3", 5000);
    wait_for_state(sim, "s2", MEMBER_GONE);
    wait_ms(sim, 50);
    cut(sim, "s1 s3", "store", 5000);
    empty_store(sim);
    client(sim, "A", "s1", "lock s2/x");
}

/* The same, but only its state file tells it that there has been a view. */
static void a_site_that_restarts_on_an_emptied_store(struct sim *sim)
{
    a_store_that_is_emptied_after_a_removal(sim);
    stop(sim, "s2", NODE_KILLED, 10);
}

static void a_lost_state_file_under_the_same_view(struct sim *sim)
{
    commit(client(sim, "A", "s2", "lock s2/x"));
    wait_ms(sim, 1);
    lose_state_file(sim, "s2");
    wait_ms(sim, 1500);
    client(sim, "B", "s2", "lock s2/x");
}

/* Demands that within two leases nothing changes in the view, but that `leaver` may go, and
 * then be cleared. */
static void expect_calm(struct sim *sim, const char *leaver)
{
    wait_ms(sim, 2000);
    const struct view *view = sim->store->view;
    for (site_id id = 0; id < view->count; id++) {
        if (view->members[id].state != MEMBER_OWNING && strcmp(view->members[id].name, leaver) != 0)
            world_fail(sim, SIM_VIEW, "%s has been removed", view->members[id].name);
    }
    if (sim->result.view_changes > (*leaver ? 2 : 0))
        world_fail(sim, SIM_VIEW, "the view has changed needlessly");
}

static void one_bad_link(struct sim *sim)
{
    cut(sim, "s1", "s2", 2000);
    expect_calm(sim, "");
}

static void a_site_that_reaches_only_the_store(struct sim *sim)
{
    cut(sim, "s2", "s1 s3", 2000);
    expect_calm(sim, "s2");
}

static void sites_that_sleep_together(struct sim *sim)
{
    freeze(sim, "s1 s2 s3", 600);
    expect_calm(sim, "");
}

static const struct history histories[] = {
    {"proof-to-grant", SIM_EXCLUSION, STORED, a_removed_owner_that_serves_its_queue},
    {"proof-to-renew", SIM_EXCLUSION, STORED, two_removed_sites_that_renew_each_other},
    {"reclaims-wait", SIM_EXCLUSION, STORED, an_owner_that_is_removed_as_a_lease_runs_out},
    {"all-announce", SIM_EXCLUSION, STORED, an_owner_that_misses_a_join_as_a_lease_runs_out},
    {"known-to-all", SIM_LOSS, STORED, a_joiner_that_one_member_cannot_reach},
    {"join-first", SIM_EXCLUSION, STORED, a_joiner_that_only_the_store_knows_of},
    {"crossed-answers", SIM_ANSWER, STORED, a_grant_that_crosses_a_restatement},
    {"outlast-proof", SIM_EXCLUSION, STORED, an_owner_whose_proof_is_new},
    {"skipped-views", SIM_EXCLUSION, STORED, successors_that_miss_the_removal},
    {"proof-from-asking", SIM_EXCLUSION, STORED, a_proof_that_is_slow_to_arrive},
    {"latest-answer", SIM_EXCLUSION, STORED, an_answer_to_an_earlier_read},
    {"proof-to-repair", SIM_EXCLUSION, STORED, a_store_that_is_emptied_after_a_removal},
    {"distrust-store", SIM_EXCLUSION, STORED, a_site_that_restarts_on_an_emptied_store},
    {"fresh-range", SIM_TOKEN, STORED, a_lost_state_file_under_the_same_view},
    {"others-hear", SIM_VIEW, STORED, one_bad_link},
    {"larger-side", SIM_VIEW, STORED, a_site_that_reaches_only_the_store},
    {"reach-owners", SIM_VIEW, STORED, a_site_that_reaches_only_the_store},
    {"own-pause", SIM_VIEW, STORED, sites_that_sleep_together},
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
