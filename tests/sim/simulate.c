/* Runs large batches of random simulations, and replays one with its trace. */
#include "options.h"
#include "sim/runs.h"
#include "sound.h"

#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <sysexits.h>
#include <unistd.h>

static const char usage[] =
    "usage: simulate [OPTION]...\n"
    "  --strategy NAME  or `all`: each seed takes the next one that must pass (probe)\n"
    "  --mix NAME       calm, mild, faults, growth, views or upkeep (calm)\n"
    "  --seed N         the first seed (1)\n"
    "  --count N        how many seeds (1)\n"
    "  --kinds          the clients also use five modes, trees, semaphores, notes and the rest\n"
    "  --omit RULE      leave out a rule, to see whether the oracle notices\n"
    "  --trace          print every event; given twice, renewals too\n";

struct batch {
    struct sim_random run; /* without a strategy for `all` */
    uint64_t count;
};

/* An invariant or a sanitizer may stop the process, and the seed must still be known. */
static char last_words[128];

static void say_last_words(int signal)
{
    if (write(STDERR_FILENO, last_words, strlen(last_words)) >= 0)
        raise(signal);
}

static bool parse_mix(const char *name, enum sim_mix *mix, struct error *error)
{
    for (*mix = 0; *mix < SIM_MIX_COUNT; (*mix)++) {
        if (strcmp(name, sim_mix_name(*mix)) == 0)
            return true;
    }
    return error_set(error, "there is no mix called %s", name);
}

static bool take_option(void *context, int option, struct error *error)
{
    struct batch *batch = context;
    struct sim_random *run = &batch->run;
    switch (option) {
    case 's':
        run->strategy = NULL;
        return strcmp(optarg, "all") == 0 || (run->strategy = strategy_choose(optarg, true, error));
    case 'm':
        return parse_mix(optarg, &run->mix, error);
    case 'f':
        return parse_number(optarg, 0, UINT64_MAX, &run->seed, error);
    case 'c':
        return parse_number(optarg, 0, UINT64_MAX, &batch->count, error);
    case 'k':
        run->has_kinds = true;
        return true;
    case 'o':
        run->omitted_rule = optarg;
        return true;
    default:
        run->trace_renewals = run->trace;
        run->trace = stdout;
        return true;
    }
}

static const struct option options[] = {
    {"strategy", required_argument, NULL, 's'}, {"mix", required_argument, NULL, 'm'},
    {"seed", required_argument, NULL, 'f'},     {"count", required_argument, NULL, 'c'},
    {"kinds", no_argument, NULL, 'k'},          {"omit", required_argument, NULL, 'o'},
    {"trace", no_argument, NULL, 't'},          {0},
};

static void print_total(uint64_t count, uint64_t failures, const struct sim_result *total)
{
    printf("%" PRIu64 " runs, %" PRIu64 " failed: %" PRIu64 " requests, %" PRIu64
           " commits, %" PRIu64 " victims, %" PRIu64 " unseen retries, %" PRIu64
           " promotions, %" PRIu64 " refuted, %" PRIu64 " faults, %" PRIu64 " views, %" PRIu64
           " transactions lost, %" PRIu64 " detection messages\n",
           count, failures, total->requests, total->commits, total->victims, total->retries,
           total->promotions, total->refuted, total->faults, total->view_changes, total->lost,
           total->detection_messages);
}

int main(int argc, char **argv)
{
    struct batch batch = {.run = {.strategy = strategy_find("probe"), .seed = 1}, .count = 1};
    struct error error;
    if (!parse_options(argc, argv, options, take_option, &batch, &error)) {
        fprintf(stderr, "simulate: %s\n%s", error.text, usage);
        return EX_USAGE;
    }
    setlinebuf(stdout);
    struct sigaction action = {.sa_handler = say_last_words, .sa_flags = SA_RESETHAND};
    sigaction(SIGABRT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGSEGV, &action, NULL);

    struct sim_result total = {0}, result;
    uint64_t failures = 0;
    for (uint64_t i = 0; i < batch.count; i++) {
        struct sim_random run = batch.run;
        run.seed += i;
        if (!run.strategy)
            run.strategy = sound_strategy(run.seed);
        snprintf(last_words, sizeof last_words, "%s, seed %" PRIu64 ": stopped by a signal\n",
                 run.strategy->name, run.seed);
        if (!sim_run_random(&run, &result)) {
            failures++;
            printf("%s, %s\n", run.strategy->name, result.failure.text);
        }
        sim_result_add(&total, &result);
    }
    print_total(batch.count, failures, &total);
    return failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
