#include "owner/follow.h"

#include "cluster/grace.h"
#include "cluster/proof.h"
#include "owner/annex.h"
#include "owner/roll.h"

enum {
    /* With more holders than this, changes are gathered, or each would cost a walk over all. */
    EVERY_CHANGE_HOLDERS_MAX = 64,
    HISTORY_ROLLS_MAX = 256,
    HISTORY_BYTES_MAX = 256 << 10,
    /* Rolls are taken and sent in bursts of at most this, and on average at this rate. */
    BURST_BYTES = 256 << 10,
    BYTES_PER_US = 20
};

/* A key that is being asked about. */
struct watch {
    struct table_node node;
    struct list in_list, in_changed; /* the owner's two lists */
    struct owner *owner;
    struct list followers;
    struct list history; /* struct kept_roll, the oldest first */
    size_t roll_count, roll_bytes;
    uint16_t turn;
    bool is_stale;    /* the newest roll, if any, may not be true */
    bool has_backlog; /* some followers have not been looked at since it was taken */
    int64_t rests_until_us, lingers_until_us;
    struct timer timer;
    size_t key_size;
    char key[];
};

struct follower {
    struct table_node node;
    struct list in_watch, in_list;
    struct watch *watch;
    struct who_message who; /* without its key */
};

static struct bytes watch_key(const struct watch *watch)
{
    return (struct bytes){watch->key, watch->key_size};
}

static uint64_t hash_watch(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(watch_key(CONTAINER_OF(node, struct watch, node)), seed);
}

static uint64_t hash_follower(const struct table_node *node, uint64_t seed)
{
    return hash_number(CONTAINER_OF(node, struct follower, node)->who.txn.session ^ seed);
}

void follow_init(struct owner *owner)
{
    struct runtime *runtime = owner->runtime;
    table_init(&owner->watches, &runtime->pool, hash_watch, runtime->config.table_seed);
    table_init(&owner->followers, &runtime->pool, hash_follower, runtime->config.table_seed);
    list_init(&owner->all_watches);
    list_init(&owner->changed_watches);
    list_init(&owner->all_followers);
}

static struct watch *find_watch(const struct owner *owner, struct bytes key)
{
    struct table_node *node = table_chain(&owner->watches, hash_bytes(key, owner->watches.seed));
    while (node && !bytes_equal(watch_key(CONTAINER_OF(node, struct watch, node)), key))
        node = node->next;
    return node ? CONTAINER_OF(node, struct watch, node) : NULL;
}

static void look_again(struct watch *watch)
{
    if (!list_linked(&watch->in_changed))
        list_append(&watch->owner->changed_watches, &watch->in_changed);
}

static void on_timer(struct timer *timer, void *context)
{
    (void)context;
    look_again(CONTAINER_OF(timer, struct watch, timer));
}

static struct watch *obtain_watch(struct owner *owner, struct bytes key)
{
    struct watch *watch = find_watch(owner, key);
    if (watch)
        return watch;
    watch = pool_alloc(&owner->runtime->pool, sizeof *watch + key.size);
    *watch = (struct watch){
        .owner = owner, .is_stale = true, .timer.fire = on_timer, .key_size = key.size};
    memcpy(watch->key, key.data, key.size);
    list_init(&watch->followers);
    list_init(&watch->history);
    list_append(&owner->all_watches, &watch->in_list);
    table_insert(&owner->watches, &watch->node);
    return watch;
}

static void drop_oldest_roll(struct watch *watch)
{
    struct kept_roll *oldest = LIST_HEAD_ITEM(&watch->history, struct kept_roll, in_list);
    list_remove(&oldest->in_list);
    watch->roll_count--;
    watch->roll_bytes -= oldest->size;
    pool_free(&watch->owner->runtime->pool, oldest, oldest->size);
}

static void free_watch(struct watch *watch)
{
    struct runtime *runtime = watch->owner->runtime;
    while (watch->roll_count > 0)
        drop_oldest_roll(watch);
    timers_cancel(&runtime->timers, &watch->timer);
    list_remove(&watch->in_list);
    list_remove(&watch->in_changed);
    table_remove(&watch->owner->watches, &watch->node);
    pool_free(&runtime->pool, watch, sizeof *watch + watch->key_size);
}

static void drop_follower(struct owner *owner, struct follower *follower)
{
    look_again(follower->watch);
    list_remove(&follower->in_watch);
    list_remove(&follower->in_list);
    table_remove(&owner->followers, &follower->node);
    pool_free(&owner->runtime->pool, follower, sizeof *follower);
}

static bool is_short_of_memory(const struct runtime *runtime)
{
    return runtime_committed_bytes(runtime) > runtime->config.limits.memory_bytes;
}

/* In a grace period there may be holders that we have not heard of, unless they would not fit. */
static bool knows_holders(const struct owner *owner, struct bytes key, const struct lock *lock)
{
    const struct cluster *cluster = owner->cluster;
    if (view_owner(cluster->view, key) != owner->runtime->self || !proof_is_fresh(cluster))
        return false;
    const struct entry *first = lock ? LIST_HEAD_ITEM(&lock->holders, struct entry, in_list) : NULL;
    return !grace_covers(cluster, key) ||
           (first && (first->mode == MODE_EXCLUSIVE || lock_is_full(owner, lock)));
}

static bool has_few_holders(const struct lock *lock)
{
    size_t count = 0;
    LIST_EACH(struct entry, holder, &lock->holders, in_list) {
        if (++count > EVERY_CHANGE_HOLDERS_MAX)
            return false;
    }
    return true;
}

static struct kept_roll *newest_roll(const struct watch *watch)
{
    INVARIANT(watch->history.previous);
    return list_item(&watch->history, watch->history.previous, offsetof(struct kept_roll, in_list));
}

static bool is_resting(const struct watch *watch)
{
    return watch->rests_until_us > watch->owner->runtime->time.now_us;
}

static void charge(struct watch *watch, size_t bytes)
{
    int64_t rested_us = watch->owner->runtime->time.now_us - BURST_BYTES / BYTES_PER_US;
    watch->rests_until_us =
        later(watch->rests_until_us, rested_us) + (int64_t)(bytes / BYTES_PER_US);
}

static void take_roll(struct watch *watch, const struct lock *lock)
{
    struct runtime *runtime = watch->owner->runtime;
    const struct kept_roll *last = newest_roll(watch);
    struct kept_roll *kept = roll_take(watch->owner, lock, ++watch->turn);
    watch->is_stale = false;
    watch->has_backlog = true;
    if (kept->is_too_long || kept->roll.count > EVERY_CHANGE_HOLDERS_MAX)
        charge(watch, kept->is_too_long ? BYTES_PER_US * SECOND_US : kept->size);
    if (last && roll_versions_list_the_same(last->roll.version, kept->roll.version)) {
        pool_free(&runtime->pool, kept, kept->size);
        return;
    }
    while (watch->roll_count > 0 &&
           (watch->roll_count == HISTORY_ROLLS_MAX || watch->roll_bytes > HISTORY_BYTES_MAX ||
            is_short_of_memory(runtime)))
        drop_oldest_roll(watch);
    list_append(&watch->history, &kept->in_list);
    watch->roll_count++;
    watch->roll_bytes += kept->size;
}

/* What comes after `seen`. For a version that is not in the history, that is the present. */
static const struct kept_roll *roll_after(const struct watch *watch, uint64_t seen)
{
    const struct kept_roll *newest = newest_roll(watch), *next = NULL;
    for (const struct list *at = watch->history.previous; seen && at != &watch->history;
         at = at->previous) {
        const struct kept_roll *kept = CONTAINER_OF(at, struct kept_roll, in_list);
        if (kept->roll.version == seen)
            return next;
        next = kept;
    }
    bool is_news = !watch->is_stale && !roll_versions_list_the_same(newest->roll.version, seen);
    return is_news ? newest : NULL;
}

static void answer_if_due(struct watch *watch, struct follower *follower)
{
    struct runtime *runtime = watch->owner->runtime;
    const struct who_message *who = &follower->who;
    const struct kept_roll *kept = roll_after(watch, who->seen);
    if (!kept && (!who->is_try || watch->is_stale))
        return;
    struct message message = {.kind = MESSAGE_ROLL,
                              .roll = {.txn = who->txn,
                                       .id = who->id,
                                       .roll = kept ? &kept->roll : NULL,
                                       .is_too_long = kept && kept->is_too_long}};
    runtime_send(runtime, who->txn.home, &message);
    charge(watch, kept ? kept->size : 0);
    if (who->follows && !is_short_of_memory(runtime))
        watch->lingers_until_us = runtime->time.now_us + runtime->config.lease_us / 2;
    drop_follower(watch->owner, follower);
}

/* Returns whether a roll is still to be taken, and only has to wait for the end of a rest. */
static bool refresh(struct watch *watch)
{
    const struct lock *lock = lock_find(watch->owner, watch_key(watch));
    if (!knows_holders(watch->owner, watch_key(watch), lock)) {
        watch->is_stale = true;
        return false;
    }
    bool is_awaited = !list_empty(&watch->followers);
    if (watch->is_stale && (!lock || has_few_holders(lock) || (is_awaited && !is_resting(watch))))
        take_roll(watch, lock);
    return watch->is_stale && is_awaited;
}

static void answer_backlog(struct watch *watch)
{
    LIST_EACH_SAFE(struct follower, follower, &watch->followers, in_watch) {
        if (is_resting(watch))
            return;
        answer_if_due(watch, follower);
    }
    watch->has_backlog = false;
}

static void serve(struct watch *watch)
{
    struct runtime *runtime = watch->owner->runtime;
    if (watch->has_backlog)
        answer_backlog(watch); /* first, or new rolls could use up every burst */
    bool is_put_off = refresh(watch);
    if (watch->has_backlog)
        answer_backlog(watch);
    list_remove(&watch->in_changed);
    if (is_put_off || watch->has_backlog)
        timers_set(&runtime->timers, &watch->timer, watch->rests_until_us + MILLISECOND_US);
    else if (!list_empty(&watch->followers))
        timers_cancel(&runtime->timers, &watch->timer);
    else if (watch->lingers_until_us > runtime->time.now_us)
        timers_set(&runtime->timers, &watch->timer, watch->lingers_until_us);
    else
        free_watch(watch);
}

static struct follower *find_follower(const struct owner *owner, site_id home,
                                      const struct txn *txn)
{
    const struct table *table = &owner->followers;
    for (struct table_node *node = table_chain(table, hash_number(txn->session ^ table->seed));
         node; node = node->next) {
        struct follower *follower = CONTAINER_OF(node, struct follower, node);
        const struct txn *its = &follower->who.txn;
        if (its->session == txn->session && its->epoch == txn->epoch && its->home == home)
            return follower;
    }
    return NULL;
}

/* A key that is another site's is kept too: the view that gives it to us may be on its way. */
void follow_on_who(struct owner *owner, site_id home, const struct who_message *who)
{
    struct follower *follower = find_follower(owner, home, &who->txn);
    struct error error;
    if (follower)
        drop_follower(owner, follower);
    if (!key_check(who->key, &error))
        return;
    struct watch *watch = obtain_watch(owner, who->key);
    follower = pool_alloc(&owner->runtime->pool, sizeof *follower);
    *follower = (struct follower){.watch = watch, .who = *who};
    follower->who.key = bytes_of("");
    follower->who.txn.home = home;
    table_insert(&owner->followers, &follower->node);
    list_append(&owner->all_followers, &follower->in_list);
    list_append(&watch->followers, &follower->in_watch);
    look_again(watch);

    refresh(watch);
    if (is_resting(watch))
        watch->has_backlog = true;
    else
        answer_if_due(watch, follower);
}

void follow_forget_home(struct owner *owner, site_id home)
{
    LIST_EACH_SAFE(struct follower, follower, &owner->all_followers, in_list) {
        if (follower->who.txn.home == home)
            drop_follower(owner, follower);
    }
}

void follow_note_change(struct owner *owner, struct bytes key)
{
    struct watch *watch = find_watch(owner, key);
    if (watch) {
        watch->is_stale = true;
        look_again(watch);
    }
}

void follow_review_all(struct owner *owner)
{
    LIST_EACH(struct watch, watch, &owner->all_watches, in_list)
        look_again(watch);
}

void follow_tell_changes(struct owner *owner)
{
    while (!list_empty(&owner->changed_watches))
        serve(LIST_HEAD_ITEM(&owner->changed_watches, struct watch, in_changed));
}
