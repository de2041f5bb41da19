/*
 * The probe strategy at a key's owner. See probe.h.
 *
 * Each requester has a probe_Q here: its own probe, and a copy of its agent's. Every probe in it
 * has been sent along every edge of that requester, except to holders that are withheld. Each
 * hook restores that for the one probe or edge that is new, so none has to search the queue.
 */
#include "strategy/probe/probe.h"

/*
 * A queue's state is a table of these. A requester's has its probe_Q. A holder's stays empty, and
 * says that the holder is withheld: it gets no probes until it asks.
 */
struct record {
    struct table_node node;
    const struct entry *entry;
    struct probe_queue queue;
};

static uint64_t hash_record(const struct table_node *node, uint64_t seed)
{
    (void)seed;
    return hash_number((uintptr_t)CONTAINER_OF(node, struct record, node)->entry);
}

static struct record *find_record(const struct entry *entry)
{
    const struct queue *queue = lock_queue(entry->lock);
    if (!queue || !queue->detection)
        return NULL;
    struct table_node *node = table_chain(queue->detection, hash_number((uintptr_t)entry));
    while (node && CONTAINER_OF(node, struct record, node)->entry != entry)
        node = node->next;
    return node ? CONTAINER_OF(node, struct record, node) : NULL;
}

static struct record *obtain_record(struct detection *detection, const struct entry *entry)
{
    struct queue *queue = lock_queue(entry->lock);
    struct record *record = find_record(entry);
    if (record)
        return record;
    if (!queue->detection) {
        queue->detection = pool_alloc(&detection->pool, sizeof(struct table));
        table_init(queue->detection, &detection->pool, hash_record, 0);
    }
    record = pool_alloc(&detection->pool, sizeof *record);
    record->entry = entry;
    probe_queue_init(detection, &record->queue, sizeof(struct probe));
    table_insert(queue->detection, &record->node);
    return record;
}

/* Returns whether the entry had one. */
static bool drop_record(struct detection *detection, const struct entry *entry)
{
    struct record *record = find_record(entry);
    if (!record)
        return false;
    table_remove(lock_queue(entry->lock)->detection, &record->node);
    probe_queue_clear(detection, &record->queue);
    pool_free(&detection->pool, record, sizeof *record);
    return true;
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
    if (!may_have_some && blocker->held && find_record(blocker))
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
    const struct record *record = find_record(requester);
    if (!record || !detection_spend(detection, record->queue.by_initiator.count))
        return;
    struct probe_batch batch;
    probe_batch_start(&batch, kind);
    LIST_EACH(struct probe, probe, &record->queue.probes, in_list)
        if (probe_batch_add(&batch, probe))
            pass_on(detection, requester, blocker, &batch);
    pass_on(detection, requester, blocker, &batch);
}

static void initiate(struct detection *detection, struct entry *requester)
{
    struct probe_queue *queue = &obtain_record(detection, requester)->queue;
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
    struct entry *head = lock_first_waiter(lock);
    if (head && head->bare && runtime_follows(detection->runtime, "bare-head"))
        initiate(detection, head);
}

void probe_manager_rebuild(struct detection *detection, struct lock *lock)
{
    if (!detection_spend(detection, lock_queue(lock)->length))
        return;
    EACH_WAITER(requester, lock)
        initiate_unless_bare(detection, requester);
    probe_manager_settled(detection, lock);
}

void probe_manager_queued(struct detection *detection, struct entry *requester)
{
    initiate_unless_bare(detection, requester);
    if (requester->mode != MODE_EXCLUSIVE || !runtime_follows(detection->runtime, "overtaking"))
        return;
    /* A writer that is not put last, such as an upgrade, now blocks the readers behind it. */
    const struct entry *behind = entry_after(requester);
    if (behind && !detection_spend(detection, lock_queue(requester->lock)->length / 4))
        return;
    for (; behind; behind = entry_after(behind))
        if (behind->mode == MODE_SHARED)
            pass_on_all(detection, behind, requester, MESSAGE_PROBE);
}

/* A grant needs no CLEAN: each blocker has given up its claim, and so has cleaned itself. */
void probe_manager_leaving(struct detection *detection, struct entry *requester, bool granted)
{
    if (!granted && runtime_follows(detection->runtime, "clean"))
        pass_on_all(detection, requester, NULL, MESSAGE_CLEAN);
    drop_record(detection, requester);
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
    if (!detection_spend(detection, lock_queue(holder->lock)->length))
        return;
    EACH_WAITER(requester, holder->lock)
        if (requester->tenant != holder->tenant && modes_conflict(requester->mode, holder->mode))
            pass_on_all(detection, requester, holder, MESSAGE_PROBE);
}

/* Telling each new holder about the whole queue would make draining a hot key quadratic. */
bool probe_manager_holder_added(struct detection *detection, struct entry *holder)
{
    if (!holder->lock->has_queue || lock_queue(holder->lock)->length == 0)
        return false;
    if (!runtime_follows(detection->runtime, "withholding")) {
        tell_holder(detection, holder);
        return false;
    }
    obtain_record(detection, holder);
    return true;
}

void probe_manager_on_resend(struct detection *detection, const struct resend_message *message)
{
    const struct entry *holder = entry_find_seen(detection->owner, &message->holder);
    if (holder && holder->held && drop_record(detection, holder))
        tell_holder(detection, holder);
}

void probe_manager_holder_removed(struct detection *detection, struct entry *holder)
{
    drop_record(detection, holder);
}

void probe_manager_emptied(struct detection *detection, struct queue *queue)
{
    if (!queue->detection)
        return;
    /* The withheld are the latest holders, and may follow any number of others. */
    struct table *table = queue->detection;
    for (uint64_t bucket = 0; table->count > 0; bucket++) {
        for (struct table_node *node; (node = table_chain(table, bucket));)
            drop_record(detection, CONTAINER_OF(node, struct record, node)->entry);
    }
    pool_free(&detection->pool, table, sizeof *table);
    queue->detection = NULL;
}

void probe_manager_on_probe(struct detection *detection, const struct probe_message *message)
{
    struct entry *requester = entry_find_seen(detection->owner, &message->to);
    if (!requester || requester->held)
        return;
    struct probe_queue *queue = &obtain_record(detection, requester)->queue;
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
    struct record *record = requester && !requester->held ? find_record(requester) : NULL;
    if (!record)
        return;
    struct probe_batch cleaned;
    probe_batch_start(&cleaned, MESSAGE_CLEAN);
    for (size_t i = 0; i < message->probe_count; i++) {
        struct probe *probe = probe_queue_find(&record->queue, &message->probes[i].initiator);
        if (!probe)
            continue;
        if (probe_batch_add(&cleaned, probe))
            pass_on(detection, requester, NULL, &cleaned);
        probe_queue_drop(detection, &record->queue, probe);
    }
    pass_on(detection, requester, NULL, &cleaned);
}
