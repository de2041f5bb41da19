/* unknot sim: the real core in a simulated cluster, strategy beside strategy. */
#include "command.h"
#include "display/progress.h"
#include "plot/plot.h"
#include "sim/schedule.h"
#include "simulation/study.h"
#include "strategy/registry.h"

#include <stdlib.h>

struct meter {
    struct progress progress;
    const struct study *study;
    size_t trial;
    uint64_t steps;
};

static void show_progress(void *context, uint64_t step)
{
    struct meter *meter = context;
    const struct trial *trial = &meter->study->trials[meter->trial];
    double done = meter->trial + (step < meter->steps ? (double)step / meter->steps : 1);
    progress_show(&meter->progress, done / meter->study->trial_count, "%s, %zu sites, %zu users",
                  trial->config.strategy->name, trial->config.site_count, trial->users);
}

static void run_workloads(struct study *study)
{
    struct meter meter = {.study = study};
    struct sim_workload workload = study->workload;
    workload.progress = show_progress;
    workload.context = &meter;
    for (; meter.trial < study->trial_count; meter.trial++) {
        struct trial *trial = &study->trials[meter.trial];
        workload.users = trial->users;
        meter.steps = study->shape == SHAPE_RANDOM ? workload.commits : workload.users;
        if (study->shape == SHAPE_RANDOM)
            sim_run_workload(&trial->config, &workload, &trial->result);
        else
            shape_run(study->shape, &trial->config, &workload, &trial->result);
    }
    progress_clear(&meter.progress);
}

static bool check_served(const struct study *study, const struct schedule *schedule,
                         struct error *error)
{
    for (size_t i = 0; schedule_needs_k_of_n(schedule) && i < study->strategy_count; i++) {
        if (!study->strategies[i]->serves_k_of_n)
            return error_set(error,
                             "the schedule asks for k of n keys, which %s cannot serve; "
                             "try --strategy generalized",
                             study->strategies[i]->name);
    }
    return true;
}

static void play_everywhere(struct study *study, const struct call *call,
                            const struct schedule *schedule)
{
    /* JSON keeps stdout to itself. */
    FILE *trace = flag_given(call, "quiet") ? NULL : flag_given(call, "json") ? stderr : stdout;
    for (size_t i = 0; i < study->trial_count; i++) {
        struct trial *trial = &study->trials[i];
        trial->config.trace = trace;
        if (trace)
            fprintf(trace, "== %s, %zu sites ==\n", trial->config.strategy->name,
                    trial->config.site_count);
        schedule_play(schedule, &trial->config, !flag_given(call, "together"), &trial->result);
        if (trace)
            fputc('\n', trace);
    }
}

static int run_schedule(struct study *study, const struct call *call)
{
    struct error error;
    struct schedule *schedule = schedule_read(study->schedule_path, &error);
    if (!schedule)
        return fail(call, EX_DATAERR, "%s", error.text);
    bool served = check_served(study, schedule, &error);
    if (served)
        play_everywhere(study, call, schedule);
    schedule_free(schedule);
    return served ? EX_OK : fail_usage(call, "%s", error.text);
}

/* Under a workload, the strategies that promise nothing are there to have their faults counted. */
static int report_failures(const struct study *study, const struct call *call)
{
    int status = EX_OK;
    fflush(stdout);
    for (size_t i = 0; i < study->trial_count; i++) {
        const struct trial *trial = &study->trials[i];
        const struct strategy *strategy = trial->config.strategy;
        bool excused = strategy == &strategy_none || strategy->only_simulated;
        if (!sim_passed(&trial->result) && (study->schedule_path || !excused))
            status = fail(call, EXIT_FAILURE, "%s: %s", strategy->name, trial->result.failure.text);
    }
    return status;
}

static int run_study(struct study *study, const struct call *call)
{
    struct error error;
    const char *plot_path = flag_text(call, "plot");
    if (plot_path && !plot_check_path(plot_path, &error))
        return fail(call, EX_CANTCREAT, "%s", error.text);
    int status = EX_OK;
    if (study->schedule_path)
        status = run_schedule(study, call);
    else
        run_workloads(study);
    if (status != EX_OK)
        return status;

    if (flag_given(call, "json"))
        study_print_json(study);
    else
        study_print_table(study);
    status = report_failures(study, call);
    if (plot_path && !study_plot(study, plot_path, &error))
        return fail(call, EX_CANTCREAT, "%s", error.text);
    return status;
}

static int run_sim(const struct call *call)
{
    struct study study;
    struct error error;
    if (!study_plan(&study, call, &error))
        return fail_usage(call, "%s", error.text);
    int status = run_study(&study, call);
    free(study.trials);
    return status;
}

static const char *strategy_choice(size_t index)
{
    return index == 0 ? "all" : strategy_at(index - 1) ? strategy_at(index - 1)->name : NULL;
}

static const struct flag flags[] = {
    {.name = "strategy",
     .kind = FLAG_TEXT,
     .value = "NAME,...",
     .choice = strategy_choice,
     .help = "Which to run (default: all of a daemon's; probe for a schedule)"},
    {.name = "sites",
     .kind = FLAG_TEXT,
     .value = "N,...",
     .fallback = "5",
     .help = "Sites; several make a sweep"},
    {.name = "users",
     .kind = FLAG_TEXT,
     .value = "N,...",
     .fallback = "50",
     .help = "Users; several make a sweep"},
    {.name = "workload",
     .kind = FLAG_TEXT,
     .value = "NAME",
     .fallback = "random",
     .choice = shape_name,
     .help = "What the users do; see below"},
    {.name = "keys",
     .kind = FLAG_NUMBER,
     .value = "N",
     .fallback = "5000",
     .min = 1,
     .max = 10000000,
     .help = "Keys in all"},
    {.name = "locks",
     .kind = FLAG_NUMBER,
     .value = "N",
     .fallback = "16",
     .min = 1,
     .max = 1000,
     .help = "Locks a transaction"},
    {.name = "readers",
     .kind = FLAG_REAL,
     .value = "SHARE",
     .fallback = "0",
     .max = 1,
     .help = "The share of requests that are shared, 0 to 1"},
    {.name = "sorted", .help = "Lock keys in one global order"},
    {.name = "commits",
     .kind = FLAG_NUMBER,
     .value = "N",
     .fallback = "1000",
     .min = 1,
     .max = 1000000000,
     .help = "Commits in each run"},
    {.name = "work",
     .kind = FLAG_DURATION,
     .value = "TIME",
     .fallback = "1ms",
     .max = 10 * SECOND_US,
     .help = "Work after each grant"},
    {.name = "timeout",
     .kind = FLAG_DURATION,
     .value = "TIME",
     .min = MILLISECOND_US,
     .max = 3600 * SECOND_US,
     .help = "Roll back and retry after waiting this long"},
    {.name = "delay",
     .kind = FLAG_DURATION,
     .value = "TIME",
     .fallback = "100us",
     .min = 1,
     .max = 200 * MILLISECOND_US,
     .help = "One way, between sites"},
    {.name = "uneven", .help = "Vary the delays, and make some links far slower"},
    {.name = "interval",
     .kind = FLAG_DURATION,
     .value = "TIME",
     .fallback = "20ms",
     .min = MILLISECOND_US,
     .max = SECOND_US,
     .help = "The period of the strategies that have one"},
    {.name = "walk",
     .kind = FLAG_TEXT,
     .value = "NAME",
     .fallback = "marks",
     .choice = walk_name,
     .help = "How periodic walks: marks or counter"},
    {.name = "backstop", .help = "Let the backstop take over in a crowd, as a daemon does"},
    {.name = "seed",
     .kind = FLAG_NUMBER,
     .value = "N",
     .fallback = "1",
     .help = "The same seed gives the same run"},
    {.name = "together", .help = "Put a schedule's keys on one site"},
    {.name = "quiet", .letter = 'q', .help = "Do not show a schedule's messages"},
    {.name = "plot", .kind = FLAG_TEXT, .value = "FILE.svg", .help = "Draw the results too"},
    {0}};

const struct command command_sim = {
    .name = "sim",
    .summary = "Compare deadlock strategies in a simulated cluster",
    .operands = "[SCHEDULE]",
    .operands_max = 1,
    .reports = true,
    .flags = flags,
    .details =
        "Runs the daemon's own core on simulated time, and needs no cluster. With a schedule\n"
        "file, plays it and shows its messages. Without --backstop, each algorithm runs bare.\n"
        "\n"
        "Workloads:\n"
        "  random        Users lock random keys one at a time and commit; victims retry\n"
        "  hot-key       Each user holds a key, and all wait for one more\n"
        "  chain         Each user holds a key, and waits for the user before\n"
        "  rising-chain  The same, but each outranks those before\n"
        "\n"
        "Columns:\n"
        "  PER SEC       Commits a simulated second, in which computing takes no time\n"
        "  CONFLICTS     Requests that were queued\n"
        "  BREAK MS      Mean time from a cycle's closing to its breaking\n"
        "  CYCLE         Mean length of those cycles\n"
        "  MSGS, BYTES   Detection messages a commit; bytes a commit of those between sites\n"
        "  MEM KIB       Peak detection memory, of all sites together\n"
        "  REFUTED       Cycles that the strategy named and their members did not confirm\n"
        "  TAKEOVERS     With --backstop: how often it took over, counted at each site\n"
        "  MISSED        Deadlocks that were never broken, as the oracle sees it\n"
        "  FALSE         Victims that were not deadlocked, likewise\n"
        "\n"
        "Exits with 1 if a schedule fails, or the oracle faults a strategy that should be sound.\n"
        "\n"
        "Examples:\n"
        "  unknot sim\n"
        "  unknot sim --strategy probe,central --users 2,10,50,200 --plot users.svg\n"
        "  unknot sim --strategy edge-chasing tests/schedules/two-sites.txt",
    .run = run_sim,
};
