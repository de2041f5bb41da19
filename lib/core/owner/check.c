/* The owner's invariants, as README.md numbers them. */
#include "owner/owner.h"

#include "cluster/grace.h"
#include "cluster/lease.h"
#include "cluster/proof.h"
#include "cluster/tokens.h"
#include "owner/annex.h"

struct audit {
    const struct owner *owner;
    const char *broken;
    size_t held, waiting, queues, entries, tenants, novel_waiters;
};

static void expect(struct audit *audit, bool holds, const char *otherwise)
{
    if (!holds && !audit->broken)
        audit->broken = otherwise;
}

static void check_entry(struct audit *audit, const struct lock *lock, const struct entry *entry,
                        bool held)
{
    const struct tenant *tenant = entry->tenant;
    const struct ledger *ledger = entry_is_stated(entry) ? &tenant->entries : &tenant->unstated;
    expect(audit, entry->lock == lock && entry->held == held, "O3: an entry is on the wrong list");
    expect(audit, ledger_find(ledger, entry->serial) == entry, "O3: a tenant lacks its entry");
}

static void check_queue(struct audit *audit, const struct lock *lock)
{
    const struct cluster *cluster = audit->owner->cluster;
    const struct queue *queue = lock_queue(lock);
    size_t length = 0;
    uint32_t by_mode[MODE_COUNT] = {0}, first_by_mode[MODE_COUNT] = {0};
    uint32_t limit = lock_limit(audit->owner, lock);
    bool can_grant = !grace_covers(cluster, lock_key(lock)) && proof_is_fresh(cluster) &&
                     tokens_available(cluster) &&
                     !(list_linked(&queue->in_unserved) && timer_is_set(&audit->owner->serving));
    LIST_EACH(struct entry, entry, &queue->entries, in_list) {
        check_entry(audit, lock, entry, false);
        length++;
        by_mode[entry->mode]++;
        first_by_mode[entry->mode] += entry->first_in_line;
        audit->novel_waiters += lock->is_novel && !entry->bare;
        expect(audit,
               (length > 1 && !entry->first_in_line) || !can_grant ||
                   entry_next_holder(entry, NULL) || lock_is_full(audit->owner, lock),
               "O5: one that is first in a queue could be granted");
        expect(audit, !lock_first_holder(lock) || entry_limit(audit->owner, entry) == limit,
               "O8: a waiter wants another kind of lock than is held");
    }
    expect(audit,
           length > 0 && length == queue->length &&
               memcmp(by_mode, queue->by_mode, sizeof by_mode) == 0 &&
               memcmp(first_by_mode, queue->first_by_mode, sizeof by_mode) == 0,
           "O2: a queue is empty or miscounted");
    audit->waiting += length;
    audit->queues++;
}

static void check_lock(struct table_node *node, void *context)
{
    struct audit *audit = context;
    const struct owner *owner = audit->owner;
    const struct lock *lock = CONTAINER_OF(node, struct lock, node);
    const struct entry *first = lock_first_holder(lock);
    const struct entry *before = NULL;
    mode_set first_modes = 0;
    expect(audit, first || lock->has_queue, "O2: a lock has no entry");
    expect(audit,
           view_owner(owner->cluster->view, lock_key(lock)) == owner->runtime->self ||
               (owner->shedding && !lock->has_queue),
           "O4: a lock is on another site's key");
    for (const struct entry *holder = first; holder; holder = entry_after(holder)) {
        check_entry(audit, lock, holder, true);
        expect(audit,
               holder->tenant == first->tenant || !(mode_conflicts(holder->mode) & first_modes),
               "O1: two holders conflict");
        expect(audit,
               !before || mode_covers(before->mode, holder->mode) ||
                   before->tenant == holder->tenant,
               "O1: the holders are out of order");
        expect(audit, entry_limit(owner, holder) == lock_limit(owner, lock),
               "O8: the holders disagree on the kind of lock");
        first_modes |= holder->tenant == first->tenant ? mode_bit(holder->mode) : 0;
        before = holder;
        audit->held++;
    }
    if (lock->has_queue)
        check_queue(audit, lock);
}

static void count_tenant(struct audit *audit, const struct tenant *tenant, bool is_in_place)
{
    bool is_ending = tenant->state == TENANT_ENDING;
    expect(audit, is_in_place && (tenant_find(audit->owner, &tenant->txn) != tenant) == is_ending,
           "O6: a tenant is not where its state says");
    audit->entries += tenant->entries.count + tenant->unstated.count;
    audit->tenants += !is_ending;
}

static void expect_expiry_by(struct audit *audit, int64_t end_us)
{
    const struct timer *expiry = &audit->owner->expiry;
    expect(audit, timer_is_set(expiry) && expiry->at_us <= end_us,
           "O7: a tenant would outlive its lease");
}

static void check_tenants(struct audit *audit)
{
    const struct owner *owner = audit->owner;
    for (site_id home = 0; home < owner->cluster->view->count; home++) {
        LIST_EACH(struct tenant, tenant, &owner->tenants_of[home], in_list) {
            count_tenant(audit, tenant,
                         tenant->state <= TENANT_SUSPECT && tenant->txn.home == home);
            if (home != owner->runtime->self)
                expect_expiry_by(audit, lease_expiry_us(owner->cluster, home));
        }
    }
    LIST_EACH(struct tenant, tenant, &owner->orphans, in_list) {
        count_tenant(audit, tenant, tenant->state == TENANT_ORPHANED);
        expect_expiry_by(audit, tenant->orphaned_until_us);
    }
    LIST_EACH(struct tenant, tenant, &owner->ending, in_list)
        count_tenant(audit, tenant, tenant->state == TENANT_ENDING && timer_is_set(&owner->chores));
}

const char *owner_check(const struct owner *owner)
{
    struct audit audit = {.owner = owner};
    uint64_t cursor = 0;
    do
        cursor = table_scan(&owner->locks, cursor, check_lock, &audit);
    while (cursor != 0);
    check_tenants(&audit);
    LIST_EACH(struct queue, queue, &owner->queues, in_list)
        audit.queues--;
    expect(&audit,
           audit.held == owner->held_count && audit.waiting == owner->waiting_count &&
               audit.queues == 0 && audit.novel_waiters == owner->novel_waiters,
           "O2: the holders, waiters or queues are miscounted");
    expect(&audit, audit.entries == audit.held + audit.waiting, "O3: an entry is on no lock");
    expect(&audit, audit.tenants == owner->tenants.count, "O6: a tenant is on no list");
    return audit.broken;
}
