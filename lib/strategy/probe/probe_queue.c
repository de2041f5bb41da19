#include "strategy/probe/probe_queue.h"

static uint64_t hash_probe(const struct table_node *node, uint64_t seed)
{
    return txn_hash(&CONTAINER_OF(node, struct probe, node)->initiator, seed);
}

void probe_queue_init(struct detection *detection, struct probe_queue *queue, size_t probe_size)
{
    table_init(&queue->by_initiator, &detection->pool, hash_probe,
               detection->runtime->config.table_seed);
    list_init(&queue->probes);
    queue->probe_size = probe_size;
}

void probe_queue_clear(struct detection *detection, struct probe_queue *queue)
{
    table_clear(&queue->by_initiator);
    LIST_EACH_SAFE(struct probe, probe, &queue->probes, in_list)
        pool_free(&detection->pool, probe, queue->probe_size);
    list_init(&queue->probes);
}

struct probe *probe_queue_find(const struct probe_queue *queue, const struct txn *initiator)
{
    const struct table *table = &queue->by_initiator;
    struct table_node *node = table_chain(table, txn_hash(initiator, table->seed));
    while (node && !txn_same(&CONTAINER_OF(node, struct probe, node)->initiator, initiator))
        node = node->next;
    return node ? CONTAINER_OF(node, struct probe, node) : NULL;
}

struct probe *probe_queue_put(struct detection *detection, struct probe_queue *queue,
                              const struct txn *initiator, uint64_t round)
{
    struct probe *probe = probe_queue_find(queue, initiator);
    if (!probe) {
        probe = pool_alloc(&detection->pool, queue->probe_size);
        probe->initiator = *initiator;
        table_insert(&queue->by_initiator, &probe->node);
        list_append(&queue->probes, &probe->in_list);
    }
    probe->round = round;
    return probe;
}

void probe_queue_drop(struct detection *detection, struct probe_queue *queue, struct probe *probe)
{
    table_remove(&queue->by_initiator, &probe->node);
    list_remove(&probe->in_list);
    pool_free(&detection->pool, probe, queue->probe_size);
}
