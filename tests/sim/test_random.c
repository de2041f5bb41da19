#include "sim/runs.h"
#include "sound.h"
#include "suite.h"

#include <stdlib.h>

/* Shared among the strategies. */
static const uint64_t runs_by_mix[SIM_MIX_COUNT] = {2000, 600, 1000, 400, 600, 400};

START_TEST(no_seed_shows_a_fault)
{
    enum sim_mix mix = (enum sim_mix)_i;
    uint64_t each = runs_by_mix[mix] / sound_count(), first_seed = test_seed();
    struct sim_result all = {0};
    for (size_t turn = 0; turn < sound_count(); turn++) {
        struct sim_random run = {.strategy = sound_strategy(turn), .mix = mix};
        run.seed = first_seed + turn * each;
        struct sim_result total;
        ck_assert_msg(sim_run_batch(&run, each, stderr, &total) == each, "%s, %s, %s",
                      run.strategy->name, sim_mix_name(mix), total.failure.text);
        ck_assert_int_eq(total.victims > 0, !run.strategy->orders_grants);
        sim_result_add(&all, &total);
    }
    /* The runs must have done what they are for. */
    ck_assert(all.commits > 0 && all.retries > 0 && all.promotions > 0 && all.refuted > 0);
    ck_assert_int_eq(all.faults > 0, mix != SIM_MIX_CALM);
    ck_assert_int_eq(all.view_changes > 0, mix >= SIM_MIX_GROWTH);
    if (mix == SIM_MIX_FAULTS || mix == SIM_MIX_VIEWS)
        ck_assert_uint_gt(all.lost, 0);
}
END_TEST

/* Cases too rare for the batches above. */
static const struct {
    const char *strategy;
    enum sim_mix mix;
    bool has_kinds;
    uint64_t seed;
} rare[] = {
    /* A waiter has been cut off for over a lease, and its home dies just after asking again. */
    {"path-pushing", SIM_MIX_FAULTS, false, 54201},
    /* A waiter moves to a home that has no link yet to its key's owner. */
    {"local-global", SIM_MIX_MILD, false, 21893},
    {"probe", SIM_MIX_GROWTH, false, 40671},
    /* The same, and its old home gets its own link back first. */
    {"edge-chasing", SIM_MIX_MILD, false, 112835},
    /* A lock times out with the home down, and the next one comes just under a lease later. */
    {"edge-chasing", SIM_MIX_GROWTH, false, 52418},
    /* An owner loses its state file, and gives a ticket below one that has just been restated. */
    {"central", SIM_MIX_FAULTS, false, 116023},
    /* An owner loses its state file just after a restart, and a waiter is slow to come back. */
    {"probe", SIM_MIX_FAULTS, true, 211320},
    {"central", SIM_MIX_FAULTS, true, 217084},
    /* The same, and a newcomer reaches it before any other site does. */
    {"edge-chasing", SIM_MIX_FAULTS, true, 227360},
    {"path-pushing", SIM_MIX_FAULTS, true, 377103},
    /* The same, and the next run has the state file of that one. */
    {"continuous", SIM_MIX_FAULTS, true, 319947},
    /* The same, and that one has heard of only the first of two waiters. */
    {"periodic", SIM_MIX_FAULTS, false, 153475},
    /* An owner restarts and gives tickets, and the others make the next view without it. */
    {"edge-chasing", SIM_MIX_VIEWS, false, 113366},
    /* A holder resumes at a site that has been removed, and does not know it yet. */
    {"generalized", SIM_MIX_VIEWS, false, 312688},
    /* A path is asked to listen as an ancestor, after its own folder's notice has come. */
    {"periodic", SIM_MIX_VIEWS, true, 217339},
    /* A waiter lost its place to an owner's long pause, by a request that outlived its home. */
    {"generalized", SIM_MIX_VIEWS, true, 203437},
    /* An operator ends a transaction whose client has yet to hear that its downgrade was done. */
    {"central", SIM_MIX_VIEWS, true, 193990},
    /* A cycle closes when one key of a try for k of n is refused. */
    {"generalized", SIM_MIX_VIEWS, false, 68527},
    /* A lost transaction is kept for a longer lease, of which its home has heard late. */
    {"generalized", SIM_MIX_VIEWS, true, 97498},
    /* A slow holder is turned away by its home's stop, and again by its start. */
    {"probe", SIM_MIX_UPKEEP, false, 116469},
    /* A new cluster's site takes its own ticket for an earlier run's, and leaps past the clock. */
    {"periodic", SIM_MIX_UPKEEP, false, 162853},
    /* A session that is owed comes back with nothing, and the site that saw it end has left. */
    {"continuous", SIM_MIX_UPKEEP, false, 160179},
    /* An owner that has had to leap gets back a ticket that it gave itself. */
    {"periodic", SIM_MIX_FAULTS, true, 168109},
    {"periodic", SIM_MIX_FAULTS, false, 240478},
    /* It leaps past the clock, gives tickets or tokens, and loses its state file again. */
    {"local-global", SIM_MIX_FAULTS, true, 35933},
    {"generalized", SIM_MIX_FAULTS, false, 320599},
    /* The last END of a site that leaves is lost with its link. */
    {"path-pushing", SIM_MIX_UPKEEP, false, 10236},
    /* A client has been turned away by one site often, on separate occasions. */
    {"central", SIM_MIX_UPKEEP, true, 82561},
    /* A holder that has been told that it is wanted asks to be told again, and cancels. */
    {"periodic", SIM_MIX_FAULTS, true, 3283},
};

START_TEST(no_rare_seed_shows_a_fault)
{
    struct error error;
    struct sim_random run = {
        .mix = rare[_i].mix, .seed = rare[_i].seed, .has_kinds = rare[_i].has_kinds};
    run.strategy = strategy_choose(rare[_i].strategy, true, &error);
    struct sim_result total;
    ck_assert_msg(sim_run_batch(&run, 1, stderr, &total) == 1, "%s", total.failure.text);
}
END_TEST

static char *trace_of(struct sim_random run, uint64_t *digest)
{
    char *trace;
    size_t size;
    run.trace = open_memstream(&trace, &size);
    struct sim_result result;
    sim_run_random(&run, &result);
    fclose(run.trace);
    *digest = result.digest;
    return trace;
}

START_TEST(a_seed_replays_exactly_traced_or_not)
{
    uint64_t first_seed = test_seed(), earlier_digest = 0;
    for (size_t turn = 0; turn < sound_count(); turn++) {
        struct sim_random run = {.strategy = sound_strategy(turn), .mix = (enum sim_mix)_i};
        run.seed = first_seed + turn;
        struct sim_result untraced;
        sim_run_random(&run, &untraced);
        uint64_t digest;
        char *first = trace_of(run, &digest), *second = trace_of(run, &digest);
        ck_assert_uint_eq(digest, untraced.digest);
        ck_assert_uint_ne(digest, earlier_digest);
        ck_assert(strstr(first, "REQUEST") && strcmp(first, second) == 0);
        earlier_digest = digest;
        free(first);
        free(second);
    }
}
END_TEST

START_TEST(without_detection_the_oracle_fails_the_run_and_shows_why)
{
    char *report;
    size_t size;
    FILE *file = open_memstream(&report, &size);
    struct sim_random run = {.strategy = strategy_find("none"), .seed = test_seed()};
    struct sim_result total;
    uint64_t passed = sim_run_batch(&run, 100, file, &total);
    fclose(file);
    ck_assert_uint_eq(total.violations[SIM_MISSED], 1);
    ck_assert_uint_eq(strtoull(total.failure.text + strlen("seed "), NULL, 10), run.seed + passed);
    ck_assert(strstr(report, " lock ") && strstr(report, "QUEUED"));
    ck_assert(strstr(report, total.failure.text));
    free(report);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, no_rare_seed_shows_a_fault, 0, COUNT_OF(rare));
    tcase_add_loop_test(tests, no_seed_shows_a_fault, 0, SIM_MIX_COUNT);
    tcase_add_loop_test(tests, a_seed_replays_exactly_traced_or_not, 0, SIM_MIX_COUNT);
    tcase_add_test(tests, without_detection_the_oracle_fails_the_run_and_shows_why);
}
