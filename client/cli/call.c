/* Reads a command's words by its table of flags. */
#include "command.h"
#include "values.h"

#include "base/text.h"

#include <stdlib.h>
#include <string.h>

#define CHOICES_MAX 64
#define DURATION_MAX_US (INT64_C(100) * 365 * 24 * 3600 * SECOND_US)

static const struct flag common_flags[] = {
    {.name = "json", .help = "Report as JSON"},
    {.name = "servers",
     .kind = FLAG_TEXT,
     .value = "ADDRESSES",
     .help = "Sites to ask (default $UNKNOT_SERVERS, else 127.0.0.1:7466)"},
    {.name = "help", .letter = 'h', .help = "Show this help"},
};

const struct flag *command_flag(const struct command *command, size_t index)
{
    for (const struct flag *flag = command->flags; flag && flag->name; flag++)
        if (index-- == 0)
            return flag;
    index += !command->reports;
    return index < COUNT_OF(common_flags) ? &common_flags[index] : NULL;
}

const struct command *command_find(const struct command *const *commands, const char *name,
                                   struct error *error)
{
    const char *names[CHOICES_MAX];
    size_t count = 0;
    for (; commands[count]; count++) {
        if (strcmp(commands[count]->name, name) == 0)
            return commands[count];
        INVARIANT(count < CHOICES_MAX);
        names[count] = commands[count]->name;
    }
    const char *nearest = text_nearest(name, names, count);
    if (nearest)
        reject_word(error, name, "is not a command; did you mean \"%s\"?", nearest);
    else
        reject_word(error, name, "is not a command");
    return NULL;
}

static bool is_also_spelt(const struct flag *flag, size_t dashes, struct bytes name)
{
    for (const char *at = flag->also; at && *at; at += strspn(at, ", ")) {
        size_t size = strcspn(at, ",");
        if (strspn(at, "-") == dashes &&
            bytes_equal((struct bytes){at + dashes, size - dashes}, name))
            return true;
        at += size;
    }
    return false;
}

static const struct flag *find_by_name(const struct command *command, const char *name, size_t size)
{
    const struct flag *flag;
    struct bytes typed = {name, size};
    for (size_t i = 0; (flag = command_flag(command, i)); i++)
        if (bytes_equal(bytes_of(flag->name), typed) || is_also_spelt(flag, 2, typed))
            break;
    return flag;
}

static const struct flag *find_by_letter(const struct command *command, char letter)
{
    const struct flag *flag;
    for (size_t i = 0; (flag = command_flag(command, i)); i++)
        if (flag->letter == letter || is_also_spelt(flag, 1, (struct bytes){&letter, 1}))
            break;
    return flag;
}

static bool reject_flag(const struct command *command, const char *word, struct error *error)
{
    const char *names[CHOICES_MAX];
    size_t count = 0;
    for (const struct flag *flag; count < CHOICES_MAX && (flag = command_flag(command, count));)
        names[count++] = flag->name;

    const char *start = word + strspn(word, "-");
    char *typed = strndup(start, strcspn(start, "="));
    const char *nearest = typed && strlen(typed) > 1 ? text_nearest(typed, names, count) : NULL;
    free(typed);
    if (nearest)
        return reject_word(error, word, "is not an option; did you mean --%s?", nearest);
    return reject_word(error, word, "is not an option");
}

union value {
    int64_t whole;
    double real;
};

static bool parse_value(const struct flag *flag, const char *text, union value *value,
                        struct error *error)
{
    switch (flag->kind) {
    case FLAG_NUMBER:
        return parse_number(text, flag->min, flag->max ? flag->max : INT64_MAX, &value->whole,
                            error);
    case FLAG_REAL:
        return parse_real(text, (double)flag->min, (double)(flag->max ? flag->max : INT64_MAX),
                          &value->real, error);
    case FLAG_DURATION:
        return parse_duration(text, flag->min, flag->max ? flag->max : DURATION_MAX_US,
                              &value->whole, error);
    default:
        return true;
    }
}

/* `attached` is a value within the flag's own word; otherwise the next word is taken. */
static bool take_flag(struct call *call, const struct flag *flag, const char *attached,
                      char ***words, struct error *error)
{
    const char *text = attached;
    if (flag->kind == FLAG_SWITCH && text)
        return error_set(error, "--%s takes no value", flag->name);
    if (flag->kind != FLAG_SWITCH && !text) {
        if (!**words)
            return error_set(error, "--%s needs a value", flag->name);
        text = *(*words)++;
    }
    union value value;
    if (text && !parse_value(flag, text, &value, error))
        return error_wrap(error, "--%s", flag->name);

    struct setting *settings =
        reallocarray(call->settings, call->setting_count + 1, sizeof *settings);
    if (!settings)
        return error_set(error, "out of memory");
    call->settings = settings;
    settings[call->setting_count++] = (struct setting){flag, text ? text : ""};
    return true;
}

static bool take_name(struct call *call, const char *word, char ***words, struct error *error)
{
    const char *name = word + strlen("--");
    size_t size = strcspn(name, "=");
    const struct flag *flag = find_by_name(call->command, name, size);
    if (!flag)
        return reject_flag(call->command, word, error);
    return take_flag(call, flag, name[size] ? &name[size + 1] : NULL, words, error);
}

static bool take_letters(struct call *call, const char *word, char ***words, struct error *error)
{
    for (const char *letter = word + 1; *letter; letter++) {
        const struct flag *flag = find_by_letter(call->command, *letter);
        if (!flag)
            return reject_flag(call->command, word, error);
        if (flag->kind != FLAG_SWITCH)
            return take_flag(call, flag, letter[1] ? letter + 1 : NULL, words, error);
        if (!take_flag(call, flag, NULL, words, error))
            return false;
    }
    return true;
}

static bool check_operands(const struct call *call, struct error *error)
{
    const struct command *command = call->command;
    if (call->operand_count < command->operands_min)
        return error_set(error, "expected %s", command->operands);
    if (call->operand_count > command->operands_max)
        return reject_word(error, call->operands[command->operands_max], "was not expected");
    return true;
}

bool call_parse(struct call *call, const struct command *command, char **words, struct error *error)
{
    size_t count = 0;
    while (words[count])
        count++;
    call->command = command;
    call->dashes_at = -1;
    call->operands = calloc(count + 1, sizeof *call->operands);
    if (!call->operands)
        return error_set(error, "out of memory");

    while (*words) {
        char *word = *words++;
        if (call->dashes_at >= 0 || word[0] != '-' || !word[1])
            call->operands[call->operand_count++] = word;
        else if (strcmp(word, "--") == 0)
            call->dashes_at = call->operand_count;
        else if (!(word[1] == '-' ? take_name : take_letters)(call, word, &words, error))
            return false;
    }
    return flag_given(call, "help") || check_operands(call, error);
}

void call_free(struct call *call)
{
    free(call->settings);
    free(call->operands);
}

static const struct flag *declared_flag(const struct call *call, const char *name)
{
    const struct flag *flag = find_by_name(call->command, name, strlen(name));
    INVARIANT(flag);
    return flag;
}

const char *flag_text_at(const struct call *call, const char *name, size_t index)
{
    const struct flag *flag = declared_flag(call, name);
    for (size_t i = 0; i < call->setting_count; i++)
        if (call->settings[i].flag == flag && index-- == 0)
            return call->settings[i].text;
    return NULL;
}

bool flag_given(const struct call *call, const char *name)
{
    return flag_text_at(call, name, 0) != NULL;
}

const char *flag_text(const struct call *call, const char *name)
{
    const struct flag *flag = declared_flag(call, name);
    for (size_t i = call->setting_count; i-- > 0;)
        if (call->settings[i].flag == flag)
            return call->settings[i].text;
    return flag->fallback;
}

static union value flag_value(const struct call *call, const char *name, enum flag_kind kind)
{
    const struct flag *flag = declared_flag(call, name);
    const char *text = flag_text(call, name);
    union value value = {0};
    struct error error;
    bool valid = flag->kind == kind && (!text || parse_value(flag, text, &value, &error));
    INVARIANT(valid);
    return value;
}

int64_t flag_number(const struct call *call, const char *name)
{
    return flag_value(call, name, FLAG_NUMBER).whole;
}

double flag_real(const struct call *call, const char *name)
{
    return flag_value(call, name, FLAG_REAL).real;
}

int64_t flag_duration_us(const struct call *call, const char *name)
{
    return flag_value(call, name, FLAG_DURATION).whole;
}

const char *call_servers(const struct call *call)
{
    if (flag_given(call, "servers"))
        return flag_text(call, "servers");
    const char *servers = getenv("UNKNOT_SERVERS");
    return servers && *servers ? servers : "127.0.0.1:7466";
}
