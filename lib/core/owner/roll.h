/* A key's holders, as they are told to those who ask. */
#ifndef OWNER_ROLL_H
#define OWNER_ROLL_H

#include "owner/lock.h"

/* A roll in one block of the pool, with all that it points to. */
struct kept_roll {
    struct list in_list;
    size_t size;
    bool is_too_long; /* for a message, so it lists nobody */
    struct roll roll;
    struct holder holders[];
};

/*
 * Lists each transaction that holds the lock once, by rising token. `lock` may be NULL. The version
 * has two parts: a digest of the holders, which any owner of the key computes alike, and `turn`,
 * which tells apart the times that the key has had the same holders.
 */
struct kept_roll *roll_take(struct owner *owner, const struct lock *lock, uint16_t turn);

bool roll_versions_list_the_same(uint64_t a, uint64_t b);

/*
 * Writes "by name[pid] on host" for a holder that is not `txn`, in the strongest mode that is
 * held. Nothing if there is no other. It lasts for this event.
 */
struct bytes roll_name_one(struct owner *owner, const struct lock *lock, const struct txn *txn);

#endif
