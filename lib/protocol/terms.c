#include "protocol/terms.h"

#include <inttypes.h>

bool note_check(struct bytes note, struct error *error)
{
    if (note.size > NOTE_MAX)
        return error_set(error, "the note is too long: %zu bytes, where the most is %d", note.size,
                         NOTE_MAX);
    if (note.size > 0 && memchr(note.data, '\0', note.size))
        return error_set(error, "the note contains a NUL byte");
    return true;
}

bool limit_check(int64_t limit, struct error *error)
{
    if (limit < 1 || limit > SLOTS_MAX)
        return error_set(error, "a semaphore's limit must be from 1 to %d, not %" PRId64, SLOTS_MAX,
                         limit);
    return true;
}

void limit_describe(uint32_t limit, struct error *error)
{
    if (limit > 0)
        error_set(error,
                  "is in use as a semaphore of %" PRIu32
                  " slot%s, so any other request for it is invalid",
                  limit, limit == 1 ? "" : "s");
    else
        error_set(error, "is in use and is not a semaphore, so a request for a slot is invalid");
}

bool terms_check(const struct terms *terms, struct error *error)
{
    if (terms->slot > terms->limit)
        return error_set(error, "slot %" PRIu32 " is beyond the limit", terms->slot);
    return note_check(terms->note, error) && (!terms->limit || limit_check(terms->limit, error));
}

bool terms_fit(const struct terms *terms, enum lock_mode mode, bool is_held)
{
    struct error error;
    if (!terms)
        return mode != MODE_SLOT;
    return terms_check(terms, &error) && (terms->limit > 0) == (mode == MODE_SLOT) &&
           (terms->slot > 0) == (mode == MODE_SLOT && is_held);
}

bool path_check(struct bytes path, struct error *error)
{
    if (!key_check(path, error))
        return false;
    size_t depth = 1;
    for (size_t i = 0; i < path.size; i++) {
        if (path.data[i] != '/')
            continue;
        if (i == 0 || i == path.size - 1 || path.data[i - 1] == '/')
            return error_set(error, "the path has an empty part: a slash may stand only between "
                                    "two names");
        depth++;
    }
    if (depth > PATH_DEPTH_MAX)
        return error_set(error, "the path is too deep: %zu parts, where the most is %d", depth,
                         PATH_DEPTH_MAX);
    return true;
}

struct bytes path_parent(struct bytes path)
{
    while (path.size > 0 && path.data[--path.size] != '/')
        continue;
    return path;
}

struct terms terms_merge(const struct terms *held, const struct terms *asked)
{
    if (!held || !asked)
        return held ? *held : asked ? *asked : (struct terms){0};
    struct terms merged = *held;
    merged.tell_wanted |= asked->tell_wanted;
    merged.has_note |= asked->has_note;
    if (asked->has_note)
        merged.note = asked->note;
    return merged;
}

const struct terms *terms_for_ancestors(const struct terms *terms)
{
    static const struct terms tell = {.tell_wanted = true};
    return terms && terms->tell_wanted ? &tell : NULL;
}

const struct terms *terms_copy(const struct terms *terms, struct arena *arena)
{
    if (!terms)
        return NULL;
    struct terms *copy = arena_copy(arena, terms, sizeof *terms);
    copy->note.data = arena_copy(arena, terms->note.data, terms->note.size);
    return copy;
}

const struct roll *roll_copy(const struct roll *roll, struct arena *arena)
{
    if (!roll)
        return NULL;
    struct roll *copy = arena_copy(arena, roll, sizeof *roll);
    struct holder *holders = arena_copy(arena, roll->holders, roll->count * sizeof *holders);
    for (size_t i = 0; i < roll->count; i++)
        holders[i].note.data = arena_copy(arena, holders[i].note.data, holders[i].note.size);
    copy->holders = holders;
    return copy;
}
