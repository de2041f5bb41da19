/* A schedule once it has been read. */
#ifndef SIM_RUNS_SCRIPT_H
#define SIM_RUNS_SCRIPT_H

#include "sim/schedule.h"
#include "sim/world/command.h"

enum step_kind {
    STEP_BEGIN,   /* names */
    STEP_COMMAND, /* names: one; command; expectation */
    STEP_OUTCOME, /* names: one; expectation */
    STEP_QUIET,
    STEP_FINISH, /* names: who may be a victim; least, most */
};

/* Beside the values of enum status. */
enum {
    EXPECT_WAITS = STATUS_COUNT,
    EXPECT_ANY,
    EXPECTATION_COUNT
};

const char *expectation_name(unsigned expectation);

struct step {
    enum step_kind kind;
    size_t line;
    struct phrase names;
    struct command_line command;
    unsigned expectation;
    size_t least, most;
};

struct schedule {
    struct arena arena;
    struct step *steps;
    size_t step_count;
};

#endif
