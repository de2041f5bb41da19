#include "simulation/study.h"

#include "strategy/registry.h"
#include "values.h"

#include <stdlib.h>

enum {
    USERS_MAX = 10000
};

const char *walk_name(size_t index)
{
    static const char *const names[] = {"marks", "counter"};
    return index < COUNT_OF(names) ? names[index] : NULL;
}

static bool read_choice(const struct call *call, const char *flag, const char *(*name)(size_t),
                        size_t *index, struct error *error)
{
    struct text names = {0};
    for (*index = 0; name(*index) && strcmp(name(*index), flag_text(call, flag)) != 0; ++*index)
        text_printf(&names, "%s%s", *index ? ", " : "", name(*index));
    if (!name(*index))
        reject_word(error, flag_text(call, flag), "is not one of %s", text_string(&names));
    text_free(&names);
    return name(*index) || error_wrap(error, "--%s", flag);
}

/* Calls `take` with each word of a flag that may be repeated, or list words between commas. */
static bool read_list(const struct call *call, const char *flag,
                      bool (*take)(struct study *, const char *, struct error *),
                      struct study *study, struct error *error)
{
    const char *list = flag_given(call, flag) ? flag_text_at(call, flag, 0) : flag_text(call, flag);
    for (size_t next = 1; list;) {
        size_t size = strcspn(list, ",");
        char *word = strndup(list, size);
        INVARIANT(word);
        bool taken = take(study, word, error);
        free(word);
        if (!taken)
            return error_wrap(error, "--%s", flag);
        list = list[size] ? list + size + 1 : flag_text_at(call, flag, next++);
    }
    return true;
}

static void add_strategy(struct study *study, const struct strategy *strategy)
{
    for (size_t i = 0; i < study->strategy_count; i++) {
        if (study->strategies[i] == strategy)
            return;
    }
    INVARIANT(study->strategy_count < STUDY_STRATEGIES_MAX);
    study->strategies[study->strategy_count++] = strategy;
}

static bool take_strategy(struct study *study, const char *word, struct error *error)
{
    if (strcmp(word, "all") != 0) {
        const struct strategy *strategy = strategy_choose(word, true, error);
        if (strategy)
            add_strategy(study, strategy);
        return strategy != NULL;
    }
    for (size_t i = 0; i < strategy_count(); i++) {
        if (!strategy_at(i)->only_simulated)
            add_strategy(study, strategy_at(i));
    }
    return true;
}

static bool add_size(struct sweep *sweep, const char *word, int64_t max, struct error *error)
{
    int64_t number;
    if (!parse_number(word, 1, max, &number, error))
        return false;
    size_t at = 0;
    while (at < sweep->count && sweep->values[at] < (size_t)number)
        at++;
    if (at < sweep->count && sweep->values[at] == (size_t)number)
        return true;
    if (sweep->count == SWEEP_MAX)
        return error_set(error, "a sweep has at most %d values", SWEEP_MAX);
    memmove(&sweep->values[at + 1], &sweep->values[at], (sweep->count++ - at) * sizeof(size_t));
    sweep->values[at] = number;
    return true;
}

static bool take_sites(struct study *study, const char *word, struct error *error)
{
    return add_size(&study->sites, word, SITES_MAX, error);
}

static bool take_users(struct study *study, const char *word, struct error *error)
{
    return add_size(&study->users, word, USERS_MAX, error);
}

/* A flag that would be ignored is more likely a misunderstanding. */
static bool refuse_flags(const struct call *call, const char *const *flags, const char *with,
                         struct error *error)
{
    for (; *flags; flags++) {
        if (flag_given(call, *flags))
            return error_set(error, "--%s has no meaning %s", *flags, with);
    }
    return true;
}

static bool check_flags(const struct study *study, const struct call *call, struct error *error)
{
    static const char *const of_random[] = {"keys", "locks",   "sorted", "commits",
                                            "work", "timeout", NULL};
    static const char *const of_workloads[] = {"workload", "users", "readers", NULL};
    static const char *const of_schedules[] = {"together", "quiet", NULL};
    const struct sim_workload *workload = &study->workload;
    if (flag_given(call, "plot") && study->sites.count > 1 && study->users.count > 1)
        return error_set(error, "--plot sweeps over --users or over --sites, not both");
    if (study->schedule_path)
        return refuse_flags(call, of_random, "with a schedule", error) &&
               refuse_flags(call, of_workloads, "with a schedule", error);
    if (study->shape != SHAPE_RANDOM && !refuse_flags(call, of_random, "in this workload", error))
        return false;
    if (workload->locks_per_txn > workload->keys)
        return error_set(error, "a transaction cannot take %zu locks from %zu keys; lower --locks",
                         workload->locks_per_txn, workload->keys);
    return refuse_flags(call, of_schedules, "without a schedule", error);
}

static void list_trials(struct study *study)
{
    size_t sizes = study->sites.count * study->users.count;
    study->trial_count = study->strategy_count * sizes;
    study->trials = calloc(study->trial_count, sizeof *study->trials);
    INVARIANT(study->trials);
    for (size_t i = 0; i < study->trial_count; i++) {
        struct trial *trial = &study->trials[i];
        trial->config = study->config;
        trial->config.strategy = study->strategies[i / sizes];
        trial->config.site_count = study->sites.values[i % sizes / study->users.count];
        trial->users = study->users.values[i % study->users.count];
    }
}

bool study_plan(struct study *study, const struct call *call, struct error *error)
{
    size_t shape, walk;
    if (!read_choice(call, "workload", shape_name, &shape, error) ||
        !read_choice(call, "walk", walk_name, &walk, error))
        return false;
    *study = (struct study){
        .shape = shape,
        .schedule_path = call->operand_count > 0 ? call->operands[0] : NULL,
        .config = {.seed = flag_number(call, "seed"),
                   .link_delay_us = flag_duration_us(call, "delay"),
                   .uneven = flag_given(call, "uneven"),
                   .detect_interval_us = flag_duration_us(call, "interval"),
                   .walk_by_counter = walk == 1,
                   .backstop = flag_given(call, "backstop") ? BACKSTOP_AS_NEEDED : BACKSTOP_NEVER,
                   .count_bytes = true},
        .workload = {.keys = flag_number(call, "keys"),
                     .locks_per_txn = flag_number(call, "locks"),
                     .readers = flag_real(call, "readers"),
                     .sorted = flag_given(call, "sorted"),
                     .commits = flag_number(call, "commits"),
                     .work_us = flag_duration_us(call, "work"),
                     .timeout_us = flag_duration_us(call, "timeout")},
    };
    if (!flag_given(call, "strategy"))
        take_strategy(study, study->schedule_path ? "probe" : "all", error);
    if (!read_list(call, "strategy", take_strategy, study, error) ||
        !read_list(call, "sites", take_sites, study, error) ||
        !read_list(call, "users", take_users, study, error) || !check_flags(study, call, error))
        return false;
    list_trials(study);
    return true;
}
