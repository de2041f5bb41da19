/* The inside of the module, and its two ways of answering: for this site, and for the cluster. */
#ifndef OPS_STATE_H
#define OPS_STATE_H

#include "ops/contention.h"
#include "ops/history.h"
#include "ops/ops.h"

struct ops {
    struct ops_host host;
    int64_t started_us;
    struct history history;
    struct contention contention;
    struct list gatherings; /* that wait for peers */
    size_t gathering_count;
    uint64_t last_gathering;
    struct arena scratch; /* for one query or answer */
    struct web *web;      /* or NULL */
};

/* Does what the query asks of this site alone. The report lives in the arena. */
Inspect__Report *report_write(struct ops *ops, const Inspect__Query *query, struct arena *arena);

/* Who gets a cluster's answer. It lasts until `deliver` returns. */
struct recipient {
    void (*deliver)(struct ops *ops, uint64_t client, const Inspect__Answer *answer);
    uint64_t client;
    size_t answer_bytes; /* about how much it can take */
};

/* Puts the query to the sites that it concerns. Delivers once, perhaps before it returns. */
void gather_start(struct ops *ops, const Inspect__Query *query, struct recipient recipient);
/* Returns false if the bytes are no answer. A late one is dropped. */
bool gather_receive(struct ops *ops, site_id peer, struct bytes bytes);
/* Delivers every answer as far as it has come. */
void gather_stop(struct ops *ops);

/* The bytes live in the arena. */
struct bytes record_pack(const ProtobufCMessage *record, struct arena *arena);

#endif
