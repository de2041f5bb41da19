/* A study as a table, as JSON and as a plot. */
#include "simulation/study.h"

#include "detection/strategy.h"
#include "display/grid.h"
#include "plot/plot.h"

#include <inttypes.h>
#include <jansson.h>
#include <math.h>

static double ratio(double sum, double count)
{
    return count > 0 ? sum / count : NAN;
}

static double commits_per_second(const struct sim_result *result)
{
    return ratio(result->commits, (double)result->elapsed_us / SECOND_US);
}

static double messages_per_commit(const struct sim_result *result)
{
    return ratio(result->detection_messages, result->commits);
}

static double bytes_per_commit(const struct sim_result *result)
{
    return ratio(result->detection_bytes, result->commits);
}

static double break_ms(const struct sim_result *result)
{
    return ratio((double)result->break_us / MILLISECOND_US, result->breaks);
}

static double break_seconds(const struct sim_result *result)
{
    return break_ms(result) / 1000;
}

static double cycle_length(const struct sim_result *result)
{
    return ratio(result->cycle_members, result->breaks);
}

static double memory_kib(const struct sim_result *result)
{
    return result->peak_detection_bytes / 1024.0;
}

static uint64_t missed_count(const struct sim_result *result)
{
    return result->violations[SIM_MISSED] + result->violations[SIM_LIVELOCK];
}

static uint64_t false_count(const struct sim_result *result)
{
    return result->violations[SIM_FALSE_VICTIM] + result->violations[SIM_FALSE_CYCLE];
}

/* The others are paced by a script. */
static bool has_own_pace(const struct study *study)
{
    return study->shape == SHAPE_RANDOM && !study->schedule_path;
}

/* The table. */

static void add_real(struct grid *grid, double value)
{
    if (isnan(value))
        grid_cell(grid, "-");
    else
        grid_cell(grid, "%.*f", value >= 99.95 || value == 0 ? 0 : value >= 0.995 ? 1 : 2, value);
}

static void add_row(struct grid *grid, const struct study *study, const struct trial *trial)
{
    const struct sim_result *result = &trial->result;
    grid_cell(grid, "%s", trial->config.strategy->name);
    if (study->sites.count > 1)
        grid_cell(grid, "%zu", trial->config.site_count);
    if (study->users.count > 1)
        grid_cell(grid, "%zu", trial->users);
    grid_cell(grid, "%" PRIu64, result->commits);
    if (has_own_pace(study))
        add_real(grid, commits_per_second(result));
    grid_cell(grid, "%" PRIu64, result->conflicts);
    grid_cell(grid, "%" PRIu64, result->victims);
    add_real(grid, break_ms(result));
    add_real(grid, cycle_length(result));
    add_real(grid, messages_per_commit(result));
    add_real(grid, bytes_per_commit(result));
    add_real(grid, memory_kib(result));
    grid_cell(grid, "%" PRIu64, result->refuted);
    if (study->config.backstop != BACKSTOP_NEVER)
        grid_cell(grid, "%" PRIu64, result->takeovers);
    grid_cell(grid, "%" PRIu64, missed_count(result));
    grid_cell(grid, "%" PRIu64, false_count(result));
    grid_end_row(grid);
}

void study_print_table(const struct study *study)
{
    struct text titles = {0};
    text_printf(&titles,
                "STRATEGY|%s%s>COMMITS|%s>CONFLICTS|>VICTIMS|>BREAK MS|>CYCLE|>MSGS|>BYTES|"
                ">MEM KIB|>REFUTED|%s>MISSED|>FALSE",
                study->sites.count > 1 ? ">SITES|" : "", study->users.count > 1 ? ">USERS|" : "",
                has_own_pace(study) ? ">PER SEC|" : "",
                study->config.backstop != BACKSTOP_NEVER ? ">TAKEOVERS|" : "");
    struct grid grid = {0};
    grid_titles(&grid, text_string(&titles));
    for (size_t i = 0; i < study->trial_count; i++)
        add_row(&grid, study, &study->trials[i]);
    grid_print(&grid, stdout);
    grid_free(&grid);
    text_free(&titles);
}

/* JSON. */

static void set_count(json_t *object, const char *name, uint64_t count)
{
    json_object_set_new(object, name, json_integer((json_int_t)count));
}

static void set_real(json_t *object, const char *name, double value)
{
    json_object_set_new(object, name, isnan(value) ? json_null() : json_real(value));
}

static json_t *json_of_words(const char *words)
{
    json_t *valid = json_string(words);
    if (valid)
        return valid;
    struct text escaped = {0};
    text_add_escaped(&escaped, bytes_of(words));
    valid = json_string(text_string(&escaped));
    text_free(&escaped);
    return valid;
}

static json_t *json_of_messages(const struct sim_result *result)
{
    json_t *kinds = json_object();
    for (unsigned kind = 0; kind < MESSAGE_KIND_LIMIT; kind++) {
        if (result->messages[kind] > 0)
            set_count(kinds, message_kind_name(kind), result->messages[kind]);
    }
    return kinds;
}

static json_t *json_of_trial(const struct study *study, const struct trial *trial)
{
    const struct sim_result *result = &trial->result;
    json_t *row = json_pack("{s:s}", "strategy", trial->config.strategy->name);
    set_count(row, "sites", trial->config.site_count);
    if (!study->schedule_path)
        set_count(row, "users", trial->users);
    set_count(row, "elapsed_us", result->elapsed_us);
    set_count(row, "commits", result->commits);
    set_real(row, "commits_per_second", has_own_pace(study) ? commits_per_second(result) : NAN);
    set_count(row, "requests", result->requests);
    set_count(row, "conflicts", result->conflicts);
    set_count(row, "victims", result->victims);
    set_count(row, "retries", result->retries);
    set_count(row, "promotions", result->promotions);
    set_real(row, "break_ms", break_ms(result));
    set_real(row, "longest_break_ms", (double)result->longest_break_us / MILLISECOND_US);
    set_real(row, "cycle_length", cycle_length(result));
    set_count(row, "detection_messages", result->detection_messages);
    set_count(row, "remote_detection_messages", result->remote_detection_messages);
    set_count(row, "detection_bytes", result->detection_bytes);
    set_count(row, "peak_memory_bytes", result->peak_detection_bytes);
    set_count(row, "refuted", result->refuted);
    set_count(row, "takeovers", result->takeovers);
    set_count(row, "missed", missed_count(result));
    set_count(row, "false", false_count(result));
    json_object_set_new(row, "messages", json_of_messages(result));
    json_object_set_new(row, "failure",
                        sim_passed(result) ? json_null() : json_of_words(result->failure.text));
    return row;
}

static json_t *json_of_settings(const struct study *study)
{
    json_t *settings = json_object();
    set_count(settings, "seed", study->config.seed);
    set_count(settings, "delay_us", study->config.link_delay_us);
    set_count(settings, "interval_us", study->config.detect_interval_us);
    json_object_set_new(settings, "uneven", json_boolean(study->config.uneven));
    json_object_set_new(settings, "backstop",
                        json_boolean(study->config.backstop != BACKSTOP_NEVER));
    json_object_set_new(settings, "walk", json_string(walk_name(study->config.walk_by_counter)));
    if (study->schedule_path) {
        json_object_set_new(settings, "schedule", json_of_words(study->schedule_path));
        return settings;
    }
    json_object_set_new(settings, "workload", json_string(shape_name(study->shape)));
    set_real(settings, "readers", study->workload.readers);
    if (study->shape == SHAPE_RANDOM) {
        set_count(settings, "keys", study->workload.keys);
        set_count(settings, "locks", study->workload.locks_per_txn);
        set_count(settings, "work_us", study->workload.work_us);
        set_count(settings, "timeout_us", study->workload.timeout_us);
        json_object_set_new(settings, "sorted", json_boolean(study->workload.sorted));
    }
    return settings;
}

void study_print_json(const struct study *study)
{
    json_t *runs = json_array();
    for (size_t i = 0; i < study->trial_count; i++)
        json_array_append_new(runs, json_of_trial(study, &study->trials[i]));
    print_json(json_pack("{s:o,s:o}", "settings", json_of_settings(study), "runs", runs));
}

/* The plot. */

static const struct measure {
    const char *title, *unit;
    double (*of)(const struct sim_result *result);
} measures[] = {
    {"Commits a simulated second", "commits", commits_per_second},
    {"From a cycle's closing to its breaking", "time", break_seconds},
    {"Detection messages a commit", "messages", messages_per_commit},
    {"Detection bytes between sites a commit", "bytes", bytes_per_commit},
    {"Peak detection memory", "KiB", memory_kib},
};

enum {
    PANELS_MAX = 4
};

struct curves {
    struct plot_series series[STUDY_STRATEGIES_MAX];
    struct plot_point points[STUDY_STRATEGIES_MAX * SWEEP_MAX];
};

static struct plot_panel make_panel(const struct study *study, const struct measure *measure,
                                    struct curves *curves)
{
    static const char *const one_group[] = {""};
    bool over_sites = study->sites.count > 1;
    size_t sizes = study->trial_count / study->strategy_count;
    for (size_t i = 0; i < study->trial_count; i++) {
        const struct trial *trial = &study->trials[i];
        curves->points[i] = (struct plot_point){
            over_sites ? trial->config.site_count : trial->users, measure->of(&trial->result)};
    }
    for (size_t i = 0; i < study->strategy_count; i++)
        curves->series[i] =
            (struct plot_series){study->strategies[i]->name, &curves->points[i * sizes], sizes};
    return (struct plot_panel){
        .title = measure->title,
        .x = {.label = sizes == 1   ? NULL
                       : over_sites ? "sites"
                                    : "users",
              .logarithmic = curves->points[sizes - 1].x >= 10 * curves->points[0].x},
        .y = {measure->unit, true, measure->of == break_seconds},
        .series = curves->series,
        .series_count = study->strategy_count,
        .groups = sizes == 1 ? one_group : NULL,
        .group_count = sizes == 1};
}

static void describe(struct text *text, const struct study *study)
{
    const struct sim_workload *workload = &study->workload;
    if (study->schedule_path)
        text_printf(text, "%s, ", study->schedule_path);
    else if (study->shape != SHAPE_RANDOM)
        text_printf(text, "%s, ", shape_name(study->shape));
    else
        text_printf(text, "%zu locks a transaction from %zu keys, ", workload->locks_per_txn,
                    workload->keys);
    if (!study->schedule_path)
        text_printf(text, "%g%% readers, ", 100 * workload->readers);
    if (!study->schedule_path && study->users.count == 1)
        text_printf(text, "%zu users, ", study->users.values[0]);
    if (study->sites.count == 1)
        text_printf(text, "%zu sites, ", study->sites.values[0]);
    text_printf(text, "links of %g ms, seed %" PRIu64,
                (double)study->config.link_delay_us / MILLISECOND_US, study->config.seed);
}

bool study_plot(const struct study *study, const char *path, struct error *error)
{
    struct curves curves[PANELS_MAX];
    struct plot_panel panels[PANELS_MAX];
    /* A script has no pace worth showing, and a shape has no cycles either. */
    size_t next = has_own_pace(study) ? 0 : study->schedule_path ? 1 : 2, count = 0;
    for (; next < COUNT_OF(measures) && count < PANELS_MAX; next++, count++)
        panels[count] = make_panel(study, &measures[next], &curves[count]);
    struct text subtitle = {0};
    describe(&subtitle, study);
    struct plot plot = {"Deadlock strategies, simulated", text_string(&subtitle), panels, count};
    bool written = plot_write(&plot, path, error);
    text_free(&subtitle);
    return written;
}
