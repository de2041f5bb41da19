#include "config/config.h"

#include "config/lines.h"
#include "config/parser.h"
#include "wire/name.h"

#include <errno.h>
#include <limits.h>
#include <pwd.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

enum {
    FILE_MAX = 16 << 20
};

static const struct config defaults = {
    .name = "unknot",
    .strategy = "probe",
    .lease_us = 10 * SECOND_US,
    .detect_interval_us = 20 * MILLISECOND_US,
    .limits.frame_bytes = 2 << 20,
    .limits.pacing = true,
    .limits.keys_per_request = 10000,
    .limits.locks_per_txn = 1000000,
    .limits.sessions = 100000,
    .limits.connections = 20000,
    .limits.memory_bytes = (size_t)2 << 30,
    .limits.output_bytes = 16 << 20,
    .limits.handshake_timeout_us = 5 * SECOND_US,
};

const char *config_printf(struct config *config, const char *format, ...)
{
    va_list arguments;
    char *text;
    va_start(arguments, format);
    int size = vasprintf(&text, format, arguments);
    va_end(arguments);
    INVARIANT(size >= 0);
    const char *copy = arena_copy(&config->arena, text, (size_t)size + 1);
    free(text);
    return copy;
}

/* For an address that has been checked. */
static struct address parsed(const char *text)
{
    struct address address;
    struct error error;
    INVARIANT(address_parse(bytes_of(text), &address, &error));
    return address;
}

static bool same_address(const char *a, const char *b)
{
    struct address x = parsed(a), y = parsed(b);
    return x.port == y.port && (x.is_unix ? strcmp : strcasecmp)(x.host, y.host) == 0;
}

/* Each check_ function points the parser at the line that it would blame. */
static bool check_access(struct parser *parser, const char *text, size_t line)
{
    struct address address = parsed(text);
    parser->line = line;
    return address_is_loopback(&address) || parser->config->tls || parser->config->insecure ||
           error_set(parser->error,
                     "%s is not a loopback address, so it needs TLS: run `unknot certs` and set "
                     "tls = FOLDER under [cluster], or set insecure = yes there",
                     text);
}

static bool check_listening(struct parser *parser, const struct site_section *site)
{
    struct address_list listen = site->site.listen;
    const char *http = site->site.http;
    parser->line = site->heading_line;
    if (listen.count == 0)
        return error_set(parser->error, "site %s needs an address: add listen = HOST:PORT",
                         site->member.name);
    for (size_t i = 0; i < listen.count; i++) {
        if (!check_access(parser, listen.items[i], site->lines[KEY_LISTEN]))
            return false;
        parser->line = site->lines[KEY_HTTP];
        if (http && same_address(listen.items[i], http))
            return error_set(parser->error, "http needs a port of its own, and listen has %s",
                             http);
    }
    return !http || check_access(parser, http, site->lines[KEY_HTTP]);
}

static bool check_advertised(struct parser *parser, size_t index)
{
    struct site_section *site = parser->sites[index];
    char *text = site->member.address;
    bool is_given = *text;
    if (!is_given)
        snprintf(text, ADDRESS_SIZE, "%s", site->site.listen.items[0]);
    if (!check_access(parser, text, site->lines[is_given ? KEY_ADVERTISE : KEY_LISTEN]))
        return false;
    struct address address = parsed(text);
    bool is_alone = parser->site_count == 1 && parser->config->coordinator.endpoints.count == 0;
    if (address_is_wildcard(&address) && (is_given || !is_alone))
        return error_set(
            parser->error,
            "others cannot dial %s: set advertise = HOST:PORT to an address that they can", text);
    for (size_t i = 0; i < index; i++) {
        if (same_address(parser->sites[i]->member.address, text))
            return error_set(parser->error, "%s is already the address of site %s", text,
                             parser->sites[i]->member.name);
    }
    return true;
}

static bool check_coordinator(struct parser *parser)
{
    struct config *config = parser->config;
    struct config_coordinator *coordinator = &config->coordinator;
    for (size_t key = KEY_COORDINATOR_PREFIX; key <= KEY_COORDINATOR_KEY; key++) {
        parser->line = parser->lines[key];
        if (parser->line && coordinator->endpoints.count == 0)
            return error_set(parser->error, "this needs coordinator = etcd://HOST:PORT as well");
    }
    parser->line = higher(parser->lines[KEY_COORDINATOR_CERT], parser->lines[KEY_COORDINATOR_KEY]);
    if (parser->line && !(coordinator->authority && coordinator->certificate && coordinator->key))
        return error_set(
            parser->error,
            "coordinator_cert and coordinator_key need each other, and coordinator_ca");
    if (!coordinator->prefix)
        coordinator->prefix = config_printf(config, "/unknot/%s/", config->name);
    else if (coordinator->prefix[strlen(coordinator->prefix) - 1] != '/')
        coordinator->prefix = config_printf(config, "%s/", coordinator->prefix);
    return true;
}

static bool check_whole(struct parser *parser)
{
    parser->line = 0;
    if (parser->site_count == 0)
        return error_set(parser->error, "there is no site: add [site NAME] and listen = HOST:PORT");
    for (size_t i = 0; i < parser->site_count; i++) {
        if (!check_listening(parser, parser->sites[i]) || !check_advertised(parser, i))
            return false;
    }
    return check_coordinator(parser);
}

/* As people would: s2 comes before s10. */
static int compare_sites(const void *a, const void *b)
{
    const struct site_section *const *x = a, *const *y = b;
    return strverscmp((*x)->member.name, (*y)->member.name);
}

static void make_view(struct parser *parser)
{
    struct config *config = parser->config;
    qsort(parser->sites, parser->site_count, sizeof *parser->sites, compare_sites);
    config->view = arena_alloc(&config->arena, view_size(parser->site_count));
    config->sites = arena_alloc(&config->arena, parser->site_count * sizeof *config->sites);
    *config->view = (struct view){.count = parser->site_count};
    for (size_t i = 0; i < parser->site_count; i++) {
        view_set_member(config->view, (site_id)i, &parser->sites[i]->member);
        config->sites[i] = parser->sites[i]->site;
    }
}

static bool blame(const char *path, size_t line, struct error *error)
{
    struct text place = {0};
    text_add_escaped(&place, bytes_of(path));
    if (line)
        text_printf(&place, ":%zu", line);
    /* The end of a long path must do, or it would crowd out the cause. */
    size_t skipped = place.size > sizeof error->text / 4 ? place.size - sizeof error->text / 4 : 0;
    while (skipped && (place.data[skipped] & 0xc0) == 0x80)
        skipped++;
    error_wrap(error, "%s%s", skipped ? "..." : "", text_string(&place) + skipped);
    text_free(&place);
    return false;
}

bool config_parse(struct config *config, struct bytes contents, const char *path,
                  struct config_strategies strategies, struct error *error)
{
    INVARIANT(*path == '/');
    *config = defaults;
    config->path = config_printf(config, "%s", path);
    config->state_dir =
        config_printf(config, "%.*s", (int)later(strrchr(path, '/') - path, 1), path);
    struct parser parser = {
        .config = config, .strategies = strategies, .folder = config->state_dir, .error = error};
    struct line_handler handler = {&parser, parser_heading, parser_setting};
    if (!lines_read(contents, &handler, &parser.line, error) || !check_whole(&parser)) {
        config_free(config);
        return blame(path, parser.line, error);
    }
    make_view(&parser);
    return true;
}

static bool read_file(const char *path, struct text *contents, struct error *error)
{
    char block[4096];
    FILE *file = fopen(path, "re");
    if (!file)
        return error_set(error, "%s", strerror(errno));
    for (size_t got; contents->size <= FILE_MAX && (got = fread(block, 1, sizeof block, file));)
        text_add(contents, (struct bytes){block, got});
    int cause = ferror(file)                ? errno
                : contents->truncated       ? ENOMEM
                : contents->size > FILE_MAX ? EFBIG
                                            : 0;
    fclose(file);
    return !cause || error_set(error, "%s", strerror(cause));
}

bool config_load(struct config *config, const char *path, struct config_strategies strategies,
                 struct error *error)
{
    char real[PATH_MAX];
    struct text contents = {0};
    bool done =
        read_file(path, &contents, error) &&
        (realpath(path, real) || error_set(error, "it is in no folder, so its state has no place"));
    if (done) {
        done = config_parse(config, (struct bytes){contents.data, contents.size}, real, strategies,
                            error);
    } else {
        error_wrap(error, "cannot read the cluster file");
        blame(path, 0, error);
    }
    text_free(&contents);
    return done;
}

static const char *folder_in(const char *variable)
{
    const char *value = getenv(variable);
    return value && *value == '/' ? value : NULL;
}

static const char *default_state_dir(struct config *config)
{
    const char *given = folder_in("STATE_DIRECTORY"), *home = folder_in("HOME");
    if (given)
        return config_printf(config, "%.*s", (int)strcspn(given, ":"), given);
    if (folder_in("XDG_STATE_HOME"))
        return config_printf(config, "%s/unknot", folder_in("XDG_STATE_HOME"));
    const struct passwd *user = home ? NULL : getpwuid(getuid());
    if (user && *user->pw_dir == '/')
        home = user->pw_dir;
    return home ? config_printf(config, "%s/.local/state/unknot", home) : NULL;
}

bool config_default(struct config *config, struct error *error)
{
    struct bytes contents = bytes_of("[site s1]\nlisten = " ADDRESS_DEFAULT);
    if (!config_parse(config, contents, "/", (struct config_strategies){0}, error))
        return false;
    config->path = NULL;
    config->state_dir = default_state_dir(config);
    if (config->state_dir)
        return true;
    config_free(config);
    return error_set(error, "there is no folder to keep the state in: set HOME or STATE_DIRECTORY");
}

void config_free(struct config *config)
{
    arena_free(&config->arena);
    *config = (struct config){0};
}

site_id config_find_site(const struct config *config, const char *name, struct error *error)
{
    const struct view *view = config->view;
    struct text list = {0};
    for (site_id site = 0; site < view->count; site++) {
        if (name ? strcasecmp(name, view->members[site].name) == 0 : view->count == 1)
            return site;
    }
    for (size_t i = 0; i < view->count; i++)
        text_printf(&list, "%s%s", i ? ", " : "", view->members[i].name);
    if (name)
        error_set(error, "the cluster file has no site %s; it has %s",
                  excerpt_of(bytes_of(name)).text, text_string(&list));
    else
        error_set(error, "say which site this is, with --site: %s", text_string(&list));
    text_free(&list);
    return SITE_NONE;
}

uint64_t config_placement_digest(const struct config *config)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < config->view->count; i++) {
        const struct member *member = &config->view->members[i];
        digest = hash_bytes(bytes_of(member->name), digest);
        /* A sum, as the order of the prefixes makes no difference. */
        for (const char *at = member->owns, *end; (end = strchr(at, '\n')); at = end + 1)
            digest += hash_bytes((struct bytes){at, (size_t)(end - at)}, member->name_hash);
    }
    return digest;
}
