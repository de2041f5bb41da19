/*
 * What operators see and do: queries, the page and the metrics. The daemon hosts this module on
 * its loop, and carries its queries and answers as opaque bytes.
 */
#ifndef OPS_OPS_H
#define OPS_OPS_H

#include "core/site.h"

struct config;
struct event_base;
struct ops;

enum certificate {
    CERTIFICATE_SITE,
    CERTIFICATE_AUTHORITY, /* of those above the site's, the first to expire */
    CERTIFICATE_COORDINATOR_CERT,
    CERTIFICATE_COORDINATOR_CA,
    CERTIFICATE_COUNT
};

/* The daemon's own figures. */
struct host_stats {
    size_t clients;    /* connected now */
    uint64_t accepted; /* connections */
    uint64_t refused;  /* at the handshake, or for a limit */
    uint64_t broken;   /* closed for a bad frame, for silence, or for output left unread */
    uint64_t received_bytes, sent_bytes;
    int64_t started_wall_us;
    struct error store_trouble;          /* why the coordinator cannot be used; empty if it can */
    int64_t expiry_s[CERTIFICATE_COUNT]; /* since 1970; 0 for one that is not in use */
    uint64_t reloads;                    /* also those that failed */
    struct error reload_trouble;         /* why the last one failed; empty if it did not */
    struct error awaits_restart; /* the changed keys that the last good one could not take */
};

/* All of it outlives the module. Output is flushed, and timers are set, after each loop turn. */
struct ops_host {
    void *context;
    struct event_base *base;
    struct site *site;
    const struct config *config;
    const char *site_name;
    const struct host_stats *stats;

    /* Brings the site's clock up to date. Call it first in an event of your own that uses the
     * site. The calls below come with the clock already set. */
    struct instant (*advance)(void *context);
    /* These copy the bytes and never call back. They return false if the client has gone or the
     * site is not linked. */
    bool (*answer_client)(void *context, uint64_t client, struct bytes answer);
    bool (*query_peer)(void *context, site_id peer, struct bytes query);
    bool (*answer_peer)(void *context, site_id peer, struct bytes answer);
    /* Why there is no link to that site. Returns whether one end refuses the other. */
    bool (*explain_link)(void *context, site_id peer, struct error *why);
    /* One line for the operator. */
    void (*log)(void *context, const char *line);
};

/* Listens on the site's `http` address, if it has one. Returns NULL with `error` set. */
struct ops *ops_start(const struct ops_host *host, struct error *error);
/* Called before the site is destroyed. */
void ops_stop(struct ops *ops);

/*
 * These may call into the site. The bytes last until they return. False means that the bytes make
 * no sense, and closes the connection.
 *
 * `client` numbers a connection and is never reused. `is_admin` is true with an admin's
 * certificate, and for everyone when the cluster has no TLS.
 */
bool ops_client_query(struct ops *ops, uint64_t client, bool is_admin, struct bytes payload);
bool ops_peer_query(struct ops *ops, site_id peer, struct bytes payload);
bool ops_peer_answer(struct ops *ops, site_id peer, struct bytes payload);

/* The site's callbacks of the same names: they must not change the site. The daemon itself logs
 * each deadlock. */
void ops_resolved(struct ops *ops, const struct resolution *resolution);
void ops_contended(struct ops *ops, struct bytes key);

#endif
