/* The rules that a home needs because it restates its claims a slice at a time. */
#include "stage.h"
#include "suite.h"

/* The owner's grace would end between the two agents' statements. */
static void a_second_agent_that_is_still_in_line(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/a s2/b");
    client(sim, "B", "s1", "lock s2/c s2/d");
    cut(sim, "s1", "s2", 100);
    stop(sim, "s2", NODE_STOPPED, 10);
}

/* A and B move to a home that has said SYNCED. B's statement ends in the middle of A's. */
static void a_small_move_within_a_large_one(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/a s2/b s2/c s2/d s2/e s2/f s2/g s2/h s2/i s2/j s2/k s2/l");
    client(sim, "B", "s1", "lock s2/z");
    cut(sim, "s1", "s2", 350);
    stop(sim, "s2", NODE_STOPPED, 10);
    wait_ms(sim, 40);
    cut(sim, "A B", "s1 s2", 3000);
    wait_for_message(sim, "s3", "s2", MESSAGE_RECLAIM);
    hold_up(sim, "s2", "s3", 150);
}

/* B has so many keys that, over a slow link, A's turn is long in coming. */
static void line_up_behind_a_hoarder(struct sim *sim)
{
    struct text line = {0};
    text_printf(&line, "lock");
    for (int i = 0; i < 200; i++)
        text_printf(&line, " k%d", i);
    client(sim, "B", "s1", text_string(&line));
    text_free(&line);
    client(sim, "A", "s1", "lock a b c d e f g h i j k l m n o p q r s t u v w x y z");
}

static void slow_down_link(struct sim *sim, int64_t ms)
{
    for (; ms > 0; ms -= 100) {
        hold_up(sim, "s3", "s1", 100);
        sim_run_for(sim, 100 * MILLISECOND_US + 2 * sim->config.link_delay_us);
    }
}

/* A is promised keys on the lease of a site that has given them away, and is then cut off from
 * their successor, whose grace runs out first. */
static void a_promise_on_the_lease_of_an_old_owner(struct sim *sim)
{
    line_up_behind_a_hoarder(sim);
    drain(sim, "s2");
    site(sim, "s2")->is_draining = false;
    slow_down_link(sim, 700);
    cut(sim, "s1", "s3", 1500);
}

/* When A's turn comes, its keys are where they were. But their owners have shed them meanwhile. */
static void keys_that_leave_and_come_back(struct sim *sim)
{
    line_up_behind_a_hoarder(sim);
    start(sim, "s4");
    wait_for_state(sim, "s4", MEMBER_OWNING);
    slow_down_link(sim, 100);
    drain(sim, "s4");
    slow_down_link(sim, 100);
}

/* A's new home tells s1 under the old view that A has nothing there, and then under the new one
 * that it has. By then s1 is still freeing what A's old home had reclaimed. */
static void a_reclaim_that_meets_its_own_remains(struct sim *sim)
{
    client(sim, "A", "s1", "lock s2/a s2/b s2/c s2/d s2/e s2/f s2/g s2/h s2/i s2/j s2/k s2/l");
    cut(sim, "A", "s1 s2", 3000);
    wait_for_message(sim, "s3", "s1", MESSAGE_ATTACH);
    hold_up(sim, "s3", "s1", 50);
    drain(sim, "s2");
}

static const struct history histories[] = {
    {"state-before-synced", SIM_EXCLUSION, FIXED | SLICED, a_second_agent_that_is_still_in_line},
    {"every-statement", SIM_EXCLUSION, FIXED | SLICED, a_small_move_within_a_large_one},
    {"follow-first", SIM_EXCLUSION, STORED | SLICED, a_promise_on_the_lease_of_an_old_owner},
    {"missed-view", SIM_EXCLUSION, STORED | SLICED, keys_that_leave_and_come_back},
    {"ending-yields", SIM_LOSS, STORED | SLICED, a_reclaim_that_meets_its_own_remains},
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
