/* The first step of an operation that names keys: what can be refused or settled at once. */
#include "channel/internal.h"

/* What a key costs in a frame beyond its own bytes, and a request beyond its keys and its note. */
enum {
    KEY_OVERHEAD = 24,
    REQUEST_OVERHEAD = 128
};

static bool is_well_formed(const struct operation *operation, struct error *error)
{
    size_t count = operation->key_count;
    for (size_t i = 0; i < count; i++) {
        if (!(operation->is_tree ? path_check : key_check)(operation->keys[i], error))
            return false;
    }
    if (count == 0)
        return error_set(error, "the request names no key");
    if (operation->need > count)
        return error_set(error, "k is %zu, but the request names %zu keys", operation->need, count);
    if (operation->is_tree && operation->need != 0 && operation->need != count)
        return error_set(error, "a tree lock takes all of its paths, not k of them");
    if (operation->mode == MODE_SLOT && count > 1)
        return error_set(error, "a request for a semaphore names one key, not %zu", count);
    return !operation->terms || terms_check(operation->terms, error);
}

static void check_size(struct client_session *session)
{
    const struct welcome *home = session_home(session);
    const struct terms *terms = session->running->terms;
    size_t count = running_key_count(session);
    size_t size = REQUEST_OVERHEAD + (terms ? terms->note.size + KEY_OVERHEAD : 0);
    for (size_t i = 0; i < count; i++)
        size += running_key(session, i).size + KEY_OVERHEAD;
    if (count > home->keys_max)
        session_fail(session, STATUS_LIMIT, "a request may name at most %zu keys%s", home->keys_max,
                     session->plan.keys ? ", and ancestors count" : "");
    else if (size > home->frame_max)
        session_fail(session, STATUS_LIMIT, "the keys do not fit in a frame of %zu bytes",
                     home->frame_max);
}

static void refuse_key(struct client_session *session, const char *why)
{
    text_clear(&session->error);
    text_add_quoted(&session->error, session->running->keys[0]);
    text_printf(&session->error, " %s", why);
    session_complete(session, STATUS_INVALID);
}

/* The key that the operation is about. Fails the operation unless the application holds it. */
static struct set_key *find_own_key(struct client_session *session)
{
    struct set_key *key = key_set_find(&session->txn.held, session->running->keys[0]);
    if (key && set_key_own(key) != MODE_NONE)
        return key;
    refuse_key(session, key ? "is not held, except as an ancestor of other paths" : "is not held");
    return NULL;
}

static void start_unlock(struct client_session *session, struct set_key *key)
{
    const struct key_detail *detail = key->detail;
    if (detail && (detail->intent != MODE_NONE || detail->readers_below || detail->writers_below))
        plan_downgrade(session, key, MODE_NONE);
    else
        key_set_remove(&session->txn.held, key);
}

static void start_downgrade(struct client_session *session, struct set_key *key)
{
    enum lock_mode own = set_key_own(key), mode = session->running->mode;
    struct error why;
    if (own == MODE_SLOT) {
        refuse_key(session, "is a semaphore, whose slots have no mode");
    } else if (!mode_covers(own, mode)) {
        error_set(&why, "is held in mode %s, which cannot be downgraded to %s", mode_name(own),
                  mode_name(mode));
        refuse_key(session, why.text);
    } else if (own == mode) {
        session_complete(session, STATUS_OK);
    } else {
        plan_downgrade(session, key, mode);
    }
}

static bool is_listened_for(const struct set_key *key)
{
    return key->detail && key->detail->terms.tell_wanted && !key->detail->was_wanted;
}

static bool is_told(const struct client_session *session, const struct set_key *key)
{
    bool is_told = is_listened_for(key);
    EACH_ANCESTOR(ancestor, key->value.key) {
        if (is_told && key->detail->intent != MODE_NONE)
            is_told = is_listened_for(key_set_find(&session->txn.held, ancestor));
    }
    return is_told;
}

/* Unless the owner has been asked to tell already, this is a LOCK of what is held, which asks. */
static void start_listening(struct client_session *session, struct set_key *key)
{
    static const struct terms tell = {.tell_wanted = true};
    struct operation *operation = session->running;
    session->is_listening = is_told(session, key);
    operation->is_tree = set_key_intent(key) != MODE_NONE;
    operation->mode = operation->is_tree ? MODE_INTENT_SHARED : set_key_own(key);
    operation->terms = &tell;
    if (operation->is_tree)
        plan_tree(session);
}

/* Asking to be told again forgets the last notice. The owner repeats it if it is still true. */
static void forget_notices(struct client_session *session)
{
    for (size_t i = 0; i < running_key_count(session); i++) {
        struct set_key *key = key_set_find(&session->txn.held, running_key(session, i));
        if (key && key->detail && key->detail->is_wanted) {
            key->detail->is_wanted = false;
            key->detail->was_wanted = true; /* this request may fail before the owner hears of it */
        }
    }
}

static void start_on_held_key(struct client_session *session)
{
    struct set_key *key = find_own_key(session);
    if (key && session->running->kind == REQUEST_UNLOCK)
        start_unlock(session, key);
    else if (key && session->running->kind == REQUEST_DOWNGRADE)
        start_downgrade(session, key);
    else if (key)
        start_listening(session, key);
}

bool session_start_keyed(struct client_session *session)
{
    const struct operation *operation = session->running;
    struct error error;
    if (!is_well_formed(operation, &error))
        session_fail(session, STATUS_INVALID, "%s", error.text);
    else if (operation->kind == REQUEST_UNLOCK || operation->kind == REQUEST_DOWNGRADE ||
             operation->awaits_wanted)
        start_on_held_key(session);
    else if (operation->is_tree)
        plan_tree(session);

    if (session->running)
        check_size(session);
    if (session->running && !operation->awaits_wanted && operation->terms &&
        operation->terms->tell_wanted)
        forget_notices(session);
    return session->running != NULL;
}
