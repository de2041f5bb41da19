/*
 * What a lock needs only if its entries have terms: a semaphore's slots, and the holders that have
 * asked to be told when they are wanted. None of it costs more with more holders or waiters.
 */
#ifndef OWNER_ANNEX_H
#define OWNER_ANNEX_H

#include "owner/lock.h"

/* NULL if it has none. */
const struct terms *entry_terms(const struct owner *owner, const struct entry *entry);
/* The number of slots that it takes its semaphore to have, or 0 if it is no slot. */
uint32_t entry_limit(const struct owner *owner, const struct entry *entry);
/* The same for the lock's holders, which all agree. Without any, for the head of its queue. */
uint32_t lock_limit(const struct owner *owner, const struct lock *lock);

/* Whether it is a semaphore whose slots are all held. */
bool lock_is_full(const struct owner *owner, const struct lock *lock);
/* NULL if nobody holds that slot. Only then is it quick. */
struct entry *lock_slot_holder(const struct owner *owner, const struct lock *lock, uint32_t slot);

/* For this room alone. */

/* Copies them, or takes them away with NULL. A holder's limit and slot must stay as they are. */
void entry_set_terms(struct owner *owner, struct entry *entry, const struct terms *terms);

/* An entry with terms has become a holder. It takes the slot that they name, else the lowest. */
void annex_add_holder(struct owner *owner, struct entry *entry);
void annex_remove_holder(struct owner *owner, struct entry *entry);

/*
 * If the holder has asked for it, tells it of the next waiter that it blocks, or at once of one
 * that is there. Call it only after the home has been told of the grant.
 */
void annex_listen(struct owner *owner, struct entry *holder);
/* `txn` has begun to wait for the lock in that mode. */
void annex_tell_wanted(struct owner *owner, struct lock *lock, const struct txn *txn,
                       enum lock_mode mode);

#endif
