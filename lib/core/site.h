/*
 * One site, as its driver sees it. The core does no I/O and reads no clock: the driver tells it
 * the time and what has happened, and it answers through the driver's callbacks.
 *
 * An event happens at the time last given to the site. Leases count from there, so read the
 * clock after reading the bytes of an event, never before. Callbacks must not call into the site.
 */
#ifndef CORE_SITE_H
#define CORE_SITE_H

#include "protocol/version.h"
#include "runtime/driver.h"
#include "runtime/stats.h"

struct site;

/* `state` is what the last run left. May call the driver before it returns. */
struct site *site_create(const struct site_config *config, const struct site_driver *driver,
                         const struct site_state *state, struct instant now);
/* Calls nothing back. */
void site_destroy(struct site *site);

/* After a slice, a driver that has events waiting gives them this long before the next. */
#define SLICE_GAP_US 250

/*
 * site_advance sets the time and does a slice of what is due. Call it once site_deadline_us has
 * come, and let other events in between calls: nothing is unsafe for being late.
 */
void site_set_time(struct site *site, struct instant now);
void site_advance(struct site *site, struct instant now);
int64_t site_deadline_us(const struct site *site);

/* Any message or request that decodes is safe to pass. `version` is the agreed protocol's. */
void site_link_up(struct site *site, site_id peer, uint32_t version);
void site_link_down(struct site *site, site_id peer);
void site_receive(struct site *site, site_id from, const struct message *message);

void site_caller_open(struct site *site, struct caller *caller, uint32_t version);
/* Returns false if the request breaks the protocol: close the connection. A site that is draining
 * or stopping ignores requests, so close it too if site_takes_clients is false afterwards. */
bool site_request(struct site *site, struct caller *caller, const struct request *request);
/* Its open transactions live on until they resume or their lease ends. release_caller follows,
 * perhaps before this returns. */
void site_caller_closed(struct site *site, struct caller *caller);
/* The process behind a closed caller is gone for certain: frees its locks. */
void site_caller_died(struct site *site, struct caller *caller);

/* `failure` is NULL, or says why the state is not on disk. The site tries again by itself. */
void site_state_saved(struct site *site, const char *failure);

/* Begins a clean stop. Go on passing events until site_has_stopped, which takes a moment. */
void site_stop(struct site *site);
bool site_has_stopped(const struct site *site);
/* What to save after the last event, whether or not the site has stopped in that way. */
struct site_state site_final_state(const struct site *site);
/* The sessions to which that state's `owed_to_clients_us` is owed, for the next run's config. NULL
 * if there are none, or they cannot all be named. The caller frees it. */
struct debts *site_final_debts(const struct site *site);

/* `view` is NULL if the store holds none. */
void site_store_answered(struct site *site, uint64_t operation, const struct view *view);
void site_store_failed(struct site *site, uint64_t operation);
/* Hands this site's keys and clients to the others. */
bool site_drain(struct site *site, struct error *error);
/* The operator vouches that every site which this one cannot hear has stopped for good. */
bool site_declare_dead(struct site *site, struct error *error);

/* Ends a transaction homed here, given its session and number. Returns whether there was one. */
bool site_kill(struct site *site, const struct txn *txn);

/* With a coordinator these are an empty view and SITE_NONE until the store has answered. */
const struct view *site_view(const struct site *site);
site_id site_self(const struct site *site);
bool site_is_linked(const struct site *site, site_id peer);
const struct site_stats *site_stats(const struct site *site);

/* The name of the site that detects deadlocks while the backstop has taken over, or NULL. */
const char *site_backstop(const struct site *site);

/* While this is false, refuse new callers and close the open ones, so that they move. */
bool site_takes_clients(const struct site *site);
/* NULL if the site can grant all of its keys; otherwise why not. */
const char *site_obstacle(const struct site *site);
/* Whether the site has yet to settle keys that a restart or a new view has brought, or has been
 * drained and is not yet cleared. */
bool site_is_recovering(const struct site *site);
/* They hold for new requests. Sessions and locks that are over them stay, and can resume. */
void site_set_limits(struct site *site, struct site_limits limits);
/* The driver's own buffers, which count towards the memory limit. */
void site_set_driver_bytes(struct site *site, size_t bytes);
size_t site_memory_bytes(const struct site *site);
/* Gives back the memory that it keeps for steady use. */
void site_trim(struct site *site);

/* NULL, or which invariant of README.md is broken. It looks at everything, so it is for tests. */
const char *site_check(const struct site *site);

#endif
