/* What a lock may have beyond its key and its mode, and what others can learn of its holder. */
#ifndef PROTOCOL_TERMS_H
#define PROTOCOL_TERMS_H

#include "base/arena.h"
#include "protocol/txn.h"

enum {
    NOTE_MAX = 1024,
    SLOTS_MAX = 1000,
    PATH_DEPTH_MAX = 64
};

/* Messages point to these, and a plain lock has none. */
struct terms {
    struct bytes note;
    bool has_note;    /* in a request for a held key: `note` replaces the old one, even if empty */
    bool tell_wanted; /* tell the holder when somebody waits for it */
    uint32_t limit;   /* of a semaphore, else 0 */
    uint32_t slot;    /* from 1 to `limit` once it is granted */
};

struct holder {
    struct txn txn;
    struct identity client;
    enum lock_mode mode;
    uint32_t slot;
    uint64_t token;
    struct bytes note;
};

/* A key's holders at one moment. */
struct roll {
    uint64_t version; /* opaque, from 1 to 2^53: a follower shows it to get the next roll */
    const struct holder *holders;
    size_t count;
};

bool note_check(struct bytes note, struct error *error);
bool limit_check(int64_t limit, struct error *error);
/* Says what a key in use is, given its limit or 0, to somebody who has asked for something else. */
void limit_describe(uint32_t limit, struct error *error);
bool terms_check(const struct terms *terms, struct error *error);

/* The same, and a slot but no other mode has a limit, and a number once held. `terms` may be NULL.
 */
bool terms_fit(const struct terms *terms, enum lock_mode mode, bool is_held);

/* A path is a key of at most PATH_DEPTH_MAX parts, none empty, with a slash between each two. */
bool path_check(struct bytes path, struct error *error);

/* The path without its last part. Empty if it has only one. */
struct bytes path_parent(struct bytes path);

/* What a held key has once it has been asked for again. Either may be NULL. Borrows the note. */
struct terms terms_merge(const struct terms *held, const struct terms *asked);

/* What a tree lock with these terms asks for on each ancestor, where its waiters may queue too. */
const struct terms *terms_for_ancestors(const struct terms *terms);

/* These copy all that is pointed to. NULL gives NULL. */
const struct terms *terms_copy(const struct terms *terms, struct arena *arena);
const struct roll *roll_copy(const struct roll *roll, struct arena *arena);

#endif
