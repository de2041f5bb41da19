#include "library.h"

#include "protocol/mode.h"

#include <stdlib.h>

enum effect {
    EFFECT_NONE,
    EFFECT_END,
    EFFECT_LOCK,
    EFFECT_UNLOCK,
    EFFECT_DOWNGRADE
};

struct call {
    struct list in_list;
    enum effect effect;
    json_t *keys;
    unknot_mode mode;
    unknot_callback *callback;
    void *context;
};

static struct input *choices;
static struct list sessions;

void library_reset(struct input *input)
{
    choices = input;
    list_init(&sessions);
}

static void apply(unknot_session *session, const struct call *call, const char *key)
{
    const json_t *held = json_object_get(session->held, key);
    enum lock_mode mode = (enum lock_mode)call->mode;
    if (call->effect == EFFECT_LOCK && held)
        mode = mode_join(mode, (enum lock_mode)json_integer_value(held));
    if (call->effect == EFFECT_UNLOCK)
        json_object_del(session->held, key);
    else if (call->effect != EFFECT_NONE)
        json_object_set_new(session->held, key, json_integer(mode));
}

static void complete(unknot_session *session, struct call *call, unknot_status status)
{
    size_t count = json_array_size(call->keys);
    uint64_t *tokens = calloc(count + 1, sizeof *tokens);
    INVARIANT(tokens);
    list_remove(&call->in_list);
    if (call->effect == EFFECT_END)
        json_object_clear(session->held);
    for (size_t i = 0; i < count && status == UNKNOT_OK; i++) {
        tokens[i] = i + 1;
        apply(session, call, json_string_value(json_array_get(call->keys, i)));
    }
    if (call->callback)
        call->callback(call->context, session, status, tokens);
    json_decref(call->keys);
    free(tokens);
    free(call);
}

bool library_answer_one(void)
{
    LIST_EACH(unknot_session, session, &sessions, in_list) {
        struct call *call = LIST_HEAD_ITEM(&session->calls, struct call, in_list);
        if (!call)
            continue;
        list_remove(&session->in_list);
        list_append(&sessions, &session->in_list);
        bool may_fail = call->effect <= EFFECT_LOCK && input_choice(choices, 2);
        unknot_status status = may_fail ? input_choice(choices, UNKNOT_INVALID + 1) : UNKNOT_OK;
        session->is_lost |= status == UNKNOT_LOST;
        complete(session, call, status);
        return true;
    }
    return false;
}

static unknot_status submit(unknot_session *session, const char *const *keys, size_t count,
                            struct call model)
{
    struct call *call = malloc(sizeof *call);
    INVARIANT(call);
    *call = model;
    call->keys = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(call->keys, json_string(keys[i]));
    list_append(&session->calls, &call->in_list);
    return UNKNOT_OK;
}

static unknot_status submit_plain(unknot_session *session, unknot_callback *callback, void *context)
{
    return submit(session, NULL, 0, (struct call){.callback = callback, .context = context});
}

/* NOLINTBEGIN(misc-unused-parameters) */
#pragma GCC diagnostic ignored "-Wunused-parameter"

unknot_status unknot_session_open_as(unknot_connection *connection, const char *name,
                                     unknot_session **session)
{
    *session = calloc(1, sizeof **session);
    INVARIANT(*session);
    (*session)->held = json_object();
    list_init(&(*session)->calls);
    list_append(&sessions, &(*session)->in_list);
    return UNKNOT_OK;
}

unknot_status unknot_session_open(unknot_connection *connection, unknot_session **session)
{
    return unknot_session_open_as(connection, NULL, session);
}

void unknot_close(unknot_session *session)
{
    if (!session)
        return;
    INVARIANT(choices->now_us >= session->promised_us);
    LIST_EACH_SAFE(struct call, call, &session->calls, in_list)
        complete(session, call, UNKNOT_CANCELLED);
    list_remove(&session->in_list);
    json_decref(session->held);
    free(session);
}

unknot_status unknot_submit_lock_with(unknot_session *session, const char *const *keys,
                                      size_t count, const unknot_terms *terms, int64_t timeout_ms,
                                      unknot_callback *callback, void *context)
{
    INVARIANT(count > 0 && terms->need <= count && timeout_ms >= UNKNOT_FOREVER);
    if (!*keys[0])
        return UNKNOT_INVALID;
    return submit(session, keys, count,
                  (struct call){{0}, EFFECT_LOCK, NULL, terms->mode, callback, context});
}

unknot_status unknot_submit_unlock(unknot_session *session, const char *key,
                                   unknot_callback *callback, void *context)
{
    return submit(session, &key, 1, (struct call){{0}, EFFECT_UNLOCK, NULL, 0, callback, context});
}

unknot_status unknot_submit_downgrade(unknot_session *session, const char *key, unknot_mode mode,
                                      unknot_callback *callback, void *context)
{
    return submit(session, &key, 1,
                  (struct call){{0}, EFFECT_DOWNGRADE, NULL, mode, callback, context});
}

unknot_status unknot_submit_rollback(unknot_session *session, unknot_callback *callback,
                                     void *context)
{
    return submit(session, NULL, 0, (struct call){{0}, EFFECT_END, NULL, 0, callback, context});
}

unknot_status unknot_submit_commit(unknot_session *session, unknot_callback *callback,
                                   void *context)
{
    return unknot_submit_rollback(session, callback, context);
}

/* clang-format off */
#define PLAIN(name, ...) \
    unknot_status name(unknot_session *session, __VA_ARGS__ unknot_callback *callback, \
                       void *context) { return submit_plain(session, callback, context); }
PLAIN(unknot_submit_begin, )
PLAIN(unknot_submit_begin_priority, int32_t priority, )
PLAIN(unknot_submit_who, const char *key, )
PLAIN(unknot_submit_follow, const char *key, uint64_t seen, int64_t timeout_ms, )
PLAIN(unknot_submit_await_wanted, const char *key, int64_t timeout_ms, )
PLAIN(unknot_submit_declare_with, const char *const *keys, size_t count, const unknot_terms *terms, )

/* A cancel may always lose its race. */
void unknot_cancel(unknot_session *session) { INVARIANT(!list_empty(&session->calls)); }
unknot_status unknot_check(unknot_session *session) { return session->is_lost ? UNKNOT_LOST : UNKNOT_OK; }
int64_t unknot_lease_ms(const unknot_session *session) { return LEASE_US / MILLISECOND_US; }
int64_t unknot_lease_left_ms(const unknot_session *session) { return session->is_lost ? 0 : unknot_lease_ms(session); }
const char *unknot_error(const unknot_session *session) { return "not UTF-8: \xff"; }
const char *unknot_status_name(unknot_status status) { return status_name((enum status)status); }
bool unknot_mode_parse(const char *name, unknot_mode *mode) { return mode_parse(name, (enum lock_mode *)mode); }
uint32_t unknot_slot(const unknot_session *session) { return 0; }
uint64_t unknot_holders_version(const unknot_session *session) { return 1; }
const unknot_holder *unknot_holder_at(const unknot_session *session, size_t index) { return NULL; }
const unknot_cycle_step *unknot_cycle_at(const unknot_session *session, size_t index) { return NULL; }
/* clang-format on */
/* NOLINTEND(misc-unused-parameters) */
