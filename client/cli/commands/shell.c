#include "locking.h"
#include "shell/input.h"
#include "shell/verbs.h"

#include <signal.h>

static void converse(unknot_session *session)
{
    struct input input;
    input_open(&input);
    struct shell shell = {.session = session, .at_terminal = input.editor != NULL};
    if (shell.at_terminal)
        fputs("'help' lists the commands. Ctrl-C cancels a wait; Ctrl-D rolls back and leaves.\n",
              stderr);
    while (!shell.quitting && input_read(&input)) {
        shell_execute(&shell, &input.line);
        if (fflush(stdout) != 0)
            break;
    }
    input_close(&input);
}

static int run_shell(const struct call *call)
{
    unknot_options *options = locking_options(call, "shell");
    if (!options)
        return EX_USAGE;
    unknot_session *session;
    unknot_status connected = unknot_connect(call_servers(call), options, &session);
    unknot_options_free(options);

    int status = EX_OK;
    if (connected == UNKNOT_OK) {
        signal(SIGPIPE, SIG_IGN); /* to roll back if the reader of the replies goes away */
        converse(session);
        unknot_rollback(session);
    } else {
        status = locking_fail_connect(call, connected, unknot_error(session));
    }
    unknot_close(session);
    return status;
}

const struct command command_shell = {
    .name = "shell",
    .summary = "Drive one session, a line at a time",
    .flags = (const struct flag[]){NAME_FLAG, {0}},
    .details = "Commands:\n"
               "  lock [-s] [-m MODE] [--tree] [--note TEXT] [-n] [-w SECS] [-k K] KEY...\n"
               "  lock --limit N [--note TEXT] [-n] [-w SECS] KEY\n"
               "  unlock KEY    downgrade [-m MODE] KEY    wanted [-n] [-w SECS] KEY    who KEY\n"
               "  begin [-p PRIORITY]    declare [-s] [-m MODE] [--tree] KEY...\n"
               "  commit    rollback    check    help    quit\n"
               "\n"
               "Each gets one line, whose first word is the outcome: granted, ok, busy, timeout,\n"
               "deadlock, lost or error. The end of the input rolls back.",
    .run = run_shell,
};
