#include "owner/annex.h"

#include "runtime/aside.h"

enum {
    WORD_BITS = 64
};

/* Made for the first holder that needs it, and freed with the lock. */
struct annex {
    struct aside aside;
    uint32_t limit, taken;
    uint64_t slots[SLOTS_MAX / WORD_BITS + 1]; /* bit n - 1 is set while slot n is held */
    struct list listeners[MODE_COUNT];         /* riders of holders, by their mode */
};

static struct annex *find_annex(const struct owner *owner, const struct lock *lock)
{
    return lock->has_annex ? aside_of(owner->runtime, lock) : NULL;
}

static struct annex *obtain_annex(struct owner *owner, struct lock *lock)
{
    struct annex *annex = find_annex(owner, lock);
    if (annex)
        return annex;
    annex = aside_add(owner->runtime, lock, sizeof *annex);
    for (size_t mode = 0; mode < MODE_COUNT; mode++)
        list_init(&annex->listeners[mode]);
    lock->has_annex = true;
    return annex;
}

static struct rider *rider_of(const struct owner *owner, const struct entry *entry)
{
    return aside_of(owner->runtime, entry);
}

const struct terms *entry_terms(const struct owner *owner, const struct entry *entry)
{
    return entry->has_terms ? &rider_of(owner, entry)->terms : NULL;
}

void entry_set_terms(struct owner *owner, struct entry *entry, const struct terms *terms)
{
    entry->has_terms = rider_set(owner->runtime, entry, entry->has_terms, terms);
}

uint32_t entry_limit(const struct owner *owner, const struct entry *entry)
{
    return entry->mode == MODE_SLOT ? entry_terms(owner, entry)->limit : 0;
}

uint32_t lock_limit(const struct owner *owner, const struct lock *lock)
{
    const struct entry *first = lock_first_holder(lock);
    if (!first)
        first = lock_first_waiter(lock);
    return first ? entry_limit(owner, first) : 0;
}

bool lock_is_full(const struct owner *owner, const struct lock *lock)
{
    const struct annex *annex = find_annex(owner, lock);
    return annex && annex->taken > 0 && annex->taken == annex->limit;
}

static bool is_taken(const struct annex *annex, uint32_t slot)
{
    return annex->slots[(slot - 1) / WORD_BITS] >> (slot - 1) % WORD_BITS & 1;
}

static void flip(struct annex *annex, uint32_t slot)
{
    annex->slots[(slot - 1) / WORD_BITS] ^= UINT64_C(1) << (slot - 1) % WORD_BITS;
}

static uint32_t lowest_free_slot(const struct annex *annex)
{
    uint32_t word = 0;
    while (annex->slots[word] == UINT64_MAX)
        word++;
    return word * WORD_BITS + (uint32_t)__builtin_ctzll(~annex->slots[word]) + 1;
}

struct entry *lock_slot_holder(const struct owner *owner, const struct lock *lock, uint32_t slot)
{
    const struct annex *annex = find_annex(owner, lock);
    if (!annex || !is_taken(annex, slot))
        return NULL;
    struct entry *holder = lock_first_holder(lock);
    while (entry_terms(owner, holder)->slot != slot)
        holder = entry_after(holder);
    return holder;
}

void annex_add_holder(struct owner *owner, struct entry *entry)
{
    if (entry->mode != MODE_SLOT)
        return;
    struct annex *annex = obtain_annex(owner, entry->lock);
    struct terms *terms = &rider_of(owner, entry)->terms;
    if (terms->slot == 0)
        terms->slot = lowest_free_slot(annex);
    INVARIANT(annex->taken == 0 || annex->limit == terms->limit);
    INVARIANT(terms->slot <= terms->limit && !is_taken(annex, terms->slot));
    flip(annex, terms->slot);
    annex->limit = terms->limit;
    annex->taken++;
}

void annex_remove_holder(struct owner *owner, struct entry *entry)
{
    struct rider *rider = rider_of(owner, entry);
    list_remove(&rider->in_list);
    if (entry->mode != MODE_SLOT)
        return;
    struct annex *annex = find_annex(owner, entry->lock);
    flip(annex, rider->terms.slot);
    annex->taken--;
    rider->terms.slot = 0;
}

/* Any holder of a semaphore can end the wait for a slot. */
static mode_set modes_kept_waiting_by(enum lock_mode mode)
{
    return mode == MODE_SLOT ? mode_bit(MODE_SLOT) : mode_conflicts(mode);
}

/* Only one waiter can be the holder's own transaction, and that is an upgrade, at the front. */
static bool blocks_a_waiter(const struct entry *holder)
{
    const struct queue *queue = lock_queue(holder->lock);
    mode_set blocked = modes_kept_waiting_by(holder->mode);
    size_t count = 0;
    for (enum lock_mode mode = 0; queue && mode < MODE_COUNT; mode++)
        count += blocked & mode_bit(mode) ? queue->by_mode[mode] : 0;
    if (count != 1)
        return count > 1;
    LIST_EACH(struct entry, entry, &queue->entries, in_list) {
        if (!entry->first_in_line)
            break;
        if (blocked & mode_bit(entry->mode))
            return entry->tenant != holder->tenant;
    }
    return true;
}

/* A notice that cannot be sent now is not lost: the holder listens anew when it is restated. */
static void tell_wanted(struct owner *owner, const struct entry *holder)
{
    struct message message = {.kind = MESSAGE_WANTED, .wanted.claim = entry_claim_id(holder)};
    entry_tell(owner, holder, &message);
}

void annex_listen(struct owner *owner, struct entry *holder)
{
    struct rider *rider = holder->has_terms ? rider_of(owner, holder) : NULL;
    if (!rider || !rider->terms.tell_wanted)
        return;
    const struct hooks *hooks = &owner->runtime->hooks;
    list_remove(&rider->in_list);
    if (blocks_a_waiter(holder) ||
        (hooks->strategy->is_wanted && hooks->strategy->is_wanted(hooks->detection, holder)))
        tell_wanted(owner, holder);
    else
        list_append(&obtain_annex(owner, holder->lock)->listeners[holder->mode], &rider->in_list);
}

void annex_tell_wanted(struct owner *owner, struct lock *lock, const struct txn *txn,
                       enum lock_mode mode)
{
    struct annex *annex = find_annex(owner, lock);
    for (enum lock_mode held = 0; annex && held < MODE_COUNT; held++) {
        if (!(modes_kept_waiting_by(held) & mode_bit(mode)))
            continue;
        LIST_EACH_SAFE(struct rider, rider, &annex->listeners[held], in_list) {
            const struct entry *holder = rider->aside.subject;
            if (holder->tenant->txn.session == txn->session)
                continue;
            list_remove(&rider->in_list);
            tell_wanted(owner, holder);
        }
    }
}
