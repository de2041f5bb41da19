#include "strategy/graph/wait_graph.h"
#include "strategy/graph/walks.h"
#include "suite.h"

static struct pool pool;
static struct wait_graph graph;

static void set_up(void)
{
    pool_init(&pool, false);
    wait_graph_init(&graph, &pool, 0);
}

static void tear_down(void)
{
    wait_graph_free(&graph);
    ck_assert_uint_eq(pool.bytes, 0);
}

/* A lower name is older. */
static struct txn txn_of(int name)
{
    return (struct txn){.session = name, .start_us = name};
}

static struct vertex *vertex_of(int name)
{
    struct txn txn = txn_of(name);
    return wait_graph_find(&graph, &txn);
}

static void add(int waiter, uint64_t claim, int blocker, bool soft)
{
    wait_graph_add(&graph, &(struct edge){{txn_of(waiter), claim}, {txn_of(blocker), 0}, soft});
}

/* From "AB BC CA", each edge a claim of its own. */
static void add_hard(const char *edges)
{
    for (size_t at = 0; at < strlen(edges); at += 3)
        add(edges[at], at, edges[at + 1], false);
}

static const char *chosen_waiters(void)
{
    static char names[16];
    ck_assert_uint_lt(graph.chosen_count, sizeof names);
    for (size_t i = 0; i < graph.chosen_count; i++)
        names[i] = (char)graph.chosen[i].waiting.txn.session;
    names[graph.chosen_count] = '\0';
    return names;
}

START_TEST(a_bystander_is_stuck_but_not_chosen)
{
    add_hard("ZA AB BC CD DB BE");
    ck_assert_uint_eq(wait_graph_reduce(&graph, ALL_EDGES), 5);
    ck_assert(wait_graph_choose(&graph));
    ck_assert_str_eq(chosen_waiters(), "DBC");
}
END_TEST

START_TEST(hard_edges_come_before_older_members)
{
    add('A', 1, 'B', true);
    add_hard("BA YZ ZY");
    ck_assert(wait_graph_choose(&graph));
    ck_assert_str_eq(chosen_waiters(), "ZY");
    vertex_of('Z')->out->aside = true;
    ck_assert(wait_graph_choose(&graph));
    ck_assert_str_eq(chosen_waiters(), "BA");
}
END_TEST

START_TEST(a_cycle_is_no_deadlock_while_a_spare_claim_can_be_granted)
{
    add_hard("AB AC BA");
    wait_graph_set_spare(&graph, &vertex_of('A')->txn, 1);
    ck_assert(!wait_graph_choose(&graph));
    add_hard("CA");
    ck_assert(wait_graph_choose(&graph));
    ck_assert_str_eq(chosen_waiters(), "AABC");
}
END_TEST

START_TEST(a_long_ring_needs_no_stack)
{
    enum {
        LENGTH = 20000
    };
    for (int i = 1; i < LENGTH; i++)
        add(i - 1, 1, i, false);
    ck_assert(!wait_graph_choose(&graph));
    add(LENGTH - 1, 1, 0, false);
    ck_assert(wait_graph_choose(&graph));
    ck_assert_uint_eq(graph.chosen_count, LENGTH);
}
END_TEST

enum {
    TXNS = 6,
    CLAIMS = 3,
    EVERYONE = (1 << TXNS) - 1
};

/* Sets of transactions are bits. */
struct waits {
    unsigned blockers[TXNS][CLAIMS];
    size_t spare[TXNS];
};

static unsigned stuck_by_definition(const struct waits *waits, unsigned left)
{
    for (int turn = 0; turn < TXNS * TXNS; turn++) {
        size_t blocked = 0;
        for (int claim = 0; claim < CLAIMS; claim++)
            blocked += (waits->blockers[turn % TXNS][claim] & left) != 0;
        if (blocked <= waits->spare[turn % TXNS])
            left &= ~(1U << turn % TXNS);
    }
    return left;
}

static struct waits add_random_waits(uint64_t *random)
{
    struct waits waits = {0};
    for (int i = 0; i < TXNS; i++) {
        struct txn txn = txn_of(i);
        waits.spare[i] = random_below(random, 4) == 0;
        wait_graph_set_spare(&graph, &txn, waits.spare[i]);
    }
    for (uint64_t edges = random_below(random, 20); edges > 0; edges--) {
        int waiter = random_below(random, TXNS), claim = random_below(random, CLAIMS);
        int blocker = (waiter + 1 + random_below(random, TXNS - 1)) % TXNS;
        waits.blockers[waiter][claim] |= 1U << blocker;
        add(waiter, claim, blocker, false);
    }
    return waits;
}

START_TEST(random_graphs_agree_with_the_definition)
{
    uint64_t random = test_seed();
    for (int i = 0; i < 2000; i++) {
        struct waits waits = add_random_waits(&random);
        unsigned stuck = stuck_by_definition(&waits, EVERYONE), members = 0;
        for (int name = 0; name < TXNS; name++)
            ck_assert(wait_graph_is_stuck(&graph, &vertex_of(name)->txn) == (stuck >> name & 1));
        ck_assert(wait_graph_choose(&graph) == (stuck != 0));
        for (size_t j = 0; j < graph.chosen_count; j++)
            members |= 1U << graph.chosen[j].waiting.txn.session;
        ck_assert_uint_eq(stuck_by_definition(&waits, members), members);
        for (int name = 0; name < TXNS; name++) {
            if (members >> name & 1)
                ck_assert_uint_eq(stuck_by_definition(&waits, members ^ 1U << name), 0);
        }
        wait_graph_free(&graph);
    }
}
END_TEST

static struct vertex *walk(int start, bool by_counter)
{
    for (size_t i = 0; i < graph.vertex_count; i++)
        graph.vertices[i]->via = graph.vertices[i]->out;
    return by_counter ? walk_by_counter(vertex_of(start), graph.vertex_count)
                      : walk_by_marks(vertex_of(start));
}

/* Chin, Figure 1. */
START_TEST(a_walk_finds_a_cycle_that_it_did_not_start_on)
{
    add_hard("AB BC CD DB");
    struct vertex *member = walk('A', _i);
    ck_assert(member && member != vertex_of('A'));
    wait_graph_choose_cycle(&graph, member);
    ck_assert_uint_eq(graph.chosen_count, 3);
    ck_assert_ptr_nonnull(strstr("BCDBC", chosen_waiters()));
}
END_TEST

/* Why Chin says that `visited` cannot stand in for `passed`. */
START_TEST(meeting_an_earlier_walk_is_no_cycle)
{
    add_hard("AB BC CD");
    ck_assert_ptr_null(walk('B', _i));
    ck_assert_ptr_null(walk('A', _i));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_bystander_is_stuck_but_not_chosen);
    tcase_add_test(tests, hard_edges_come_before_older_members);
    tcase_add_test(tests, a_cycle_is_no_deadlock_while_a_spare_claim_can_be_granted);
    tcase_add_test(tests, a_long_ring_needs_no_stack);
    tcase_add_test(tests, random_graphs_agree_with_the_definition);
    tcase_add_loop_test(tests, a_walk_finds_a_cycle_that_it_did_not_start_on, 0, 2);
    tcase_add_loop_test(tests, meeting_an_earlier_walk_is_no_cycle, 0, 2);
}
