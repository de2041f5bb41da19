/*
 * The first frames of a connection. Whoever dials sends a hello. A site answers a client or an
 * admin with a welcome, and another site with its own hello; or it sends a refusal and closes.
 * The functions follow the rules in wire/codec.h.
 */
#ifndef WIRE_HANDSHAKE_H
#define WIRE_HANDSHAKE_H

#include "protocol/client.h"
#include "wire/frame.h"

/* The leases that a cluster may have. */
#define LEASE_MIN_US (50 * MILLISECOND_US)
#define LEASE_MAX_US (24 * 3600 * SECOND_US)

enum role {
    ROLE_CLIENT,
    ROLE_SITE,
    ROLE_ADMIN,
    ROLE_COUNT
};

/* "client", "site" or "admin". */
const char *role_name(enum role role);

/* Names one process for all time. All zero if unknown. */
struct process_id {
    uint32_t pid;
    char boot_id[40];
    uint64_t pid_namespace; /* the inode of /proc/PID/ns/pid */
    uint64_t start_ticks;   /* field 22 of /proc/PID/stat */
};

/* Describes the calling process. All zero if /proc does not tell. */
void process_id_of_self(struct process_id *process);
/* When a process of this pid namespace started, or 0 if there is none. */
uint64_t process_start_ticks(uint32_t pid);

struct hello {
    uint32_t oldest_version, newest_version;
    enum role role;
    char cluster[SITE_NAME_SIZE]; /* a client may leave it empty, to take any */

    /* From a site. */
    char site[SITE_NAME_SIZE], expected_site[SITE_NAME_SIZE];
    char strategy[SITE_NAME_SIZE];
    int64_t lease_us;
    bool coordinated;
    uint64_t placement; /* config_placement_digest; not compared if coordinated */

    /* From a client or an admin. */
    struct process_id process;
};

/* This build's versions and the role, and for a client or an admin the calling process. */
struct hello hello_for(enum role role);

/*
 * Whether the site that would say `mine` can work with whoever said `theirs`: the versions and the
 * cluster, and between sites the names, strategy, lease, coordinator and placement. The error reads
 * the same at both ends, so it serves for the log and for the refusal.
 */
bool hello_check(const struct hello *mine, const struct hello *theirs, struct error *error);

struct refusal {
    enum status status;           /* never STATUS_OK */
    struct error reason;          /* escaped by decode_refusal, so it is safe to show */
    const char *const *addresses; /* of sites to try instead */
    size_t address_count;
};

bool encode_hello(struct buffer *output, const struct hello *hello);
bool encode_welcome(struct buffer *output, const struct welcome *welcome);
bool encode_refusal(struct buffer *output, enum status status, const char *reason);
/* A refusal as UNAVAILABLE that points to some of the view's owners. */
bool encode_referral(struct buffer *output, const char *reason, const struct view *view);

bool decode_hello(struct bytes payload, struct arena *arena, struct hello *hello,
                  struct error *error);
bool decode_welcome(struct bytes payload, struct arena *arena, struct welcome *welcome,
                    struct error *error);
bool decode_refusal(struct bytes payload, struct arena *arena, struct refusal *refusal,
                    struct error *error);

#endif
