#include "locking.h"
#include "run/job.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int run_job(struct job *job)
{
    struct error error;
    if (!locking_terms(job->call, (int)job->key_count, &job->terms, &error))
        return fail_usage(job->call, "%s", error.text);
    if (!job_open(job, &error))
        return fail(job->call, EX_OSERR, "%s", error.text);
    pid_t holder = fork();
    if (holder < 0)
        return fail(job->call, EX_OSERR, "cannot fork: %s", strerror(errno));
    int status = holder ? wrapper_main(job, holder) : holder_main(job);
    family_free(&job->family);
    return status;
}

static const char *file_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

static int run_script(struct job *job, const char *script)
{
    const struct call *call = job->call;
    if (call->dashes_at >= 0 && call->dashes_at < call->operand_count)
        return fail_usage(call, "give the command either with -c or after --");
    const char *shell = getenv("SHELL");
    job->key_count = (size_t)call->operand_count;
    job->words = (const char *[]){shell && *shell ? shell : "/bin/sh", "-c", script, NULL};
    job->name = file_name(job->words[0]);
    return run_job(job);
}

static int run_under_locks(const struct call *call)
{
    struct job job = {.call = call, .keys = (const char *const *)call->operands};
    if (flag_given(call, "command"))
        return run_script(&job, flag_text(call, "command"));
    if (call->dashes_at < 0)
        return fail_usage(call, "put -- between the keys and the command");
    if (call->dashes_at == 0)
        return fail_usage(call, "expected a KEY before --");
    if (call->dashes_at == call->operand_count)
        return fail_usage(call, "expected a COMMAND after --");
    job.key_count = (size_t)call->dashes_at;
    job.words = job.keys + job.key_count;
    job.name = file_name(job.words[0]);
    return run_job(&job);
}

static const struct flag flags[] = {
    LOCKING_FLAGS,
    {.name = "command",
     .letter = 'c',
     .kind = FLAG_TEXT,
     .value = "SCRIPT",
     .help = "Run this with $SHELL -c, instead of a command after --"},
    {.name = "at-least",
     .kind = FLAG_DURATION,
     .value = "TIME",
     .help = "Keep the locks for this long, even if the command ends sooner"},
    {.name = "conflict-exit-code",
     .letter = 'E',
     .kind = FLAG_NUMBER,
     .value = "CODE",
     .max = 255,
     .fallback = "1",
     .help = "The exit status when busy or timed out"},
    {.name = "verbose", .letter = 'v', .help = "Say why, when busy or timed out"},
    NAME_FLAG,
    {0},
};

const struct command command_run = {
    .name = "run",
    .summary = "Run a command under locks",
    .operands = "KEY... -- COMMAND [ARG]...",
    .operands_min = 1,
    .operands_max = OPERANDS_ANY,
    .flags = flags,
    .details = "The command finds the first key's fencing token in $UNKNOT_TOKEN, and every key's\n"
               "in $UNKNOT_TOKENS. With --limit, $UNKNOT_SLOT is its slot. If the locks are in\n"
               "doubt, it and its children get TERM, then KILL, before anyone else can hold them.\n"
               "\n"
               "Runs may be nested. If they deadlock, an inner one exits with 75.\n"
               "\n"
               "The exit status is the command's (128 + N for signal N), or else:\n"
               "  1   busy or timed out    74  lock lost    126  cannot execute\n"
               "  64  usage                75  deadlock     127  not found\n"
               "  69  unreachable\n"
               "\n"
               "Example:\n"
               "  unknot run -n jobs/backup -- ./backup.sh --full",
    .run = run_under_locks,
};
