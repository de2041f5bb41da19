#include "ops/listing.h"

#include "core/state.h"
#include "owner/manager.h"

enum {
    /* A slice ends here even if no key has matched. */
    BUCKETS_PER_PAGE = 1024,
    /* A bucket is listed whole, so each of its locks must be small. */
    CLAIMS_PER_LISTED_LOCK = 8,
    HOLDERS_PER_DRAWN_LOCK = 64
};

struct listing {
    const struct site *site;
    const Inspect__Query *query;
    struct draft *draft;
    Inspect__Report *report;
};

static Inspect__Claim *describe_claim(const struct listing *listing, const struct entry *entry)
{
    Inspect__Claim *claim = DRAFT_RECORD(listing->draft, claim);
    claim->party = draft_party(listing->draft, listing->site->cluster.view, &entry->tenant->txn,
                               &entry->tenant->client);
    claim->mode = draft_string(listing->draft, mode_word(entry->mode));
    claim->token = entry->token;
    claim->since_ms = (int64_t)entry->since_wall_ms;
    return claim;
}

static Inspect__Lock *add_lock(const struct listing *listing, const struct lock *lock)
{
    Inspect__Lock *record = DRAFT_RECORD(listing->draft, lock);
    record->key = draft_bytes(listing->draft, lock_key(lock));
    record->waiter_count = lock->has_queue ? lock_queue(lock)->length : 0;
    DRAFT_APPEND(listing->draft, listing->report, locks, record);
    return record;
}

/*
 * Adds up to `most` entries from `entry` on, and always that one, until the room is down to
 * `spare`. Returns the token of the last one added if others follow it, else 0.
 */
static uint64_t add_claims(const struct listing *listing, Inspect__Lock *record,
                           const struct entry *entry, size_t most, int64_t spare)
{
    for (size_t added = 1; entry; entry = entry_after(entry), added++) {
        if (entry->held)
            DRAFT_APPEND(listing->draft, record, holders, describe_claim(listing, entry));
        else
            DRAFT_APPEND(listing->draft, record, waiters, describe_claim(listing, entry));
        if (entry_after(entry) && (added == most || listing->draft->room <= spare))
            return entry->token;
    }
    return 0;
}

static Inspect__Lock *add_held_lock(const struct listing *listing, const struct lock *lock,
                                    size_t holders_max)
{
    Inspect__Lock *record = add_lock(listing, lock);
    record->more_holders =
        add_claims(listing, record, lock_first_holder(lock), holders_max, 0) != 0;
    return record;
}

static void visit_lock(struct table_node *node, void *context)
{
    const struct listing *listing = context;
    const struct lock *lock = CONTAINER_OF(node, struct lock, node);
    if ((listing->query->waiting && !lock->has_queue) ||
        !bytes_start_with(lock_key(lock), field_bytes(listing->query->key)))
        return;
    Inspect__Lock *record = add_held_lock(listing, lock, CLAIMS_PER_LISTED_LOCK);
    add_claims(listing, record, lock_first_waiter(lock), CLAIMS_PER_LISTED_LOCK, 0);
}

void listing_locks(const struct site *site, const Inspect__Query *query, struct draft *draft,
                   Inspect__Report *report)
{
    struct listing listing = {site, query, draft, report};
    size_t buckets = 0;
    report->cursor = query->cursor;
    do {
        report->cursor = table_scan(&site->owner.locks, report->cursor, visit_lock, &listing);
    } while (report->cursor != 0 && draft->room > 0 && ++buckets < BUCKETS_PER_PAGE);
}

/*
 * Tokens rise along a list, so a claim that has left since the last page still marks a place.
 * Tickets come back from clients and may repeat: going on from the last keeps paging finite.
 */
static const struct entry *place_after(const struct entry *first, uint64_t token)
{
    const struct entry *last_equal = NULL, *first_higher = NULL;
    for (const struct entry *entry = first; entry; entry = entry_after(entry)) {
        if (entry->token == token)
            last_equal = entry;
        if (!first_higher && entry->token > token && (entry->held || !entry->first_in_line))
            first_higher = entry;
    }
    return last_equal ? entry_after(last_equal) : first_higher;
}

void listing_claims(const struct site *site, const Inspect__Query *query, struct draft *draft,
                    Inspect__Report *report)
{
    const struct lock *lock =
        query->key.len ? lock_find(&site->owner, field_bytes(query->key)) : NULL;
    if (!lock || (query->waiting && !lock->has_queue))
        return;
    struct listing listing = {site, query, draft, report};
    const struct entry *first = query->waiting ? lock_first_waiter(lock) : lock_first_holder(lock);
    if (query->cursor)
        first = place_after(first, query->cursor);
    report->cursor = add_claims(&listing, add_lock(&listing, lock), first, SIZE_MAX, 0);
}

void listing_queues(const struct site *site, struct draft *draft, Inspect__Report *report)
{
    struct listing listing = {site, NULL, draft, report};
    LIST_EACH(const struct queue, queue, &site->owner.queues, in_list) {
        if (draft->room <= 0)
            return;
        Inspect__Lock *record = add_held_lock(&listing, queue->lock, HOLDERS_PER_DRAWN_LOCK);
        /* One long queue must not crowd out those behind it. */
        int64_t spare = queue->in_list.next == &site->owner.queues ? 0 : draft->room / 2;
        add_claims(&listing, record, lock_first_waiter(queue->lock), SIZE_MAX, spare);
    }
}
