#include "cluster/proposal.h"

#include "cluster/proof.h"

/* Each view's tokens lie above all earlier ones. This many last 19 hours at a million a second. */
#define VIEW_TOKENS (UINT64_C(1) << 36)

/* How far a repaired view jumps, to clear any view that the restored store has forgotten. */
enum {
    REPAIR_LEAP = 1000
};

static const struct member *own_entry(const struct cluster *cluster)
{
    const struct view *given = cluster->membership.first_view;
    return &given->members[view_find(given, cluster->runtime->config.name)];
}

static bool peer_hears(const struct peer *peer, site_id other)
{
    return peer->hears[other / 8] >> other % 8 & 1;
}

/* A site that any member still hears stays, so one bad link changes nothing. */
static bool is_suspect(const struct cluster *cluster, site_id suspect)
{
    size_t members = 0, heard = 0;
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (!view_has(cluster->view, id))
            continue;
        members++;
        heard += proof_hears(cluster, id);
        if (id != cluster->runtime->self && proof_hears(cluster, id) &&
            peer_hears(&cluster->peers[id], suspect) &&
            runtime_follows(cluster->runtime, "others-hear"))
            return false;
    }
    /* The smaller side of a partition waits longer, so that the larger one wins. */
    bool is_smaller = 2 * heard < members && runtime_follows(cluster->runtime, "larger-side");
    int64_t patience_us = (is_smaller ? 2 : 1) * proof_span_us(cluster->runtime);
    int64_t since_us = later(cluster->peers[suspect].heard_us, cluster->membership.listening_us);
    return cluster->runtime->time.now_us - since_us >= patience_us;
}

/*
 * Every member has adopted the view with the joiner in it, and the joiner hears them all. Each can
 * also speak for all its clients, or the keys that move would have to wait until it could.
 */
static bool is_ready_to_own(const struct cluster *cluster, site_id joiner)
{
    if (!runtime_follows(cluster->runtime, "known-to-all"))
        return true;
    for (site_id id = 0; id < cluster->view->count; id++) {
        const struct peer *member = &cluster->peers[id];
        if (view_has(cluster->view, id) &&
            (!member->synced || cluster->runtime->time.now_us < member->accounted_us ||
             !peer_hears(&cluster->peers[joiner], id)))
            return false;
    }
    return !cluster->grace.active && proof_hears(cluster, joiner);
}

/* Both ways, or a site that can only listen would return just to be removed again. */
static bool reaches_every_owner(const struct cluster *cluster)
{
    if (!runtime_follows(cluster->runtime, "reach-owners"))
        return true;
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (cluster->view->members[id].state == MEMBER_OWNING &&
            cluster->runtime->time.now_us - cluster->peers[id].acknowledged_us >=
                cluster->runtime->config.lease_us / 5)
            return false;
    }
    return true;
}

static bool has_other_owner(const struct cluster *cluster)
{
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (id != cluster->runtime->self && cluster->view->members[id].state == MEMBER_OWNING)
            return true;
    }
    return false;
}

static enum member_state own_next_state(const struct cluster *cluster)
{
    const struct member *listed = &cluster->view->members[cluster->runtime->self];
    if (cluster->membership.wants_drain)
        return listed->state == MEMBER_GONE || !has_other_owner(cluster) ? listed->state
                                                                         : MEMBER_DRAINING;
    bool has_moved = strcmp(listed->address, own_entry(cluster)->address) != 0;
    if (listed->state == MEMBER_GONE)
        return has_moved || reaches_every_owner(cluster) ? MEMBER_JOINING : MEMBER_GONE;
    return listed->state == MEMBER_DRAINING ? MEMBER_JOINING : listed->state;
}

static enum member_state next_state(const struct cluster *cluster, site_id id)
{
    enum member_state state = cluster->view->members[id].state;
    if (id == cluster->runtime->self)
        return own_next_state(cluster);
    bool judges = cluster->view->members[cluster->runtime->self].state == MEMBER_OWNING &&
                  own_next_state(cluster) == MEMBER_OWNING;
    if (!judges || state == MEMBER_GONE)
        return state;
    if (is_suspect(cluster, id))
        return MEMBER_GONE;
    return state == MEMBER_JOINING && is_ready_to_own(cluster, id) ? MEMBER_OWNING : state;
}

static bool needs_change(const struct cluster *cluster)
{
    const struct view *view = cluster->view;
    for (site_id id = 0; id < view->count; id++) {
        if (next_state(cluster, id) != view->members[id].state)
            return true;
    }
    const struct member *listed = &view->members[cluster->runtime->self], *own = own_entry(cluster);
    return listed->state != MEMBER_GONE &&
           (cluster->tokens.last >
                view->token_floor + (view->token_ceiling - view->token_floor) / 2 ||
            strcmp(listed->address, own->address) != 0 || strcmp(listed->owns, own->owns) != 0);
}

/* The view after `base`, `leap` numbers on, with this site's own entry in the given state. */
static struct view *succeed(const struct cluster *cluster, const struct view *base, uint64_t leap,
                            enum member_state state)
{
    site_id self = view_find(base, cluster->runtime->config.name);
    if (self == SITE_NONE && base->count == SITES_MAX)
        return NULL;
    struct view *view = view_create(base, base->count + (self == SITE_NONE));
    struct member own = *own_entry(cluster);
    own.state = state;
    view_set_member(view, self == SITE_NONE ? (site_id)base->count : self, &own);
    view->number = higher(base->number, cluster->earlier.view_number) + leap;
    view->token_floor = higher(higher(base->token_ceiling, cluster->tokens.last),
                               (uint64_t)later(cluster->runtime->time.wall_us, 0)) +
                        (leap - 1) * VIEW_TOKENS;
    view->token_ceiling = view->token_floor + VIEW_TOKENS;
    return view;
}

static struct view *without_the_dead(const struct cluster *cluster)
{
    const struct membership *membership = &cluster->membership;
    const struct view *base = cluster->view;
    if (base->count == 0)
        base = cluster->store.stored ? cluster->store.stored : membership->first_view;
    struct view *view =
        succeed(cluster, base, cluster->store.is_behind ? REPAIR_LEAP : 1, MEMBER_OWNING);
    for (site_id id = 0; view && id < view->count; id++) {
        if (strcmp(view->members[id].name, cluster->runtime->config.name) != 0 &&
            !proof_hears(cluster, id))
            view->members[id].state = MEMBER_GONE;
    }
    return view;
}

struct view *proposal_make(const struct cluster *cluster)
{
    const struct membership *membership = &cluster->membership;
    const struct view *current = cluster->view;
    if (membership->declared_dead)
        return without_the_dead(cluster);
    if (cluster->store.is_behind) {
        /* Every member has just acknowledged our view, so it is the true one. */
        bool may_repair = proof_is_fresh(cluster) &&
                          current->members[cluster->runtime->self].state == MEMBER_OWNING;
        return may_repair ? succeed(cluster, current, REPAIR_LEAP, MEMBER_OWNING) : NULL;
    }
    if (!cluster->store.has_read)
        return NULL;
    if (current->count == 0)
        return succeed(cluster, membership->first_view, 1, MEMBER_OWNING);
    if (cluster->runtime->self == SITE_NONE)
        return succeed(cluster, current, 1,
                       runtime_follows(cluster->runtime, "join-first") ? MEMBER_JOINING
                                                                       : MEMBER_OWNING);
    if (!needs_change(cluster))
        return NULL;
    struct view *view = succeed(cluster, current, 1, own_next_state(cluster));
    for (site_id id = 0; view && id < current->count; id++)
        view->members[id].state = next_state(cluster, id);
    return view;
}

void proposal_prompt(struct cluster *cluster)
{
    struct runtime *runtime = cluster->runtime;
    /* Not at once: a store that keeps refusing a proposal must not be asked in a tight loop. */
    if (runtime->config.coordinated && !timer_is_set(&cluster->store.prompt))
        timers_set(&runtime->timers, &cluster->store.prompt,
                   runtime->time.now_us + 1 + runtime->config.lease_us / 500);
}

static bool check_coordinated(const struct cluster *cluster, struct error *error)
{
    return cluster->runtime->config.coordinated ||
           error_set(error, "the cluster file fixes the sites: this needs a coordinator");
}

bool proposal_ask_drain(struct cluster *cluster, struct error *error)
{
    if (!check_coordinated(cluster, error))
        return false;
    if (!has_other_owner(cluster))
        return error_set(error, "no other site can take the keys of %s",
                         cluster->runtime->config.name);
    cluster->membership.wants_drain = true;
    proposal_prompt(cluster);
    return true;
}

bool proposal_declare_dead(struct cluster *cluster, struct error *error)
{
    if (!check_coordinated(cluster, error))
        return false;
    if (!cluster->store.has_read && !cluster->store.is_behind)
        return error_set(error, "site %s has not reached the coordinator",
                         cluster->runtime->config.name);
    cluster->membership.declared_dead = true;
    cluster->membership.wants_drain = false;
    proposal_prompt(cluster);
    return true;
}
