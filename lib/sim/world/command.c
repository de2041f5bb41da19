#include "sim/world/command.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

enum {
    TIMEOUT_MAX_S = 3600
};

static const char *const verbs[REQUEST_KIND_LIMIT] = {
    [REQUEST_BEGIN] = "begin",         [REQUEST_LOCK] = "lock",     [REQUEST_UNLOCK] = "unlock",
    [REQUEST_DECLARE] = "declare",     [REQUEST_COMMIT] = "commit", [REQUEST_ROLLBACK] = "rollback",
    [REQUEST_DOWNGRADE] = "downgrade", [REQUEST_WHO] = "who",
};

struct phrase phrase_split(struct bytes line, struct arena *arena)
{
    char *copy = memset(arena_alloc(arena, line.size + 1), 0, line.size + 1);
    struct bytes *words = arena_alloc(arena, (line.size / 2 + 1) * sizeof *words);
    size_t count = 0;
    for (size_t i = 0; i < line.size; i++) {
        if (isspace((unsigned char)line.data[i]))
            continue;
        copy[i] = line.data[i];
        if (i == 0 || isspace((unsigned char)line.data[i - 1]))
            words[count++] = (struct bytes){copy + i, 0};
        words[count - 1].size++;
    }
    return (struct phrase){words, count};
}

bool phrase_starts_with(struct phrase words, const char *first)
{
    return words.count > 0 && bytes_equal(words.at[0], bytes_of(first));
}

struct phrase phrase_after(struct phrase words, size_t count)
{
    return (struct phrase){words.at + count, words.count - count};
}

/* Takes an option and its value. */
static bool take_number(struct phrase *words, double least, double most, double *number,
                        struct error *error)
{
    char *end = NULL;
    *number = words->count > 1 ? strtod(words->at[1].data, &end) : 0;
    if (!end || *end || !(*number >= least && *number <= most))
        return error_set(error, "%s needs a number from %.0f to %.0f", words->at[0].data, least,
                         most);
    *words = phrase_after(*words, 1);
    return true;
}

static bool take_word(struct phrase *words, struct bytes *word, struct error *error)
{
    if (words->count < 2)
        return error_set(error, "%s needs a value", words->at[0].data);
    *words = phrase_after(*words, 1);
    *word = words->at[0];
    return true;
}

/* Returns whether it is an option for a kind of lock, and then sets `taken`. */
static bool take_kind(struct command_line *command, struct phrase *words, bool *taken,
                      struct error *error)
{
    bool locks = command->kind == REQUEST_LOCK, asks = locks || command->kind == REQUEST_DECLARE;
    struct bytes word = bytes_of("");
    double limit = 0;
    if (phrase_starts_with(*words, "-m") && (asks || command->kind == REQUEST_DOWNGRADE)) {
        *taken = take_word(words, &word, error) &&
                 (mode_parse(word.data, &command->mode) || error_set(error, "-m needs a mode"));
    } else if (phrase_starts_with(*words, "--tree") && asks) {
        command->is_tree = true;
    } else if (phrase_starts_with(*words, "--note") && locks) {
        *taken = command->terms.has_note = take_word(words, &command->terms.note, error);
    } else if (phrase_starts_with(*words, "--limit") && locks) {
        *taken = take_number(words, 1, SLOTS_MAX, &limit, error);
        command->terms.limit = *taken ? (uint32_t)limit : 0;
        command->mode = MODE_SLOT;
    } else {
        return false;
    }
    return true;
}

static bool take_option(struct command_line *command, struct phrase *words, struct error *error)
{
    bool locks = command->kind == REQUEST_LOCK, taken = true;
    double number = 0;
    if (phrase_starts_with(*words, "-s") && (locks || command->kind == REQUEST_DECLARE)) {
        command->mode = MODE_SHARED;
    } else if (phrase_starts_with(*words, "-n") && locks) {
        command->timeout_us = 0;
    } else if (phrase_starts_with(*words, "-w") && locks) {
        taken = take_number(words, 0, TIMEOUT_MAX_S, &number, error);
        command->timeout_us = taken ? (int64_t)(number * SECOND_US + 0.5) : 0;
    } else if (phrase_starts_with(*words, "-k") && locks) {
        taken = take_number(words, 1, INT32_MAX, &number, error);
        command->need = taken ? (size_t)number : 0;
    } else if (phrase_starts_with(*words, "-p") && command->kind == REQUEST_BEGIN) {
        taken = command->has_priority = take_number(words, INT32_MIN, INT32_MAX, &number, error);
        command->priority = taken ? (int32_t)number : 0;
    } else if (!take_kind(command, words, &taken, error)) {
        return error_set(error, "%s takes only %s", verbs[command->kind],
                         locks ? "-s, -n, -w and -k as options, and -m, --tree, --limit and --note"
                         : command->kind == REQUEST_DECLARE ? "-s, -m and --tree as options"
                         : command->kind == REQUEST_BEGIN   ? "-p as an option"
                                                            : "keys, and no option");
    }
    *words = phrase_after(*words, 1);
    return taken;
}

static bool check_keys(const struct command_line *command, struct error *error)
{
    const char *verb = verbs[command->kind];
    bool takes_many = command->kind == REQUEST_LOCK || command->kind == REQUEST_DECLARE;
    if (takes_many && command->key_count == 0)
        return error_set(error, "%s needs a key", verb);
    bool takes_one = command->kind == REQUEST_UNLOCK || command->kind == REQUEST_DOWNGRADE ||
                     command->kind == REQUEST_WHO;
    if (takes_one && command->key_count != 1)
        return error_set(error, "%s needs one key", verb);
    if (!takes_many && !takes_one && command->key_count > 0)
        return error_set(error, "%s takes no key", verb);
    if (command->need > command->key_count)
        return error_set(error, "-k asks for %zu of only %zu keys", command->need,
                         command->key_count);
    for (size_t i = 0; i < command->key_count; i++) {
        if (!key_check(command->keys[i], error))
            return false;
    }
    return true;
}

bool command_line_parse(struct command_line *command, struct phrase words, struct error *error)
{
    *command = (struct command_line){.timeout_us = -1};
    for (enum request_kind kind = REQUEST_BEGIN; kind < REQUEST_KIND_LIMIT; kind++) {
        if (verbs[kind] && phrase_starts_with(words, verbs[kind]))
            command->kind = kind;
    }
    if (!command->kind)
        return error_set(
            error, "expected begin, lock, unlock, downgrade, declare, who, commit or rollback");
    command->mode = command->kind == REQUEST_DOWNGRADE ? MODE_SHARED : MODE_EXCLUSIVE;
    words = phrase_after(words, 1);
    while (words.count > 0 && words.at[0].data[0] == '-' && !phrase_starts_with(words, "--")) {
        if (!take_option(command, &words, error))
            return false;
    }
    words = phrase_after(words, phrase_starts_with(words, "--"));
    command->keys = words.at;
    command->key_count = words.count;
    return check_keys(command, error);
}

void command_line_format(struct text *text, const struct command_line *command)
{
    const char *verb = command->kind == REQUEST_OPEN ? "open" : verbs[command->kind];
    text_printf(text, "%s", command->awaits_wanted ? "wanted" : command->follows ? "follow" : verb);
    if (command->mode == MODE_SLOT)
        text_printf(text, " --limit %" PRIu32, command->terms.limit);
    else if (command->kind == REQUEST_DOWNGRADE || !mode_is_basic(command->mode))
        text_printf(text, " -m %s", mode_name(command->mode));
    else if (command->mode == MODE_SHARED)
        text_printf(text, " -s");
    text_printf(text, "%s%s", command->is_tree ? " --tree" : "",
                command->terms.tell_wanted ? " --tell-wanted" : "");
    if (command->terms.has_note) {
        text_printf(text, " --note ");
        text_add_quoted(text, command->terms.note);
    }
    if ((command->kind == REQUEST_LOCK || command->follows) && command->timeout_us >= 0)
        text_printf(text, " -w %g", (double)command->timeout_us / SECOND_US);
    if (command->need)
        text_printf(text, " -k %zu", command->need);
    if (command->has_priority)
        text_printf(text, " -p %" PRId32, command->priority);
    for (size_t i = 0; i < command->key_count; i++) {
        text_printf(text, " ");
        text_add_escaped(text, command->keys[i]);
    }
}
