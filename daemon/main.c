/* The command line of unknotd. */
#include "daemon.h"
#include "wire/name.h"

#include <stdio.h>
#include <sysexits.h>

static const char help[] =
    "Usage: unknotd [--config FILE [--site NAME]] [--check]\n"
    "\n"
    "Runs one site of an Unknot cluster, in the foreground, until SIGTERM or SIGINT.\n"
    "SIGHUP makes it read its certificates and limits again.\n"
    "With no options it is a cluster of one site, on " ADDRESS_DEFAULT ".\n"
    "\n"
    "  --config FILE  The cluster file, the same at every site\n"
    "  --site NAME    Which of its sites to run; not needed if it has only one\n"
    "  --check        Only validate the file; with --site, that site's certificates too\n"
    "  --help         Show this\n"
    "  --version      Show the release\n"
    "\n"
    "Exit status: 0 stopped cleanly, or valid; 64 usage; 65 the state file is damaged;\n"
    "69 cannot listen; 71 system error; 73 cannot reach the state file; 75 another\n"
    "unknotd has the state file; 78 bad cluster file or certificates.\n";

enum option {
    OPTION_CONFIG,
    OPTION_SITE,
    OPTION_CHECK, /* from here on they take no value */
    OPTION_HELP,
    OPTION_VERSION,
    OPTION_COUNT
};

static const char *const option_names[] = {"--config", "--site", "--check", "--help", "--version"};

static enum option find_option(const char *name)
{
    enum option option = 0;
    while (option < OPTION_COUNT && strcmp(name, option_names[option]) != 0)
        option++;
    return strcmp(name, "-h") == 0 ? OPTION_HELP : option;
}

static bool reject(const char *word, struct error *error)
{
    const char *nearest = text_nearest(word, option_names, OPTION_COUNT);
    return error_set(error, "%s %s%s%s%s",
                     word[0] == '-' ? "unknown option" : "unexpected argument",
                     excerpt_of(bytes_of(word)).text, nearest ? "; did you mean " : "",
                     nearest ? nearest : "", nearest ? "?" : "");
}

/* Sets each option's value, which is empty for one that takes none. */
static bool parse_options(char **words, const char *values[OPTION_COUNT], struct error *error)
{
    for (; *words; words++) {
        char *word = *words, *value = word[0] == '-' ? strchr(word, '=') : NULL;
        char name[64];
        snprintf(name, sizeof name, "%.*s", value ? (int)(value++ - word) : INT_MAX, word);
        enum option option = find_option(name);
        if (option == OPTION_COUNT)
            return reject(name, error);
        if (option >= OPTION_CHECK && value)
            return error_set(error, "%s takes no value", name);
        if (option < OPTION_CHECK && !value)
            value = *++words;
        if (option < OPTION_CHECK && (!value || !*value))
            return error_set(error, "%s needs a value", name);
        values[option] = value ? value : "";
    }
    return true;
}

static int fail(int status, const struct error *error)
{
    fprintf(stderr, "unknotd: %s\n%s", error->text,
            status == EX_USAGE ? "Try 'unknotd --help'.\n" : "");
    return status;
}

static int check(const struct config *config, const char *name)
{
    struct error error;
    site_id site = name ? config_find_site(config, name, &error) : 0;
    struct credentials credentials = {0};
    if (site == SITE_NONE ||
        (name && !credentials_load(&credentials, config, config->view->members[site].name, &error)))
        return fail(EX_CONFIG, &error);
    credentials_free(&credentials);
    printf("%s: valid, with %d site%s\n", config->path ? config->path : "the default cluster",
           config->view->count, config->view->count == 1 ? "" : "s");
    if (!name && (config->tls || config->coordinator.authority))
        puts("Its certificates were not read: add --site NAME, on that site's host.");
    return EX_OK;
}

static int run(struct config *config, const char *path, const char *name)
{
    struct error error;
    site_id site = config_find_site(config, name, &error);
    return site == SITE_NONE ? fail(name ? EX_CONFIG : EX_USAGE, &error)
                             : daemon_run(config, path, site);
}

int main(int count, char **words)
{
    const char *values[OPTION_COUNT] = {0};
    struct error error;
    if (!parse_options(words + (count > 0), values, &error))
        return fail(EX_USAGE, &error);
    if (values[OPTION_HELP] || values[OPTION_VERSION]) {
        fputs(values[OPTION_HELP] ? help : "unknotd " UNKNOT_RELEASE "\n", stdout);
        return EX_OK;
    }
    struct config config;
    if (!reload_read_config(&config, values[OPTION_CONFIG], &error))
        return fail(EX_CONFIG, &error);
    int status = values[OPTION_CHECK] ? check(&config, values[OPTION_SITE])
                                      : run(&config, values[OPTION_CONFIG], values[OPTION_SITE]);
    config_free(&config);
    return status;
}
