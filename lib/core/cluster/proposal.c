#include "cluster/proposal.h"

#include "cluster/past.h"
#include "cluster/proof.h"
#include "cluster/tokens.h"

/* Each view's tokens lie above all earlier ones. This many last 19 hours at a million a second. */
#define VIEW_TOKENS (UINT64_C(1) << 36)

#define PROMPT_MAX_US (5 * MILLISECOND_US)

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

/* Every member has adopted the view, and no client holds a lock that none of them can state. */
static bool all_have_accounted(const struct cluster *cluster)
{
    for (site_id id = 0; id < cluster->view->count; id++) {
        const struct peer *member = &cluster->peers[id];
        if (view_has(cluster->view, id) &&
            (!member->synced || cluster->runtime->time.now_us < member->accounted_us))
            return false;
    }
    return !past_is_open(cluster);
}

/* A home of version 1 renews no moved lock for L/4, so moves in a row would use up its leases. */
static bool may_move_keys(const struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    return !cluster_has_old_member(cluster) ||
           runtime->time.now_us >= cluster->membership.moved_us + runtime->config.lease_us / 2;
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
        if (view_has(cluster->view, id) && !peer_hears(&cluster->peers[joiner], id))
            return false;
    }
    return all_have_accounted(cluster) && !cluster->grace.active && proof_hears(cluster, joiner) &&
           may_move_keys(cluster);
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

/* A site that cannot write its state file could serve none of the keys that it would be given. */
static bool may_join(const struct cluster *cluster)
{
    return cluster->tokens.is_recorded && cluster->stop.phase == STOP_NONE &&
           !cluster->membership.wants_drain && may_move_keys(cluster);
}

/* A drained site takes no more clients, so once none relies on it, that stays so. */
static bool is_empty(const struct cluster *cluster)
{
    return cluster_own_state(cluster) == MEMBER_DRAINING &&
           ((cluster->open_txns == 0 && !past_is_owed(cluster)) ||
            !runtime_follows(cluster->runtime, "empty-first"));
}

static enum member_state own_next_state(const struct cluster *cluster)
{
    const struct member *listed = &cluster->view->members[cluster->runtime->self];
    if (listed->state <= MEMBER_JOINING) {
        bool drains = cluster->membership.wants_drain && cluster_has_other_owner(cluster) &&
                      may_move_keys(cluster);
        return drains ? MEMBER_DRAINING : listed->state;
    }
    if (cluster->stop.phase != STOP_NONE && cluster->membership.wants_drain && is_empty(cluster))
        return MEMBER_GONE;
    bool has_moved = strcmp(listed->address, own_entry(cluster)->address) != 0;
    return may_join(cluster) && (has_moved || reaches_every_owner(cluster)) ? MEMBER_JOINING
                                                                            : listed->state;
}

/* Whether this site decides about the others: only an owner that stays does. */
static bool judges(const struct cluster *cluster)
{
    return cluster_own_state(cluster) == MEMBER_OWNING && cluster->stop.phase == STOP_NONE &&
           own_next_state(cluster) == MEMBER_OWNING;
}

static enum member_state next_state(const struct cluster *cluster, site_id id)
{
    enum member_state state = cluster->view->members[id].state;
    if (id == cluster->runtime->self)
        return own_next_state(cluster);
    if (!judges(cluster) || state == MEMBER_GONE)
        return state;
    if (is_suspect(cluster, id))
        return MEMBER_GONE;
    return state == MEMBER_JOINING && is_ready_to_own(cluster, id) ? MEMBER_OWNING : state;
}

/*
 * A site clears itself when it is empty. One that was removed is cleared by an owner, once the
 * members have waited out its proof and its leases, which their SYNCEDs account for.
 */
static bool will_be_cleared(const struct cluster *cluster, site_id id)
{
    const struct member *member = &cluster->view->members[id];
    if (next_state(cluster, id) <= MEMBER_JOINING)
        return false;
    if (id == cluster->runtime->self)
        return member->is_cleared || (cluster->membership.wants_drain && is_empty(cluster));
    return member->is_cleared ||
           (member->state == MEMBER_GONE && judges(cluster) &&
            (all_have_accounted(cluster) || !runtime_follows(cluster->runtime, "wait-to-clear")));
}

static bool needs_change(const struct cluster *cluster)
{
    const struct view *view = cluster->view;
    for (site_id id = 0; id < view->count; id++) {
        if (next_state(cluster, id) != view->members[id].state ||
            will_be_cleared(cluster, id) != view->members[id].is_cleared)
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
    view->other_lease_us = 0;
    view->number = higher(base->number, cluster->earlier.view_number) + leap;
    view->token_floor = higher(higher(base->token_ceiling + 2 * TICKET_ROOM, cluster->tokens.last),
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
        /* The base may be an old view, and whoever was cleared in it may have come back since. */
        view->members[id].is_cleared = false;
        if (strcmp(view->members[id].name, cluster->runtime->config.name) != 0 &&
            !proof_hears(cluster, id))
            view->members[id].state = MEMBER_GONE;
    }
    return view;
}

/*
 * Sites link only if their terms are equal. So once we hear every member, none that has the view's
 * terms is running, and ours can take their place. The address tells a member from a namesake.
 */
static struct view *with_our_terms(const struct cluster *cluster)
{
    const struct view *view = cluster->view;
    site_id self = cluster->runtime->self;
    if (!view_has(view, self) || view->members[self].is_cleared ||
        strcmp(view->members[self].address, own_entry(cluster)->address) != 0)
        return NULL;
    for (site_id id = 0; id < view->count; id++) {
        if (view_has(view, id) && !view->members[id].is_cleared && !proof_hears(cluster, id) &&
            runtime_follows(cluster->runtime, "all-change-terms"))
            return NULL;
    }
    return succeed(cluster, view, 1, view->members[self].state);
}

struct view *proposal_make(const struct cluster *cluster)
{
    const struct membership *membership = &cluster->membership;
    const struct view *current = cluster->view;
    if (membership->declared_dead)
        return without_the_dead(cluster);
    if (cluster->store.is_behind) {
        /* Every member has just acknowledged our view, so it is the true one. */
        bool has_proof =
            proof_is_fresh(cluster) || !runtime_follows(cluster->runtime, "proof-to-repair");
        bool may_repair = has_proof && cluster_own_state(cluster) == MEMBER_OWNING;
        return may_repair ? succeed(cluster, current, REPAIR_LEAP, MEMBER_OWNING) : NULL;
    }
    if (!cluster->store.has_read)
        return NULL;
    if (current->count == 0)
        return succeed(cluster, membership->first_view, 1, MEMBER_OWNING);
    if (current->other_lease_us)
        return with_our_terms(cluster);
    if (cluster->runtime->self == SITE_NONE && !may_join(cluster))
        return NULL;
    if (cluster->runtime->self == SITE_NONE)
        return succeed(cluster, current, 1,
                       runtime_follows(cluster->runtime, "join-first") ? MEMBER_JOINING
                                                                       : MEMBER_OWNING);
    if (!needs_change(cluster))
        return NULL;
    struct view *view = succeed(cluster, current, 1, own_next_state(cluster));
    for (site_id id = 0; view && id < current->count; id++) {
        view->members[id].state = next_state(cluster, id);
        view->members[id].is_cleared = will_be_cleared(cluster, id);
    }
    return view;
}

void proposal_prompt(struct cluster *cluster)
{
    struct runtime *runtime = cluster->runtime;
    /* Not at once: a store that keeps refusing a proposal must not be asked in a tight loop. */
    if (runtime->config.coordinated && !timer_is_set(&cluster->store.prompt))
        timers_set(&runtime->timers, &cluster->store.prompt,
                   runtime->time.now_us + 1 +
                       earlier(runtime->config.lease_us / 500, PROMPT_MAX_US));
}

static bool check_coordinated(const struct cluster *cluster, struct error *error)
{
    return cluster->runtime->config.coordinated ||
           error_set(error, "the cluster file fixes the sites: this needs a coordinator");
}

/* One that is still joining will do. The drain then begins once it owns keys. */
static bool has_successor(const struct cluster *cluster)
{
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (id != cluster->runtime->self && cluster->view->members[id].state <= MEMBER_JOINING)
            return true;
    }
    return false;
}

bool proposal_ask_drain(struct cluster *cluster, struct error *error)
{
    if (!check_coordinated(cluster, error))
        return false;
    if (!has_successor(cluster))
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
