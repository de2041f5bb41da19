#include "protocol/client.h"

const char *status_name(enum status status)
{
    static const char *const names[STATUS_COUNT] = {
        "ok",   "busy",        "timeout", "deadlock", "cancelled",
        "lost", "unavailable", "denied",  "limit",    "invalid",
    };
    return (unsigned)status < STATUS_COUNT ? names[status] : "unknown";
}

const char *request_kind_name(enum request_kind kind)
{
    static const char *const names[REQUEST_KIND_LIMIT] = {
        NULL,     "OPEN",     "HOLD",   "RESUME", "BEGIN", "LOCK", "UNLOCK",    "DECLARE",
        "COMMIT", "ROLLBACK", "CANCEL", "RENEW",  "CLOSE", "PING", "DOWNGRADE", "WHO",
    };
    return names[kind];
}

const char *reply_kind_name(enum reply_kind kind)
{
    static const char *const names[REPLY_KIND_LIMIT] = {
        NULL, "OPENED", "ANSWER", "QUEUED", "RENEWED", "LOST", "PONG", "WANTED", "EARLY",
    };
    return names[kind];
}

const char *request_novelty(const struct request *request)
{
    if (request->kind == REQUEST_WHO)
        return "telling who holds a key";
    if (request->kind == REQUEST_DOWNGRADE || request->flags & REQUEST_DOWNGRADING)
        return "downgrades";
    if (request->mode == MODE_SLOT)
        return "semaphores";
    if (request->ancestors > 0)
        return "tree locks";
    if (!mode_is_basic(request->mode))
        return "the modes is, ix and six";
    if (request->terms)
        return request->terms->has_note ? "notes" : "telling a holder that its key is wanted";
    return NULL;
}

void request_copy(struct request *copy, const struct request *request, struct arena *arena)
{
    *copy = *request;
    if (request->client)
        copy->client = arena_copy(arena, request->client, sizeof *request->client);
    struct request_key *keys = arena_copy(arena, request->keys, request->key_count * sizeof *keys);
    for (size_t i = 0; i < request->key_count; i++)
        keys[i].key.data = arena_copy(arena, keys[i].key.data, keys[i].key.size);
    copy->keys = keys;
    copy->terms = terms_copy(request->terms, arena);
}

void reply_copy(struct reply *copy, const struct reply *reply, struct arena *arena)
{
    *copy = *reply;
    copy->text.data = arena_copy(arena, reply->text.data, reply->text.size);
    copy->grants = arena_copy(arena, reply->grants, reply->grant_count * sizeof *reply->grants);
    struct cycle_step *cycle = arena_copy(arena, reply->cycle, reply->cycle_length * sizeof *cycle);
    for (size_t i = 0; i < reply->cycle_length; i++)
        cycle[i].key.data = arena_copy(arena, cycle[i].key.data, cycle[i].key.size);
    copy->cycle = cycle;
    copy->roll = roll_copy(reply->roll, arena);
}
