/*
 * A key's manager: it decides who gets the key, and tells the homes. Local and remote requests
 * meet here, and one predicate decides every grant.
 *
 * Each function leaves the lock settled: whoever can be granted has been, and a lock with no entry
 * is freed. A queue with more than a slice to grant is served further in later turns.
 */
#ifndef OWNER_MANAGER_H
#define OWNER_MANAGER_H

#include "owner/lock.h"

void managers_init(struct owner *owner);

/* Answers with GRANT, QUEUED or REFUSE. The tenant must not have an entry of that serial. */
void manager_request(struct owner *owner, struct tenant *tenant,
                     const struct request_message *request);
/* The same for a request that has been made before, and whose entry is still here. */
void manager_request_again(struct owner *owner, struct entry *entry,
                           const struct request_message *request);
/* Gives a holder that serial, mode and terms. Its mode must cover the new one. */
void manager_amend(struct owner *owner, struct entry *entry, uint64_t serial, enum lock_mode mode,
                   const struct terms *terms);
/* Moves a queued entry to the front. */
void manager_promote(struct owner *owner, struct entry *entry);
/* Refuses a queued entry, as there is no memory to look for its deadlocks. */
void manager_crowd_out(struct owner *owner, struct entry *entry);
/* Frees the entry, whether it holds or waits. */
void manager_release(struct owner *owner, struct entry *entry);

void manager_settle(struct owner *owner, struct lock *lock);
/* Settles every queue, after a change in whether the site can grant at all. */
void managers_settle(struct owner *owner);

/* Whether the site owns the key and knows all of its holders. A new era follows when it learns. */
bool manager_knows_holders(const struct owner *owner, struct bytes key);

#endif
