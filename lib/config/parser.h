/* A cluster file while it is being read: settings.c fills it in, and config.c checks the whole. */
#ifndef CONFIG_PARSER_H
#define CONFIG_PARSER_H

#include "config/config.h"

enum cluster_key {
    KEY_NAME,
    KEY_STRATEGY,
    KEY_LEASE,
    KEY_DETECT_INTERVAL,
    KEY_WALK,
    KEY_PACING,
    KEY_STATE_DIR,
    KEY_DISKLESS,
    KEY_TLS,
    KEY_INSECURE,
    KEY_COORDINATOR,
    KEY_COORDINATOR_PREFIX,
    KEY_COORDINATOR_CA,
    KEY_COORDINATOR_CERT,
    KEY_COORDINATOR_KEY,
    KEY_MAX_FRAME,
    KEY_MAX_KEYS,
    KEY_MAX_LOCKS,
    KEY_MAX_SESSIONS,
    KEY_MAX_CONNECTIONS,
    KEY_MAX_MEMORY,
    KEY_MAX_OUTPUT,
    KEY_HANDSHAKE_TIMEOUT,
    CLUSTER_KEY_COUNT
};

enum site_key {
    KEY_LISTEN,
    KEY_ADVERTISE,
    KEY_HTTP,
    KEY_OWNS,
    SITE_KEY_COUNT
};

struct site_section {
    struct member member;
    struct config_site site;
    size_t heading_line;
    size_t lines[SITE_KEY_COUNT]; /* where each key was set; 0 if it was not */
};

struct parser {
    struct config *config;
    struct config_strategies strategies;
    const char *folder; /* of the file */
    struct error *error;
    size_t line; /* the one being read, or at fault; 0 for the file as a whole */
    size_t lines[CLUSTER_KEY_COUNT];
    struct site_section *sites[SITES_MAX];
    size_t site_count;
    /* The section being read. */
    bool in_cluster;
    struct site_section *site;
};

/* A line_handler, whose context is the parser. */
bool parser_heading(void *context, const char *title);
bool parser_setting(void *context, const char *key, const char *value);

/* Formats into the config's arena. */
const char *config_printf(struct config *config, const char *format, ...) PRINTF_LIKE(2, 3);

#endif
