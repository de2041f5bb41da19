/* Each rule of the core is left out in turn, and the oracle must object. */
#include "sim/runs.h"
#include "strategy/registry.h"
#include "suite.h"

/* A search stops at the first objection, which comes within a few hundred seeds. */
enum {
    SEEDS_MAX = 20000
};

static const struct {
    const char *rule, *strategy;
    enum sim_mix mix;
    enum sim_violation violation;
} mutants[] = {
    {"confirm", "probe", SIM_MIX_CALM, SIM_FALSE_VICTIM},
    {"confirm-wait", "probe", SIM_MIX_CALM, SIM_FALSE_VICTIM},
    {"confirm-wait", "probe", SIM_MIX_CALM, SIM_FALSE_CYCLE},
    /* Under probe an agent checks its claims itself, just before the vote does. */
    {"confirm-claims", "periodic", SIM_MIX_CALM, SIM_FALSE_VICTIM},
    {"recheck", "probe", SIM_MIX_CALM, SIM_FALSE_VICTIM},
    {"promotion", "probe", SIM_MIX_CALM, SIM_FALSE_VICTIM},
    {"unseen-retry", "probe", SIM_MIX_CALM, SIM_ANSWER},
    {"grantor-waits", "probe", SIM_MIX_FAULTS, SIM_EXCLUSION},
    {"grace", "probe", SIM_MIX_FAULTS, SIM_EXCLUSION},
    {"token-ceiling", "probe", SIM_MIX_FAULTS, SIM_TOKEN},
    {"successor-waits", "probe", SIM_MIX_VIEWS, SIM_EXCLUSION},
};

START_TEST(the_oracle_objects_to_a_missing_rule)
{
    struct sim_random run = {
        .strategy = strategy_find(mutants[_i].strategy),
        .omitted_rule = mutants[_i].rule,
        .mix = mutants[_i].mix,
        .seed = test_seed(),
    };
    struct sim_result result;
    for (size_t tried = 0; tried < SEEDS_MAX; tried++, run.seed++) {
        if (sim_run_random(&run, &result) || !result.violations[mutants[_i].violation])
            continue;
        run.omitted_rule = NULL;
        ck_assert_msg(sim_run_random(&run, &result), "also with the rule: %s", result.failure.text);
        return;
    }
    ck_abort_msg("nothing goes wrong without %s", mutants[_i].rule);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_oracle_objects_to_a_missing_rule, 0, COUNT_OF(mutants));
}
