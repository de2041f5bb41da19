#include "shell/verbs.h"

#include "display/grid.h"
#include "holders.h"
#include "locking.h"
#include "shell/input.h"
#include "shell/words.h"

#include <inttypes.h>
#include <stdlib.h>

#define INTERRUPT_CHECK_MS 50

/* A verb is run as a command is, and finds its shell beside its call. */
struct statement {
    struct call call;
    struct shell *shell;
};

static struct shell *shell_of(const struct call *call)
{
    return CONTAINER_OF(call, struct statement, call)->shell;
}

static unknot_session *session_of(const struct call *call)
{
    return shell_of(call)->session;
}

static const char *outcome_of(unknot_status status)
{
    bool has_own_word = status <= UNKNOT_LOST;
    return has_own_word ? unknot_status_name(status) : "error";
}

static int reply(const struct call *call, unknot_status status)
{
    const char *outcome = outcome_of(status);
    const char *why = status == UNKNOT_OK ? "" : unknot_error(session_of(call));
    size_t size = strlen(outcome);
    if (strncmp(why, outcome, size) == 0 && (why[size] == ' ' || !why[size]))
        puts(why);
    else
        printf("%s%s%s\n", outcome, *why ? " " : "", why);
    return 0;
}

/* As it was given, unless it holds control characters or broken UTF-8. */
static void print_key(const char *key)
{
    size_t harmless_escapes = 0;
    for (const char *each = key; *each; each++)
        harmless_escapes += *each == '"' || *each == '\\';
    struct text escaped = {0};
    text_add_escaped(&escaped, bytes_of(key));
    fputs(escaped.size == strlen(key) + harmless_escapes ? key : text_string(&escaped), stdout);
    text_free(&escaped);
}

static int refuse(const struct error *error)
{
    printf("error %s\n", error->text);
    return 0;
}

static int64_t patience_ms(const struct call *call)
{
    return shell_of(call)->at_terminal ? INTERRUPT_CHECK_MS : INT32_MAX;
}

static void cancel_if_interrupted(const struct call *call)
{
    if (input_take_interrupt()) {
        fputc('\n', stderr);
        unknot_cancel(session_of(call));
    }
}

static unknot_status request(const struct call *call, const unknot_terms *terms, uint64_t *tokens)
{
    unknot_session *session = session_of(call);
    unknot_status status =
        unknot_lock_start_with(session, (const char *const *)call->operands, call->operand_count,
                               terms, locking_timeout_ms(call));
    if (status != UNKNOT_OK)
        return status;
    while (!unknot_lock_finish(session, patience_ms(call), &status, tokens))
        cancel_if_interrupted(call);
    return status;
}

static void print_grant(const struct call *call, const uint64_t *tokens)
{
    fputs("granted", stdout);
    for (int i = 0; i < call->operand_count; i++) {
        if (!tokens[i])
            continue;
        putchar(' ');
        print_key(call->operands[i]);
        printf("=%" PRIu64, tokens[i]);
    }
    if (unknot_slot(session_of(call)))
        printf(" slot=%" PRIu32, unknot_slot(session_of(call)));
    putchar('\n');
}

static int run_lock(const struct call *call)
{
    unknot_terms terms;
    struct error error;
    if (!locking_terms(call, call->operand_count, &terms, &error))
        return refuse(&error);
    terms.need = flag_number(call, "need");
    uint64_t *tokens = calloc(call->operand_count, sizeof *tokens);
    if (!tokens)
        return puts("error out of memory");
    unknot_status status = request(call, &terms, tokens);
    if (status == UNKNOT_OK)
        print_grant(call, tokens);
    else
        reply(call, status);
    free(tokens);
    return 0;
}

static int run_downgrade(const struct call *call)
{
    unknot_terms terms;
    struct error error;
    if (!locking_terms(call, call->operand_count, &terms, &error))
        return refuse(&error);
    unknot_mode mode = flag_given(call, "mode") ? terms.mode : UNKNOT_SHARED;
    return reply(call, unknot_downgrade(session_of(call), call->operands[0], mode));
}

/* The wait is cut into turns, to look for Ctrl-C. A notice that comes between two is kept. */
static int run_wanted(const struct call *call)
{
    int64_t left_ms = locking_timeout_ms(call);
    unknot_status status;
    do {
        int64_t turn_ms = left_ms < 0 ? patience_ms(call) : earlier(left_ms, patience_ms(call));
        cancel_if_interrupted(call);
        status = unknot_await_wanted(session_of(call), call->operands[0], turn_ms);
        left_ms -= left_ms < 0 ? 0 : turn_ms;
    } while (status == UNKNOT_TIMEOUT && left_ms != 0);
    return reply(call, status);
}

static int run_who(const struct call *call)
{
    unknot_status status = unknot_who(session_of(call), call->operands[0]);
    if (status != UNKNOT_OK)
        return reply(call, status);
    fputs("ok ", stdout);
    holders_print_json(session_of(call));
    return 0;
}

static int run_begin(const struct call *call)
{
    if (!flag_given(call, "priority"))
        return reply(call, unknot_begin(session_of(call)));
    int32_t priority = (int32_t)flag_number(call, "priority");
    return reply(call, unknot_begin_priority(session_of(call), priority));
}

static int run_unlock(const struct call *call)
{
    return reply(call, unknot_unlock(session_of(call), call->operands[0]));
}

static int run_declare(const struct call *call)
{
    unknot_terms terms;
    struct error error;
    if (!locking_terms(call, call->operand_count, &terms, &error))
        return refuse(&error);
    return reply(call, unknot_declare_with(session_of(call), (const char *const *)call->operands,
                                           call->operand_count, &terms));
}

static int run_commit(const struct call *call)
{
    return reply(call, unknot_commit(session_of(call)));
}

static int run_rollback(const struct call *call)
{
    return reply(call, unknot_rollback(session_of(call)));
}

static int run_check(const struct call *call)
{
    return reply(call, unknot_check(session_of(call)));
}

static int run_quit(const struct call *call)
{
    shell_of(call)->quitting = true;
    return run_rollback(call);
}

static int run_help(const struct call *call);

static const struct flag lock_flags[] = {
    LOCKING_FLAGS,
    {.name = "need", .letter = 'k', .kind = FLAG_NUMBER, .min = 1, .max = INT32_MAX},
    {0},
};

static const struct flag begin_flags[] = {
    {.name = "priority", .letter = 'p', .kind = FLAG_NUMBER, .min = INT32_MIN, .max = INT32_MAX},
    {0},
};

static const struct flag declare_flags[] = {MODE_FLAGS, {0}};

static const struct flag downgrade_flags[] = {{.name = "mode", .letter = 'm', .kind = FLAG_TEXT},
                                              {0}};

static const struct flag wanted_flags[] = {
    {.name = "nonblock", .letter = 'n'},
    {.name = "wait", .letter = 'w', .kind = FLAG_DURATION},
    {0},
};

static const struct command *const verbs[] = {
    &(const struct command){
        .name = "lock",
        .operands = "[-s] [-m MODE] [-n] [-w SECS] [-k K] KEY...",
        .summary = "Lock all or K of them; also --tree, --limit N, --note TEXT",
        .operands_min = 1,
        .operands_max = OPERANDS_ANY,
        .flags = lock_flags,
        .run = run_lock,
    },
    &(const struct command){
        .name = "unlock",
        .operands = "KEY",
        .summary = "Release one key early",
        .operands_min = 1,
        .operands_max = 1,
        .run = run_unlock,
    },
    &(const struct command){
        .name = "downgrade",
        .operands = "[-m MODE] KEY",
        .summary = "Make a held key shared, with no gap",
        .operands_min = 1,
        .operands_max = 1,
        .flags = downgrade_flags,
        .run = run_downgrade,
    },
    &(const struct command){
        .name = "wanted",
        .operands = "[-n] [-w SECS] KEY",
        .summary = "Wait until somebody waits for a held key",
        .operands_min = 1,
        .operands_max = 1,
        .flags = wanted_flags,
        .run = run_wanted,
    },
    &(const struct command){
        .name = "who",
        .operands = "KEY",
        .summary = "Show a key's holders",
        .operands_min = 1,
        .operands_max = 1,
        .run = run_who,
    },
    &(const struct command){
        .name = "begin",
        .operands = "[-p PRIORITY]",
        .summary = "Start a transaction, as the first lock also does",
        .flags = begin_flags,
        .run = run_begin,
    },
    &(const struct command){
        .name = "declare",
        .operands = "[-s] [-m MODE] [--tree] KEY...",
        .summary = "Name the keys beforehand, for the prevention strategy",
        .operands_min = 1,
        .operands_max = OPERANDS_ANY,
        .flags = declare_flags,
        .run = run_declare,
    },
    &(const struct command){.name = "commit", .summary = "Release everything", .run = run_commit},
    &(const struct command){
        .name = "rollback", .summary = "The same, after a deadlock or a loss", .run = run_rollback},
    &(const struct command){.name = "check", .summary = "Are the locks valid?", .run = run_check},
    &(const struct command){.name = "help", .summary = "Show this list", .run = run_help},
    &(const struct command){.name = "quit", .summary = "Roll back and leave", .run = run_quit},
    NULL,
};

static int run_help(const struct call *call)
{
    if (!shell_of(call)->at_terminal) {
        fputs("ok the commands are:", stdout);
        for (const struct command *const *verb = verbs; *verb; verb++)
            printf(" %s", (*verb)->name);
        return putchar('\n');
    }
    struct grid grid = {.indent = 2};
    for (const struct command *const *verb = verbs; *verb; verb++) {
        grid_cell(&grid, "%s %s", (*verb)->name, (*verb)->operands ? (*verb)->operands : "");
        grid_cell(&grid, "%s", (*verb)->summary);
        grid_end_row(&grid);
    }
    grid_print(&grid, stdout);
    grid_free(&grid);
    return 0;
}

static bool execute_words(struct shell *shell, char **words, struct error *error)
{
    const char *name = strcmp(words[0], "exit") == 0 ? "quit" : words[0];
    const struct command *verb = command_find(verbs, name, error);
    if (!verb)
        return false;
    struct statement statement = {.shell = shell};
    struct call *call = &statement.call;
    bool valid = call_parse(call, verb, words + 1, error);
    if (valid && (flag_given(call, "help") || flag_given(call, "servers")))
        valid = error_set(error, "expected %s", verb->operands ? verb->operands : "nothing more");
    if (valid)
        verb->run(call);
    call_free(call);
    return valid || error_wrap(error, "%s", verb->name);
}

void shell_execute(struct shell *shell, const struct text *line)
{
    struct words words = {0};
    struct error error;
    if (line->truncated)
        printf("error the line is longer than %zu bytes\n", INPUT_LINE_MAX);
    else if (!words_split(&words, (struct bytes){text_string(line), line->size}, &error) ||
             (words.items[0] && !execute_words(shell, words.items, &error)))
        refuse(&error);
    words_free(&words);
}
