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
struct feed {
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
    struct list in_feed, in_list;
    struct feed *feed;
    struct who_message who; /* without its key */
};

static struct bytes feed_key(const struct feed *feed)
{
    return (struct bytes){feed->key, feed->key_size};
}

static uint64_t hash_feed(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(feed_key(CONTAINER_OF(node, struct feed, node)), seed);
}

static uint64_t hash_follower(const struct table_node *node, uint64_t seed)
{
    return hash_number(CONTAINER_OF(node, struct follower, node)->who.txn.session ^ seed);
}

void follow_init(struct owner *owner)
{
    struct runtime *runtime = owner->runtime;
    table_init(&owner->feeds, &runtime->pool, hash_feed, runtime->config.table_seed);
    table_init(&owner->followers, &runtime->pool, hash_follower, runtime->config.table_seed);
    list_init(&owner->all_feeds);
    list_init(&owner->changed_feeds);
    list_init(&owner->all_followers);
}

static struct feed *find_feed(const struct owner *owner, struct bytes key)
{
    struct table_node *node = table_chain(&owner->feeds, hash_bytes(key, owner->feeds.seed));
    while (node && !bytes_equal(feed_key(CONTAINER_OF(node, struct feed, node)), key))
        node = node->next;
    return node ? CONTAINER_OF(node, struct feed, node) : NULL;
}

static void look_again(struct feed *feed)
{
    if (!list_linked(&feed->in_changed))
        list_append(&feed->owner->changed_feeds, &feed->in_changed);
}

static void on_timer(struct timer *timer, void *context)
{
    (void)context;
    look_again(CONTAINER_OF(timer, struct feed, timer));
}

static struct feed *obtain_feed(struct owner *owner, struct bytes key)
{
    struct feed *feed = find_feed(owner, key);
    if (feed)
        return feed;
    feed = pool_alloc(&owner->runtime->pool, sizeof *feed + key.size);
    *feed = (struct feed){
        .owner = owner, .is_stale = true, .timer.fire = on_timer, .key_size = key.size};
    memcpy(feed->key, key.data, key.size);
    list_init(&feed->followers);
    list_init(&feed->history);
    list_append(&owner->all_feeds, &feed->in_list);
    table_insert(&owner->feeds, &feed->node);
    return feed;
}

static void drop_oldest_roll(struct feed *feed)
{
    struct kept_roll *oldest = LIST_HEAD_ITEM(&feed->history, struct kept_roll, in_list);
    list_remove(&oldest->in_list);
    feed->roll_count--;
    feed->roll_bytes -= oldest->size;
    pool_free(&feed->owner->runtime->pool, oldest, oldest->size);
}

static void free_feed(struct feed *feed)
{
    struct runtime *runtime = feed->owner->runtime;
    while (feed->roll_count > 0)
        drop_oldest_roll(feed);
    timers_cancel(&runtime->timers, &feed->timer);
    list_remove(&feed->in_list);
    list_remove(&feed->in_changed);
    table_remove(&feed->owner->feeds, &feed->node);
    pool_free(&runtime->pool, feed, sizeof *feed + feed->key_size);
}

static void drop_follower(struct owner *owner, struct follower *follower)
{
    look_again(follower->feed);
    list_remove(&follower->in_feed);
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
    const struct entry *first = lock ? lock_first_holder(lock) : NULL;
    return !grace_covers(cluster, key) ||
           (first && (first->mode == MODE_EXCLUSIVE || lock_is_full(owner, lock)));
}

static bool has_few_holders(const struct lock *lock)
{
    size_t count = 0;
    EACH_HOLDER(holder, lock) {
        if (++count > EVERY_CHANGE_HOLDERS_MAX)
            return false;
    }
    return true;
}

static struct kept_roll *newest_roll(const struct feed *feed)
{
    INVARIANT(feed->history.previous);
    return list_item(&feed->history, feed->history.previous, offsetof(struct kept_roll, in_list));
}

static bool is_resting(const struct feed *feed)
{
    return feed->rests_until_us > feed->owner->runtime->time.now_us;
}

static void charge(struct feed *feed, size_t bytes)
{
    int64_t rested_us = feed->owner->runtime->time.now_us - BURST_BYTES / BYTES_PER_US;
    feed->rests_until_us = later(feed->rests_until_us, rested_us) + (int64_t)(bytes / BYTES_PER_US);
}

static void take_roll(struct feed *feed, const struct lock *lock)
{
    struct runtime *runtime = feed->owner->runtime;
    const struct kept_roll *last = newest_roll(feed);
    struct kept_roll *kept = roll_take(feed->owner, lock, ++feed->turn);
    feed->is_stale = false;
    feed->has_backlog = true;
    if (kept->is_too_long || kept->roll.count > EVERY_CHANGE_HOLDERS_MAX)
        charge(feed, kept->is_too_long ? BYTES_PER_US * SECOND_US : kept->size);
    if (last && roll_versions_list_the_same(last->roll.version, kept->roll.version)) {
        pool_free(&runtime->pool, kept, kept->size);
        return;
    }
    while (feed->roll_count > 0 &&
           (feed->roll_count == HISTORY_ROLLS_MAX || feed->roll_bytes > HISTORY_BYTES_MAX ||
            is_short_of_memory(runtime)))
        drop_oldest_roll(feed);
    list_append(&feed->history, &kept->in_list);
    feed->roll_count++;
    feed->roll_bytes += kept->size;
}

/* What comes after `seen`. For a version that is not in the history, that is the present. */
static const struct kept_roll *roll_after(const struct feed *feed, uint64_t seen)
{
    const struct kept_roll *newest = newest_roll(feed), *next = NULL;
    for (const struct list *at = feed->history.previous; seen && at != &feed->history;
         at = at->previous) {
        const struct kept_roll *kept = CONTAINER_OF(at, struct kept_roll, in_list);
        if (kept->roll.version == seen)
            return next;
        next = kept;
    }
    bool is_news = !feed->is_stale && !roll_versions_list_the_same(newest->roll.version, seen);
    return is_news ? newest : NULL;
}

static void answer_if_due(struct feed *feed, struct follower *follower)
{
    struct runtime *runtime = feed->owner->runtime;
    const struct who_message *who = &follower->who;
    const struct kept_roll *kept = roll_after(feed, who->seen);
    if (!kept && (!who->is_try || feed->is_stale))
        return;
    struct message message = {.kind = MESSAGE_ROLL,
                              .roll = {.txn = who->txn,
                                       .id = who->id,
                                       .roll = kept ? &kept->roll : NULL,
                                       .is_too_long = kept && kept->is_too_long}};
    runtime_send(runtime, who->txn.home, &message);
    charge(feed, kept ? kept->size : 0);
    if (who->follows && !is_short_of_memory(runtime))
        feed->lingers_until_us = runtime->time.now_us + runtime->config.lease_us / 2;
    drop_follower(feed->owner, follower);
}

/* Returns whether a roll is still to be taken, and only has to wait for the end of a rest. */
static bool refresh(struct feed *feed)
{
    const struct lock *lock = lock_find(feed->owner, feed_key(feed));
    if (!knows_holders(feed->owner, feed_key(feed), lock)) {
        feed->is_stale = true;
        return false;
    }
    bool is_awaited = !list_empty(&feed->followers);
    if (feed->is_stale && (!lock || has_few_holders(lock) || (is_awaited && !is_resting(feed))))
        take_roll(feed, lock);
    return feed->is_stale && is_awaited;
}

static void answer_backlog(struct feed *feed)
{
    LIST_EACH_SAFE(struct follower, follower, &feed->followers, in_feed) {
        if (is_resting(feed))
            return;
        answer_if_due(feed, follower);
    }
    feed->has_backlog = false;
}

static void serve(struct feed *feed)
{
    struct runtime *runtime = feed->owner->runtime;
    if (feed->has_backlog)
        answer_backlog(feed); /* first, or new rolls could use up every burst */
    bool is_put_off = refresh(feed);
    if (feed->has_backlog)
        answer_backlog(feed);
    list_remove(&feed->in_changed);
    if (is_put_off || feed->has_backlog)
        timers_set(&runtime->timers, &feed->timer, feed->rests_until_us + MILLISECOND_US);
    else if (!list_empty(&feed->followers))
        timers_cancel(&runtime->timers, &feed->timer);
    else if (feed->lingers_until_us > runtime->time.now_us)
        timers_set(&runtime->timers, &feed->timer, feed->lingers_until_us);
    else
        free_feed(feed);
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
    struct feed *feed = obtain_feed(owner, who->key);
    follower = pool_alloc(&owner->runtime->pool, sizeof *follower);
    *follower = (struct follower){.feed = feed, .who = *who};
    follower->who.key = bytes_of("");
    follower->who.txn.home = home;
    table_insert(&owner->followers, &follower->node);
    list_append(&owner->all_followers, &follower->in_list);
    list_append(&feed->followers, &follower->in_feed);
    look_again(feed);

    refresh(feed);
    if (is_resting(feed))
        feed->has_backlog = true;
    else
        answer_if_due(feed, follower);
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
    struct feed *feed = find_feed(owner, key);
    if (feed) {
        feed->is_stale = true;
        look_again(feed);
    }
}

void follow_review_all(struct owner *owner)
{
    LIST_EACH(struct feed, feed, &owner->all_feeds, in_list)
        look_again(feed);
}

void follow_tell_changes(struct owner *owner)
{
    while (!list_empty(&owner->changed_feeds))
        serve(LIST_HEAD_ITEM(&owner->changed_feeds, struct feed, in_changed));
}
