#include "home/enquiry.h"

struct enquiry {
    struct list in_list; /* the home's enquiries */
    struct session *session;
    site_id owner;
    bool is_lodged; /* the owner may have it */
    bool is_repeated;
    struct who_message who;
    char key[];
};

static void withdraw(struct home *home, struct enquiry *enquiry)
{
    struct message message = {.kind = MESSAGE_WHO, .who.txn = enquiry->who.txn};
    if (enquiry->is_lodged)
        runtime_send(home->runtime, enquiry->owner, &message);
    enquiry->is_lodged = false;
}

/* May answer the client, and then the enquiry is gone. */
static void lodge(struct home *home, struct enquiry *enquiry)
{
    site_id owner = view_owner(home->cluster->view, enquiry->who.key);
    if (owner != enquiry->owner)
        withdraw(home, enquiry);
    enquiry->owner = owner;
    if (!runtime_is_linked(home->runtime, owner))
        return;
    if (home->runtime->link_versions[owner] < 2) {
        answer_give(home, enquiry->session, STATUS_INVALID,
                    "site %s is too old for telling who holds a key",
                    cluster_site_name(home->cluster, owner));
        return;
    }
    enquiry->is_lodged = true;
    runtime_send(home->runtime, owner, &(struct message){.kind = MESSAGE_WHO, .who = enquiry->who});
}

void enquiry_begin(struct home *home, struct session *session, const struct request *request)
{
    struct runtime *runtime = home->runtime;
    struct bytes key = request->keys[0].key;
    struct enquiry *enquiry = pool_alloc(&runtime->pool, sizeof *enquiry + key.size);
    *enquiry = (struct enquiry){.session = session,
                                .who = {.txn = session->agent.txn,
                                        .id = request->id,
                                        .key = {enquiry->key, key.size},
                                        .seen = request->seen,
                                        .follows = request->flags & REQUEST_FOLLOW,
                                        .is_try = request->timeout_us == 0}};
    memcpy(enquiry->key, key.data, key.size);
    list_append(&home->enquiries, &enquiry->in_list);
    session->answer.enquiry = enquiry;
    answer_set_timeout(home, session, request->timeout_us);
    lodge(home, enquiry);
}

void enquiry_end(struct home *home, struct session *session)
{
    struct enquiry *enquiry = session->answer.enquiry;
    withdraw(home, enquiry);
    list_remove(&enquiry->in_list);
    pool_free(&home->runtime->pool, enquiry, sizeof *enquiry + enquiry->who.key.size);
    session->answer.enquiry = NULL;
}

static void answer_unchanged(struct home *home, struct session *session, const char *key)
{
    answer_give(home, session, STATUS_TIMEOUT, "the holders of %s have not changed", key);
}

void enquiry_time_out(struct home *home, struct session *session)
{
    const struct enquiry *enquiry = session->answer.enquiry;
    const char *key = answer_quote_key(home, enquiry->who.key);
    bool is_linked = runtime_is_linked(home->runtime, enquiry->owner);
    if (is_linked && enquiry->who.seen && !enquiry->who.is_try)
        answer_unchanged(home, session, key);
    else
        answer_give(home, session, enquiry->who.is_try ? STATUS_UNAVAILABLE : STATUS_TIMEOUT,
                    "site %s, which owns %s, %s", cluster_site_name(home->cluster, enquiry->owner),
                    key, is_linked ? "cannot tell its holders yet" : "is unreachable");
}

void enquiry_on_roll(struct home *home, site_id owner, const struct roll_message *roll)
{
    struct session *session = home_find_session(home, &roll->txn);
    struct enquiry *enquiry = session ? session->answer.enquiry : NULL;
    if (!enquiry || enquiry->owner != owner || enquiry->who.id != roll->id)
        return;
    /* The owner has dropped it, unless a repetition has crossed this answer. */
    enquiry->is_lodged = enquiry->is_repeated;
    if (roll->is_too_long)
        answer_give(home, session, STATUS_LIMIT, "%s has too many holders to list at once",
                    answer_quote_key(home, enquiry->who.key));
    else if (roll->roll)
        answer_roll(home, session, roll->roll);
    else
        answer_unchanged(home, session, answer_quote_key(home, enquiry->who.key));
}

void enquiries_repeat(struct home *home, site_id owner)
{
    LIST_EACH_SAFE(struct enquiry, enquiry, &home->enquiries, in_list) {
        if (owner != SITE_NONE && enquiry->owner != owner)
            continue;
        enquiry->is_repeated = true;
        lodge(home, enquiry);
    }
}
