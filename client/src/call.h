/* One request of the application's on its way through the channel, blocking or not. */
#ifndef CLIENT_CALL_H
#define CLIENT_CALL_H

#include "session.h"

#define UNKNOWN_MODE_MESSAGE "the mode is unknown: it must be one of the five values of unknot_mode"

struct call {
    struct operation operation;
    unknot_session *session;
    struct list in_list; /* in the session's calls */
    bool complete, cancelled;
    bool is_large; /* too large to be kept as a spare */
    struct outcome outcome;
    struct terms terms; /* the operation's, if the call outlives the function that made it */

    /* With `queued`, unknot_connection_process delivers it and frees it. */
    bool queued;
    struct list completed_link;
    unknot_callback *callback;
    void *context;
};

/* A request as the application states it. */
struct arguments {
    enum request_kind kind;
    const char *const *keys;
    size_t count, need;
    unknot_mode mode;
    int64_t timeout_ms;
    bool nowait;
    bool has_priority;
    int32_t priority;
    bool has_terms; /* which then take the place of `need` and `mode` */
    const unknot_terms *terms;
    bool awaits_wanted, follows;
    uint64_t seen;
};

static inline struct arguments arguments_to_lock(const char *const *keys, size_t count, size_t need,
                                                 unknot_mode mode, int64_t timeout_ms)
{
    return (struct arguments){.kind = REQUEST_LOCK,
                              .keys = keys,
                              .count = count,
                              .need = need,
                              .mode = mode,
                              .timeout_ms = timeout_ms};
}

static inline struct arguments arguments_with_keys(enum request_kind kind, const char *const *keys,
                                                   size_t count, unknot_mode mode)
{
    return (struct arguments){.kind = kind, .keys = keys, .count = count, .mode = mode};
}

static inline struct arguments arguments_to_begin(int32_t priority)
{
    return (struct arguments){.kind = REQUEST_BEGIN, .has_priority = true, .priority = priority};
}

static inline struct arguments arguments_with_terms(enum request_kind kind, const char *const *keys,
                                                    size_t count, const unknot_terms *terms,
                                                    int64_t timeout_ms)
{
    return (struct arguments){.kind = kind,
                              .keys = keys,
                              .count = count,
                              .timeout_ms = timeout_ms,
                              .has_terms = true,
                              .terms = terms};
}

static inline struct arguments arguments_to_await_wanted(const char *const *key, int64_t timeout_ms)
{
    return (struct arguments){.kind = REQUEST_LOCK,
                              .keys = key,
                              .count = 1,
                              .timeout_ms = timeout_ms,
                              .awaits_wanted = true};
}

static inline struct arguments arguments_to_follow(const char *const *key, uint64_t seen,
                                                   int64_t timeout_ms)
{
    return (struct arguments){.kind = REQUEST_WHO,
                              .keys = key,
                              .count = 1,
                              .timeout_ms = timeout_ms,
                              .follows = true,
                              .seen = seen};
}

/*
 * Admits the session, checks the arguments and fills in all of `operation` but keys and tokens.
 * Its terms, if it needs any, are put in `terms` and borrow the application's note.
 */
unknot_status call_prepare(unknot_session *session, const struct arguments *arguments,
                           struct operation *operation, struct terms *terms);

/* Moves what the application's terms say into the operation, or says what is wrong with them. */
bool terms_read(const unknot_terms *given, struct operation *operation, struct terms *terms,
                struct error *error);

/*
 * As call_prepare, but it gives a call with a copy of the keys and the note, and room for the
 * tokens, which free() can free. On success it has taken the mutex, for the call to be submitted.
 */
unknot_status call_create(unknot_session *session, const struct arguments *arguments,
                          struct call **result);

/* Submits, waits and collects. */
unknot_status call_run(unknot_session *session, const struct operation *operation);

/* The rest need the mutex. */

/* The channel's driver. */
void call_on_complete(void *connection, struct client_session *core, struct operation *operation);

void calls_free_spares(unknot_connection *connection);

void call_submit(unknot_session *session, struct call *call);

/* Returns whether the call is complete, with the connection settled. */
bool call_wait(struct call *call, int64_t until_us);

/* Makes a complete call's outcome the session's. */
unknot_status call_collect(struct call *call);

/*
 * Collects a queued call, frees it, and drops the mutex while its callback runs. Returns false,
 * without the mutex, in a child that the callback forked.
 */
bool call_deliver(struct call *call);

#endif
