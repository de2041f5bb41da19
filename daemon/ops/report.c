/* This site's own part of an answer. */
#include "ops/state.h"

#include "config/config.h"
#include "core/state.h"
#include "ops/health.h"
#include "ops/listing.h"
#include "ops/unqueued.h"
#include "owner/manager.h"

enum {
    PAGE_BYTES_MIN = 2048,
    PAGE_BYTES_MAX = 128 * 1024,
    PAGE_SESSIONS = 1024,
    OVERVIEW_SESSIONS = 16 * 1024,
    OVERVIEW_DEADLOCKS = 6
};

static void add_counters(const struct site_stats *stats, struct draft *draft,
                         Inspect__Status *status)
{
    status->requests = stats->requests;
    status->waits = stats->waits;
    status->commits = stats->commits;
    status->rollbacks = stats->rollbacks;
    status->victims = stats->victims;
    status->retries = stats->retries;
    status->backstop_takeovers = stats->takeovers;
    status->promotions = stats->promotions;
    status->expired_sessions = stats->expired_sessions;
    status->expired_homes = stats->expired_homes;
    status->lost_transactions = stats->lost_txns;
    status->detection_messages = stats->detection_sent;
    status->remote_detection_messages = stats->detection_sent_remote;
    for (unsigned kind = 0; kind < MESSAGE_KIND_LIMIT; kind++) {
        if (stats->sent[kind] == 0 || !message_kind_name(kind))
            continue;
        Inspect__Tally *tally = DRAFT_RECORD(draft, tally);
        tally->kind = draft_string(draft, message_kind_name(kind));
        tally->count = stats->sent[kind];
        DRAFT_APPEND(draft, status, messages_by_kind, tally);
        status->messages += tally->count;
    }
}

static Inspect__Status *describe_status(const struct ops *ops, struct draft *draft)
{
    const struct site *site = ops->host.site;
    Inspect__Status *status = DRAFT_RECORD(draft, status);
    status->release = draft_string(draft, UNKNOT_RELEASE);
    status->cluster = draft_string(draft, ops->host.config->name);
    status->strategy = draft_string(draft, ops->host.config->strategy);
    if (site_backstop(site))
        status->backstop = draft_string(draft, site_backstop(site));
    status->held_back = site->home.pacing.held_back;
    status->lease_ms = site->runtime.config.lease_us / MILLISECOND_US;
    status->uptime_ms = (site->runtime.time.now_us - ops->started_us) / MILLISECOND_US;
    status->coordinated = site->runtime.config.coordinated;
    status->view = site->cluster.view->number;
    health_report(&ops->host, draft, status);
    status->memory_bytes = site_memory_bytes(site);
    status->sessions = site->home.sessions.count;
    status->keys = site->owner.locks.count;
    status->held = site->owner.held_count;
    status->waiting = site->owner.waiting_count;
    add_counters(site_stats(site), draft, status);
    return status;
}

static void write_overview(struct ops *ops, const Inspect__Query *query, struct draft *draft,
                           Inspect__Report *report)
{
    const struct site *site = ops->host.site;
    /* The graph keeps its share, however long the keys and cycles of the other parts are. */
    struct draft rest = {draft->arena, draft->room / 4};
    draft->room -= rest.room;
    if (unqueued_may_exist(site)) {
        struct draft part = {draft->arena, draft->room / 2};
        draft->room -= part.room;
        report->has_unqueued =
            unqueued_list(site, (struct bytes){0}, 0, OVERVIEW_SESSIONS, &part, report) != 0;
        draft->room += part.room;
    }
    listing_queues(site, draft, report);
    history_report(&ops->history, site->cluster.view, query, OVERVIEW_DEADLOCKS, &rest, report);
    report->status = describe_status(ops, &rest);
    contention_report(&ops->contention, site->runtime.time.now_us, &rest, report);
    for (size_t i = 0; i < report->n_contended; i++) {
        const struct lock *lock = lock_find(&site->owner, field_bytes(report->contended[i]->key));
        report->contended[i]->waiting = lock && lock->has_queue ? lock_queue(lock)->length : 0;
    }
}

static bool kill_txn(struct ops *ops, const char *id, Inspect__Report *report, struct error *error)
{
    struct txn txn;
    if (!txn_parse_id(id, &txn))
        return error_set(error, "that is not a transaction's id");
    report->killed = site_kill(ops->host.site, &txn);
    return true;
}

static bool fill_in(struct ops *ops, const Inspect__Query *query, struct draft *draft,
                    Inspect__Report *report, struct error *error)
{
    struct site *site = ops->host.site;
    switch (query->topic) {
    case INSPECT__TOPIC__TOPIC_STATUS:
        report->status = describe_status(ops, draft);
        return true;
    case INSPECT__TOPIC__TOPIC_LOCKS:
        report->has_unqueued = unqueued_may_exist(site);
        if (query->unqueued)
            report->cursor = unqueued_list(site, field_bytes(query->key), query->cursor,
                                           PAGE_SESSIONS, draft, report);
        else
            listing_locks(site, query, draft, report);
        return true;
    case INSPECT__TOPIC__TOPIC_CLAIMS:
        listing_claims(site, query, draft, report);
        return true;
    case INSPECT__TOPIC__TOPIC_DEADLOCKS:
        history_report(&ops->history, site->cluster.view, query, HISTORY_LENGTH, draft, report);
        return true;
    case INSPECT__TOPIC__TOPIC_OVERVIEW:
        write_overview(ops, query, draft, report);
        return true;
    case INSPECT__TOPIC__TOPIC_KILL:
        return kill_txn(ops, query->txn, report, error);
    case INSPECT__TOPIC__TOPIC_DRAIN:
        return site_drain(site, error);
    case INSPECT__TOPIC__TOPIC_DECLARE_DEAD:
        return site_declare_dead(site, error);
    default:
        return error_set(error, "release " UNKNOT_RELEASE " does not know this query");
    }
}

Inspect__Report *report_write(struct ops *ops, const Inspect__Query *query, struct arena *arena)
{
    struct draft draft = {arena, later(earlier(query->page_bytes, PAGE_BYTES_MAX), PAGE_BYTES_MIN)};
    Inspect__Report *report = DRAFT_RECORD(&draft, report);
    report->now_ms = ops->host.site->runtime.time.wall_us / MILLISECOND_US;
    struct error error;
    if (!fill_in(ops, query, &draft, report, &error))
        report->error = draft_string(&draft, error.text);
    return report;
}
