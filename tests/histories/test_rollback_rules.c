/* A site goes back to the first release while clients use what that release does not know. */
#include "stage.h"
#include "suite.h"

static void roll_back(struct sim *sim, const char *name)
{
    stop(sim, name, NODE_STOPPED, 10);
    if (!site(sim, name)->site)
        site(sim, name)->version = 1;
}

/* The owner cannot be told of A's lock, and A does not hear that it is lost. */
static void a_lock_that_its_owner_no_longer_understands(struct sim *sim)
{
    client(sim, "A", "s1", "lock -m ix s2/a");
    cut(sim, "A", "*", 900);
    roll_back(sim, "s2");
    client(sim, "B", "s3", "lock s2/a");
}

/* B has been let in by A's downgrade, whose answer is lost. A's next home refuses to repeat it. */
static void lose_the_answer_to_a_downgrade(struct sim *sim, const char *rolled_back)
{
    struct sim_client *a = client(sim, "A", "s1", "lock s2/a");
    client(sim, "B", "s2", "lock -s s2/a");
    hold_up(sim, "s1 s2 s3", "A", 100);
    if (!sim_is_waiting(a))
        sim_do(a, "downgrade s2/a");
    wait_ms(sim, 5);
    roll_back(sim, rolled_back);
    wait_ms(sim, 60);
    cut(sim, "A", "s2 s3", 900);
    reset(sim, "A", "s1");
    hold_up(sim, "s2", "s1", 150);
}

static void a_downgrade_repeated_at_an_old_home(struct sim *sim)
{
    lose_the_answer_to_a_downgrade(sim, "s1");
}

static void a_downgrade_repeated_beside_an_old_site(struct sim *sim)
{
    lose_the_answer_to_a_downgrade(sim, "s3");
}

/* A relies on the lower mode, which no other holder's lock happens to guard. */
static void downgrade_unanswered(struct sim *sim)
{
    struct sim_client *a = client(sim, "A", "s1", "lock s2/a");
    cut(sim, "A", "s2 s3", 900);
    hold_up(sim, "s1", "A", 100);
    if (!sim_is_waiting(a))
        sim_do(a, "downgrade s2/a");
    wait_ms(sim, 5);
}

static void resume_and_hear_nothing(struct sim *sim)
{
    const struct node *home = site(sim, "s1");
    int64_t until_us = world_now_us(sim) + 200 * MILLISECOND_US;
    reset(sim, "A", "s1");
    while (home->site && home->site->home.sessions.count < 2 && world_step(sim, until_us))
        continue;
    hold_up(sim, "s1", "A", 100);
}

static void a_repeated_downgrade_that_is_refused(struct sim *sim)
{
    downgrade_unanswered(sim);
    roll_back(sim, "s3");
    wait_ms(sim, 60);
    resume_and_hear_nothing(sim);
}

static void a_repeated_downgrade_of_a_transaction_that_was_ended(struct sim *sim)
{
    downgrade_unanswered(sim);
    kill_txns(sim, "s1");
    resume_and_hear_nothing(sim);
}

/* A has never asked for a mode that is new, but has come to hold one. */
static void a_downgrade_to_a_new_mode(struct sim *sim)
{
    struct sim_client *a = client(sim, "A", "s1", "lock s2/a");
    if (!sim_is_waiting(a))
        sim_do(a, "downgrade -m ix s2/a");
    wait_ms(sim, 5);
    cut(sim, "A", "*", 100);
    roll_back(sim, "s1");
}

/* Beside s3 there is no backstop, and no strategy sees who waits for s2/a. */
static void deadlock_through_a_novel_lock(struct sim *sim, bool waits_first)
{
    struct sim_client *a = client(sim, "A", "s1", "lock -m ix s2/a");
    struct sim_client *b = client(sim, "B", "s2", "lock s2/b");
    if (waits_first && !sim_is_waiting(b))
        sim_do(b, "lock s2/a");
    roll_back(sim, "s3");
    wait_ms(sim, 100);
    if (!waits_first && !sim_is_waiting(b))
        sim_do(b, "lock s2/a");
    if (!sim_is_waiting(a))
        sim_do(a, "lock s2/b");
    wait_ms(sim, 500);
    if (sim->result.faults == 0 && sim_is_waiting(a) && sim_is_waiting(b))
        world_fail(sim, SIM_MISSED, "A and B still wait for each other");
}

static void a_wait_that_no_detector_could_see(struct sim *sim)
{
    deadlock_through_a_novel_lock(sim, false);
}

static void a_wait_that_the_backstop_has_left(struct sim *sim)
{
    deadlock_through_a_novel_lock(sim, true);
}

static const struct history histories[] = {
    {"outlast-unstated", SIM_EXCLUSION, FIXED, a_lock_that_its_owner_no_longer_understands},
    {NULL, SIM_EXCLUSION, FIXED, a_downgrade_repeated_at_an_old_home},
    {NULL, SIM_EXCLUSION, FIXED, a_downgrade_repeated_beside_an_old_site},
    {"repeat-downgrade", SIM_EXCLUSION, FIXED, a_repeated_downgrade_that_is_refused},
    {"repeat-downgrade", SIM_EXCLUSION, FIXED,
     a_repeated_downgrade_of_a_transaction_that_was_ended},
    {NULL, SIM_INVARIANT, FIXED, a_downgrade_to_a_new_mode},
    {"refuse-unseen", SIM_MISSED, FIXED, a_wait_that_no_detector_could_see},
    {"refuse-unseen", SIM_MISSED, FIXED, a_wait_that_the_backstop_has_left},
};

START_TEST(a_rollback_breaks_no_guarantee)
{
    check_history(&histories[_i]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_rollback_breaks_no_guarantee, 0, COUNT_OF(histories));
}
