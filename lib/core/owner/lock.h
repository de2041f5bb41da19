/* The lock table: for each key its holders and its queue. It decides nothing; see manager.h. */
#ifndef OWNER_LOCK_H
#define OWNER_LOCK_H

#include "owner/tenant.h"

/* A claim as its manager knows it: held or queued. */
struct entry {
    struct list in_list; /* the ring of the lock's holders, or its queue */
    struct lock *lock;
    struct tenant *tenant;
    uint64_t serial;
    uint64_t token; /* or the ticket, while it is queued */
    uint64_t since_wall_ms : 48;
    unsigned mode : 3; /* enum lock_mode */
    bool held : 1;
    bool bare : 1;
    bool is_try : 1;
    bool first_in_line : 1; /* an upgrade or a promoted waiter: only holders stand in its way */
    bool statement : 1;     /* see entry_is_stated */
    bool has_terms : 1;     /* see annex.h */
    bool is_marked : 1;     /* the strategy's, while it is queued */
};

/* Exists only while somebody waits. */
struct queue {
    struct list in_list; /* the owner's queues */
    struct list in_unserved;
    struct lock *lock;
    struct entry *first_holder; /* the lock's, while it has a queue */
    struct list entries;
    size_t length;
    uint64_t own_tickets_from; /* the first that this run has given here, or 0 */
    uint32_t by_mode[MODE_COUNT], first_by_mode[MODE_COUNT]; /* all, and those first in line */
    bool is_loosened;  /* one of those first in line may fit now, though the head does not */
    bool is_unsorted;  /* a waiter has been put behind the place that its ticket gives it */
    bool needs_review; /* once served, it may have waiters that are to be refused */
    bool is_mixed;     /* not all may agree on whether it is a semaphore, and of how many slots */
    void *detection;   /* the strategy's */
};

/* Exists only while somebody holds or waits. */
struct lock {
    struct table_node node;
    /* Few locks have a queue, so one pointer serves for both. Read it with the functions below. */
    union {
        struct entry *first_holder;
        struct queue *queue;
    } start;
    uint16_t key_size : 13;
    bool has_queue : 1;
    bool is_novel : 1; /* it has had an entry that is neither shared nor exclusive */
    bool has_annex : 1;
    char key[];
};

static inline struct bytes lock_key(const struct lock *lock)
{
    return (struct bytes){lock->key, lock->key_size};
}

/* NULL while nobody waits. */
static inline struct queue *lock_queue(const struct lock *lock)
{
    return lock->has_queue ? lock->start.queue : NULL;
}

/* Stronger modes come first, so the holders that conflict with any one mode lead. */
static inline struct entry *lock_first_holder(const struct lock *lock)
{
    return lock->has_queue ? lock->start.queue->first_holder : lock->start.first_holder;
}

static inline struct entry *lock_first_waiter(const struct lock *lock)
{
    return lock->has_queue ? LIST_HEAD_ITEM(&lock->start.queue->entries, struct entry, in_list)
                           : NULL;
}

/* The holder after a holder, or the waiter after a waiter. NULL after the last. */
static inline struct entry *entry_after(const struct entry *entry)
{
    const struct list *end =
        entry->held ? &lock_first_holder(entry->lock)->in_list : &lock_queue(entry->lock)->entries;
    return LIST_NEXT_ITEM(end, entry, struct entry, in_list);
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are declared, not evaluated. */
#define EACH_HOLDER(name, lock)                                                                    \
    for (struct entry *name = lock_first_holder(lock); name; name = entry_after(name))
#define EACH_WAITER(name, lock)                                                                    \
    for (struct entry *name = lock_first_waiter(lock); name; name = entry_after(name))
/* NOLINTEND(bugprone-macro-parentheses) */

/* False from ATTACH until the home names the claim again. */
static inline bool entry_is_stated(const struct entry *entry)
{
    return entry->statement == entry->tenant->statement;
}

/* A new agent numbers its claims anew, so an old serial must not be taken for one of those. */
static inline struct claim_id entry_claim_id(const struct entry *entry)
{
    uint64_t serial = entry->serial | (entry_is_stated(entry) ? 0 : SERIAL_UNSTATED);
    return (struct claim_id){entry->tenant->txn, serial};
}

static inline struct edge entry_edge(const struct entry *waiting, const struct entry *blocker)
{
    return (struct edge){entry_claim_id(waiting), entry_claim_id(blocker), !blocker->held};
}

/* Reading the table. */

struct lock *lock_find(const struct owner *owner, struct bytes key);
/* NULL unless this owner knows the claim in that very epoch. */
struct entry *entry_find(const struct owner *owner, const struct claim_id *claim);

/* Whether the running strategy is told of the lock. See `sees_novel`. */
static inline bool lock_is_seen(const struct owner *owner, const struct lock *lock)
{
    return !lock->is_novel || owner->runtime->hooks.strategy->sees_novel;
}

#define LOCK_HOOK(owner, lock, hook, ...)                                                          \
    (lock_is_seen(owner, lock) ? CALL_HOOK((owner)->runtime, hook, __VA_ARGS__) : (void)0)

/* As entry_find, for a strategy: also NULL if the lock is hidden from it. */
struct entry *entry_find_seen(const struct owner *owner, const struct claim_id *claim);

/* The modes of the waiters that are first in line. */
mode_set queue_first_modes(const struct queue *queue);

/* The next holder that conflicts with the entry. Pass NULL for the first. */
struct entry *entry_next_holder(const struct entry *waiting, const struct entry *after);

/*
 * The blockers of a queued entry, on a lock that is not novel: each conflicting holder, then for a
 * reader each writer ahead of it. Pass NULL for the first. Writers wait for no other waiter, which
 * keeps a long queue cheap.
 */
struct entry *entry_next_blocker(const struct entry *waiting, const struct entry *blocker);

/* Changing it, for this room alone. Each of these tells the strategy what it must know. */

void locks_init(struct owner *owner);
/* Finds or makes the lock. The key must be valid. */
struct lock *lock_obtain(struct owner *owner, struct bytes key);
/* Frees the queue if nobody waits, and the lock if nobody holds it either. */
void lock_tidy(struct owner *owner, struct lock *lock);

/* The new entry is loose: it neither holds nor waits. It must do one or be freed in this event. */
struct entry *entry_create(struct owner *owner, struct tenant *tenant, struct lock *lock,
                           uint64_t serial, enum lock_mode mode);
/* Makes a loose entry a holder. Returns whether the strategy withholds its probes. */
bool entry_hold(struct owner *owner, struct entry *entry, uint64_t token);
/* Queues a loose entry: at the front if it is first in line, else by its ticket or at the end. */
void entry_enqueue(struct owner *owner, struct entry *entry, uint64_t ticket, bool by_ticket);
/* Puts an unsorted queue in the order of its tickets. No strategy can follow that. */
void queue_sort(struct owner *owner, struct queue *queue);
/* Makes the entry loose again. `granted`: it leaves the queue in order to hold the key. */
void entry_detach(struct owner *owner, struct entry *entry, bool granted);
/* Gives a holder a new serial and a mode that its own covers. To a strategy it is a new holder. */
void entry_lower(struct owner *owner, struct entry *entry, uint64_t serial, enum lock_mode mode);
/* Moves a queued entry to the front. */
void entry_put_first(struct owner *owner, struct entry *entry);
/* Sends its home a message, unless it is about to be stated again or freed, and is answered then.
 */
void entry_tell(struct owner *owner, const struct entry *entry, struct message *message);
/* Leaves the lock as it is, even if it has no entry left. */
void entry_free(struct owner *owner, struct entry *entry);

#endif
