#include "ops/state.h"

#include "config/config.h"
#include "core/state.h"
#include "ops/web.h"
#include "wire/frame.h"

#include <stdlib.h>

enum {
    CLIENT_ANSWER_BYTES = 256 * 1024
};

struct ops *ops_start(const struct ops_host *host, struct error *error)
{
    struct ops *ops = calloc(1, sizeof *ops);
    INVARIANT(ops);
    ops->host = *host;
    ops->started_us = host->site->runtime.time.now_us;
    /* Peers may still be answering the last run's queries. */
    ops->last_gathering = (uint64_t)host->site->runtime.time.wall_us;
    list_init(&ops->gatherings);

    site_id self = view_find(host->config->view, host->site_name);
    const char *address = host->config->sites[self].http;
    if (address && !(ops->web = web_start(ops, address, error))) {
        free(ops);
        return NULL;
    }
    return ops;
}

void ops_stop(struct ops *ops)
{
    gather_stop(ops);
    if (ops->web)
        web_stop(ops->web);
    history_free(&ops->history);
    arena_free(&ops->scratch);
    free(ops);
}

static void answer_client(struct ops *ops, uint64_t client, const Inspect__Answer *answer)
{
    struct arena arena = {0};
    ops->host.answer_client(ops->host.context, client, record_pack(&answer->base, &arena));
    arena_free(&arena);
}

static Inspect__Query *unpack_query(struct ops *ops, struct bytes bytes)
{
    struct error error;
    return frame_unpack(bytes, &inspect__query__descriptor, &ops->scratch, &error);
}

bool ops_client_query(struct ops *ops, uint64_t client, bool is_admin, struct bytes payload)
{
    const Inspect__Query *query = unpack_query(ops, payload);
    if (!query)
        return false;
    /* A topic of a later release may act too, and a peer of that release would trust us. */
    bool is_known = (unsigned)query->topic < inspect__topic__descriptor.n_values;
    if (!is_admin && (topic_acts(query->topic) || !is_known)) {
        Inspect__Answer answer = INSPECT__ANSWER__INIT;
        answer.id = query->id;
        answer.denied = true;
        answer.error = "this needs an admin's certificate, and a client's was shown";
        answer_client(ops, client, &answer);
        return true;
    }
    size_t room = ops->host.config->limits.output_bytes / 4;
    room = room < CLIENT_ANSWER_BYTES ? room : CLIENT_ANSWER_BYTES;
    gather_start(ops, query, (struct recipient){answer_client, client, room});
    return true;
}

bool ops_peer_query(struct ops *ops, site_id peer, struct bytes payload)
{
    const Inspect__Query *query = unpack_query(ops, payload);
    if (!query)
        return false;
    struct arena arena = {0};
    Inspect__Report *report = report_write(ops, query, &arena);
    Inspect__Answer answer = INSPECT__ANSWER__INIT;
    answer.id = query->id;
    answer.reports = &report;
    answer.n_reports = 1;
    ops->host.answer_peer(ops->host.context, peer, record_pack(&answer.base, &arena));
    arena_free(&arena);
    return true;
}

bool ops_peer_answer(struct ops *ops, site_id peer, struct bytes payload)
{
    return gather_receive(ops, peer, payload);
}

void ops_resolved(struct ops *ops, const struct resolution *resolution)
{
    if (resolution->kind == RESOLUTION_VICTIM)
        history_add(&ops->history, resolution, ops->host.site->runtime.time.wall_us);
}

void ops_contended(struct ops *ops, struct bytes key)
{
    contention_count(&ops->contention, key, ops->host.site->runtime.time.now_us);
}
