/* Results as a bar chart. */
#include "bench/result.h"

#include "base/arena.h"
#include "plot/plot.h"

#include <math.h>

enum {
    RATE,
    MEDIAN,
    TAIL,
    FAIRNESS,
    PANELS
};

static size_t place_of(const char **names, size_t *count, const char *name)
{
    size_t place = 0;
    while (place < *count && strcmp(names[place], name) != 0)
        place++;
    if (place == *count)
        names[(*count)++] = name;
    return place;
}

static double value_of(const struct result *result, size_t panel)
{
    if (panel == RATE)
        return result->rate;
    if (panel == FAIRNESS)
        return result_fairness(result);
    return latencies_quantile_us(&result->latencies, panel == MEDIAN ? 0.5 : 0.99) / SECOND_US;
}

bool results_plot(const struct result *results, size_t count, const char *path, struct error *error)
{
    struct plot_panel panels[PANELS] = {
        [RATE] = {.title = "Throughput",
                  .y = {.label = "transactions a second", .logarithmic = true}},
        [MEDIAN] = {.title = "Median latency",
                    .y = {.label = "time", .logarithmic = true, .is_time = true}},
        [TAIL] = {.title = "99th percentile",
                  .y = {.label = "time", .logarithmic = true, .is_time = true}},
        [FAIRNESS] = {.title = "Fairness between clients", .y = {.label = "Jain's index"}},
    };
    struct arena arena = {0};
    const char **labels = arena_alloc(&arena, count * sizeof *labels);
    const char **groups = arena_alloc(&arena, count * sizeof *groups);
    size_t label_count = 0, group_count = 0;
    for (size_t i = 0; i < count; i++) {
        place_of(labels, &label_count, results[i].label);
        place_of(groups, &group_count, results[i].workload);
    }
    for (size_t panel = 0; panel < PANELS; panel++) {
        struct plot_series *series = arena_alloc(&arena, label_count * sizeof *series);
        for (size_t label = 0; label < label_count; label++) {
            struct plot_point *bars = arena_alloc(&arena, group_count * sizeof *bars);
            for (size_t group = 0; group < group_count; group++)
                bars[group] = (struct plot_point){0, NAN};
            for (size_t i = 0; i < count; i++) {
                if (strcmp(results[i].label, labels[label]) == 0)
                    bars[place_of(groups, &group_count, results[i].workload)].y =
                        value_of(&results[i], panel);
            }
            series[label] = (struct plot_series){labels[label], bars, group_count};
        }
        panels[panel].series = series;
        panels[panel].series_count = label_count;
        panels[panel].groups = groups;
        panels[panel].group_count = group_count;
    }
    struct plot plot = {.title = "unknot bench", .panels = panels, .panel_count = PANELS};
    bool written = plot_write(&plot, path, error);
    arena_free(&arena);
    return written;
}
