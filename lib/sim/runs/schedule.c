#include "sim/runs/script.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

enum {
    SCHEDULE_BYTES_MAX = 1 << 20,
    NAME_MAX_SIZE = 31,
};

const char *expectation_name(unsigned expectation)
{
    if (expectation >= STATUS_COUNT)
        return expectation == EXPECT_WAITS ? "waits" : "any";
    return expectation == STATUS_INVALID ? "error" : status_name((enum status)expectation);
}

static bool parse_expectation(struct step *step, struct phrase words, struct error *error)
{
    for (step->expectation = 0; words.count == 1 && step->expectation < EXPECTATION_COUNT;
         step->expectation++) {
        if (phrase_starts_with(words, expectation_name(step->expectation)) ||
            phrase_starts_with(words, "granted"))
            return true;
    }
    return error_set(error, "after => comes one of granted, ok, busy, timeout, deadlock, error, "
                            "waits and any");
}

static bool check_names(struct phrase names, struct error *error)
{
    for (size_t i = 0; i < names.count; i++) {
        bool is_plain = names.at[i].size <= NAME_MAX_SIZE;
        for (size_t j = 0; j < names.at[i].size; j++)
            is_plain &= isalnum((unsigned char)names.at[i].data[j]) || names.at[i].data[j] == '_';
        if (!is_plain)
            return error_set(error, "a transaction's name is up to %d letters, digits and _",
                             NAME_MAX_SIZE);
    }
    return true;
}

static bool parse_range(struct step *step, const char *range)
{
    char *end;
    step->least = step->most = strtoul(range, &end, 10);
    if (end[0] == '-' && isdigit((unsigned char)end[1]))
        step->most = strtoul(end + 1, &end, 10);
    return isdigit((unsigned char)range[0]) && *end == '\0' && step->least <= step->most;
}

static bool parse_finish(struct step *step, struct phrase words, struct error *error)
{
    step->kind = STEP_FINISH;
    bool is_right =
        words.count >= 2 && phrase_starts_with(words, "=>") && parse_range(step, words.at[1].data);
    if (is_right && (words.count > 2 || step->most > 0)) {
        is_right = words.count > 3 && phrase_starts_with(phrase_after(words, 2), "of");
        step->names = phrase_after(words, is_right ? 3 : 0);
    }
    return is_right || error_set(error, "expected `finish => 0`, or as in `finish => 1-2 of B C`");
}

static bool parse_action(struct step *step, struct phrase words, struct error *error)
{
    step->names = (struct phrase){words.at, 1};
    words = phrase_after(words, 1);
    size_t arrow = 0;
    while (arrow < words.count && !phrase_starts_with(phrase_after(words, arrow), "=>"))
        arrow++;
    if (arrow < words.count && !parse_expectation(step, phrase_after(words, arrow + 1), error))
        return false;
    step->kind = arrow == 0 && words.count > 0 ? STEP_OUTCOME : STEP_COMMAND;
    return step->kind == STEP_OUTCOME ||
           command_line_parse(&step->command, (struct phrase){words.at, arrow}, error);
}

static bool parse_step(struct step *step, struct phrase words, struct error *error)
{
    if (phrase_starts_with(words, "finish"))
        return parse_finish(step, phrase_after(words, 1), error);
    if (phrase_starts_with(words, "quiet")) {
        step->kind = STEP_QUIET;
        return words.count == 1 || error_set(error, "nothing may follow quiet");
    }
    if (phrase_starts_with(words, "begin")) {
        step->kind = STEP_BEGIN;
        step->names = phrase_after(words, 1);
        return step->names.count > 0 || error_set(error, "begin needs the names of transactions");
    }
    return parse_action(step, words, error);
}

static bool parse_lines(struct schedule *schedule, const char *text, struct error *error)
{
    for (size_t line = 1; *text; line++) {
        size_t size = strcspn(text, "\n");
        struct phrase words = phrase_split((struct bytes){text, size}, &schedule->arena);
        text += size + (text[size] == '\n');
        if (words.count == 0 || words.at[0].data[0] == '#')
            continue;
        struct step *step = &schedule->steps[schedule->step_count++];
        *step = (struct step){.line = line};
        if (!parse_step(step, words, error) || !check_names(step->names, error))
            return error_wrap(error, "line %zu", line);
    }
    return schedule->step_count > 0 || error_set(error, "the schedule is empty");
}

struct schedule *schedule_parse(const char *text, struct error *error)
{
    static const char byte_order_mark[] = "\xef\xbb\xbf";
    if (bytes_start_with(bytes_of(text), bytes_of(byte_order_mark)))
        text += strlen(byte_order_mark);
    size_t lines = 1;
    for (const char *at = text; *at; at++)
        lines += *at == '\n';
    struct schedule *schedule = calloc(1, sizeof *schedule);
    INVARIANT(schedule);
    schedule->steps = arena_alloc(&schedule->arena, lines * sizeof *schedule->steps);
    if (parse_lines(schedule, text, error))
        return schedule;
    schedule_free(schedule);
    return NULL;
}

static bool read_text(FILE *file, char *text, struct error *error)
{
    size_t size = fread(text, 1, SCHEDULE_BYTES_MAX + 1, file);
    if (ferror(file))
        return error_set(error, "%s", strerror(errno));
    if (size > SCHEDULE_BYTES_MAX)
        return error_set(error, "a schedule has at most %d bytes", SCHEDULE_BYTES_MAX);
    return strlen(text) == size || error_set(error, "a schedule is text, with no NUL byte");
}

struct schedule *schedule_read(const char *path, struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file) {
        error_set(error, "%s: %s", path, strerror(errno));
        return NULL;
    }
    char *text = calloc(1, SCHEDULE_BYTES_MAX + 1);
    INVARIANT(text);
    struct schedule *schedule = read_text(file, text, error) ? schedule_parse(text, error) : NULL;
    if (!schedule)
        error_wrap(error, "%s", path);
    free(text);
    fclose(file);
    return schedule;
}

void schedule_free(struct schedule *schedule)
{
    if (schedule)
        arena_free(&schedule->arena);
    free(schedule);
}

bool schedule_needs_k_of_n(const struct schedule *schedule)
{
    for (size_t i = 0; i < schedule->step_count; i++) {
        const struct command_line *command = &schedule->steps[i].command;
        if (command->need && command->need < command->key_count)
            return true;
    }
    return false;
}
