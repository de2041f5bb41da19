/*
 * libunknot: locks shared between processes and hosts, with deadlocks found and broken.
 *
 * A session runs one transaction at a time. The transaction starts at unknot_begin or at its
 * first request, and ends at unknot_commit or unknot_rollback, which release all its locks.
 *
 * One thread at a time may use a session. The exceptions are unknot_cancel, unknot_lease_ms and
 * unknot_lease_left_ms. No call may be made from a signal handler or ended by pthread_cancel.
 *
 * The library renews leases and reconnects by itself, in one thread with all signals blocked.
 * It never prints, exits or raises SIGPIPE, and its descriptors close on exec. After fork, the
 * child's calls on inherited handles answer UNKNOT_INVALID; it may close them and open its own.
 */
#ifndef UNKNOT_H
#define UNKNOT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

typedef struct unknot_session unknot_session;
typedef struct unknot_options unknot_options;
typedef struct unknot_connection unknot_connection;

/* Each mode's short name, and the modes that other transactions may hold beside it. */
typedef enum {
    UNKNOT_EXCLUSIVE,              /* x:   none */
    UNKNOT_SHARED,                 /* s:   is, s */
    UNKNOT_INTENT_SHARED,          /* is:  is, ix, s, six */
    UNKNOT_INTENT_EXCLUSIVE,       /* ix:  is, ix */
    UNKNOT_SHARED_INTENT_EXCLUSIVE /* six: is */
} unknot_mode;

/* Later releases may add more. Treat an unknown status as a failure. */
typedef enum {
    UNKNOT_OK,
    UNKNOT_BUSY,        /* a timeout of 0, and the request would have had to wait */
    UNKNOT_TIMEOUT,     /* the timeout passed */
    UNKNOT_DEADLOCK,    /* this transaction is the victim: undo its work, roll back, retry */
    UNKNOT_CANCELLED,   /* by unknot_cancel, or because the session was closed */
    UNKNOT_LOST,        /* the transaction's locks can no longer be relied on: roll back */
    UNKNOT_UNAVAILABLE, /* no site answered, or the key's owner did not */
    UNKNOT_DENIED,      /* refused for want of a certificate or a role */
    UNKNOT_LIMIT,       /* a limit of the cluster was reached, or memory ran out */
    UNKNOT_INVALID      /* a bad argument, or a call that makes no sense now */
} unknot_status;

/* As a timeout. A timeout of 0 tries once. */
#define UNKNOT_FOREVER (-1)
/* As the number of keys needed. */
#define UNKNOT_ALL 0
/* A key is 1 to this many bytes, without NUL. */
#define UNKNOT_KEY_MAX 1024
/* The most bytes in a note, slots in a semaphore, and parts in a path. */
#define UNKNOT_NOTE_MAX 1024
#define UNKNOT_SLOTS_MAX 1000
#define UNKNOT_DEPTH_MAX 64

/* The library's release, such as "0.2.0". */
const char *unknot_version(void);

/* "ok", "busy", "timeout" and so on; "unknown" for a number that is no status. */
const char *unknot_status_name(unknot_status status);

/* "x", "s", "is", "ix" or "six"; "unknown" for a number that is no mode. */
const char *unknot_mode_name(unknot_mode mode);

/* Reads one of those, "exclusive" or "shared". Returns false for anything else. */
bool unknot_mode_parse(const char *name, unknot_mode *mode);

/* ---- Options ---------------------------------------------------------------------------- */

/* Options are copied when a connection is made. Returns NULL without memory. */
unknot_options *unknot_options_new(void);

/* Does nothing to NULL. */
void unknot_options_free(unknot_options *options);

/*
 * The name that operators and deadlock reports show: 1 to 63 bytes. The default, which NULL
 * restores, is $UNKNOT_NAME, else the program's name.
 */
unknot_status unknot_options_set_name(unknot_options *options, const char *name);

/*
 * Connects by mutual TLS, with the certificates that `unknot certs` made in `folder`. The default,
 * which NULL restores, is $UNKNOT_TLS. An empty string turns TLS off.
 */
unknot_status unknot_options_set_tls(unknot_options *options, const char *folder);

/*
 * How long the first connection may take. Above 0; the default is 3,000. The addresses are raced,
 * each at most 200 ms after the last.
 */
unknot_status unknot_options_set_connect_timeout(unknot_options *options, int64_t timeout_ms);

/*
 * Given several addresses, the library begins each transaction at the site that owns its first key,
 * which saves a trip between sites. It connects to that site in the background when it first needs
 * it, and to 16 sites at most. False keeps every session at one site for as long as that answers.
 */
unknot_status unknot_options_set_routing(unknot_options *options, bool routing);

/*
 * With `keep`, others get this client's locks only after rollback, close or the end of its lease:
 * not as soon as the process dies or learns of a loss. Use it when the guarded work runs in
 * another process, which may outlive this one.
 */
unknot_status unknot_options_set_keep(unknot_options *options, bool keep);

/*
 * Called once for each transaction that is lost, with the reason. It runs on a thread of its own
 * with all signals blocked and no lock of the library held, so it may take its time. The session's
 * own thread may see UNKNOT_LOST first. unknot_close waits for the callback to return.
 */
typedef void unknot_loss_callback(void *context, unknot_session *session, const char *why);
unknot_status unknot_options_set_loss_callback(unknot_options *options,
                                               unknot_loss_callback *callback, void *context);

/*
 * Called when somebody starts to wait for a key that was locked with `tell_wanted`, or given to
 * unknot_await_wanted: once, until the key is downgraded or locked with `tell_wanted` again. It
 * runs as the loss callback does. The key may have been released by then.
 */
typedef void unknot_wanted_callback(void *context, unknot_session *session, const char *key);
unknot_status unknot_options_set_wanted_callback(unknot_options *options,
                                                 unknot_wanted_callback *callback, void *context);

/* ---- Sessions --------------------------------------------------------------------------- */

/*
 * Opens a session on a connection of its own. `servers` is a comma-separated list of host:port,
 * [v6]:port or unix:PATH; NULL means $UNKNOT_SERVERS, else 127.0.0.1:7466. Any one that answers
 * becomes the session's home. NULL `options` means the defaults.
 *
 * On failure too, *session is a handle to give to unknot_error and unknot_close. It is NULL only
 * without memory, and every call accepts that.
 */
unknot_status unknot_connect(const char *servers, const unknot_options *options,
                             unknot_session **session);

/*
 * Releases the session's locks and frees it. Its unfinished requests end as UNKNOT_CANCELLED. A
 * session from unknot_connect waits up to a second for the release to take effect; one from
 * unknot_session_open does not wait. If no home can be told, the locks last until the lease ends.
 */
void unknot_close(unknot_session *session);

/*
 * Why the session's last call failed, on one line; empty if it succeeded. In a completion
 * callback, why that request failed. Never NULL, and valid until the session's next call.
 */
const char *unknot_error(const unknot_session *session);

/* ---- Transactions ----------------------------------------------------------------------- */

/* Starts a transaction, whose age counts from now. Optional: the first request starts one too. */
unknot_status unknot_begin(unknot_session *session);

/* The same with a priority. The default is 0; a deadlock's victim has the lowest on its cycle. */
unknot_status unknot_begin_priority(unknot_session *session, int32_t priority);

/*
 * Locks `key`, waiting at most `timeout_ms`. Asking again for what is held succeeds at once with
 * the same token; asking for another mode upgrades to the weakest that covers both. `token`,
 * unless NULL, gets the fencing token, or 0 on failure. After anything but UNKNOT_OK, nothing new
 * is held.
 *
 * A deadlock's victim keeps its locks until it rolls back, so it can undo its work under them.
 */
unknot_status unknot_lock(unknot_session *session, const char *key, unknot_mode mode,
                          int64_t timeout_ms, uint64_t *token);

/*
 * Locks exactly `need` of `count` keys (UNKNOT_ALL for all), or nothing new. `tokens`, unless
 * NULL, gets `count` tokens in the keys' order, with 0 for each key not granted. Needing fewer than
 * all takes the `generalized` or `prevention` strategy.
 */
unknot_status unknot_lock_many(unknot_session *session, const char *const *keys, size_t count,
                               size_t need, unknot_mode mode, int64_t timeout_ms, uint64_t *tokens);

/*
 * unknot_lock_many in two halves, for a thread that must look up now and then, as for a signal.
 * Once unknot_lock_start has answered UNKNOT_OK, call unknot_lock_finish until it returns true.
 * Each call waits about `patience_ms` at most, and the request keeps its place meanwhile. On true,
 * *status and `tokens` (as above) hold the outcome.
 */
unknot_status unknot_lock_start(unknot_session *session, const char *const *keys, size_t count,
                                size_t need, unknot_mode mode, int64_t timeout_ms);
bool unknot_lock_finish(unknot_session *session, int64_t patience_ms, unknot_status *status,
                        uint64_t *tokens);

/*
 * Ends the session's unfinished lock request as UNKNOT_CANCELLED, unless another answer wins the
 * race. If there is none, it applies to the next one instead, so a cancel that comes just before
 * the wait is not missed; commit and rollback forget it. Any thread may call this, at any time
 * before unknot_close.
 */
void unknot_cancel(unknot_session *session);

/*
 * Releases one key early. UNKNOT_INVALID if the transaction does not hold it. For a path of a tree
 * lock, it also releases the intentions that no other path needs, and keeps the rest.
 */
unknot_status unknot_unlock(unknot_session *session, const char *key);

/*
 * Lowers a held key to a `mode` that its present one covers, with no gap and no wait for other
 * transactions. Waiters that fit beside it now are admitted. The token stays.
 */
unknot_status unknot_downgrade(unknot_session *session, const char *key, unknot_mode mode);

/*
 * Names keys that the transaction may lock, in `mode` at most, before it locks any. The
 * `prevention` strategy needs this; the others ignore it.
 */
unknot_status unknot_declare(unknot_session *session, const char *const *keys, size_t count,
                             unknot_mode mode);

/*
 * Ends the transaction and releases its locks. UNKNOT_OK means that they were valid throughout.
 * A victim's commit releases too, but answers UNKNOT_DEADLOCK.
 */
unknot_status unknot_commit(unknot_session *session);

/*
 * The same, but it returns once the release is sent. UNKNOT_OK means that the locks were valid
 * until then. The session's later requests come after the release; other sessions may find the
 * keys held for a moment longer.
 */
unknot_status unknot_commit_nowait(unknot_session *session);

/*
 * Ends the transaction and releases its locks, also after UNKNOT_DEADLOCK or UNKNOT_LOST. A
 * victim's next transaction keeps its rank, so a retry cannot starve.
 */
unknot_status unknot_rollback(unknot_session *session);

/* ---- Trees, semaphores and notes -------------------------------------------------------- */

/*
 * While a site of the cluster is of a release that lacks what a request needs, the answer is
 * UNKNOT_INVALID and the error names that site.
 */

typedef enum {
    UNKNOT_PLAIN,
    UNKNOT_TREE,     /* each key is a path, such as "a/b/c", and locks all that is below it */
    UNKNOT_SEMAPHORE /* one key, of whose `limit` slots the transaction takes one */
} unknot_kind;

/* How to lock. Start from UNKNOT_TERMS_INIT: later releases may add members at the end. */
typedef struct unknot_terms {
    size_t size; /* of this struct */
    unknot_kind kind;
    unknot_mode mode; /* UNKNOT_EXCLUSIVE for a semaphore */
    size_t need;      /* as for unknot_lock_many. A tree needs all its paths */
    int64_t limit;    /* of a semaphore: 1 to UNKNOT_SLOTS_MAX */
    const char *note; /* for others to read. On a held key it replaces the note, unless NULL */
    bool tell_wanted; /* for the wanted callback, and to spare unknot_await_wanted a message */
} unknot_terms;

#define UNKNOT_TERMS_INIT                                                                          \
    {                                                                                              \
        sizeof(unknot_terms), UNKNOT_PLAIN, UNKNOT_EXCLUSIVE, UNKNOT_ALL, 0, NULL, false           \
    }

/* unknot_lock_many, unknot_lock_start and unknot_declare with terms, which are copied. */
unknot_status unknot_lock_with(unknot_session *session, const char *const *keys, size_t count,
                               const unknot_terms *terms, int64_t timeout_ms, uint64_t *tokens);
unknot_status unknot_lock_start_with(unknot_session *session, const char *const *keys, size_t count,
                                     const unknot_terms *terms, int64_t timeout_ms);
unknot_status unknot_declare_with(unknot_session *session, const char *const *keys, size_t count,
                                  const unknot_terms *terms);

/* The slot, from 1, if the session's last answer was a semaphore's grant. Else 0. */
uint32_t unknot_slot(const unknot_session *session);

/*
 * Waits until somebody has begun to wait for `key`, which the transaction holds, and answers
 * UNKNOT_OK; at once if that has happened already. Else UNKNOT_TIMEOUT, also for a timeout of 0.
 * unknot_cancel ends it.
 */
unknot_status unknot_await_wanted(unknot_session *session, const char *key, int64_t timeout_ms);

/* ---- Who holds a key -------------------------------------------------------------------- */

/* Later releases may add members at the end. */
typedef struct unknot_holder {
    const char *transaction; /* its id, as `unknot kill` takes it */
    const char *client;      /* its client's name */
    const char *host;
    uint32_t pid;
    unknot_mode mode; /* UNKNOT_EXCLUSIVE for a slot */
    uint64_t token;
    uint32_t slot;    /* of a semaphore, else 0 */
    const char *note; /* empty if there is none */
} unknot_holder;

/*
 * Reads the key's holders, without starting a transaction. UNKNOT_UNAVAILABLE if its owner cannot
 * tell within a second.
 */
unknot_status unknot_who(unknot_session *session, const char *key);

/*
 * Waits for the holders that come after version `seen`, or with 0 reads the present ones. The
 * owner remembers recent changes: a follower that asks again promptly sees each one, and a slow one
 * skips to the present. It carries on through restarts and failover, until the timeout or
 * unknot_cancel. unknot_follow_start is its first half, and unknot_lock_finish the second.
 */
unknot_status unknot_follow(unknot_session *session, const char *key, uint64_t seen,
                            int64_t timeout_ms);
unknot_status unknot_follow_start(unknot_session *session, const char *key, uint64_t seen,
                                  int64_t timeout_ms);

/*
 * The holders in the session's last answer, by rising token, and their version: the next `seen`,
 * for this or any other session. A holder is NULL beyond the end, and valid as long as
 * unknot_error's text. The version is below 2^53, and 0 only if the answer was of another kind.
 */
size_t unknot_holder_count(const unknot_session *session);
const unknot_holder *unknot_holder_at(const unknot_session *session, size_t index);
uint64_t unknot_holders_version(const unknot_session *session);

/* ---- Leases ----------------------------------------------------------------------------- */

/* UNKNOT_OK while the transaction's locks are valid, else UNKNOT_LOST. Never blocks. */
unknot_status unknot_check(unknot_session *session);

/*
 * How long the transaction's locks stay valid if no renewal succeeds from now on: 0 once they are
 * lost, UNKNOT_FOREVER with no transaction open. Never blocks, and any thread may call it.
 */
int64_t unknot_lease_left_ms(const unknot_session *session);

/* The length of the cluster's lease, or 0 if the session has never been connected. */
int64_t unknot_lease_ms(const unknot_session *session);

/* ---- Deadlocks -------------------------------------------------------------------------- */

/* A transaction on a cycle. Later releases may add members at the end. */
typedef struct unknot_cycle_step {
    const char *transaction; /* its id, as `unknot kill` takes it */
    const char *client;      /* its client's name */
    const char *host;
    uint32_t pid;
    const char *key; /* it waits for this key, held by the next step (for the last, the first) */
} unknot_cycle_step;

/* The length of the cycle if the session's last answer was UNKNOT_DEADLOCK, else 0. */
size_t unknot_cycle_length(const unknot_session *session);

/* Step `index`, the victim being 0; NULL beyond the end. Valid as long as unknot_error's text. */
const unknot_cycle_step *unknot_cycle_at(const unknot_session *session, size_t index);

/* ---- The non-blocking interface --------------------------------------------------------- */

/*
 * A connection carries any number of sessions. Submit requests, and call
 * unknot_connection_process whenever its descriptor is readable. What was submitted in between
 * goes out in one write. Leases are renewed even while the application does not call.
 *
 * One thread at a time may use a connection and submit on its sessions. The blocking calls work
 * on those sessions too, each from any thread.
 */

/* Like unknot_connect, waits until a site has answered and gives a handle on failure too. */
unknot_status unknot_connection_open(const char *servers, const unknot_options *options,
                                     unknot_connection **connection);

/* The same without waiting. If no site answers, requests complete as UNKNOT_UNAVAILABLE. */
unknot_status unknot_connection_start(const char *servers, const unknot_options *options,
                                      unknot_connection **connection);

/* Why the connection could not be made; empty otherwise. Never NULL. */
const char *unknot_connection_error(const unknot_connection *connection);

/* Closes its remaining sessions, waits up to a second for the home to hear that, and frees it. */
void unknot_connection_close(unknot_connection *connection);

/* Adds a session, without waiting. *session is NULL on failure. End it with unknot_close. */
unknot_status unknot_session_open(unknot_connection *connection, unknot_session **session);

/* The same under a name of its own, as for unknot_options_set_name. NULL is the connection's. */
unknot_status unknot_session_open_as(unknot_connection *connection, const char *name,
                                     unknot_session **session);

/* To poll for reading, level-triggered. It stays the same across reconnects. -1 on failure. */
int unknot_connection_fd(const unknot_connection *connection);

/* Reads replies, runs their callbacks and sends what is submitted. Returns how many it ran. */
size_t unknot_connection_process(unknot_connection *connection);

/*
 * For a program with no event loop: sends, waits at most `timeout_ms` for the descriptor, and
 * processes. It may return 0 early.
 */
size_t unknot_connection_wait(unknot_connection *connection, int64_t timeout_ms);

/* Sends what is submitted now, rather than at the next unknot_connection_process. */
void unknot_connection_flush(unknot_connection *connection);

/*
 * Tells a request's outcome. For a lock, `tokens` has one for each key, valid during the call;
 * otherwise it is NULL. It may submit, and close sessions or the connection.
 */
typedef void unknot_callback(void *context, unknot_session *session, unknot_status status,
                             const uint64_t *tokens);

/*
 * Each of these queues what the blocking call of the same name does, and copies the keys. After
 * UNKNOT_OK, `callback` (which may be NULL) runs exactly once, inside unknot_connection_process
 * or the call that closes the session. After any other status it does not run.
 *
 * A session's requests run one after another, whatever each one's outcome. Those of different
 * sessions travel together. A session made by unknot_connect refuses them.
 */
unknot_status unknot_submit_begin(unknot_session *session, unknot_callback *callback,
                                  void *context);
unknot_status unknot_submit_begin_priority(unknot_session *session, int32_t priority,
                                           unknot_callback *callback, void *context);
unknot_status unknot_submit_lock(unknot_session *session, const char *key, unknot_mode mode,
                                 int64_t timeout_ms, unknot_callback *callback, void *context);
unknot_status unknot_submit_lock_many(unknot_session *session, const char *const *keys,
                                      size_t count, size_t need, unknot_mode mode,
                                      int64_t timeout_ms, unknot_callback *callback, void *context);
unknot_status unknot_submit_unlock(unknot_session *session, const char *key,
                                   unknot_callback *callback, void *context);
unknot_status unknot_submit_declare(unknot_session *session, const char *const *keys, size_t count,
                                    unknot_mode mode, unknot_callback *callback, void *context);
unknot_status unknot_submit_lock_with(unknot_session *session, const char *const *keys,
                                      size_t count, const unknot_terms *terms, int64_t timeout_ms,
                                      unknot_callback *callback, void *context);
unknot_status unknot_submit_declare_with(unknot_session *session, const char *const *keys,
                                         size_t count, const unknot_terms *terms,
                                         unknot_callback *callback, void *context);
unknot_status unknot_submit_downgrade(unknot_session *session, const char *key, unknot_mode mode,
                                      unknot_callback *callback, void *context);
unknot_status unknot_submit_await_wanted(unknot_session *session, const char *key,
                                         int64_t timeout_ms, unknot_callback *callback,
                                         void *context);
unknot_status unknot_submit_who(unknot_session *session, const char *key, unknot_callback *callback,
                                void *context);
unknot_status unknot_submit_follow(unknot_session *session, const char *key, uint64_t seen,
                                   int64_t timeout_ms, unknot_callback *callback, void *context);
unknot_status unknot_submit_commit(unknot_session *session, unknot_callback *callback,
                                   void *context);
unknot_status unknot_submit_commit_nowait(unknot_session *session, unknot_callback *callback,
                                          void *context);
unknot_status unknot_submit_rollback(unknot_session *session, unknot_callback *callback,
                                     void *context);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
