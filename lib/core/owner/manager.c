#include "owner/manager.h"

#include "cluster/grace.h"
#include "cluster/proof.h"
#include "cluster/tokens.h"
#include "owner/annex.h"
#include "owner/follow.h"
#include "owner/roll.h"

bool manager_knows_holders(const struct owner *owner, struct bytes key)
{
    return key.size > 0 && view_owner(owner->cluster->view, key) == owner->runtime->self &&
           !grace_covers(owner->cluster, key);
}

/* Whether a holder conflicts with the entry or, in a semaphore, holds the last slot. */
static bool is_kept_out(const struct owner *owner, const struct entry *entry)
{
    return entry_next_holder(entry, NULL) ||
           (entry->mode == MODE_SLOT && lock_is_full(owner, entry->lock));
}

/*
 * Whether an entry that is first in line gets the key now. No holder that we know of conflicts;
 * there is none that we do not know of; the key has not been given to another site behind our
 * back; and there is a token that no earlier run can have used.
 */
static bool may_grant(const struct owner *owner, const struct entry *entry)
{
    const struct cluster *cluster = owner->cluster;
    return !is_kept_out(owner, entry) && !grace_covers(cluster, lock_key(entry->lock)) &&
           (proof_is_fresh(cluster) || !runtime_follows(cluster->runtime, "proof-to-grant")) &&
           tokens_available(cluster);
}

static void grant(struct owner *owner, struct entry *entry)
{
    owner->runtime->stats.steps++;
    bool withheld = entry_hold(owner, entry, tokens_take(owner->cluster));
    struct message message = {.kind = MESSAGE_GRANT,
                              .grant = {.claim = entry_claim_id(entry),
                                        .token = entry->token,
                                        .probes_withheld = withheld}};
    if (entry->mode == MODE_SLOT)
        message.grant.slot = entry_terms(owner, entry)->slot;
    entry_tell(owner, entry, &message);
    if (entry->has_terms)
        annex_listen(owner, entry);
}

static void tell_queued(struct owner *owner, const struct entry *entry)
{
    INVARIANT(!entry->held);
    struct message message = {.kind = MESSAGE_QUEUED,
                              .queued = {.claim = entry_claim_id(entry), .ticket = entry->token}};
    entry_tell(owner, entry, &message);
}

static void refuse(struct owner *owner, struct entry *entry, enum status status,
                   struct bytes reason)
{
    INVARIANT(!entry->held);
    struct message message = {
        .kind = MESSAGE_REFUSE,
        .refuse = {.claim = entry_claim_id(entry), .status = status, .reason = reason}};
    owner->runtime->stats.steps++;
    entry_tell(owner, entry, &message);
    entry_free(owner, entry);
}

static void refuse_as_busy(struct owner *owner, struct entry *entry)
{
    refuse(owner, entry, STATUS_BUSY, roll_name_one(owner, entry->lock, &entry->tenant->txn));
}

/* While a key is held, it is either a semaphore of one size or no semaphore. */
static bool is_misfit(const struct owner *owner, const struct entry *entry)
{
    const struct lock *lock = entry->lock;
    return lock->is_novel && lock_first_holder(lock) &&
           entry_limit(owner, entry) != lock_limit(owner, lock);
}

static void refuse_misfit(struct owner *owner, struct entry *entry)
{
    struct error reason;
    limit_describe(lock_limit(owner, entry->lock), &reason);
    refuse(owner, entry, STATUS_INVALID, bytes_of(reason.text));
}

/* Requests that came while nobody was known to hold the key could not be judged then. */
static void refuse_misfits(struct owner *owner, struct lock *lock)
{
    if (!lock_queue(lock)->is_mixed || !lock_first_holder(lock))
        return;
    lock_queue(lock)->is_mixed = false;
    LIST_EACH_SAFE(struct entry, entry, &lock_queue(lock)->entries, in_list) {
        if (is_misfit(owner, entry))
            refuse_misfit(owner, entry);
    }
}

/*
 * A run that has lost its state file gives low tickets until it learns how far the last one went.
 * Those who hold them came later than any waiter of that run, so they get new ones.
 */
static void make_way(struct owner *owner, struct queue *queue, uint64_t old_ticket)
{
    uint64_t first = queue ? queue->own_tickets_from : 0;
    if (first == 0 || first > old_ticket || !tokens_have_passed_over(owner->cluster, old_ticket) ||
        !runtime_follows(owner->runtime, "make-way"))
        return;
    queue->own_tickets_from = owner->cluster->tokens.last + 1;
    LIST_EACH(struct entry, entry, &queue->entries, in_list) {
        if (entry->token >= first) {
            entry->token = tokens_take_ticket(owner->cluster);
            tell_queued(owner, entry);
        }
    }
}

/* A ticket from before a restart or a move brings its waiter back to where it stood. */
static void enqueue(struct owner *owner, struct entry *entry, uint64_t old_ticket)
{
    const struct lock *lock = entry->lock;
    bool has_old_ticket = old_ticket != 0 && grace_honours_tickets(owner->cluster);
    /* Whoever comes after it must get a higher one, also if our state file has been lost. */
    if (has_old_ticket) {
        tokens_meet(owner->cluster, old_ticket);
        make_way(owner, lock_queue(lock), old_ticket);
    }
    /* Only while grants have stopped can a promoted reader be passed, and need promoting again. */
    if (has_old_ticket || (entry->first_in_line && lock->has_queue && !lock->is_novel &&
                           lock_queue(lock)->first_by_mode[MODE_SHARED] > 0))
        runtime_disturb(owner->runtime);
    entry_enqueue(owner, entry, has_old_ticket ? old_ticket : tokens_take_ticket(owner->cluster),
                  has_old_ticket);
}

/* The modes that two transactions' holds conflict with, so that no upgrade can have them either. */
static mode_set modes_barred(const struct lock *lock)
{
    const struct entry *first = lock_first_holder(lock);
    EACH_HOLDER(holder, lock) {
        if (holder->tenant != first->tenant)
            return mode_conflicts(holder->mode);
    }
    return 0;
}

/*
 * Those first in line do not wait for each other. If they did, an upgrade could stand behind a
 * waiter that its own earlier claim blocks. The walk ends as soon as no more of them can fit.
 */
static void serve_first_in_line(struct owner *owner, struct queue *queue, uint64_t slice_end)
{
    mode_set barred = modes_barred(queue->lock);
    LIST_EACH_SAFE(struct entry, entry, &queue->entries, in_list) {
        if (!entry->first_in_line || !(queue_first_modes(queue) & ~barred))
            break;
        if (is_kept_out(owner, entry))
            continue;
        if (!may_grant(owner, entry) || queue->is_mixed || owner->runtime->stats.steps >= slice_end)
            return; /* it stays loosened until the site can go on */
        entry_detach(owner, entry, true);
        grant(owner, entry);
        barred |= mode_conflicts(entry->mode);
    }
    queue->is_loosened = false;
}

static void serve_later(struct owner *owner, struct queue *queue)
{
    if (!list_linked(&queue->in_unserved))
        list_append(&owner->unserved, &queue->in_unserved);
    runtime_soon(owner->runtime, &owner->serving);
}

static void serve_queue(struct owner *owner, struct lock *lock)
{
    struct queue *queue = lock_queue(lock);
    if (queue && queue->is_unsorted && !grace_covers(owner->cluster, lock_key(lock)))
        queue_sort(owner, queue);
    uint64_t slice_end = runtime_slice_end(owner->runtime);
    while (queue) {
        refuse_misfits(owner, lock);
        if (queue->is_loosened)
            serve_first_in_line(owner, queue, slice_end);
        if (owner->runtime->stats.steps >= slice_end) {
            serve_later(owner, queue);
            return;
        }
        struct entry *head = LIST_HEAD_ITEM(&queue->entries, struct entry, in_list);
        if (!head || !may_grant(owner, head))
            return;
        entry_detach(owner, head, true);
        grant(owner, head);
    }
}

void manager_settle(struct owner *owner, struct lock *lock)
{
    serve_queue(owner, lock);
    if (lock->has_queue && lock_queue(lock)->length > 0)
        LOCK_HOOK(owner, lock, lock_settled, lock);
    else
        lock_tidy(owner, lock);
}

/* A try is kept for a moment if only the site itself stands in its way. Otherwise it is busy. */
static bool is_failed_try(const struct owner *owner, const struct entry *entry)
{
    return entry->is_try && (is_kept_out(owner, entry) || may_grant(owner, entry));
}

/* Only the backstop sees a cycle through a novel lock, and it cannot run beside an old site. */
static bool would_wait_unseen(const struct owner *owner, const struct entry *entry)
{
    return entry->lock->is_novel && !entry->bare && !entry->is_try &&
           strategy_detects(owner->runtime->config.strategy) &&
           cluster_has_old_member(owner->cluster) &&
           runtime_follows(owner->runtime, "refuse-unseen");
}

/* Refuses an entry that cannot be granted now, if it should not wait either. */
static bool refuse_hopeless(struct owner *owner, struct entry *entry)
{
    if (tokens_have_run_dry(owner->cluster))
        refuse(owner, entry, STATUS_UNAVAILABLE, bytes_of(owner->cluster->tokens.failure.text));
    else if (is_failed_try(owner, entry))
        refuse_as_busy(owner, entry);
    else if (would_wait_unseen(owner, entry))
        refuse(owner, entry, STATUS_UNAVAILABLE,
               bytes_of("a site is too old to find deadlocks through the way it is locked"));
    else
        return false;
    return true;
}

/* A waiter with a ticket is only coming back to its place. */
static bool lacks_room_to_wait(const struct runtime *runtime, const struct request_message *request)
{
    return !request->is_try && request->ticket == 0 && runtime_lacks_room_for_waits(runtime);
}

static void refuse_for_room(struct owner *owner, struct entry *entry)
{
    refuse(owner, entry, STATUS_LIMIT,
           bytes_of("so many are waiting that a site has reached its memory limit"));
}

static void note_wishes(struct entry *entry, const struct request_message *request)
{
    entry->bare = request->is_bare;
    entry->is_try = request->is_try;
    entry->tenant->spare = request->spare;
    entry->first_in_line |= request->is_upgrade;
}

/*
 * A home that has just started may not have met the old site. The request must not even get an
 * entry, which would hide the lock from the only strategy that all the sites can run.
 */
static bool refuse_if_too_new(struct owner *owner, const struct tenant *tenant,
                              const struct request_message *request)
{
    site_id old = mode_is_basic(request->mode) ? SITE_NONE : cluster_old_member(owner->cluster);
    if (old == SITE_NONE)
        return false;
    struct error reason;
    error_set(&reason, "cannot be locked in this way: site %s is too old",
              cluster_site_name(owner->cluster, old));
    struct message message = {.kind = MESSAGE_REFUSE,
                              .refuse = {.claim = request->claim,
                                         .status = STATUS_INVALID,
                                         .reason = bytes_of(reason.text)}};
    runtime_send(owner->runtime, tenant->txn.home, &message);
    return true;
}

void manager_request(struct owner *owner, struct tenant *tenant,
                     const struct request_message *request)
{
    struct runtime *runtime = owner->runtime;
    if (refuse_if_too_new(owner, tenant, request))
        return;
    struct lock *lock = lock_obtain(owner, request->key);
    struct entry *entry = entry_create(owner, tenant, lock, request->claim.serial, request->mode);
    note_wishes(entry, request);
    if (request->terms)
        entry_set_terms(owner, entry, request->terms);

    /* The home at this site has checked the limit before it asked. */
    if (tenant->txn.home != runtime->self &&
        runtime_committed_bytes(runtime) > runtime->config.limits.memory_bytes) {
        refuse(owner, entry, STATUS_LIMIT, bytes_of("it has reached its memory limit"));
    } else if (is_misfit(owner, entry)) {
        refuse_misfit(owner, entry);
    } else if ((!lock->has_queue || entry->first_in_line) && may_grant(owner, entry)) {
        grant(owner, entry);
    } else if (lacks_room_to_wait(runtime, request)) {
        refuse_for_room(owner, entry);
    } else if (!refuse_hopeless(owner, entry)) {
        enqueue(owner, entry, request->ticket);
        tell_queued(owner, entry);
        if (runtime->driver.contended)
            runtime->driver.contended(runtime->driver.context, request->key);
        if (lock->has_annex && !entry->is_try)
            annex_tell_wanted(owner, lock, &tenant->txn, entry->mode);
        LOCK_HOOK(owner, lock, entry_queued, entry);
    }
    manager_settle(owner, lock);
}

void manager_request_again(struct owner *owner, struct entry *entry,
                           const struct request_message *request)
{
    struct lock *lock = entry->lock;
    struct tenant *tenant = entry->tenant;
    INVARIANT(entry->serial == request->claim.serial);
    if (entry->held) {
        /* Nobody saw that grant, or it was given back. Either way the new one needs a new token. */
        entry_detach(owner, entry, false);
        note_wishes(entry, request);
        entry->first_in_line = true;
        enqueue(owner, entry, 0);
    } else {
        owner->novel_waiters += lock->is_novel ? entry->bare - request->is_bare : 0;
        if (request->is_upgrade && !entry->first_in_line)
            entry_put_first(owner, entry);
        note_wishes(entry, request);
    }
    entry_set_terms(owner, entry, request->terms);
    CALL_HOOK(owner->runtime, entry_restated, entry);
    serve_queue(owner, lock);
    entry = ledger_find(&tenant->entries, request->claim.serial); /* it may have been a misfit */
    if (entry && !entry->held && is_failed_try(owner, entry)) {
        refuse_as_busy(owner, entry);
    } else if (entry && !entry->held) {
        tell_queued(owner, entry);
        if (!entry->is_try)
            annex_tell_wanted(owner, lock, &tenant->txn, entry->mode);
    }
    manager_settle(owner, lock);
}

void manager_amend(struct owner *owner, struct entry *entry, uint64_t serial, enum lock_mode mode,
                   const struct terms *terms)
{
    const struct terms *old = entry_terms(owner, entry);
    struct terms amended = terms ? *terms : (struct terms){0};
    amended.limit = old ? old->limit : 0;
    amended.slot = old ? old->slot : 0;
    entry_set_terms(owner, entry, &amended);
    if (mode != entry->mode)
        entry_lower(owner, entry, serial, mode);
    else if (owner->feeds.count > 0)
        follow_note_change(owner, lock_key(entry->lock));
    annex_listen(owner, entry);
    manager_settle(owner, entry->lock);
}

void manager_promote(struct owner *owner, struct entry *entry)
{
    INVARIANT(!entry->held && list_linked(&entry->in_list));
    LOCK_HOOK(owner, entry->lock, entry_promoting, entry);
    entry_put_first(owner, entry);
    manager_settle(owner, entry->lock);
}

void manager_crowd_out(struct owner *owner, struct entry *entry)
{
    struct lock *lock = entry->lock;
    refuse_for_room(owner, entry);
    manager_settle(owner, lock);
}

void manager_release(struct owner *owner, struct entry *entry)
{
    struct lock *lock = entry->lock;
    entry_free(owner, entry);
    manager_settle(owner, lock);
}

/* Only once a queue has been served can a try in it be known to have failed. */
static void review_queue(struct owner *owner, struct queue *queue)
{
    uint64_t slice_end = runtime_slice_end(owner->runtime);
    LIST_EACH_SAFE(struct entry, entry, &queue->entries, in_list) {
        if (refuse_hopeless(owner, entry) && owner->runtime->stats.steps >= slice_end) {
            serve_later(owner, queue);
            return;
        }
    }
    queue->needs_review = false;
}

static void serve_slice(struct owner *owner)
{
    uint64_t *steps = &owner->runtime->stats.steps, slice_end = runtime_slice_end(owner->runtime);
    struct queue *queue;
    while (*steps < slice_end &&
           (queue = LIST_HEAD_ITEM(&owner->unserved, struct queue, in_unserved))) {
        ++*steps;
        list_remove(&queue->in_unserved);
        serve_queue(owner, queue->lock);
        if (queue->needs_review && !list_linked(&queue->in_unserved))
            review_queue(owner, queue);
        manager_settle(owner, queue->lock);
    }
    if (!list_empty(&owner->unserved))
        runtime_soon(owner->runtime, &owner->serving);
}

static void on_serving(struct timer *timer, void *context)
{
    (void)context;
    serve_slice(CONTAINER_OF(timer, struct owner, serving));
}

void managers_settle(struct owner *owner)
{
    LIST_EACH(struct queue, queue, &owner->queues, in_list) {
        queue->needs_review = true;
        if (!list_linked(&queue->in_unserved))
            list_append(&owner->unserved, &queue->in_unserved);
    }
    serve_slice(owner);
}

void managers_init(struct owner *owner)
{
    list_init(&owner->unserved);
    owner->serving.fire = on_serving;
}
