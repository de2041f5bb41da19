#include "ops/metrics.h"

#include "config/config.h"
#include "core/state.h"
#include "ops/health.h"

#include <inttypes.h>

struct metric {
    const char *name; /* a counter's ends with _total */
    uint64_t value;
    const char *help;
};

static void introduce(struct text *text, const char *name, const char *type, const char *help)
{
    text_printf(text, "# HELP unknot_%s %s\n# TYPE unknot_%s %s\n", name, help, name, type);
}

static void write_all(struct text *text, const char *type, const struct metric *metrics,
                      size_t count)
{
    for (size_t i = 0; i < count; i++) {
        introduce(text, metrics[i].name, type, metrics[i].help);
        text_printf(text, "unknot_%s %" PRIu64 "\n", metrics[i].name, metrics[i].value);
    }
}

static void write_counters(const struct ops_host *host, struct text *text)
{
    const struct site_stats *stats = site_stats(host->site);
    const struct metric counters[] = {
        {"requests_total", stats->requests, "Requests to lock, from this site's clients."},
        {"waits_total", stats->waits, "Requests that had to queue."},
        {"paced_total", stats->paced, "Requests that pacing has held back."},
        {"commits_total", stats->commits, "Transactions committed."},
        {"rollbacks_total", stats->rollbacks, "Transactions rolled back."},
        {"deadlocks_total", stats->victims, "Deadlock victims, each counted at its home."},
        {"unseen_retries_total", stats->retries,
         "Cycles broken by making again a request whose transaction held nothing."},
        {"promotions_total", stats->promotions, "Cycles broken by letting a reader through."},
        {"refuted_cycles_total", stats->refuted, "Cycles that were gone when they were checked."},
        {"backstop_takeovers_total", stats->takeovers,
         "Times that the backstop has taken over from the strategy."},
        {"detection_messages_total", stats->detection_sent,
         "Messages sent to find and break deadlocks."},
        {"lost_transactions_total", stats->lost_txns, "Transactions that lost their locks."},
        {"resumed_sessions_total", stats->resumes, "Sessions resumed after a broken connection."},
        {"accepted_connections_total", host->stats->accepted, "Connections accepted."},
        {"refused_connections_total", host->stats->refused,
         "Connections refused at the handshake, or for a limit."},
        {"broken_connections_total", host->stats->broken,
         "Connections closed for a bad frame, for silence, or for output left unread."},
        {"reloads_total", host->stats->reloads, "Reloads, whether or not they succeeded."},
        {"received_bytes_total", host->stats->received_bytes, "Bytes from clients and sites."},
        {"sent_bytes_total", host->stats->sent_bytes, "Bytes to clients and sites."},
    };
    write_all(text, "counter", counters, COUNT_OF(counters));
}

static void write_labelled_counters(const struct site_stats *stats, struct text *text)
{
    introduce(text, "answers_total", "counter", "Requests to lock that have ended, by outcome.");
    for (enum status status = 0; status < STATUS_COUNT; status++)
        text_printf(text, "unknot_answers_total{outcome=\"%s\"} %" PRIu64 "\n",
                    status == STATUS_OK ? "granted" : status_name(status), stats->outcomes[status]);

    introduce(text, "messages_total", "counter", "Messages sent to other sites and to this one.");
    for (unsigned kind = 0; kind < MESSAGE_KIND_LIMIT; kind++) {
        if (message_kind_name(kind))
            text_printf(text, "unknot_messages_total{kind=\"%s\"} %" PRIu64 "\n",
                        message_kind_name(kind), stats->sent[kind]);
    }

    introduce(text, "expired_leases_total", "counter", "Leases that ran out, by who held them.");
    text_printf(text, "unknot_expired_leases_total{holder=\"session\"} %" PRIu64 "\n",
                stats->expired_sessions);
    text_printf(text, "unknot_expired_leases_total{holder=\"home\"} %" PRIu64 "\n",
                stats->expired_homes);
}

static void write_gauges(const struct ops_host *host, struct text *text)
{
    const struct site *site = host->site;
    struct error why;
    const struct metric gauges[] = {
        {"can_grant", site_obstacle(site) == NULL, "1 if the site can grant all of its keys."},
        {"ready", health_is_ready(host, &why), "1 if nothing is amiss, as for /ready."},
        {"recovering", site_is_recovering(site),
         "1 while keys that a restart or a new view has brought are being settled."},
        {"backstop", site_backstop(site) != NULL,
         "1 while the backstop looks for deadlocks in the strategy's place."},
        {"coordinator_failing", host->stats->store_trouble.text[0] != '\0',
         "1 while the site cannot read etcd, or cannot write to it."},
        {"reload_failed", host->stats->reload_trouble.text[0] != '\0',
         "1 if the last reload failed."},
        {"view_number", site->cluster.view->number, "The view in use; 0 without a coordinator."},
        {"held_back", site->home.pacing.held_back, "Requests that pacing is holding back now."},
        {"sessions", site->home.sessions.count, "Sessions homed here."},
        {"session_limit", site->runtime.config.limits.sessions, "The most sessions allowed."},
        {"client_connections", host->stats->clients, "Clients connected now."},
        {"keys", site->owner.locks.count, "Keys of this site that are held or waited for."},
        {"held_locks", site->owner.held_count, "Locks held on this site's keys."},
        {"waiters", site->owner.waiting_count, "Places taken in the queues of this site's keys."},
        {"memory_bytes", site_memory_bytes(site), "Memory that counts towards the limit."},
        {"memory_limit_bytes", site->runtime.config.limits.memory_bytes,
         "Beyond it, new sessions and locks are refused."},
        {"start_time_seconds", (uint64_t)(host->stats->started_wall_us / SECOND_US),
         "When the daemon started, since 1970."},
    };
    write_all(text, "gauge", gauges, COUNT_OF(gauges));

    introduce(text, "info", "gauge", "Always 1; the labels describe the site.");
    text_printf(text, "unknot_info{cluster=\"%s\",site=\"%s\",strategy=\"%s\",release=\"%s\"} 1\n",
                host->config->name, host->site_name, host->config->strategy, UNKNOT_RELEASE);
}

static void write_certificates(const struct host_stats *stats, struct text *text)
{
    introduce(text, "certificate_expiry_time_seconds", "gauge",
              "When a certificate in use expires, since 1970.");
    for (enum certificate each = 0; each < CERTIFICATE_COUNT; each++) {
        if (stats->expiry_s[each] == 0)
            continue;
        text_printf(text,
                    "unknot_certificate_expiry_time_seconds{certificate=\"%s\"} %" PRId64 "\n",
                    certificate_name(each), stats->expiry_s[each]);
    }
}

static void write_view(const struct site *site, struct text *text)
{
    const struct view *view = site->cluster.view;
    size_t members[MEMBER_GONE + 1] = {0};
    introduce(text, "peer_linked", "gauge", "1 if the link to this other member is up.");
    for (site_id peer = 0; peer < view->count; peer++) {
        members[view->members[peer].state]++;
        if (peer != site->runtime.self && view_has(view, peer))
            text_printf(text, "unknot_peer_linked{peer=\"%s\"} %d\n", view->members[peer].name,
                        site_is_linked(site, peer));
    }
    introduce(text, "view_sites", "gauge", "Sites in the view, by state.");
    for (enum member_state state = 0; state <= MEMBER_GONE; state++)
        text_printf(text, "unknot_view_sites{state=\"%s\"} %zu\n", member_state_name(state),
                    members[state]);
}

static void write_histogram(struct text *text, const char *name, const struct histogram *histogram,
                            const char *help)
{
    introduce(text, name, "histogram", help);
    uint64_t within = 0;
    for (size_t i = 0; i + 1 < HISTOGRAM_BUCKETS; i++) {
        within += histogram->buckets[i];
        text_printf(text, "unknot_%s_bucket{le=\"%g\"} %" PRIu64 "\n", name,
                    (double)histogram_bounds_us[i] / SECOND_US, within);
    }
    text_printf(text, "unknot_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name, histogram->count);
    text_printf(text, "unknot_%s_sum %.6f\n", name, (double)histogram->sum_us / SECOND_US);
    text_printf(text, "unknot_%s_count %" PRIu64 "\n", name, histogram->count);
}

void metrics_write(const struct ops_host *host, struct text *text)
{
    const struct site_stats *stats = site_stats(host->site);
    write_gauges(host, text);
    write_certificates(host->stats, text);
    write_view(host->site, text);
    write_counters(host, text);
    write_labelled_counters(stats, text);
    write_histogram(text, "wait_seconds", &stats->wait_time, "How long queued requests waited.");
    write_histogram(text, "deadlock_break_seconds", &stats->break_time,
                    "From the closing of a cycle to its breaking.");
}
