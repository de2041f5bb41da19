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
    EACH_ANCESTOR(key, path->value.key) {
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
static bool add_ancestor(struct key_set *held, const struct operation *operation,
                         const struct request_key *granted)
{
    struct set_key *key = key_set_put(held, &(struct request_key){granted->key, MODE_NONE, 0, 0});
    if (!key || !key_set_detail(held, key))
        return false;
    key->detail->terms.tell_wanted |= terms_for_ancestors(operation->terms) != NULL;
    return key_set_put(held, granted) != NULL;
}

static void mark_wanted(struct client_session *session, struct set_key *key)
{
    const struct channel_driver *driver = &session->channel->driver;
    bool is_news = !key->detail->is_wanted;
    key->detail->is_wanted = true;
    key->detail->was_wanted = false;
    if (is_news && driver->wanted && key->detail->own != MODE_NONE)
        driver->wanted(driver->context, session, key->value.key);
}

/* Whoever waits for a folder waits for the paths in it, though in the folder's own queue. */
static void inherit_notices(struct client_session *session, struct set_key *path)
{
    if (set_key_intent(path) == MODE_NONE || !path->detail->terms.tell_wanted)
        return;
    EACH_ANCESTOR(ancestor, path->value.key) {
        if (key_set_find(&session->txn.held, ancestor)->detail->is_wanted)
            mark_wanted(session, path);
    }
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
                                       : add_ancestor(held, operation, &granted)))
            return false;
    }
    for (size_t i = 0; operation->is_tree && i < operation->key_count; i++) {
        struct set_key *path = key_set_find(held, operation->keys[i]);
        enum lock_mode intent = mode_join(set_key_intent(path), mode_intention(operation->mode));
        if (!note_intent(held, path, intent))
            return false;
    }
    /* An ancestor may be a path of its own, and has just been asked to listen too. */
    for (size_t i = 0; (operation->terms || operation->is_tree) && i < count; i++) {
        struct set_key *path = key_set_find(held, running_key(session, i));
        if (path)
            inherit_notices(session, path);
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
        key_set_put_terms(held, path,
                          &(struct terms){.tell_wanted = path->detail->terms.tell_wanted});
    if (path->detail)
        path->detail->own = own;
    inherit_notices(session, path);

    for (size_t i = 0; i < session->plan.count; i++) {
        struct set_key *key = key_set_find(held, session->plan.keys[i].key);
        key->value.mode = session->plan.keys[i].mode;
        key->value.seal = reply->grants[i].seal;
        if (key->value.mode == MODE_NONE)
            key_set_remove(held, key);
        else
            session->txn.is_novel |= !mode_is_basic(key->value.mode);
    }
}

void holdings_on_wanted(struct client_session *session, const struct reply *reply)
{
    struct key_set *held = &session->txn.held;
    struct set_key *key = key_set_find(held, reply->text);
    if (!key || reply->number != session->number)
        return;
    /* A notice may overtake the answer to the request for it, so the detail may be missing. */
    if (!key_set_detail(held, key)) {
        session_lose_txn(session, "out of memory");
        return;
    }
    bool has_news_below =
        !key->detail->is_wanted && (key->detail->readers_below || key->detail->writers_below);
    mark_wanted(session, key);
    LIST_EACH(struct set_key, path, &held->keys, in_list) {
        if (!has_news_below)
            break;
        inherit_notices(session, path);
    }
}
