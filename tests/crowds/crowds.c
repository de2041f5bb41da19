/* Runs simulated crowds at two sizes, and compares what they cost. */
#include "sim/crowds.h"
#include "meter.h"
#include "options.h"
#include "sound.h"

#include <getopt.h>
#include <inttypes.h>
#include <sysexits.h>

static const char usage[] =
    "usage: crowds [OPTION]...\n"
    "  --strategy NAMES  (probe)\n"
    "  --shape NAMES     (all)\n"
    "  --upset NAMES     (none)\n"
    "  --size N          members; compared with a tenth as many, if that is a crowd (1000)\n"
    "  --seed N          the first seed (1)\n"
    "  --count N         how many seeds (1)\n"
    "  --sample N        run only one in N of these combinations (1)\n"
    "  --bare            leave the strategy without its backstop\n"
    "  --trace           print every event of the larger run\n"
    "NAMES is a list with commas, or `all`.\n";

/* Each list is a bit for each index. */
struct plan {
    uint64_t strategies, shapes, upsets;
    uint64_t size, seed, count, sample;
    bool is_bare, traces;
};

static const char *strategy_name(size_t index)
{
    return sound_strategy(index)->name;
}

static const char *upset_name(size_t index)
{
    return sim_upset_name((enum sim_upset)index);
}

static bool parse_names(char *list, const char *(*name_of)(size_t), size_t count, uint64_t *set,
                        struct error *error)
{
    *set = 0;
    for (const char *name; (name = strsep(&list, ","));) {
        size_t index = 0;
        while (index < count && strcmp(name, name_of(index)) != 0)
            index++;
        if (index == count && strcmp(name, "all") != 0) {
            error_set(error, "%s", name_of(0));
            for (index = 1; index < count; index++)
                snprintf(strchr(error->text, '\0'), sizeof error->text - strlen(error->text),
                         ", %s", name_of(index));
            return error_wrap(error, "%s is none of these", name);
        }
        *set |= index < count ? UINT64_C(1) << index : UINT64_MAX;
    }
    return true;
}

static bool take_option(void *context, int option, struct error *error)
{
    struct plan *plan = context;
    switch (option) {
    case 's':
        return parse_names(optarg, strategy_name, sound_count(), &plan->strategies, error);
    case 'h':
        return parse_names(optarg, sim_shape_name, sim_shape_count(), &plan->shapes, error);
    case 'u':
        return parse_names(optarg, upset_name, SIM_UPSET_COUNT, &plan->upsets, error);
    case 'n':
        return parse_number(optarg, SIM_CROWD_MIN, SIM_CROWD_MAX, &plan->size, error);
    case 'f':
        return parse_number(optarg, 0, UINT64_MAX, &plan->seed, error);
    case 'c':
        return parse_number(optarg, 1, UINT32_MAX, &plan->count, error);
    case 'p':
        return parse_number(optarg, 1, UINT32_MAX, &plan->sample, error);
    case 'b':
        return plan->is_bare = true;
    default:
        return plan->traces = true;
    }
}

static void print_count(double large, double small, double unit)
{
    printf(" %8.1f", large / unit);
    if (small > 0)
        printf(" %3.0fx", large / small);
    else
        printf("     ");
}

static bool run_and_compare(struct sim_crowd run)
{
    struct sim_result small = {0}, large = {0};
    struct sim_crowd tenth = run;
    tenth.size /= 10;
    tenth.trace = NULL;
    bool compares = tenth.size >= SIM_CROWD_MIN;
    printf("%-12s %-15s %-8s %4" PRIu64, run.strategy->name, sim_shape_name(run.shape),
           sim_upset_name(run.upset), run.seed);
    fflush(stdout);
    if (compares && !sim_run_crowd(&tenth, &small)) {
        printf("  FAILED at size %zu: %s\n", tenth.size, small.failure.text);
        return false;
    }
    /* Prevention has the same bounds, but its cost may grow faster until it answers `limit`. */
    bool passed = sim_run_crowd(&run, &large) && (!compares || run.strategy->orders_grants ||
                                                  sim_crowd_scales(&small, &large, &large.failure));
    print_count((double)large.work, (double)small.work, 1e6);
    print_count((double)sim_result_messages(&large), (double)sim_result_messages(&small), 1e3);
    print_count((double)large.link_bytes, (double)small.link_bytes, 1e6);
    print_count((double)large.peak_bytes, (double)small.peak_bytes, 1e6);
    printf(" %7.2f %7.1f %7.2f", (double)large.longest_turn / 1e6,
           (double)large.longest_wait_us / MILLISECOND_US, (double)large.elapsed_us / SECOND_US);
    printf("%s%s\n", passed ? "" : "  FAILED: ", large.failure.text);
    return passed;
}

static bool has(uint64_t set, size_t index)
{
    return set >> index & 1;
}

/* Returns false if the plan leaves that combination out. */
static bool choose(const struct plan *plan, uint64_t number, struct sim_crowd *run)
{
    uint64_t rest = number;
    size_t strategies = sound_count();
    INVARIANT(strategies > 0);
    size_t strategy = rest % strategies;
    rest /= strategies;
    *run = (struct sim_crowd){.strategy = sound_strategy(strategy),
                              .size = plan->size,
                              .is_bare = plan->is_bare,
                              .meter = &meter,
                              .trace = plan->traces ? stdout : NULL};
    run->upset = (enum sim_upset)(rest % SIM_UPSET_COUNT);
    rest /= SIM_UPSET_COUNT;
    run->shape = rest % sim_shape_count();
    run->seed = plan->seed + rest / sim_shape_count();
    return has(plan->strategies, strategy) && has(plan->shapes, run->shape) &&
           has(plan->upsets, run->upset) && sim_shape_suits(run->shape, run->strategy) &&
           hash_number(number + hash_number(plan->seed)) % plan->sample == 0;
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"strategy", required_argument, NULL, 's'}, {"shape", required_argument, NULL, 'h'},
        {"upset", required_argument, NULL, 'u'},    {"size", required_argument, NULL, 'n'},
        {"seed", required_argument, NULL, 'f'},     {"count", required_argument, NULL, 'c'},
        {"sample", required_argument, NULL, 'p'},   {"trace", no_argument, NULL, 't'},
        {"bare", no_argument, NULL, 'b'},           {0},
    };
    struct plan plan = {.strategies = 1,
                        .shapes = UINT64_MAX,
                        .upsets = 1,
                        .size = 1000,
                        .seed = 1,
                        .count = 1,
                        .sample = 1};
    struct error error;
    if (!parse_options(argc, argv, options, take_option, &plan, &error)) {
        fprintf(stderr, "crowds: %s\n%s", error.text, usage);
        return EX_USAGE;
    }
    printf("%-12s %-15s %-8s %4s %13s %13s %13s %13s %7s %7s %7s\n", "strategy", "shape", "upset",
           "seed", "work/M", "messages/k", "sent/MB", "memory/MB", "turn/M", "wait/ms", "time/s");
    uint64_t passed = 0, failed = 0;
    for (uint64_t i = 0; i < plan.count * sim_shape_count() * SIM_UPSET_COUNT * sound_count();
         i++) {
        struct sim_crowd run;
        if (choose(&plan, i, &run))
            *(run_and_compare(run) ? &passed : &failed) += 1;
    }
    printf("%" PRIu64 " passed, %" PRIu64 " failed\n", passed, failed);
    return failed || !passed ? EXIT_FAILURE : EXIT_SUCCESS;
}
