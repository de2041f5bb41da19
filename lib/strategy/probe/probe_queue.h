/* The probes that an agent or a manager remembers. */
#ifndef STRATEGY_PROBE_QUEUE_H
#define STRATEGY_PROBE_QUEUE_H

#include "detection/strategy.h"

struct probe {
    struct table_node node;
    struct list in_list;
    struct txn initiator;
    uint64_t round;
    uint64_t landmark; /* the hash of one transaction that it has passed */
    uint32_t hops;
};

/* At most one probe for each initiator, in order of arrival. */
struct probe_queue {
    struct table by_initiator;
    struct list probes;
    size_t probe_size; /* of the records, which begin with a struct probe */
};

void probe_queue_init(struct detection *detection, struct probe_queue *queue, size_t probe_size);
void probe_queue_clear(struct detection *detection, struct probe_queue *queue);
struct probe *probe_queue_find(const struct probe_queue *queue, const struct txn *initiator);
/* Finds the initiator's probe or adds it, and sets its round. */
struct probe *probe_queue_put(struct detection *detection, struct probe_queue *queue,
                              const struct txn *initiator, uint64_t round);
void probe_queue_drop(struct detection *detection, struct probe_queue *queue, struct probe *probe);

#endif
