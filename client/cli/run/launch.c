#include "run/launch.h"

#include "base/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

enum {
    VARIABLE_TOKEN,
    VARIABLE_TOKENS,
    VARIABLE_SLOT,
    VARIABLE_COUNT
};

static bool is_a_runs(const char *variable)
{
    static const char *const names[] = {"UNKNOT_TOKEN=", "UNKNOT_TOKENS=", "UNKNOT_SLOT="};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (bytes_start_with(bytes_of(variable), bytes_of(names[i])))
            return true;
    }
    return false;
}

/* Ours, with those `variables` that are not empty in place of an outer run's. */
static char **make_environment(const struct text variables[VARIABLE_COUNT])
{
    size_t count = 0;
    while (environ[count])
        count++;
    char **environment = calloc(count + VARIABLE_COUNT + 1, sizeof *environment);
    if (!environment)
        return NULL;
    char **next = environment;
    for (size_t i = 0; i < count; i++) {
        if (!is_a_runs(environ[i]))
            *next++ = environ[i];
    }
    for (size_t i = 0; i < VARIABLE_COUNT; i++) {
        if (variables[i].size > 0)
            *next++ = variables[i].data;
    }
    return environment;
}

/* The parent has threads, so this must not allocate or print. */
static _Noreturn void become_command(const struct job *job, pid_t holder, char **environment)
{
    /* The last defence, should holder and wrapper be killed together. */
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != holder)
        _exit(EXIT_LOST);
    sigaction(SIGCHLD, &job->inherited_on_child, NULL);
    sigprocmask(SIG_SETMASK, &job->inherited_mask, NULL);

    execvpe(job->words[0], (char *const *)job->words, environment);
    job->pact->exec_errno = errno;
    _exit(errno == ENOENT || errno == ENOTDIR ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE);
}

pid_t launch_command(const struct job *job, const uint64_t *tokens, uint32_t slot)
{
    struct text variables[VARIABLE_COUNT] = {0};
    text_printf(&variables[VARIABLE_TOKEN], "UNKNOT_TOKEN=%" PRIu64, tokens[0]);
    for (size_t i = 0; i < job->key_count; i++)
        text_printf(&variables[VARIABLE_TOKENS], "%s%" PRIu64,
                    i ? " " : "UNKNOT_TOKENS=", tokens[i]);
    if (slot)
        text_printf(&variables[VARIABLE_SLOT], "UNKNOT_SLOT=%" PRIu32, slot);
    char **environment = make_environment(variables);
    bool is_complete = environment != NULL;
    for (size_t i = 0; i < VARIABLE_COUNT; i++)
        is_complete = is_complete && !variables[i].truncated;

    pid_t holder = getpid();
    pid_t pid = is_complete ? fork() : -1;
    if (pid == 0)
        become_command(job, holder, environment);
    free(environment);
    for (size_t i = 0; i < VARIABLE_COUNT; i++)
        text_free(&variables[i]);
    return pid;
}
