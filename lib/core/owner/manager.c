#include "owner/manager.h"

#include "cluster/grace.h"
#include "cluster/proof.h"
#include "cluster/tokens.h"

bool manager_knows_holders(const struct owner *owner, struct bytes key)
{
    return key.size > 0 && view_owner(owner->cluster->view, key) == owner->runtime->self &&
           !grace_covers(owner->cluster, key);
}

/*
 * Whether an entry that is first in line gets the key now. No holder that we know of conflicts;
 * there is none that we do not know of; the key has not been given to another site behind our
 * back; and there is a token that no earlier run can have used.
 */
static bool may_grant(const struct owner *owner, const struct entry *entry)
{
    const struct cluster *cluster = owner->cluster;
    return !entry_next_holder(entry, NULL) && !grace_covers(cluster, lock_key(entry->lock)) &&
           (proof_is_fresh(cluster) || !runtime_follows(cluster->runtime, "proof-to-grant")) &&
           tokens_available(cluster);
}

/* A claim that is not current is about to be stated again or freed, and is answered then. */
static void tell(struct owner *owner, const struct entry *entry, struct message *message)
{
    if (entry->serial < SERIAL_UNSTATED && entry->tenant->state == TENANT_CURRENT)
        runtime_send(owner->runtime, entry->tenant->txn.home, message);
}

static void grant(struct owner *owner, struct entry *entry)
{
    bool withheld = entry_hold(owner, entry, tokens_take(owner->cluster));
    struct message message = {.kind = MESSAGE_GRANT,
                              .grant = {.claim = entry_claim_id(entry),
                                        .token = entry->token,
                                        .probes_withheld = withheld}};
    tell(owner, entry, &message);
}

static void tell_queued(struct owner *owner, const struct entry *entry)
{
    INVARIANT(!entry->held);
    struct message message = {.kind = MESSAGE_QUEUED,
                              .queued = {.claim = entry_claim_id(entry), .ticket = entry->token}};
    tell(owner, entry, &message);
}

static void refuse(struct owner *owner, struct entry *entry, enum status status, const char *reason)
{
    INVARIANT(!entry->held);
    struct message message = {
        .kind = MESSAGE_REFUSE,
        .refuse = {.claim = entry_claim_id(entry), .status = status, .reason = bytes_of(reason)}};
    tell(owner, entry, &message);
    entry_free(owner, entry);
}

static bool has_promoted_reader(const struct queue *queue)
{
    LIST_EACH(struct entry, entry, &queue->entries, in_list) {
        if (!entry->first_in_line || entry->mode == MODE_SHARED)
            return entry->first_in_line;
    }
    return false;
}

/* A ticket from before a restart or a move brings its waiter back to where it stood. */
static void enqueue(struct owner *owner, struct entry *entry, uint64_t old_ticket)
{
    const struct lock *lock = entry->lock;
    bool has_old_ticket = old_ticket != 0 && grace_covers(owner->cluster, lock_key(lock));
    /* Only while grants have stopped can a promoted reader be passed, and need promoting again. */
    if (has_old_ticket || (entry->first_in_line && lock->queue && has_promoted_reader(lock->queue)))
        runtime_disturb(owner->runtime);
    entry_enqueue(owner, entry, has_old_ticket ? old_ticket : tokens_take_ticket(owner->cluster),
                  has_old_ticket);
}

static void serve_queue(struct owner *owner, struct lock *lock)
{
    struct entry *head;
    while (lock->queue && (head = LIST_HEAD_ITEM(&lock->queue->entries, struct entry, in_list)) &&
           may_grant(owner, head)) {
        entry_detach(owner, head, true);
        grant(owner, head);
    }
}

void manager_settle(struct owner *owner, struct lock *lock)
{
    serve_queue(owner, lock);
    if (lock->queue && lock->queue->length > 0)
        CALL_HOOK(owner->runtime, lock_settled, lock);
    else
        lock_tidy(owner, lock);
}

/* A try is kept for a moment if only the site itself stands in its way. Otherwise it is busy. */
static bool is_failed_try(const struct owner *owner, const struct entry *entry)
{
    return entry->is_try && (entry_next_holder(entry, NULL) || may_grant(owner, entry));
}

/* Refuses an entry that cannot be granted now, if it should not wait either. */
static bool refuse_hopeless(struct owner *owner, struct entry *entry)
{
    if (tokens_have_run_dry(owner->cluster))
        refuse(owner, entry, STATUS_UNAVAILABLE, owner->cluster->tokens.failure.text);
    else if (is_failed_try(owner, entry))
        refuse(owner, entry, STATUS_BUSY, "");
    else
        return false;
    return true;
}

static void note_wishes(struct entry *entry, const struct request_message *request)
{
    entry->bare = request->is_bare;
    entry->is_try = request->is_try;
    entry->first_in_line |= request->is_upgrade;
}

void manager_request(struct owner *owner, struct tenant *tenant,
                     const struct request_message *request)
{
    struct runtime *runtime = owner->runtime;
    struct lock *lock = lock_obtain(owner, request->key);
    struct entry *entry = entry_create(owner, tenant, lock, request->claim.serial, request->mode);
    note_wishes(entry, request);

    /* The home at this site has checked the limit before it asked. */
    if (tenant->txn.home != runtime->self &&
        runtime_memory_bytes(runtime) > runtime->config.limits.memory_bytes) {
        refuse(owner, entry, STATUS_LIMIT, "it has reached its memory limit");
    } else if ((!lock->queue || entry->first_in_line) && may_grant(owner, entry)) {
        grant(owner, entry);
    } else if (!refuse_hopeless(owner, entry)) {
        enqueue(owner, entry, request->ticket);
        tell_queued(owner, entry);
        if (runtime->driver.contended)
            runtime->driver.contended(runtime->driver.context, request->key);
        CALL_HOOK(runtime, entry_queued, entry);
    }
    manager_settle(owner, lock);
}

void manager_request_again(struct owner *owner, struct entry *entry,
                           const struct request_message *request)
{
    struct lock *lock = entry->lock;
    INVARIANT(entry->serial == request->claim.serial);
    note_wishes(entry, request);
    /* Nobody saw that grant, or it was given back. Either way the new one needs a new token. */
    if (entry->held) {
        entry_detach(owner, entry, false);
        entry->first_in_line = true;
        enqueue(owner, entry, 0);
    }
    serve_queue(owner, lock);
    if (!entry->held && is_failed_try(owner, entry))
        refuse(owner, entry, STATUS_BUSY, "");
    else if (!entry->held)
        tell_queued(owner, entry);
    manager_settle(owner, lock);
}

void manager_promote(struct owner *owner, struct entry *entry)
{
    INVARIANT(!entry->held && list_linked(&entry->in_list));
    CALL_HOOK(owner->runtime, entry_promoting, entry);
    list_remove(&entry->in_list);
    list_insert_after(&entry->lock->queue->entries, &entry->in_list);
    entry->first_in_line = true;
    manager_settle(owner, entry->lock);
}

void manager_release(struct owner *owner, struct entry *entry)
{
    struct lock *lock = entry->lock;
    entry_free(owner, entry);
    manager_settle(owner, lock);
}

void managers_settle(struct owner *owner)
{
    LIST_EACH_SAFE(struct queue, queue, &owner->queues, in_list) {
        struct lock *lock = queue->lock;
        serve_queue(owner, lock);
        LIST_EACH_SAFE(struct entry, entry, &queue->entries, in_list)
            refuse_hopeless(owner, entry);
        manager_settle(owner, lock);
    }
}
