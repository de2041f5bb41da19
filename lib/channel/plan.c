/*
 * Trees, which no site knows of. A lock on a path is a request for the path and for an intention
 * on each ancestor. A held key's mode is the join of what the application asked for on it and of
 * what the paths below it need, so giving one path back lowers only what no other path needs.
 *
 * A plan lists the keys that such an operation sends. The books change only with its answer.
 */
#include "channel/internal.h"

static bool make_plan(struct client_session *session, size_t capacity)
{
    struct plan *plan = &session->plan;
    plan->keys = pool_try_alloc(&session->channel->pool, capacity * sizeof *plan->keys);
    plan->capacity = plan->keys ? capacity : 0;
    if (!plan->keys)
        session_fail(session, STATUS_LIMIT, "out of memory");
    return plan->keys != NULL;
}

static void add_to_plan(struct client_session *session, struct bytes key, enum lock_mode mode)
{
    struct plan *plan = &session->plan;
    INVARIANT(plan->count < plan->capacity);
    plan->keys[plan->count++] = (struct request_key){.key = key, .mode = mode};
}

void plan_clear(struct client_session *session)
{
    struct plan *plan = &session->plan;
    pool_free(&session->channel->pool, plan->keys, plan->capacity * sizeof *plan->keys);
    *plan = (struct plan){0};
}

/* An ancestor that is itself one of the paths is left out: every mode covers its own intention. */
static void add_ancestors(struct client_session *session, struct key_set *listed)
{
    const struct operation *operation = session->running;
    bool has_memory = true;
    for (size_t i = 0; i < operation->key_count; i++) {
        add_to_plan(session, operation->keys[i], MODE_EXCLUSIVE);
        has_memory &= key_set_put(listed, &session->plan.keys[i]) != NULL;
    }
    for (size_t i = 0; i < operation->key_count; i++) {
        EACH_ANCESTOR(ancestor, operation->keys[i]) {
            if (key_set_find(listed, ancestor))
                break;
            add_to_plan(session, ancestor, MODE_EXCLUSIVE);
            has_memory &= key_set_put(listed, &(struct request_key){.key = ancestor}) != NULL;
        }
    }
    if (!has_memory)
        session_fail(session, STATUS_LIMIT, "out of memory");
}

void plan_tree(struct client_session *session)
{
    const struct operation *operation = session->running;
    size_t most = operation->key_count;
    for (size_t i = 0; i < operation->key_count; i++) {
        EACH_ANCESTOR(ancestor, operation->keys[i])
            most++;
    }
    if (most == operation->key_count || !make_plan(session, most))
        return;
    struct key_set listed;
    key_set_init(&listed, &session->channel->pool, session->channel->config.seed);
    add_ancestors(session, &listed);
    key_set_clear(&listed);
}

/* The key's mode if the application's were `own`, and a path below changed its intention. */
static enum lock_mode mode_needed(const struct set_key *key, enum lock_mode own,
                                  enum lock_mode from, enum lock_mode to)
{
    struct key_detail after = key->detail ? *key->detail : (struct key_detail){0};
    key_detail_count(&after, from, to);
    if (after.writers_below > 0)
        return mode_join(own, MODE_INTENT_EXCLUSIVE);
    return after.readers_below > 0 ? mode_join(own, MODE_INTENT_SHARED) : own;
}

/* The holder is told anew if anybody waits for what is left. */
static void add_lowered(struct client_session *session, struct set_key *key, enum lock_mode mode)
{
    if (key->detail && mode != key->value.mode)
        key->detail->is_wanted = false;
    add_to_plan(session, key->value.key, mode);
}

void plan_downgrade(struct client_session *session, struct set_key *key, enum lock_mode own)
{
    enum lock_mode from = set_key_intent(key), to = intent_after_downgrade(from, own);
    if (!make_plan(session, PATH_DEPTH_MAX))
        return;
    add_lowered(session, key, mode_needed(key, own, MODE_NONE, MODE_NONE));
    if (from == to)
        return;
    EACH_ANCESTOR(path, key->value.key) {
        struct set_key *ancestor = key_set_find(&session->txn.held, path);
        enum lock_mode mode = mode_needed(ancestor, set_key_own(ancestor), from, to);
        if (mode != ancestor->value.mode)
            add_lowered(session, ancestor, mode);
    }
}
