#include "help.h"

#include "display/grid.h"

#include <string.h>

static void print_subcommands(const struct command *command, FILE *out)
{
    struct grid grid = {.indent = 2};
    for (const struct command *const *each = command->subcommands; *each; each++) {
        grid_cell(&grid, "%s", (*each)->name);
        grid_cell(&grid, "%s", (*each)->summary);
        grid_end_row(&grid);
    }
    fputs("\nCommands:\n", out);
    grid_print(&grid, out);
    grid_free(&grid);
}

static void print_flags(const struct command *command, FILE *out)
{
    struct grid grid = {.indent = 2};
    const struct flag *flag;
    for (size_t i = 0; (flag = command_flag(command, i)); i++) {
        const char letter[] = {'-', flag->letter, ',', '\0'};
        grid_cell(&grid, "%3s --%s %s", flag->letter ? letter : "", flag->name,
                  flag->value ? flag->value : "");
        if (flag->fallback)
            grid_cell(&grid, "%s (default %s)", flag->help, flag->fallback);
        else if (flag->also)
            grid_cell(&grid, "%s; also %s", flag->help, flag->also);
        else
            grid_cell(&grid, "%s", flag->help);
        grid_end_row(&grid);
    }
    fputs("\nOptions:\n", out);
    grid_print(&grid, out);
    grid_free(&grid);
}

void help_print(const struct command *command, const char *name, FILE *out)
{
    fprintf(out, "Usage: %s%s [OPTION]...", name, command->subcommands ? " COMMAND" : "");
    if (command->operands)
        fprintf(out, " %s", command->operands);
    fprintf(out, "\n%s.\n", command->summary);
    if (command->subcommands)
        print_subcommands(command, out);
    else
        print_flags(command, out);
    if (command->details)
        fprintf(out, "\n%s\n", command->details);
}

static void offer(const char *typed, const char *dashes, const char *name)
{
    char word[128];
    snprintf(word, sizeof word, "%s%s", dashes, name);
    if (strncmp(word, typed, strlen(typed)) == 0)
        puts(word);
}

static const struct flag *flag_wanting_value(const struct command *command, const char *word)
{
    const struct flag *flag;
    for (size_t i = 0; word[0] == '-' && (flag = command_flag(command, i)); i++) {
        bool named = word[1] == '-' ? strcmp(word + 2, flag->name) == 0
                                    : word[1] && word[1] == flag->letter && !word[2];
        if (named && flag->kind != FLAG_SWITCH)
            return flag;
    }
    return NULL;
}

static void offer_words(const struct command *command, const char *typed)
{
    if (command->subcommands) {
        for (const struct command *const *each = command->subcommands; *each; each++)
            offer(typed, "", (*each)->name);
        offer(typed, "--", "help");
    } else if (typed[0] == '-') {
        const struct flag *flag;
        for (size_t i = 0; (flag = command_flag(command, i)); i++)
            offer(typed, "--", flag->name);
    }
}

void help_complete(const struct command *root, char **words)
{
    const struct command *command = root;
    const struct flag *wanting = NULL;
    struct error error;
    if (!*words)
        return;
    for (; words[1]; words++) {
        if (wanting)
            wanting = NULL;
        else if (!(wanting = flag_wanting_value(command, *words)) && command->subcommands)
            command = command_find(command->subcommands, *words, &error);
        if (!command || strcmp(*words, "--") == 0)
            return;
    }
    if (!wanting)
        offer_words(command, *words);
    for (size_t i = 0; wanting && wanting->choice && wanting->choice(i); i++)
        offer(*words, "", wanting->choice(i));
    if (!wanting && command == root)
        offer(*words, "--", "version");
}
