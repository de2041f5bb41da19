#include "holders.h"
#include "locking.h"
#include "protocol/txn.h"

#include <stdlib.h>

/* Returns false once the output has gone. */
static bool show(const struct call *call, const unknot_session *session)
{
    if (flag_given(call, "json"))
        holders_print_json(session);
    else if (unknot_holder_count(session) > 0)
        holders_print_table(session);
    else
        fputs("nobody holds it\n", flag_given(call, "follow") ? stdout : stderr);
    return fflush(stdout) == 0;
}

static int tell_once(const struct call *call, unknot_session *session)
{
    unknot_status status = unknot_who(session, call->operands[0]);
    /* An owner that has just restarted may take a lease to learn who holds its keys. */
    if (status == UNKNOT_UNAVAILABLE)
        status = unknot_follow(session, call->operands[0], 0, unknot_lease_ms(session) / 2 * 3);
    if (status != UNKNOT_OK)
        return fail(call, EX_UNAVAILABLE, "%s", unknot_error(session));
    if (!show(call, session))
        return EX_IOERR;
    return unknot_holder_count(session) > 0 ? EX_OK : EXIT_FAILURE;
}

static int follow(const struct call *call, unknot_session *session)
{
    for (uint64_t seen = 0;; seen = unknot_holders_version(session)) {
        if (unknot_follow(session, call->operands[0], seen, UNKNOT_FOREVER) != UNKNOT_OK)
            return fail(call, EX_UNAVAILABLE, "%s", unknot_error(session));
        if (seen && !flag_given(call, "json"))
            putchar('\n');
        if (!show(call, session))
            return EX_IOERR;
    }
}

static int run_who(const struct call *call)
{
    struct error error;
    if (!key_check(bytes_of(call->operands[0]), &error))
        return fail_usage(call, "%s", error.text);
    unknot_session *session;
    unknot_status connected = unknot_connect(call_servers(call), NULL, &session);
    int status;
    if (connected != UNKNOT_OK)
        status = locking_fail_connect(call, connected, unknot_error(session));
    else
        status = flag_given(call, "follow") ? follow(call, session) : tell_once(call, session);
    unknot_close(session);
    return status;
}

const struct command command_who = {
    .name = "who",
    .summary = "Show who holds a key, with their notes",
    .operands = "KEY",
    .details = "Exits with 1 if nobody holds it. With --follow it shows the holders again after\n"
               "each change, also through restarts, until it is stopped. --json gives one line\n"
               "each time.\n"
               "\n"
               "Example:\n"
               "  unknot who --json leader | jq -r '.holders[0].note'",
    .operands_min = 1,
    .operands_max = 1,
    .reports = true,
    .flags =
        (const struct flag[]){{.name = "follow", .letter = 'f', .help = "Show each change"}, {0}},
    .run = run_who,
};
