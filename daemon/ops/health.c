#include "ops/health.h"

#include <time.h>

const char *certificate_name(enum certificate certificate)
{
    static const char *const names[CERTIFICATE_COUNT] = {"site", "authority", "coordinator_cert",
                                                         "coordinator_ca"};
    return names[certificate];
}

bool health_obstacle(const struct ops_host *host, struct error *why)
{
    const char *obstacle = site_obstacle(host->site), *trouble = host->stats->store_trouble.text;
    if (obstacle)
        error_set(why, "%s%s%s", obstacle, trouble[0] ? ": " : "", trouble);
    return obstacle != NULL;
}

static bool lacks_link(const struct site *site, site_id peer)
{
    return peer != site_self(site) && view_has(site_view(site), peer) &&
           !site_is_linked(site, peer);
}

static bool check_links(const struct ops_host *host, struct error *why)
{
    const struct view *view = site_view(host->site);
    for (site_id peer = 0; peer < view->count; peer++) {
        if (!lacks_link(host->site, peer))
            continue;
        host->explain_link(host->context, peer, why);
        return error_wrap(why, "it has no link to %s", view->members[peer].name);
    }
    return true;
}

/* Connections outlive a certificate, so its expiry shows only when one has to be made again. */
static bool check_certificates(const struct ops_host *host, struct error *why)
{
    for (enum certificate each = 0; each < CERTIFICATE_COUNT; each++) {
        int64_t expiry_s = host->stats->expiry_s[each];
        if (expiry_s != 0 && expiry_s <= time(NULL))
            return error_set(why, "its %s certificate has expired", certificate_name(each));
    }
    return true;
}

static bool check_settled(const struct site *site, struct error *why)
{
    const struct view *view = site_view(site);
    for (site_id id = 0; id < view->count; id++) {
        const struct member *member = &view->members[id];
        if (member->state == MEMBER_JOINING ||
            (id == site_self(site) && member->state != MEMBER_OWNING))
            return error_set(why, "site %s is %s", member->name, member_state_name(member->state));
    }
    if (site_is_recovering(site))
        return error_set(why, "it is still taking keys over");
    return site_takes_clients(site) || error_set(why, "it takes no clients");
}

/* A link that is refused comes first, as it is the cause of much of the rest. */
bool health_is_ready(const struct ops_host *host, struct error *why)
{
    const char *store_trouble = host->stats->store_trouble.text;
    return check_certificates(host, why) && check_links(host, why) && !health_obstacle(host, why) &&
           (!*store_trouble || error_set(why, "%s", store_trouble)) &&
           check_settled(host->site, why);
}

static void report_links(const struct ops_host *host, struct draft *draft, Inspect__Status *status)
{
    const struct view *view = site_view(host->site);
    for (site_id peer = 0; peer < view->count; peer++) {
        const char *name = view->members[peer].name;
        if (lacks_link(host->site, peer)) {
            struct error why;
            Inspect__MissingLink *link = DRAFT_RECORD(draft, missing_link);
            link->refused = host->explain_link(host->context, peer, &why);
            link->site = draft_string(draft, name);
            link->why = draft_string(draft, why.text);
            DRAFT_APPEND(draft, status, missing_links, link);
        } else if (peer != site_self(host->site) && site_is_linked(host->site, peer)) {
            DRAFT_APPEND(draft, status, linked, draft_string(draft, name));
        }
    }
}

void health_report(const struct ops_host *host, struct draft *draft, Inspect__Status *status)
{
    const struct host_stats *stats = host->stats;
    struct error why;
    if (health_obstacle(host, &why))
        status->obstacle = draft_string(draft, why.text);
    if (!health_is_ready(host, &why))
        status->unready = draft_string(draft, why.text);
    status->recovering = site_is_recovering(host->site);
    status->coordinator_trouble = draft_string(draft, stats->store_trouble.text);
    status->reload_trouble = draft_string(draft, stats->reload_trouble.text);
    status->awaits_restart = draft_string(draft, stats->awaits_restart.text);
    report_links(host, draft, status);
    for (enum certificate each = 0; each < CERTIFICATE_COUNT; each++) {
        if (stats->expiry_s[each] == 0)
            continue;
        Inspect__Certificate *certificate = DRAFT_RECORD(draft, certificate);
        certificate->name = draft_string(draft, certificate_name(each));
        certificate->expires_ms = stats->expiry_s[each] * 1000;
        DRAFT_APPEND(draft, status, certificates, certificate);
    }
}
