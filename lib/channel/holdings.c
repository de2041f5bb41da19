/* The books of what a transaction holds, kept as the answers come. */
#include "channel/internal.h"

static bool note_intent(struct key_set *held, struct set_key *path, enum lock_mode intent)
{
    enum lock_mode before = set_key_intent(path);
    if (intent == before || path_parent(path->value.key).size == 0)
        return true;
    if (!key_set_detail(held, path))
        return false;
    path->detail->intent = intent;
    EACH_ANCESTOR(key, path->value.key)
    {
        struct key_detail *ancestor = key_set_detail(held, key_set_find(held, key));
        if (!ancestor)
            return false;
        key_detail_count(ancestor, before, intent);
    }
    return true;
}

static bool add_path(struct key_set *held, const struct operation *operation,
                     const struct request_key *granted)
{
    struct set_key *key = key_set_put(held, granted);
    if (key && key->detail)
        key->detail->own = mode_join(key->detail->own, granted->mode);
    if (!key || !operation->terms)
        return key != NULL;
    struct terms terms = terms_merge(set_key_terms(key), operation->terms);
    terms.slot = operation->slot;
    return key_set_put_terms(held, key, &terms);
}

/* The application's own mode on the key stays as it was. */
static bool add_ancestor(struct key_set *held, const struct request_key *granted)
{
    struct set_key *key = key_set_put(held, &(struct request_key){granted->key, MODE_NONE, 0, 0});
    return key && key_set_detail(held, key) && key_set_put(held, granted);
}

bool holdings_add(struct client_session *session, const struct reply *reply)
{
    struct operation *operation = session->running;
    struct key_set *held = &session->txn.held;
    size_t count = running_key_count(session);
    operation->slot = reply->slot;
    session->txn.is_novel |=
        operation->terms || count > operation->key_count || !mode_is_basic(operation->mode);
    for (size_t i = 0; i < count; i++) {
        struct request_key granted = {running_key(session, i), running_mode(session, i),
                                      reply->grants[i].token, reply->grants[i].seal};
        if (granted.token == 0 && !operation->is_tree)
            continue;
        if (!(i < operation->key_count ? add_path(held, operation, &granted)
                                       : add_ancestor(held, &granted)))
            return false;
    }
    for (size_t i = 0; operation->is_tree && i < operation->key_count; i++) {
        struct set_key *path = key_set_find(held, operation->keys[i]);
        enum lock_mode intent = mode_join(set_key_intent(path), mode_intention(operation->mode));
        if (!note_intent(held, path, intent))
            return false;
    }
    return true;
}

void holdings_lower(struct client_session *session, const struct reply *reply)
{
    const struct operation *operation = session->running;
    struct key_set *held = &session->txn.held;
    struct set_key *path = key_set_find(held, operation->keys[0]);
    enum lock_mode own = operation->kind == REQUEST_UNLOCK ? MODE_NONE : operation->mode;
    /* Neither of these allocates: the details are there since the path was locked. */
    note_intent(held, path, intent_after_downgrade(set_key_intent(path), own));
    if (path->detail && own == MODE_NONE)
        key_set_put_terms(held, path, &(struct terms){0});
    if (path->detail)
        path->detail->own = own;

    for (size_t i = 0; i < session->plan.count; i++) {
        struct set_key *key = key_set_find(held, session->plan.keys[i].key);
        key->value.mode = session->plan.keys[i].mode;
        key->value.seal = reply->grants[i].seal;
        if (key->value.mode == MODE_NONE)
            key_set_remove(held, key);
    }
}

void holdings_on_wanted(struct client_session *session, const struct reply *reply)
{
    const struct channel_driver *driver = &session->channel->driver;
    struct key_set *held = &session->txn.held;
    struct set_key *key = key_set_find(held, reply->text);
    if (!key || reply->number != session->number)
        return;
    /* A notice may overtake the answer to the request for it, so the detail may be missing. */
    if (!key_set_detail(held, key)) {
        session_lose_txn(session, "out of memory");
    } else if (!key->detail->is_wanted) {
        key->detail->is_wanted = true;
        if (driver->wanted)
            driver->wanted(driver->context, session, key->value.key);
    }
}
