/* The cluster file, read and checked. docs/configuration.md describes every key. */
#ifndef CONFIG_CONFIG_H
#define CONFIG_CONFIG_H

#include "base/arena.h"
#include "protocol/address.h"

/* A name that `strategy =` may be given. */
struct config_strategy {
    const char *name;
    const char *refusal; /* NULL, or why a daemon does not run it */
};

/* With none, any name passes: for a command that only wants the sites. */
struct config_strategies {
    const struct config_strategy *items;
    size_t count;
};

struct config_limits {
    size_t frame_bytes; /* from a client */
    size_t keys_per_request;
    size_t locks_per_txn;
    size_t sessions;
    size_t connections;
    size_t memory_bytes;
    size_t output_bytes; /* waiting for one client */
    int64_t handshake_timeout_us;
    bool pacing; /* a home limits how many contending transactions run at once */
};

struct config_coordinator {
    struct address_list endpoints;             /* host:port each; none for a fixed cluster */
    const char *prefix;                        /* of the keys in etcd; ends with a slash */
    const char *authority, *certificate, *key; /* TLS is on if `authority` is not NULL */
};

struct config_site {
    struct address_list listen; /* at least one. Others dial the member's address in the view */
    const char *http;           /* or NULL */
};

/* Every path is absolute. Names of sites and of the cluster are safe in a file name. */
struct config {
    const char *path; /* the file's real path; NULL for config_default */
    const char *name;
    const char *strategy;
    int64_t lease_us;
    int64_t detect_interval_us;
    bool walk_by_counter;
    const char *state_dir; /* may not exist yet */
    bool diskless;         /* the state file may not survive, so no start relies on it */
    const char *tls;       /* the folder of tls/tls.h, or NULL. If set, every connection uses TLS */
    bool insecure;
    struct config_coordinator coordinator;
    struct config_limits limits;
    /* View 0. Sites are sorted by name, so ids do not depend on the order of the sections. */
    struct view *view;
    struct config_site *sites; /* by site_id in that view */
    struct arena arena;        /* holds all of the above */
};

/* On failure the error reads "FILE:LINE: what is wrong", and there is nothing to free. */
bool config_load(struct config *config, const char *path, struct config_strategies strategies,
                 struct error *error);
/* The same for a file's contents. `path` is absolute, and nothing is opened. */
bool config_parse(struct config *config, struct bytes contents, const char *path,
                  struct config_strategies strategies, struct error *error);

/*
 * For a daemon with no file: one site, s1, on ADDRESS_DEFAULT. Its state is kept in
 * $STATE_DIRECTORY, else $XDG_STATE_HOME/unknot, else ~/.local/state/unknot.
 */
bool config_default(struct config *config, struct error *error);
void config_free(struct config *config);

/* The site of that name; with NULL, the only site. Else SITE_NONE, and the error lists them. */
site_id config_find_site(const struct config *config, const char *name, struct error *error);

/* Equal for two files just if they give every site the same id and every key the same owner. */
uint64_t config_placement_digest(const struct config *config);

#endif
