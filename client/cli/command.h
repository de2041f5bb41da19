/*
 * A command of `unknot`. One table gives its parsing, its --help and its completion:
 *
 *     const struct command command_wait = {
 *         .name = "wait",
 *         .summary = "Wait until a key is free",
 *         .operands = "KEY",
 *         .operands_min = 1,
 *         .operands_max = 1,
 *         .flags = (const struct flag[]){
 *             {.name = "every", .kind = FLAG_DURATION, .value = "TIME", .fallback = "1s",
 *              .help = "How often to look"},
 *             {0}},
 *         .run = run_wait,
 *     };
 */
#ifndef CLI_COMMAND_H
#define CLI_COMMAND_H

#include "base/error.h"

#include <limits.h>
#include <sysexits.h>

#define OPERANDS_ANY INT_MAX

enum flag_kind {
    FLAG_SWITCH, /* takes no value */
    FLAG_TEXT,
    FLAG_NUMBER,   /* a whole number from `min` to `max`; both 0 means any from 0 up */
    FLAG_REAL,     /* the same, with a fraction */
    FLAG_DURATION, /* 250us, 5ms, 1.5s, 2m, 1h, or plain seconds; `min` and `max` in us */
};

struct flag {
    const char *name; /* without its dashes */
    char letter;      /* or 0 */
    enum flag_kind kind;
    const char *value; /* what --help calls the value */
    const char *help;
    const char *fallback; /* the default, as a user would type it; NULL reads as NULL or 0 */
    int64_t min, max;
    /* The values to complete: the one at `index`, and NULL after the last. Not enforced. */
    const char *(*choice)(size_t index);
    const char *also; /* other spellings, with their dashes: "-e" or "--nb, --nonblocking" */
};

struct setting {
    const struct flag *flag;
    const char *text;
};

/* A command as it was typed. Its flags' values have been checked. */
struct call {
    const struct command *command;
    char name[64]; /* "unknot cluster up" */
    struct setting *settings;
    size_t setting_count;
    char **operands; /* ends with NULL */
    int operand_count;
    int dashes_at; /* how many operands came before "--", or -1 if there was none */
};

struct command {
    const char *name;
    const char *summary;  /* one line, with no full stop */
    const char *operands; /* for the usage line: "KEY..." */
    const char *details;  /* paragraphs and examples that end --help; no final newline */
    int operands_min, operands_max;
    bool reports;                             /* takes --json. All take --servers and --help */
    const struct flag *flags;                 /* ends with {0} */
    const struct command *const *subcommands; /* ends with NULL; instead of `run` */
    int (*run)(const struct call *call);      /* returns the exit status */
};

/* In the order of their names. Ends with NULL. */
extern const struct command *const all_commands[];

/* The command's own flags and then the common ones; NULL after the last. */
const struct flag *command_flag(const struct command *command, size_t index);

/* Finds `name` in a list that ends with NULL, or says which one is nearest. */
const struct command *command_find(const struct command *const *commands, const char *name,
                                   struct error *error);

/* Reads `words` (which end with NULL, and must outlive the call). Free it even on failure. */
bool call_parse(struct call *call, const struct command *command, char **words,
                struct error *error);
void call_free(struct call *call);

/* A flag's last value, else its fallback. `name` must be one of the command's flags. */
bool flag_given(const struct call *call, const char *name);
const char *flag_text(const struct call *call, const char *name);
int64_t flag_number(const struct call *call, const char *name);
double flag_real(const struct call *call, const char *name);
int64_t flag_duration_us(const struct call *call, const char *name);

/* Each value of a repeated flag; NULL after the last. */
const char *flag_text_at(const struct call *call, const char *name, size_t index);

/* --servers, else $UNKNOT_SERVERS, else 127.0.0.1:7466. */
const char *call_servers(const struct call *call);

/* These print "unknot NAME: ..." on stderr, and return the status to exit with. */
int fail(const struct call *call, int status, const char *format, ...) PRINTF_LIKE(3, 4);
int fail_usage(const struct call *call, const char *format, ...) PRINTF_LIKE(2, 3);

/* EX_UNAVAILABLE: gives `why`, the addresses tried, and how to start a cluster. */
int fail_unreachable(const struct call *call, const char *why);

/* Prints a Jansson value on stdout and releases it. */
struct json_t;
void print_json(struct json_t *value);

#endif
