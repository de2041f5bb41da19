#include "cluster/membership.h"

#include "cluster/grace.h"
#include "cluster/lease.h"
#include "cluster/link.h"
#include "cluster/past.h"
#include "cluster/proof.h"
#include "cluster/proposal.h"
#include "cluster/tokens.h"
#include "protocol/version.h"

#include <inttypes.h>
#include <stdlib.h>

static void set_view(struct cluster *cluster, const struct view *view)
{
    struct runtime *runtime = cluster->runtime;
    cluster->view = view_create(view, view ? view->count : 0);
    runtime->self = view_find(cluster->view, runtime->config.name);
    if (runtime->self != SITE_NONE)
        runtime->link_versions[runtime->self] = PROTOCOL_NEWEST;
}

void membership_init(struct cluster *cluster, struct runtime *runtime,
                     const struct site_state *earlier)
{
    struct site_config *config = &runtime->config;
    site_id own = view_find(config->view, config->name);
    INVARIANT(own != SITE_NONE);
    cluster->runtime = runtime;
    cluster->started_us = cluster->membership.listening_us = runtime->time.now_us;
    cluster->earlier = *earlier;
    cluster->earlier.owed_to_clients_us = bounded_us(earlier->owed_to_clients_us);
    cluster->earlier.owed_to_sites_us = bounded_us(earlier->owed_to_sites_us);
    /* The wall clock keeps incarnations rising even if the state file is lost. */
    cluster->incarnation =
        higher(earlier->incarnation + 1, (uint64_t)later(runtime->time.wall_us, 0));

    config->view = cluster->membership.first_view = view_create(config->view, config->view->count);
    config->name = config->view->members[own].name;
    set_view(cluster, config->coordinated ? NULL : config->view);
    past_init(cluster);
    tokens_init(cluster);
    link_start_heartbeat(cluster);
    grace_init(cluster);
}

void membership_free(struct cluster *cluster)
{
    past_free(cluster);
    grace_free(cluster);
    free(cluster->view);
    free(cluster->membership.first_view);
    free(cluster->store.stored);
}

/* Sites are known by their place in the view, so a newer view must keep every place. */
static bool can_follow(const struct cluster *cluster, const struct view *view)
{
    if (view->count > SITES_MAX || view->token_ceiling > INT64_MAX ||
        view->token_floor > view->token_ceiling || view_owner(view, bytes_of("any")) == SITE_NONE)
        return false;
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (id >= view->count ||
            strcmp(view->members[id].name, cluster->view->members[id].name) != 0) {
            runtime_log(cluster->runtime,
                        "view %" PRIu64 " does not descend from this site's: restart this site",
                        view->number);
            return false;
        }
    }
    return true;
}

static bool is_owning(const struct view *view, site_id id)
{
    return id < view->count && view->members[id].state == MEMBER_OWNING;
}

static bool moves_keys(const struct view *before, const struct view *after)
{
    for (site_id id = 0; id < after->count; id++) {
        if (is_owning(before, id) != is_owning(after, id) ||
            (is_owning(after, id) &&
             strcmp(before->members[id].owns, after->members[id].owns) != 0))
            return true;
    }
    return false;
}

static void log_view(const struct cluster *cluster)
{
    struct text text = {0};
    for (site_id id = 0; id < cluster->view->count; id++) {
        const struct member *member = &cluster->view->members[id];
        text_printf(&text, "%s%s %s%s", id ? ", " : "", member->name,
                    member_state_name(member->state), member->is_cleared ? " and cleared" : "");
    }
    runtime_log(cluster->runtime, "view %" PRIu64 ": %s", cluster->view->number,
                text_string(&text));
    text_free(&text);
}

/* Messages from outside the view are dropped, so a site that leaves or enters it starts afresh. */
static void follow_members(struct cluster *cluster, const struct view *before, bool has_skipped)
{
    const struct view *view = cluster->view;
    site_id self = cluster->runtime->self;
    bool resets_all = has_skipped || view_has(before, self) != view_has(view, self);
    for (site_id id = 0; id < view->count; id++) {
        bool was_member = view_has(before, id), is_member = view_has(view, id);
        cluster->peers[id].synced = false;
        if (resets_all || was_member != is_member)
            link_close(cluster, id);
        if (is_member && !was_member)
            cluster->peers[id].heard_us = cluster->runtime->time.now_us;
        /* It may have been a member of a view that we skipped. A site that does not own keys yet
         * need not assume so: it will wait for the owners, whose SYNCED covers that. */
        bool may_have_been = has_skipped && is_owning(view, self) &&
                             runtime_follows(cluster->runtime, "skipped-views");
        if (!is_member && !view->members[id].is_cleared && (was_member || may_have_been))
            grace_after_removal(cluster);
    }
}

/* The view goes ahead of all that we say under it, so a peer always knows how to read that. */
static void spread_view(struct cluster *cluster)
{
    struct runtime *runtime = cluster->runtime;
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (id == runtime->self || !runtime_is_linked(runtime, id))
            continue;
        link_send_view(cluster, id);
        lease_renew(cluster, id);
    }
}

void membership_adopt(struct cluster *cluster, const struct view *view)
{
    struct view *before = cluster->view;
    INVARIANT(cluster->runtime->config.coordinated);
    if (view->number <= before->number || !can_follow(cluster, view))
        return;
    bool has_skipped = view->number != before->number + 1;
    bool is_moving = has_skipped || moves_keys(before, view);
    set_view(cluster, view);
    cluster->membership.declared_dead = false;
    log_view(cluster);

    runtime_disturb(cluster->runtime);
    /* A site with the other terms may have served until the view was rewritten with ours. */
    int64_t other_lease_us = bounded_us(later(before->other_lease_us, view->other_lease_us));
    if (other_lease_us > cluster->runtime->config.lease_us &&
        runtime_follows(cluster->runtime, "stored-horizon"))
        past_extend_horizon(cluster, other_lease_us + other_lease_us / 4);
    follow_members(cluster, before, has_skipped);
    past_review(cluster);
    spread_view(cluster);
    tokens_follow_view(cluster, !cluster->store.has_read);
    /* The view before tells which keys are new to us only if no other came in between. */
    if (has_skipped || !is_moving || before->number == 0) {
        free(before);
        before = NULL;
    }
    if (is_moving) {
        cluster->membership.moved_us = cluster->runtime->time.now_us;
        grace_after_move(cluster, before);
        cluster_announce(cluster, NEWS_KEYS_MOVED);
    }
    cluster_announce(cluster, NEWS_VIEW_ADOPTED);
    cluster_announce(cluster, NEWS_GRANTS_CHANGED);
    proposal_prompt(cluster);
}

void membership_on_view(struct cluster *cluster, site_id peer, const struct view *view)
{
    cluster->peers[peer].view_number = higher(cluster->peers[peer].view_number, view->number);
    membership_adopt(cluster, view);
}

/* Until the run is in the state file it can promise nothing, not even on other sites' keys. */
static bool is_slow_to_promise(const struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    int64_t patience_us = earlier(runtime->config.lease_us / 20, SECOND_US);
    return !cluster->tokens.is_recorded &&
           (cluster->tokens.failure.text[0] ||
            runtime->time.now_us > cluster->started_us + patience_us);
}

/* A site that renews our lease has a state file, and proof. */
static bool has_better_home(const struct cluster *cluster)
{
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (cluster->view->members[id].state <= MEMBER_JOINING && proof_hears(cluster, id) &&
            cluster->peers[id].lease_end_us > cluster->runtime->time.now_us)
            return true;
    }
    return false;
}

/* A new site writes itself into the view, and the owners learn of it only when they next look. */
static bool has_met_an_owner(const struct cluster *cluster)
{
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (is_owning(cluster->view, id) &&
            (id == cluster->runtime->self || cluster->peers[id].incarnation != 0))
            return true;
    }
    return false;
}

bool membership_takes_clients(const struct cluster *cluster)
{
    return proof_is_fresh(cluster) && !cluster_is_leaving(cluster) && has_met_an_owner(cluster) &&
           !(is_slow_to_promise(cluster) && has_better_home(cluster));
}

const char *membership_obstacle(const struct cluster *cluster)
{
    site_id self = cluster->runtime->self;
    if (cluster->stop.phase != STOP_NONE)
        return "it is stopping";
    if (tokens_have_run_dry(cluster))
        return cluster->tokens.failure.text;
    if (cluster->store.is_behind && !proof_is_fresh(cluster))
        return "the coordinator holds an older view than this site has seen";
    if (cluster->view->other_lease_us)
        return "not every member runs with its lease and strategy";
    if (!view_has(cluster->view, self))
        return "it is not in the coordinator's view";
    if (!proof_is_fresh(cluster))
        return "it reaches neither the coordinator nor all the other sites";
    if (cluster->view->members[self].state == MEMBER_JOINING)
        return "it is joining the cluster";
    if (cluster->view->members[self].state == MEMBER_DRAINING)
        return "it has been drained";
    if (cluster->grace.active && cluster->past.has_doubt)
        return "it has no state file, and has yet to meet every other site";
    if (cluster->grace.active)
        return "it is waiting for earlier holders to reclaim their locks";
    return tokens_available(cluster) ? NULL : "it is reserving tokens";
}
