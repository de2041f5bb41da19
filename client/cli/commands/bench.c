#include "command.h"
#include "values.h"

#include "bench/echo.h"
#include "bench/run.h"
#include "display/grid.h"
#include "display/progress.h"
#include "net/socket.h"
#include "plot/plot.h"

#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>

enum {
    RESULTS_MAX = 128,
    BULK_LOCKS = 100000
};

#define SKEW_MAX 0.99

struct results {
    struct result *items;
    size_t count;
};

static bool choose(const char *word, const char *(*name_at)(size_t), const char *what,
                   size_t *index, struct error *error)
{
    struct text names = {0};
    for (*index = 0; name_at(*index) && strcmp(name_at(*index), word) != 0; ++*index)
        text_printf(&names, "%s%s", *index ? ", " : "", name_at(*index));
    bool found = name_at(*index) ||
                 reject_word(error, word, "is not a %s: choose from %s", what, text_string(&names));
    text_free(&names);
    return found;
}

static bool check_plan(const struct plan *plan, struct error *error)
{
    if (plan->target != &target_unknot &&
        (plan->readers > 0 || plan->nowait || plan->workload == WORKLOAD_BYSTANDER))
        return error_set(error, "--readers, --nowait and bystander are only for --target unknot");
    if (plan->skew > SKEW_MAX)
        return error_set(error, "--skew may be %g at most", SKEW_MAX);
    if (plan->locks > plan->keys)
        return error_set(error, "--locks %zu is more than --keys %zu", plan->locks, plan->keys);
    if (plan->workload == WORKLOAD_RING && (plan->clients < 2 || plan->rate > 0))
        return error_set(error, "a ring needs --clients 2 or more, and takes no --rate");
    return true;
}

static bool read_plan(const struct call *call, const char *workload, struct plan *plan,
                      struct error *error)
{
    size_t target_index, workload_index, crowd_index;
    if (!choose(workload, workload_name, "workload", &workload_index, error) ||
        !choose(flag_text(call, "target"), target_name, "target", &target_index, error) ||
        !choose(flag_text(call, "crowd"), bench_crowd_name, "crowd", &crowd_index, error))
        return false;
    *plan = (struct plan){
        .target = target_find(target_name(target_index), error),
        .address = call_servers(call),
        .workload = (enum workload)workload_index,
        .clients = (size_t)flag_number(call, "clients"),
        .keys = (size_t)flag_number(call, "keys"),
        .locks = (size_t)flag_number(call, "locks"),
        .depth = (size_t)flag_number(call, "depth"),
        .held = (size_t)flag_number(call, "held"),
        .idle = (size_t)flag_number(call, "idle"),
        .rate = flag_real(call, "rate"),
        .commits = (uint64_t)flag_number(call, "commits"),
        .seed = (uint64_t)flag_number(call, "seed"),
        .skew = flag_real(call, "skew"),
        .readers = flag_real(call, "readers"),
        .work_us = flag_duration_us(call, "work"),
        .crowd = (enum bench_shape)crowd_index,
        .crowd_size = (size_t)flag_number(call, "size"),
        .stays = flag_given(call, "stay"),
        .nowait = flag_given(call, "nowait"),
        .start_wall_us = flag_number(call, "start-at") * SECOND_US,
        .warm_up_us = flag_duration_us(call, "warm-up"),
        .duration_us = flag_duration_us(call, "duration"),
        .settle_us = flag_duration_us(call, "settle"),
        .patience_us = flag_duration_us(call, "patience"),
    };
    if (!plan->target)
        return false;
    if (plan->target != &target_unknot && !flag_given(call, "servers"))
        plan->address = plan->target->default_address;
    if (plan->workload == WORKLOAD_BULK && plan->held == 0)
        plan->held = BULK_LOCKS;
    return check_plan(plan, error);
}

static void show_progress(void *context, const struct plan *plan, double fraction, uint64_t commits)
{
    if (commits == 0)
        progress_show(context, fraction, "%s: warming up", workload_name(plan->workload));
    else
        progress_show(context, fraction, "%s: %" PRIu64 " done", workload_name(plan->workload),
                      commits);
}

static int run_one(const struct call *call, const struct plan *plan, struct results *results)
{
    struct progress progress = {0};
    struct error error;
    struct result *result = &results->items[results->count];
    enum run_status status = run_plan(*plan, show_progress, &progress, result, &error);
    progress_clear(&progress);
    if (status == RUN_UNSUITED)
        return fail_usage(call, "%s", error.text);
    if (status == RUN_UNREACHABLE && plan->target == &target_unknot)
        return fail_unreachable(call, error.text);
    if (status != RUN_OK)
        return fail(call, status == RUN_FAILED ? EXIT_FAILURE : EX_UNAVAILABLE, "%s", error.text);
    if (flag_given(call, "label"))
        snprintf(result->label, sizeof result->label, "%s", flag_text(call, "label"));
    results->count++;
    return 0;
}

static bool is_label(const char *label)
{
    json_t *string = json_string(label);
    bool is_text = string != NULL;
    json_decref(string);
    return is_text && strlen(label) < sizeof((struct result *)0)->label;
}

static int run_workloads(const struct call *call, struct results *results)
{
    struct plan plans[RESULTS_MAX];
    struct error error;
    size_t count = call->operand_count ? (size_t)call->operand_count : 1;
    if (flag_given(call, "label") && !is_label(flag_text(call, "label")))
        return fail_usage(call, "--label takes up to 63 bytes of UTF-8");
    for (size_t i = 0; i < count; i++) {
        if (!read_plan(call, call->operand_count ? call->operands[i] : "own", &plans[i], &error))
            return fail_usage(call, "%s", error.text);
    }
    int status = 0;
    for (size_t i = 0; i < count && status == 0; i++)
        status = run_one(call, &plans[i], results);
    return status;
}

static bool merge_one(struct results *results, json_t *json, struct error *error)
{
    struct result *read = &results->items[results->count], *same = results->items;
    if (results->count == RESULTS_MAX - 1)
        return error_set(error, "there are more than %d different results", RESULTS_MAX - 1);
    if (!result_from_json(json, read, error))
        return false;
    while (strcmp(same->label, read->label) != 0 || strcmp(same->workload, read->workload) != 0)
        same++;
    if (same == read) {
        results->count++;
    } else {
        result_merge(same, read);
        result_free(read);
    }
    return true;
}

static bool merge_file(struct results *results, const char *path, struct error *error)
{
    json_error_t problem;
    json_t *file = json_load_file(path, 0, &problem), *list = json_object_get(file, "results");
    bool merged =
        json_array_size(list) > 0 ||
        error_set(error, "%s", file ? "it is not from unknot bench --json" : problem.text);
    for (size_t i = 0; merged && i < json_array_size(list); i++)
        merged = merge_one(results, json_array_get(list, i), error);
    json_decref(file);
    return merged;
}

static int merge_files(const struct call *call, struct results *results)
{
    struct error error, cause;
    if (call->operand_count == 0)
        return fail_usage(call, "--merge needs the files to merge");
    for (int i = 0; i < call->operand_count; i++) {
        if (!merge_file(results, call->operands[i], &cause)) {
            reject_word(&error, call->operands[i], "cannot be merged: %s", cause.text);
            return fail(call, EX_DATAERR, "%s", error.text);
        }
    }
    return 0;
}

static void print_table(const struct results *results)
{
    static const double quantiles[] = {0.5, 0.99, 0.999, 1};
    struct grid grid = {0};
    grid_titles(&grid, "WORKLOAD|AGAINST|>CLIENTS|>PER SECOND|>P50 us|>P99 us|>P99.9 us|>MAX us|"
                       ">FAIRNESS|>VICTIMS|>DETECTION/COMMIT");
    for (const struct result *it = results->items; it < results->items + results->count; it++) {
        grid_cell_escaped(&grid, bytes_of(it->workload));
        grid_cell_escaped(&grid, bytes_of(it->label));
        grid_cell(&grid, "%zu", it->clients);
        grid_cell(&grid, "%.0f", it->rate);
        for (size_t i = 0; i < COUNT_OF(quantiles); i++)
            grid_cell(&grid, "%.0f", latencies_quantile_us(&it->latencies, quantiles[i]));
        grid_cell(&grid, "%.3f", result_fairness(it));
        grid_cell(&grid, "%" PRIu64, it->victims);
        if (it->counts_messages && it->commits > 0)
            grid_cell(&grid, "%.1f", (double)it->detection_messages / (double)it->commits);
        else
            grid_cell(&grid, "-");
        grid_end_row(&grid);
    }
    grid_print(&grid, stdout);
    grid_free(&grid);
}

static void print_results(const struct call *call, const struct results *results)
{
    if (!flag_given(call, "json")) {
        print_table(results);
        return;
    }
    json_t *list = json_array();
    for (size_t i = 0; i < results->count; i++)
        json_array_append_new(list, result_to_json(&results->items[i]));
    print_json(json_pack("{s:o}", "results", list));
}

static int run_bench(const struct call *call)
{
    struct error error;
    const char *plot = flag_text(call, "plot");
    socket_raise_limit();
    signal(SIGPIPE, SIG_IGN);
    if (flag_given(call, "serve-echo") && !echo_serve(flag_text(call, "serve-echo"), &error))
        return fail(call, EX_UNAVAILABLE, "%s", error.text);
    if (plot && !plot_check_path(plot, &error))
        return fail(call, EX_CANTCREAT, "%s", error.text);

    struct results results = {bench_alloc(RESULTS_MAX, sizeof *results.items), 0};
    int status = (flag_given(call, "merge") ? merge_files : run_workloads)(call, &results);
    if (results.count > 0)
        print_results(call, &results);
    if (status == 0 && plot && !results_plot(results.items, results.count, plot, &error))
        status = fail(call, EX_CANTCREAT, "%s", error.text);
    for (size_t i = 0; i < results.count; i++)
        result_free(&results.items[i]);
    free(results.items);
    return status;
}

#define COUNT_FLAG(name_, fallback_, min_, max_, help_)                                            \
    {                                                                                              \
        .name = (name_), .kind = FLAG_NUMBER, .value = "N", .fallback = (fallback_),               \
        .min = (min_), .max = (max_), .help = (help_)                                              \
    }
#define TIME_FLAG(name_, fallback_, min_us, help_)                                                 \
    {                                                                                              \
        .name = (name_), .kind = FLAG_DURATION, .value = "TIME", .fallback = (fallback_),          \
        .min = (min_us), .max = 86400 * SECOND_US, .help = (help_)                                 \
    }

static const struct flag flags[] = {
    COUNT_FLAG("clients", "8", 1, 10000, "Clients, each with a thread and a connection"),
    TIME_FLAG("warm-up", "1s", 0, "How long to run before measuring"),
    TIME_FLAG("duration", "5s", MILLISECOND_US, "How long to measure"),
    COUNT_FLAG("commits", NULL, 1, INT64_MAX, "Measure this many instead"),
    {"rate", 0, FLAG_REAL, "N", "Transactions a second in all, instead of a closed loop", .min = 1,
     .max = 1000000000},
    COUNT_FLAG("keys", "5000", 1, 100000000, "Keys that transactions choose from"),
    COUNT_FLAG("locks", "16", 1, BATCH_MAX, "Locks in a transaction"),
    {"skew", 0, FLAG_REAL, "S", "Draw key k as often as 1/k^S, with S below 1", .max = 1},
    {"readers", 0, FLAG_REAL, "SHARE", "Of transactions that lock shared, from 0 to 1", .max = 1},
    TIME_FLAG("work", NULL, 0, "How long to work after each grant"),
    {.name = "nowait", .help = "Do not wait for a commit's answer"},
    {.name = "stay", .help = "Give each client one of the addresses, not all"},
    {"crowd", 0, FLAG_TEXT, "SHAPE", "For bystander", "upgraders", .choice = bench_crowd_name},
    COUNT_FLAG("size", "1000", 2, 1000000, "Sessions in the crowd"),
    COUNT_FLAG("depth", "64", 2, BATCH_MAX, "Sessions on each pipelined connection"),
    COUNT_FLAG("held", NULL, 1, 16000000, "Hold this many other locks meanwhile"),
    COUNT_FLAG("idle", NULL, 1, 1000000, "Keep this many other sessions, with a lock each"),
    TIME_FLAG("settle", "3ms", 0, "How long a ring stands open before it is closed"),
    TIME_FLAG("patience", "50ms", MILLISECOND_US, "When to give up, where nothing finds deadlocks"),
    COUNT_FLAG("seed", NULL, 1, INT64_MAX, "Fix the keys that clients draw"),
    COUNT_FLAG("start-at", NULL, 1, INT64_C(1) << 33, "Start at this time, as date +%s gives it"),
    {"target", 0, FLAG_TEXT, "NAME", "unknot, echo, redis or postgres, at --servers", "unknot",
     .choice = target_name},
    {.name = "label", .kind = FLAG_TEXT, .value = "TEXT", .help = "What to call the results"},
    {.name = "plot", .kind = FLAG_TEXT, .value = "FILE", .help = "Also draw them, as SVG"},
    {.name = "merge", .help = "Add up the --json FILEs of load machines that ran together"},
    {.name = "serve-echo", .kind = FLAG_TEXT, .value = "ADDRESS", .help = "Be the echo server"},
    {0},
};

const struct command command_bench = {
    .name = "bench",
    .summary = "Measure a running cluster",
    .operands = "[WORKLOAD... | --merge FILE...]",
    .details =
        "Workloads:\n"
        "  own        Each client locks and commits a key of its own (the default)\n"
        "  hot        All take turns at one key\n"
        "  random     Transactions of --locks keys out of --keys; victims try again\n"
        "  sorted     The same, in order\n"
        "  together   The same, in one request\n"
        "  ring       All deadlock in a ring, timed from its closing to the victim's answer\n"
        "  pipelined  As own, with --depth sessions on each connection\n"
        "  bulk       As own, while one more client takes and commits --held locks\n"
        "  bystander  As own, while a --crowd of --size sessions forms and dissolves:\n"
        "             queue, upgraders, writers, chain, ring, tree or semaphore\n"
        "\n"
        "It exits with 1 if a request fails, or if two of its clients hold one key.",
    .operands_max = RESULTS_MAX,
    .reports = true,
    .flags = flags,
    .run = run_bench,
};
