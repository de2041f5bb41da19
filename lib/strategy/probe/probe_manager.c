/*
 * The probe strategy at a key's owner. See probe.h.
 *
 * Each requester has a probe_Q here: its own probe, and a copy of its agent's. Every probe in it
 * has been sent along every edge of that requester, except to holders that are withheld. Each
 * hook restores that for the one probe or edge that is new, so none has to search the queue.
 */
#include "strategy/probe/probe.h"

/* A holder that gets no probes until it asks. The queue's state is a table of these. */
struct withheld {
    struct table_node node;
    const struct entry *holder;
};

static uint64_t hash_withheld(const struct table_node *node, uint64_t seed)
{
    return txn_hash(&CONTAINER_OF(node, struct withheld, node)->holder->tenant->txn, seed);
}

static struct withheld *find_withheld(const struct entry *holder)
{
    const struct table *table = holder->lock->queue ? holder->lock->queue->detection : NULL;
    if (!table)
        return NULL;
    struct table_node *node = table_chain(table, txn_hash(&holder->tenant->txn, table->seed));
    while (node && CONTAINER_OF(node, struct withheld, node)->holder != holder)
        node = node->next;
    return node ? CONTAINER_OF(node, struct withheld, node) : NULL;
}

static void withhold(struct detection *detection, const struct entry *holder)
{
    struct pool *pool = &detection->pool;
    struct queue *queue = holder->lock->queue;
    if (!queue->detection) {
        queue->detection = pool_alloc(pool, sizeof(struct table));
        table_init(queue->detection, pool, hash_withheld, detection->runtime->config.table_seed);
    }
    struct withheld *withheld = pool_alloc(pool, sizeof *withheld);
    withheld->holder = holder;
    table_insert(queue->detection, &withheld->node);
}

/* Returns whether the holder was withheld. */
static bool stop_withholding(struct detection *detection, const struct entry *holder)
{
    struct withheld *withheld = find_withheld(holder);
    if (!withheld)
        return false;
    table_remove(holder->lock->queue->detection, &withheld->node);
    pool_free(&detection->pool, withheld, sizeof *withheld);
    return true;
}

static struct probe_queue *probes_of(struct detection *detection, struct entry *requester)
{
    if (!requester->detection) {
        requester->detection = pool_alloc(&detection->pool, sizeof(struct probe_queue));
        probe_queue_init(detection, requester->detection, sizeof(struct probe));
    }
    return requester->detection;
}

static void declare_deadlock(struct detection *detection, const struct edge *last,
                             const struct carried_probe *probe)
{
    detection_send(detection, last->waiting.txn.home,
                   &(struct message){.kind = MESSAGE_TRACE,
                                     .trace = {.probe = *probe, .edges = last, .edge_count = 1}});
}

/* Only an older initiator's probe goes on, so just one member of a cycle finds it. */
static void send_along(struct detection *detection, const struct entry *requester,
                       const struct entry *blocker, const struct probe_batch *batch)
{
    /* A withheld writer may have had a reader's probes while it was queued ahead of it. */
    bool may_have_some = batch->kind == MESSAGE_CLEAN && requester->mode == MODE_SHARED;
    if (!may_have_some && find_withheld(blocker))
        return;
    struct edge edge = entry_edge(requester, blocker);
    struct carried_probe older[PROBE_BATCH_MAX];
    size_t count = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const struct txn *initiator = &batch->probes[i].initiator;
        if (txn_same(initiator, &edge.blocking.txn)) {
            if (batch->kind == MESSAGE_PROBE)
                declare_deadlock(detection, &edge, &batch->probes[i]);
        } else if (txn_older(initiator, &edge.blocking.txn) ||
                   !runtime_follows(detection->runtime, "seniority")) {
            older[count++] = batch->probes[i];
        }
    }
    if (count > 0)
        detection_send(
            detection, edge.blocking.txn.home,
            &(struct message){
                .kind = batch->kind,
                .probe = {.path = &edge, .path_length = 1, .probes = older, .probe_count = count}});
}

/* Sends the batch to one blocker, or to all if that is NULL, and empties it. */
static void pass_on(struct detection *detection, const struct entry *requester,
                    const struct entry *blocker, struct probe_batch *batch)
{
    if (batch->count == 0)
        return;
    if (blocker)
        send_along(detection, requester, blocker, batch);
    else
        EACH_PAID_BLOCKER(each, detection, requester)
            send_along(detection, requester, each, batch);
    batch->count = 0;
}

/* The same for the requester's whole probe_Q, as PROBE or as CLEAN. */
static void pass_on_all(struct detection *detection, const struct entry *requester,
                        const struct entry *blocker, enum message_kind kind)
{
    const struct probe_queue *queue = requester->detection;
    if (!queue || !detection_spend(detection, queue->by_initiator.count))
        return;
    struct probe_batch batch;
    probe_batch_start(&batch, kind);
    LIST_EACH(struct probe, probe, &queue->probes, in_list)
        if (probe_batch_add(&batch, probe))
            pass_on(detection, requester, blocker, &batch);
    pass_on(detection, requester, blocker, &batch);
}

static void initiate(struct detection *detection, struct entry *requester)
{
    struct probe_queue *queue = probes_of(detection, requester);
    if (probe_queue_find(queue, &requester->tenant->txn))
        return;
    struct probe_batch batch;
    probe_batch_start(&batch, MESSAGE_PROBE);
    probe_batch_add(&batch, probe_queue_put(detection, queue, &requester->tenant->txn, 0));
    pass_on(detection, requester, NULL, &batch);
}

/*
 * A bare wait is on a cycle only through a reader behind it, and that reader is then on one with
 * the head of the queue as well. So a bare wait initiates nothing until it is the head.
 */
static void initiate_unless_bare(struct detection *detection, struct entry *requester)
{
    if (!requester->bare || !runtime_follows(detection->runtime, "bare-waits"))
        initiate(detection, requester);
}

void probe_manager_settled(struct detection *detection, struct lock *lock)
{
    struct entry *head = LIST_HEAD_ITEM(&lock->queue->entries, struct entry, in_list);
    if (head && head->bare && runtime_follows(detection->runtime, "bare-head"))
        initiate(detection, head);
}

void probe_manager_rebuild(struct detection *detection, struct lock *lock)
{
    if (!detection_spend(detection, lock->queue->length))
        return;
    LIST_EACH(struct entry, requester, &lock->queue->entries, in_list)
        initiate_unless_bare(detection, requester);
    probe_manager_settled(detection, lock);
}

void probe_manager_queued(struct detection *detection, struct entry *requester)
{
    initiate_unless_bare(detection, requester);
    if (requester->mode != MODE_EXCLUSIVE || !runtime_follows(detection->runtime, "overtaking"))
        return;
    /* A writer that is not put last, such as an upgrade, now blocks the readers behind it. */
    const struct list *entries = &requester->lock->queue->entries;
    if (requester->in_list.next != entries &&
        !detection_spend(detection, requester->lock->queue->length / 4))
        return;
    for (const struct entry *behind = LIST_NEXT_ITEM(entries, requester, struct entry, in_list);
         behind; behind = LIST_NEXT_ITEM(entries, behind, struct entry, in_list))
        if (behind->mode == MODE_SHARED)
            pass_on_all(detection, behind, requester, MESSAGE_PROBE);
}

/* A grant needs no CLEAN: each blocker has given up its claim, and so has cleaned itself. */
void probe_manager_leaving(struct detection *detection, struct entry *requester, bool granted)
{
    if (!requester->detection)
        return;
    if (!granted && runtime_follows(detection->runtime, "clean"))
        pass_on_all(detection, requester, NULL, MESSAGE_CLEAN);
    probe_queue_clear(detection, requester->detection);
    pool_free(&detection->pool, requester->detection, sizeof(struct probe_queue));
    requester->detection = NULL;
}

/* The soft edges end. One of them may have become hard meanwhile, so a holder is told afresh. */
void probe_manager_promoting(struct detection *detection, struct entry *reader)
{
    if (runtime_follows(detection->runtime, "promotion-clean"))
        pass_on_all(detection, reader, NULL, MESSAGE_CLEAN);
    EACH_PAID_BLOCKER(blocker, detection, reader)
        if (blocker->held && runtime_follows(detection->runtime, "promotion-resend"))
            pass_on_all(detection, reader, blocker, MESSAGE_PROBE);
}

static void tell_holder(struct detection *detection, const struct entry *holder)
{
    if (!detection_spend(detection, holder->lock->queue->length))
        return;
    LIST_EACH(struct entry, requester, &holder->lock->queue->entries, in_list)
        if (requester->tenant != holder->tenant && modes_conflict(requester->mode, holder->mode))
            pass_on_all(detection, requester, holder, MESSAGE_PROBE);
}

/* Telling each new holder about the whole queue would make draining a hot key quadratic. */
bool probe_manager_holder_added(struct detection *detection, struct entry *holder)
{
    if (!holder->lock->queue || holder->lock->queue->length == 0)
        return false;
    if (!runtime_follows(detection->runtime, "withholding")) {
        tell_holder(detection, holder);
        return false;
    }
    withhold(detection, holder);
    return true;
}

void probe_manager_on_resend(struct detection *detection, const struct resend_message *message)
{
    const struct entry *holder = entry_find_seen(detection->owner, &message->holder);
    if (holder && stop_withholding(detection, holder))
        tell_holder(detection, holder);
}

void probe_manager_holder_removed(struct detection *detection, struct entry *holder)
{
    stop_withholding(detection, holder);
}

void probe_manager_emptied(struct detection *detection, struct queue *queue)
{
    if (!queue->detection)
        return;
    /* The withheld are the latest holders, and may follow any number of others. */
    struct table *table = queue->detection;
    for (uint64_t bucket = 0; table->count > 0; bucket++) {
        for (struct table_node *node; (node = table_chain(table, bucket));)
            stop_withholding(detection, CONTAINER_OF(node, struct withheld, node)->holder);
    }
    pool_free(&detection->pool, table, sizeof *table);
    queue->detection = NULL;
}

void probe_manager_on_probe(struct detection *detection, const struct probe_message *message)
{
    struct entry *requester = entry_find_seen(detection->owner, &message->to);
    if (!requester || requester->held)
        return;
    struct probe_queue *queue = probes_of(detection, requester);
    struct probe_batch batch;
    probe_batch_start(&batch, MESSAGE_PROBE);
    for (size_t i = 0; i < message->probe_count; i++) {
        if (probe_batch_add(&batch, probe_store(detection, queue, &message->probes[i])))
            pass_on(detection, requester, NULL, &batch);
    }
    pass_on(detection, requester, NULL, &batch);
}

void probe_manager_on_clean(struct detection *detection, const struct probe_message *message)
{
    struct entry *requester = entry_find_seen(detection->owner, &message->to);
    if (!requester || requester->held || !requester->detection)
        return;
    struct probe_batch cleaned;
    probe_batch_start(&cleaned, MESSAGE_CLEAN);
    for (size_t i = 0; i < message->probe_count; i++) {
        struct probe *probe = probe_queue_find(requester->detection, &message->probes[i].initiator);
        if (!probe)
            continue;
        if (probe_batch_add(&cleaned, probe))
            pass_on(detection, requester, NULL, &cleaned);
        probe_queue_drop(detection, requester->detection, probe);
    }
    pass_on(detection, requester, NULL, &cleaned);
}
