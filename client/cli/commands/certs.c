/* unknot certs: a cluster's authority, certificates and secret. */
#include "command.h"
#include "config/config.h"
#include "tls/authority.h"
#include "wire/name.h"

#include <jansson.h>
#include <stdio.h>

#define FOLDER_DEFAULT "certs"

struct files {
    json_t *made, *kept; /* escaped paths */
};

static void note_file(void *context, const char *path, bool made)
{
    struct files *files = context;
    struct text shown = {0};
    text_add_escaped(&shown, bytes_of(path));
    json_array_append_new(made ? files->made : files->kept, json_string(text_string(&shown)));
    text_free(&shown);
}

static void print_paths(const char *verb, const json_t *paths)
{
    for (size_t i = 0; i < json_array_size(paths); i++)
        printf("%s %s\n", verb, json_string_value(json_array_get(paths, i)));
}

/* Each role has a flag of its own name. */
static const char *name_given(const struct call *call, enum role role, size_t index)
{
    return flag_text_at(call, role_name(role), index);
}

static bool check_names(const struct call *call, struct error *error)
{
    const char *name;
    for (enum role role = 0; role < ROLE_COUNT; role++) {
        for (size_t i = 0; (name = name_given(call, role, i)); i++) {
            if (!name_check(bytes_of(name), error))
                return error_wrap(error, "--%s", role_name(role));
        }
    }
    return true;
}

static bool issue_all(const struct call *call, const struct authority *authority,
                      const struct view *view, struct error *error)
{
    static const char *const usual_sites[] = {"s1", "s2", "s3"};
    bool is_new = !authority_exists(authority);
    bool names_sites = view || flag_given(call, "site");
    bool names_any = names_sites || flag_given(call, "client") || flag_given(call, "admin");
    bool done = authority_establish(authority, error);
    for (size_t i = 0; done && view && i < view->count; i++)
        done = authority_issue(authority, ROLE_SITE, view->members[i].name, error);
    for (size_t i = 0; done && is_new && !names_sites && i < COUNT_OF(usual_sites); i++)
        done = authority_issue(authority, ROLE_SITE, usual_sites[i], error);
    if (done && (is_new || view || !names_any))
        done = authority_issue(authority, ROLE_CLIENT, NULL, error) &&
               authority_issue(authority, ROLE_ADMIN, NULL, error);
    const char *name;
    for (enum role role = 0; role < ROLE_COUNT; role++) {
        for (size_t i = 0; done && (name = name_given(call, role, i)); i++)
            done = authority_issue(authority, role, name, error);
    }
    return done;
}

static int make_files(const struct call *call, const struct config *config)
{
    struct error error;
    struct files files = {json_array(), json_array()};
    struct authority authority = {flag_text(call, "dir"), flag_number(call, "days"), note_file,
                                  &files};
    if (!authority.folder)
        authority.folder = config->tls ? config->tls : FOLDER_DEFAULT;
    bool done = issue_all(call, &authority, config->view, &error);
    if (flag_given(call, "json")) {
        print_json(json_pack("{sOsO}", "made", files.made, "kept", files.kept));
    } else {
        print_paths("kept", files.kept);
        print_paths("made", files.made);
    }
    json_decref(files.made);
    json_decref(files.kept);
    return done ? EX_OK : fail(call, EX_CANTCREAT, "%s", error.text);
}

static int run_certs(const struct call *call)
{
    struct error error;
    struct config config = {0};
    const char *path = flag_text(call, "config");
    if (!check_names(call, &error))
        return fail_usage(call, "%s", error.text);
    if (path && !config_load(&config, path, (struct config_strategies){0}, &error))
        return fail(call, EX_CONFIG, "%s", error.text);
    int status = make_files(call, &config);
    config_free(&config);
    return status;
}

const struct command command_certs = {
    .name = "certs",
    .summary = "Make a cluster's TLS certificates",
    .details =
        "The first run makes an authority, the sites' secret, and certificates for a client, an\n"
        "admin and the sites (s1, s2 and s3, unless you name them). Later runs add what is\n"
        "missing. No file is ever replaced.\n"
        "\n"
        "  unknot certs --config cluster.conf   # with tls = certs under [cluster]\n"
        "  unknot certs --site s4               # one more site\n"
        "  unknot certs --client billing        # certs/clients/billing, to hand out\n"
        "\n"
        "A site needs ca.crt, cluster.secret and its own two files. A client needs ca.crt,\n"
        "client.crt and client.key, in the folder that $UNKNOT_TLS names. Keep ca.key to yourself.",
    .reports = true,
    .flags =
        (const struct flag[]){
            {.name = "config",
             .kind = FLAG_TEXT,
             .value = "FILE",
             .help = "Take the sites and the folder from this cluster file"},
            {.name = "dir",
             .kind = FLAG_TEXT,
             .value = "DIR",
             .help = "The folder, if not the file's tls or ./" FOLDER_DEFAULT},
            {.name = "site", .kind = FLAG_TEXT, .value = "NAME", .help = "A site; may be repeated"},
            {.name = "client",
             .kind = FLAG_TEXT,
             .value = "NAME",
             .help = "A client with a folder of its own; may be repeated"},
            {.name = "admin",
             .kind = FLAG_TEXT,
             .value = "NAME",
             .help = "An admin with a folder of its own; may be repeated"},
            {.name = "days",
             .kind = FLAG_NUMBER,
             .value = "N",
             .fallback = "3650",
             .min = 1,
             .max = 36000,
             .help = "How long new certificates last"},
            {0}},
    .run = run_certs,
};
