/* What each heading and each key of the cluster file means. */
#include "config/parser.h"
#include "config/values.h"
#include "wire/handshake.h"
#include "wire/name.h"

#include <stdio.h>
#include <strings.h>

#define ETCD_SCHEME "etcd://"

static const char *const cluster_keys[CLUSTER_KEY_COUNT] = {
    [KEY_NAME] = "name",
    [KEY_STRATEGY] = "strategy",
    [KEY_LEASE] = "lease",
    [KEY_DETECT_INTERVAL] = "detect_interval",
    [KEY_WALK] = "walk",
    [KEY_PACING] = "pacing",
    [KEY_STATE_DIR] = "state_dir",
    [KEY_DISKLESS] = "diskless",
    [KEY_TLS] = "tls",
    [KEY_INSECURE] = "insecure",
    [KEY_COORDINATOR] = "coordinator",
    [KEY_COORDINATOR_PREFIX] = "coordinator_prefix",
    [KEY_COORDINATOR_CA] = "coordinator_ca",
    [KEY_COORDINATOR_CERT] = "coordinator_cert",
    [KEY_COORDINATOR_KEY] = "coordinator_key",
    [KEY_MAX_FRAME] = "max_frame",
    [KEY_MAX_KEYS] = "max_keys",
    [KEY_MAX_LOCKS] = "max_locks",
    [KEY_MAX_SESSIONS] = "max_sessions",
    [KEY_MAX_CONNECTIONS] = "max_connections",
    [KEY_MAX_MEMORY] = "max_memory",
    [KEY_MAX_OUTPUT] = "max_output",
    [KEY_HANDSHAKE_TIMEOUT] = "handshake_timeout",
};

static const char *const site_keys[SITE_KEY_COUNT] = {
    [KEY_LISTEN] = "listen",
    [KEY_ADVERTISE] = "advertise",
    [KEY_HTTP] = "http",
    [KEY_OWNS] = "owns",
};

/* Each read_ function takes a value as it stands in the file. */
static bool read_text(struct parser *parser, const char *raw, enum value_form form,
                      const char **text)
{
    return value_text(raw, form, &parser->config->arena, text, parser->error);
}

static bool read_number(struct parser *parser, const char *raw, struct range range, int64_t *number)
{
    const char *text;
    return read_text(parser, raw, FORM_PLAIN, &text) &&
           value_number(text, range, number, parser->error);
}

static bool read_time(struct parser *parser, const char *raw, int64_t least_us, int64_t *time_us)
{
    return read_number(parser, raw, (struct range){QUANTITY_MICROSECONDS, least_us, LEASE_MAX_US},
                       time_us);
}

static bool read_limit(struct parser *parser, const char *raw, enum quantity quantity,
                       int64_t least, int64_t most, size_t *limit)
{
    int64_t number;
    if (!read_number(parser, raw, (struct range){quantity, least, most}, &number))
        return false;
    *limit = (size_t)number;
    return true;
}

static const char *absolute(struct parser *parser, const char *path)
{
    while (strncmp(path, "./", 2) == 0)
        path += 1 + strspn(path + 1, "/");
    if (!*path || strcmp(path, ".") == 0)
        return parser->folder;
    return *path == '/' ? path : config_printf(parser->config, "%s/%s", parser->folder, path);
}

static bool read_path(struct parser *parser, const char *raw, const char **path)
{
    if (!read_text(parser, raw, FORM_LITERAL, path))
        return false;
    if (**path == '~' || **path == '$')
        return error_set(parser->error, "~ and $ are not expanded: write the whole path");
    *path = absolute(parser, *path);
    return true;
}

static bool read_tls(struct parser *parser, const char *raw)
{
    const char *text;
    bool switched;
    if (read_text(parser, raw, FORM_LITERAL, &text) &&
        value_boolean(text, &switched, parser->error))
        return error_set(parser->error,
                         "give the folder that `unknot certs` made, or leave the key out");
    return read_path(parser, raw, &parser->config->tls);
}

static bool read_strategy(struct parser *parser, const char *raw)
{
    const struct config_strategy *all = parser->strategies.items;
    const char *text,
        **usable = arena_alloc(&parser->config->arena, parser->strategies.count * sizeof *usable);
    size_t count = 0, chosen;
    if (!read_text(parser, raw, FORM_PLAIN, &text))
        return false;
    if (parser->strategies.count == 0) {
        parser->config->strategy = text;
        return true;
    }
    for (size_t i = 0; i < parser->strategies.count; i++) {
        if (!all[i].refusal)
            usable[count++] = all[i].name;
        else if (value_choice(text, &all[i].name, 1, "strategy", &chosen, parser->error))
            return error_set(parser->error, "%s is refused: %s", all[i].name, all[i].refusal);
    }
    if (!value_choice(text, usable, count, "strategy", &chosen, parser->error))
        return false;
    parser->config->strategy = config_printf(parser->config, "%s", usable[chosen]);
    return true;
}

static bool read_walk(struct parser *parser, const char *raw)
{
    static const char *const walks[] = {"marks", "counter"};
    const char *text;
    size_t chosen;
    if (!read_text(parser, raw, FORM_PLAIN, &text) ||
        !value_choice(text, walks, COUNT_OF(walks), "walk", &chosen, parser->error))
        return false;
    parser->config->walk_by_counter = chosen == 1;
    return true;
}

/* Quotes may stand around each item or around the whole list, so this joins and splits again. */
static bool read_addresses(struct parser *parser, const char *raw, const char *scheme,
                           struct address_list *list)
{
    struct items items;
    struct text joined = {0};
    if (!value_items(raw, FORM_PLAIN, &parser->config->arena, &items, parser->error))
        return false;
    if (strncasecmp(items.items[0], scheme, strlen(scheme)) != 0)
        return error_set(parser->error, "%s does not start with %s",
                         excerpt_of(bytes_of(items.items[0])).text, scheme);
    for (size_t i = 0; i < items.count; i++) {
        const char *at = items.items[i];
        for (const char *found; *scheme && (found = strcasestr(at, scheme));
             at = found + strlen(scheme))
            text_add(&joined, (struct bytes){at, (size_t)(found - at)});
        text_printf(&joined, "%s,", at);
    }
    bool done = address_split(text_string(&joined), &parser->config->arena, list, parser->error);
    text_free(&joined);
    for (size_t i = 0; done && i < list->count; i++) {
        struct address address;
        address_parse(bytes_of(list->items[i]), &address, parser->error);
        if (address.is_unix)
            list->items[i] =
                config_printf(parser->config, "unix:%s", absolute(parser, address.host));
        done = address_parse(bytes_of(list->items[i]), &address, parser->error);
    }
    return done;
}

static bool check_tcp(struct parser *parser, struct address_list list)
{
    for (size_t i = 0; i < list.count; i++) {
        if (strncmp(list.items[i], "unix:", strlen("unix:")) == 0)
            return error_set(parser->error, "give host:port, not a Unix socket");
    }
    return true;
}

static bool set_cluster_key(struct parser *parser, enum cluster_key key, const char *raw)
{
    struct config *config = parser->config;
    struct config_coordinator *coordinator = &config->coordinator;
    struct config_limits *limits = &config->limits;
    const char *text;
    switch (key) {
    case KEY_NAME:
        return read_text(parser, raw, FORM_PLAIN, &config->name) &&
               name_check(bytes_of(config->name), parser->error);
    case KEY_STRATEGY:
        return read_strategy(parser, raw);
    case KEY_LEASE:
        return read_time(parser, raw, LEASE_MIN_US, &config->lease_us);
    case KEY_DETECT_INTERVAL:
        return read_time(parser, raw, MILLISECOND_US, &config->detect_interval_us);
    case KEY_WALK:
        return read_walk(parser, raw);
    case KEY_PACING:
        return read_text(parser, raw, FORM_PLAIN, &text) &&
               value_boolean(text, &config->limits.pacing, parser->error);
    case KEY_STATE_DIR:
        return read_path(parser, raw, &config->state_dir);
    case KEY_DISKLESS:
        return read_text(parser, raw, FORM_PLAIN, &text) &&
               value_boolean(text, &config->diskless, parser->error);
    case KEY_TLS:
        return read_tls(parser, raw);
    case KEY_INSECURE:
        return read_text(parser, raw, FORM_PLAIN, &text) &&
               value_boolean(text, &config->insecure, parser->error);
    case KEY_COORDINATOR:
        return read_addresses(parser, raw, ETCD_SCHEME, &coordinator->endpoints) &&
               check_tcp(parser, coordinator->endpoints);
    case KEY_COORDINATOR_PREFIX:
        return read_text(parser, raw, FORM_LITERAL, &coordinator->prefix);
    case KEY_COORDINATOR_CA:
        return read_path(parser, raw, &coordinator->authority);
    case KEY_COORDINATOR_CERT:
        return read_path(parser, raw, &coordinator->certificate);
    case KEY_COORDINATOR_KEY:
        return read_path(parser, raw, &coordinator->key);
    case KEY_MAX_FRAME:
        return read_limit(parser, raw, QUANTITY_BYTES, FRAME_HELLO_MAX, FRAME_TRUSTED_MAX / 2,
                          &limits->frame_bytes);
    case KEY_MAX_KEYS:
        return read_limit(parser, raw, QUANTITY_COUNT, 1, 100000, &limits->keys_per_request);
    case KEY_MAX_LOCKS:
        return read_limit(parser, raw, QUANTITY_COUNT, 1, 1000000000, &limits->locks_per_txn);
    case KEY_MAX_SESSIONS:
        return read_limit(parser, raw, QUANTITY_COUNT, 1, 1000000000, &limits->sessions);
    case KEY_MAX_CONNECTIONS:
        return read_limit(parser, raw, QUANTITY_COUNT, 1, 10000000, &limits->connections);
    case KEY_MAX_MEMORY:
        return read_limit(parser, raw, QUANTITY_BYTES, 1 << 20, INT64_C(1) << 42,
                          &limits->memory_bytes);
    case KEY_MAX_OUTPUT:
        return read_limit(parser, raw, QUANTITY_BYTES, 4 << 10, INT64_C(1) << 32,
                          &limits->output_bytes);
    default:
        INVARIANT(key == KEY_HANDSHAKE_TIMEOUT);
        return read_time(parser, raw, 10 * MILLISECOND_US, &limits->handshake_timeout_us);
    }
}

static bool owns_prefix(const struct member *member, const char *prefix)
{
    for (const char *at = member->owns, *end; (end = strchr(at, '\n')); at = end + 1) {
        if (bytes_equal((struct bytes){at, (size_t)(end - at)}, bytes_of(prefix)))
            return true;
    }
    return false;
}

static bool add_prefix(struct parser *parser, const char *prefix)
{
    char *owns = parser->site->member.owns;
    size_t used = strlen(owns);
    struct excerpt shown = excerpt_of(bytes_of(prefix));
    if (strstr(prefix, ", "))
        return error_set(parser->error, "%s looks like a list: quote each prefix by itself",
                         shown.text);
    if (strlen(prefix) > KEY_MAX)
        return error_set(parser->error, "%s is longer than any key", shown.text);
    for (size_t i = 0; i < parser->site_count; i++) {
        if (owns_prefix(&parser->sites[i]->member, prefix))
            return error_set(parser->error, "%s is already owned by site %s", shown.text,
                             parser->sites[i]->member.name);
    }
    if (used + strlen(prefix) + 1 >= OWNS_SIZE)
        return error_set(parser->error, "a site's prefixes can take %d bytes in all",
                         OWNS_SIZE - 1);
    snprintf(owns + used, OWNS_SIZE - used, "%s\n", prefix);
    return true;
}

static bool read_prefixes(struct parser *parser, const char *raw)
{
    struct items prefixes;
    bool done = value_items(raw, FORM_WORDS, &parser->config->arena, &prefixes, parser->error);
    for (size_t i = 0; done && i < prefixes.count; i++)
        done = add_prefix(parser, prefixes.items[i]);
    return done;
}

static bool set_site_key(struct parser *parser, enum site_key key, const char *raw)
{
    struct site_section *site = parser->site;
    struct address_list list = {0};
    if (key == KEY_OWNS)
        return read_prefixes(parser, raw);
    if (key == KEY_LISTEN)
        return read_addresses(parser, raw, "", &site->site.listen);
    if (!read_addresses(parser, raw, "", &list))
        return false;
    if (list.count != 1)
        return error_set(parser->error, "give one address");
    if (key == KEY_ADVERTISE) {
        snprintf(site->member.address, ADDRESS_SIZE, "%s", list.items[0]);
        return true;
    }
    site->site.http = list.items[0];
    return check_tcp(parser, list);
}

static bool find_key(struct parser *parser, const char *key, size_t *index)
{
    size_t in_cluster, in_site;
    struct error for_cluster, for_site;
    bool of_cluster =
        value_choice(key, cluster_keys, CLUSTER_KEY_COUNT, "key", &in_cluster, &for_cluster);
    bool of_site = value_choice(key, site_keys, SITE_KEY_COUNT, "key", &in_site, &for_site);
    *index = of_cluster ? in_cluster : in_site;
    if (of_cluster)
        return parser->in_cluster ||
               error_set(parser->error, "%s belongs under [cluster]", cluster_keys[in_cluster]);
    if (of_site)
        return parser->site ||
               error_set(parser->error, "%s belongs under [site NAME]", site_keys[in_site]);
    *parser->error = parser->site ? for_site : for_cluster;
    return false;
}

bool parser_setting(void *context, const char *key, const char *value)
{
    struct parser *parser = context;
    size_t index;
    if (!find_key(parser, key, &index))
        return false;
    const char *name = parser->site ? site_keys[index] : cluster_keys[index];
    size_t *line = parser->site ? &parser->site->lines[index] : &parser->lines[index];
    if (*line && !(parser->site && index == KEY_OWNS))
        return error_set(parser->error, "%s is already set, on line %zu", name, *line);
    *line = parser->line;
    bool done = parser->site ? set_site_key(parser, (enum site_key)index, value)
                             : set_cluster_key(parser, (enum cluster_key)index, value);
    return done || error_wrap(parser->error, "%s", name);
}

static bool begin_site(struct parser *parser, const char *raw)
{
    const char *name;
    if (!read_text(parser, raw, FORM_LITERAL, &name))
        return error_set(parser->error, "a site needs a name, as in [site s1]");
    if (!name_check(bytes_of(name), parser->error))
        return false;
    for (size_t i = 0; i < parser->site_count; i++) {
        if (strcasecmp(parser->sites[i]->member.name, name) == 0)
            return error_set(parser->error, "site %s is repeated: it is already on line %zu", name,
                             parser->sites[i]->heading_line);
    }
    if (parser->site_count == SITES_MAX)
        return error_set(parser->error, "a cluster can have %d sites at most", SITES_MAX);
    struct site_section *site = arena_alloc(&parser->config->arena, sizeof *site);
    *site = (struct site_section){.heading_line = parser->line};
    snprintf(site->member.name, SITE_NAME_SIZE, "%s", name);
    parser->site = parser->sites[parser->site_count++] = site;
    return true;
}

bool parser_heading(void *context, const char *title)
{
    static const char *const sections[] = {"cluster", "site"};
    struct parser *parser = context;
    size_t chosen;
    title += strspn(title, " ");
    size_t size = strcspn(title, " ");
    const char *word = config_printf(parser->config, "%.*s", (int)size, title);
    const char *rest = title + size + strspn(title + size, " ");
    if (!value_choice(word, sections, COUNT_OF(sections), "section", &chosen, parser->error))
        return false;
    parser->in_cluster = chosen == 0;
    parser->site = NULL;
    if (!parser->in_cluster)
        return begin_site(parser, rest);
    return !*rest ||
           error_set(parser->error, "[cluster] takes no name: write name = NAME under it");
}
