/* What a driver may ask of a site without changing it. */
#include "core/state.h"

#include "cluster/membership.h"
#include "cluster/past.h"
#include "cluster/tokens.h"
#include "home/notice.h"
#include "home/session.h"

#include <stdlib.h>

int64_t site_deadline_us(const struct site *site)
{
    return timers_next_us(&site->runtime.timers);
}

bool site_has_stopped(const struct site *site)
{
    return site->cluster.stop.phase == STOP_OVER;
}

struct site_state site_final_state(const struct site *site)
{
    bool has_claims = false;
    LIST_EACH(struct agent, agent, &site->home.agents, in_list)
        has_claims |= agent->claims.count > 0;
    return tokens_final_state(&site->cluster, has_claims, site->owner.held_count > 0);
}

struct debts *site_final_debts(const struct site *site)
{
    struct debts *debts =
        past_list_debts(&site->cluster, site->cluster.open_txns + site->home.notice_count);
    if (!debts)
        return NULL;
    /* A waiter holds nothing yet, but would lose its place if grants began without it. */
    LIST_EACH(struct agent, agent, &site->home.agents, in_list) {
        int64_t left_us = session_expiry_us(session_of(agent)) - site->runtime.time.now_us;
        if (agent->claims.count > 0 || session_of(agent)->state == SESSION_SUPERSEDED)
            debts->items[debts->count++] = (struct debt){.session = agent->txn.session,
                                                         .epoch = agent->txn.epoch,
                                                         .left_us = later(left_us, 0)};
    }
    notices_save(&site->home, debts);
    if (debts->count > 0)
        return debts;
    free(debts);
    return NULL;
}

const struct view *site_view(const struct site *site)
{
    return site->cluster.view;
}

site_id site_self(const struct site *site)
{
    return site->runtime.self;
}

bool site_is_linked(const struct site *site, site_id peer)
{
    return runtime_is_linked(&site->runtime, peer);
}

const struct site_stats *site_stats(const struct site *site)
{
    return &site->runtime.stats;
}

bool site_takes_clients(const struct site *site)
{
    return membership_takes_clients(&site->cluster);
}

const char *site_obstacle(const struct site *site)
{
    return membership_obstacle(&site->cluster);
}

bool site_is_recovering(const struct site *site)
{
    const struct cluster *cluster = &site->cluster;
    return cluster->grace.active || (cluster_own_state(cluster) == MEMBER_DRAINING &&
                                     !cluster->view->members[site->runtime.self].is_cleared);
}

const char *site_backstop(const struct site *site)
{
    site_id detector = site->runtime.detector;
    return detector == SITE_NONE ? NULL : cluster_site_name(&site->cluster, detector);
}

size_t site_memory_bytes(const struct site *site)
{
    return runtime_memory_bytes(&site->runtime);
}

static const char *check_cluster(const struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    const struct grace *grace = &cluster->grace;
    int64_t now_us = runtime->time.now_us;
    if (cluster->news_count > 0 || runtime->hooks.is_disturbed || runtime->filling->first)
        return "C1: news or a message to this site has been left over";
    bool awaits_self = runtime->self == SITE_NONE || cluster->is_restating ||
                       cluster->peers[runtime->self].heirs > 0;
    if (grace->active ? !timer_is_set(&grace->timer) && !awaits_self
                      : grace->earlier_count > 0 || grace->all_keys)
        return "C2: a grace period has no end in sight, or has half ended";
    if (cluster->membership.proof_us > now_us)
        return "C3: the proof lies in the future";
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (cluster->peers[id].lease_end_us > now_us + runtime->config.lease_us)
            return "C3: a lease lasts longer than a lease";
    }
    return NULL;
}

const char *site_check(const struct site *site)
{
    const char *broken = check_cluster(&site->cluster);
    broken = broken ? broken : home_check(&site->home);
    broken = broken ? broken : owner_check(&site->owner);
    return broken ? broken : detection_check(&site->detection);
}
