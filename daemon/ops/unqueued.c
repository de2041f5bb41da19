#include "ops/unqueued.h"

#include "core/state.h"
#include "home/session.h"

enum {
    KEYS_PER_REQUEST = 16 /* a bucket is listed whole, so each of its requests must be small */
};

struct listing {
    const struct site *site;
    struct bytes prefix;
    struct draft *draft;
    Inspect__Report *report;
};

bool unqueued_may_exist(const struct site *site)
{
    const struct view *view = site_view(site);
    for (site_id owner = 0; owner < view->count; owner++) {
        if (view_has(view, owner) && !site_is_linked(site, owner))
            return true;
    }
    return site->home.pacing.held_back > 0 || site->runtime.config.strategy->orders_grants;
}

/* NULL if the claim's owner knows of it. */
static const char *hindrance(const struct site *site, const struct session *session,
                             const struct claim *claim)
{
    if (claim->state == CLAIM_GRANTED)
        return NULL;
    if (!site_is_linked(site, claim->owner))
        return "owner unreachable";
    if (session->pace.state == PACE_HELD_BACK)
        return "held back";
    return claim->state == CLAIM_UNSENT ? "not yet safe" : NULL;
}

static void add_waiter(const struct listing *listing, const struct agent *agent,
                       const struct claim *claim, const char *why)
{
    const struct site *site = listing->site;
    const struct instant *now = &site->runtime.time;
    struct draft *draft = listing->draft;
    Inspect__Claim *waiter = DRAFT_RECORD(draft, claim);
    waiter->party = draft_party(draft, site_view(site), &agent->txn, agent->client);
    waiter->mode = draft_string(draft, mode_word(claim->mode));
    waiter->since_ms = (now->wall_us - (now->now_us - agent->wait.began_us)) / MILLISECOND_US;
    waiter->hindrance = draft_string(draft, why);
    Inspect__Lock *lock = DRAFT_RECORD(draft, lock);
    lock->key = draft_bytes(draft, claim_key(claim));
    lock->owner = draft_string(draft, cluster_site_name(&site->cluster, claim->owner));
    lock->waiter_count = 1;
    DRAFT_APPEND(draft, lock, waiters, waiter);
    DRAFT_APPEND(draft, listing->report, unqueued, lock);
}

static void visit_session(struct table_node *node, void *context)
{
    const struct listing *listing = context;
    const struct session *session = CONTAINER_OF(node, struct session, node);
    size_t added = 0;
    EACH_WAITING_CLAIM(claim, &session->agent) {
        const char *why = hindrance(listing->site, session, claim);
        if (!why || !bytes_start_with(claim_key(claim), listing->prefix))
            continue;
        add_waiter(listing, &session->agent, claim, why);
        if (++added == KEYS_PER_REQUEST)
            return;
    }
}

uint64_t unqueued_list(const struct site *site, struct bytes prefix, uint64_t cursor,
                       size_t sessions, struct draft *draft, Inspect__Report *report)
{
    struct listing listing = {site, prefix, draft, report};
    size_t buckets = 0;
    do {
        cursor = table_scan(&site->home.sessions, cursor, visit_session, &listing);
    } while (cursor != 0 && draft->room > 0 && ++buckets < sessions);
    return cursor;
}
