/* The calls that wait for their answer. */
#include "call.h"

#include <stdlib.h>

enum {
    STACK_KEYS_MAX = 16
};

static void clear_tokens(uint64_t *tokens, size_t count)
{
    if (tokens)
        memset(tokens, 0, count * sizeof *tokens);
}

static unknot_status run(unknot_session *session, struct arguments arguments, uint64_t *tokens)
{
    clear_tokens(tokens, arguments.count);
    struct operation operation;
    struct terms terms;
    unknot_status status = call_prepare(session, &arguments, &operation, &terms);
    if (status != UNKNOT_OK)
        return status;
    struct bytes few[STACK_KEYS_MAX];
    size_t count = arguments.count;
    struct bytes *keys = count <= STACK_KEYS_MAX ? few : calloc(count, sizeof *keys);
    if (!keys)
        return session_refuse(session, UNKNOT_LIMIT, OUT_OF_MEMORY);
    for (size_t i = 0; i < count; i++)
        keys[i] = bytes_of(arguments.keys[i]);
    operation.keys = keys;
    operation.tokens = tokens;
    status = call_run(session, &operation);
    if (keys != few)
        free(keys);
    return status;
}

unknot_status unknot_begin(unknot_session *session)
{
    return run(session, (struct arguments){.kind = REQUEST_BEGIN}, NULL);
}

unknot_status unknot_begin_priority(unknot_session *session, int32_t priority)
{
    return run(session, arguments_to_begin(priority), NULL);
}

unknot_status unknot_lock(unknot_session *session, const char *key, unknot_mode mode,
                          int64_t timeout_ms, uint64_t *token)
{
    return run(session, arguments_to_lock(&key, 1, UNKNOT_ALL, mode, timeout_ms), token);
}

unknot_status unknot_lock_many(unknot_session *session, const char *const *keys, size_t count,
                               size_t need, unknot_mode mode, int64_t timeout_ms, uint64_t *tokens)
{
    return run(session, arguments_to_lock(keys, count, need, mode, timeout_ms), tokens);
}

unknot_status unknot_unlock(unknot_session *session, const char *key)
{
    return run(session, arguments_with_keys(REQUEST_UNLOCK, &key, 1, UNKNOT_EXCLUSIVE), NULL);
}

unknot_status unknot_declare(unknot_session *session, const char *const *keys, size_t count,
                             unknot_mode mode)
{
    return run(session, arguments_with_keys(REQUEST_DECLARE, keys, count, mode), NULL);
}

unknot_status unknot_lock_with(unknot_session *session, const char *const *keys, size_t count,
                               const unknot_terms *terms, int64_t timeout_ms, uint64_t *tokens)
{
    return run(session, arguments_with_terms(REQUEST_LOCK, keys, count, terms, timeout_ms), tokens);
}

unknot_status unknot_declare_with(unknot_session *session, const char *const *keys, size_t count,
                                  const unknot_terms *terms)
{
    return run(session, arguments_with_terms(REQUEST_DECLARE, keys, count, terms, 0), NULL);
}

unknot_status unknot_downgrade(unknot_session *session, const char *key, unknot_mode mode)
{
    return run(session, arguments_with_keys(REQUEST_DOWNGRADE, &key, 1, mode), NULL);
}

unknot_status unknot_await_wanted(unknot_session *session, const char *key, int64_t timeout_ms)
{
    return run(session, arguments_to_await_wanted(&key, timeout_ms), NULL);
}

unknot_status unknot_who(unknot_session *session, const char *key)
{
    return run(session, arguments_with_keys(REQUEST_WHO, &key, 1, UNKNOT_EXCLUSIVE), NULL);
}

unknot_status unknot_follow(unknot_session *session, const char *key, uint64_t seen,
                            int64_t timeout_ms)
{
    return run(session, arguments_to_follow(&key, seen, timeout_ms), NULL);
}

unknot_status unknot_commit(unknot_session *session)
{
    return run(session, (struct arguments){.kind = REQUEST_COMMIT}, NULL);
}

unknot_status unknot_commit_nowait(unknot_session *session)
{
    return run(session, (struct arguments){.kind = REQUEST_COMMIT, .nowait = true}, NULL);
}

unknot_status unknot_rollback(unknot_session *session)
{
    return run(session, (struct arguments){.kind = REQUEST_ROLLBACK}, NULL);
}

static unknot_status start(unknot_session *session, struct arguments arguments)
{
    struct call *call;
    unknot_status status = call_create(session, &arguments, &call);
    if (status != UNKNOT_OK)
        return status;
    outcome_clear(&session->outcome);
    session->started = call;
    call_submit(session, call);
    connection_settle(session->connection);
    connection_unlock(session->connection);
    return UNKNOT_OK;
}

unknot_status unknot_lock_start(unknot_session *session, const char *const *keys, size_t count,
                                size_t need, unknot_mode mode, int64_t timeout_ms)
{
    return start(session, arguments_to_lock(keys, count, need, mode, timeout_ms));
}

unknot_status unknot_lock_start_with(unknot_session *session, const char *const *keys, size_t count,
                                     const unknot_terms *terms, int64_t timeout_ms)
{
    return start(session, arguments_with_terms(REQUEST_LOCK, keys, count, terms, timeout_ms));
}

unknot_status unknot_follow_start(unknot_session *session, const char *key, uint64_t seen,
                                  int64_t timeout_ms)
{
    return start(session, arguments_to_follow(&key, seen, timeout_ms));
}

static bool finish(unknot_session *session, int64_t patience_ms, unknot_status *status,
                   uint64_t *tokens)
{
    struct call *call = session->started;
    int64_t patience_us = system_duration_us(patience_ms);
    connection_lock(session->connection);
    bool complete = call_wait(call, patience_us == NEVER ? NEVER : system_now_us() + patience_us);
    if (complete)
        *status = call_collect(call);
    connection_unlock(session->connection);
    if (!complete)
        return false;
    if (tokens && call->operation.tokens)
        memcpy(tokens, call->operation.tokens, call->operation.key_count * sizeof *tokens);
    session->started = NULL;
    free(call);
    return true;
}

bool unknot_lock_finish(unknot_session *session, int64_t patience_ms, unknot_status *status,
                        uint64_t *tokens)
{
    unknot_status outcome = session_admit(session);
    if (outcome == UNKNOT_OK && !session->started)
        outcome = session_refuse(session, UNKNOT_INVALID, "no lock request has been started");
    if (outcome == UNKNOT_OK && !finish(session, patience_ms, &outcome, tokens))
        return false;
    if (status)
        *status = outcome;
    return true;
}
