/* A site's entry points. It hands each event to its room, and carries news between the rooms. */
#include "core/state.h"

#include "cluster/grace.h"
#include "cluster/lease.h"
#include "cluster/link.h"
#include "cluster/membership.h"
#include "cluster/past.h"
#include "cluster/proof.h"
#include "cluster/proposal.h"
#include "cluster/stop.h"
#include "cluster/tokens.h"
#include "cluster/view_store.h"
#include "home/amend.h"
#include "home/enquiry.h"
#include "home/move.h"
#include "home/notice.h"
#include "home/request.h"
#include "home/restate.h"
#include "home/wait.h"
#include "owner/eviction.h"
#include "owner/follow.h"
#include "owner/manager.h"

#include <stdlib.h>

static void act_on(struct site *site, struct news news)
{
    struct runtime *runtime = &site->runtime;
    switch (news.kind) {
    case NEWS_LINK_LOST:
        restate_lose_owner(&site->home, news.about);
        follow_forget_home(&site->owner, news.about);
        break;
    case NEWS_KEYS_MOVED:
        evict_moved_keys(&site->owner);
        restate_moved_keys(&site->home);
        break;
    case NEWS_VIEW_ADOPTED:
        evict_cleared_homes(&site->owner);
        grace_send_synced_to_all(&site->cluster);
        enquiries_repeat(&site->home, SITE_NONE);
        follow_review_all(&site->owner);
        if (runtime->driver.view_changed)
            runtime->driver.view_changed(runtime->driver.context);
        break;
    case NEWS_MAY_VOUCH:
        grace_send_synced_to_all(&site->cluster);
        break;
    case NEWS_MAY_RENEW:
        leases_answer_again(&site->cluster);
        break;
    case NEWS_RECOVERED:
        runtime_log(runtime, "recovery is over, with %zu locks held", site->owner.held_count);
        break;
    case NEWS_GRANTS_CHANGED:
        managers_settle(&site->owner);
        follow_review_all(&site->owner);
        break;
    default:
        INVARIANT(news.kind == NEWS_RUN_RECORDED);
        LIST_EACH(struct agent, agent, &site->home.agents, in_list) {
            move_announce(&site->home, session_of(agent));
            answer_review(&site->home, session_of(agent));
        }
    }
}

/* Brings every room up to date with what the others have done. */
static void pass_on_news(struct site *site)
{
    if (site->owner.novel_waiters > 0)
        takeover_serve_novel(&site->detection);
    while (site->runtime.hooks.is_disturbed || site->cluster.news_count > 0) {
        if (site->runtime.hooks.is_disturbed)
            detection_end_era(&site->detection);
        else
            act_on(site, cluster_take_news(&site->cluster));
    }
}

static void handle_member_message(struct site *site, site_id from, const struct message *message)
{
    switch (message->kind) {
    case MESSAGE_REQUEST:
    case MESSAGE_RELEASE:
    case MESSAGE_END:
    case MESSAGE_AMEND:
    case MESSAGE_BLAME:
    case MESSAGE_RECLAIM:
        owner_receive(&site->owner, from, message);
        break;
    case MESSAGE_ATTACH:
        grace_on_attach(&site->cluster, from);
        move_supersede(&site->home, &message->attach.txn);
        owner_receive(&site->owner, from, message);
        break;
    case MESSAGE_ATTACHED:
        owner_receive(&site->owner, from, message);
        grace_on_attached(&site->cluster, from);
        break;
    case MESSAGE_SYNCED:
        evict_suspects(&site->owner, from);
        grace_on_synced(&site->cluster, from, &message->synced);
        break;
    case MESSAGE_GRANT:
        wait_on_grant(&site->home, from, &message->grant);
        break;
    case MESSAGE_QUEUED:
        wait_on_queued(&site->home, from, &message->queued);
        break;
    case MESSAGE_REFUSE:
        wait_on_refuse(&site->home, from, &message->refuse);
        break;
    case MESSAGE_DONE:
        restate_on_done(&site->home, from, &message->done);
        break;
    case MESSAGE_WANTED:
        amend_on_wanted(&site->home, from, &message->wanted);
        break;
    case MESSAGE_WHO:
        follow_on_who(&site->owner, from, &message->who);
        break;
    case MESSAGE_ROLL:
        enquiry_on_roll(&site->home, from, &message->roll);
        break;
    case MESSAGE_LOST:
        restate_on_lost(&site->home, from, &message->lost);
        break;
    case MESSAGE_MOVED:
        move_on_moved(&site->home, &message->moved.txn);
        past_pay(&site->cluster, &message->moved.txn);
        owner_on_moved(&site->owner, &message->moved.txn);
        break;
    default:
        if (message_is_detection(message->kind))
            detection_receive(&site->detection, from, message);
    }
}

static void handle(struct site *site, site_id from, const struct message *message)
{
    struct runtime *runtime = &site->runtime;
    runtime->stats.steps++;
    if (runtime->driver.observe)
        runtime->driver.observe(runtime->driver.context, from, message);
    detection_follow_era(&site->detection, message);

    /* A site that is outside the view needs these four to find its way back in. */
    switch (message->kind) {
    case MESSAGE_GREET:
        if (link_on_greet(&site->cluster, from, &message->greet))
            tenants_orphan(&site->owner, from);
        break;
    case MESSAGE_VIEW:
        if (message->view && runtime->config.coordinated)
            membership_on_view(&site->cluster, from, message->view);
        break;
    case MESSAGE_RENEW:
        lease_on_renew(&site->cluster, from, &message->renew);
        break;
    case MESSAGE_RENEWED:
        lease_on_renewed(&site->cluster, from, &message->renewed);
        restate_on_renewed(&site->home, from);
        break;
    default:
        if (from == runtime->self || view_has(site->cluster.view, from))
            handle_member_message(site, from, message);
    }
}

/* Every entry point that changes anything ends with this. News goes before any further message. */
static void finish_event(struct site *site)
{
    struct runtime *runtime = &site->runtime;
    for (;;) {
        pass_on_news(site);
        if (runtime->scratch.bytes)
            arena_reset(&runtime->scratch);
        const struct message *message = runtime_next_letter(runtime);
        if (message)
            handle(site, runtime->self, message);
        else if (!list_empty(&site->owner.changed_feeds))
            follow_tell_changes(&site->owner);
        else
            return;
    }
}

struct site *site_create(const struct site_config *config, const struct site_driver *driver,
                         const struct site_state *state, struct instant now)
{
    struct site *site = calloc(1, sizeof *site);
    INVARIANT(site);
    runtime_init(&site->runtime, config, driver, now);
    membership_init(&site->cluster, &site->runtime, state);
    view_store_init(&site->cluster);
    home_init(&site->home, &site->cluster);
    restate_init(&site->home);
    owner_init(&site->owner, &site->cluster);
    detection_init(&site->detection, &site->home, &site->owner);
    if (config->debts)
        notices_restore(&site->home, config->debts);
    finish_event(site);
    return site;
}

void site_destroy(struct site *site)
{
    owner_free(&site->owner);
    membership_free(&site->cluster);
    site_trim(site);
    arena_free(&site->home.postponed.arena);
    pool_clear(&site->detection.pool);
    pool_clear(&site->runtime.pool);
    free(site);
}

void site_set_time(struct site *site, struct instant now)
{
    struct runtime *runtime = &site->runtime;
    runtime->time = (struct instant){later(runtime->time.now_us, now.now_us), now.wall_us};
}

void site_advance(struct site *site, struct instant now)
{
    struct runtime *runtime = &site->runtime;
    uint64_t slice_end = runtime_slice_end(runtime);
    site_set_time(site, now);
    while (runtime->stats.steps < slice_end &&
           timers_fire_one(&runtime->timers, runtime->time.now_us, runtime)) {
        runtime->stats.steps++;
        finish_event(site);
    }
}

void site_link_up(struct site *site, site_id peer, uint32_t version)
{
    site_id self = site->runtime.self;
    if (self == SITE_NONE || peer == self || peer >= site->cluster.view->count)
        return;
    link_drop(&site->cluster, peer);
    runtime_disturb(&site->runtime);
    pass_on_news(site);

    /* Whatever either side was told on the last link may not have arrived. */
    tenants_doubt(&site->owner, peer);
    link_open(&site->cluster, peer, version);
    notices_repeat(&site->home, peer);
    restate_at_owner(&site->home, peer);
    enquiries_repeat(&site->home, peer);
    grace_send_synced(&site->cluster, peer);
    finish_event(site);
}

void site_link_down(struct site *site, site_id peer)
{
    if (peer != site->runtime.self)
        link_drop(&site->cluster, peer);
    finish_event(site);
}

void site_receive(struct site *site, site_id from, const struct message *message)
{
    if (from == site->runtime.self || !site_is_linked(site, from))
        return;
    link_note_message(&site->cluster, from, message->kind);
    handle(site, from, message);
    finish_event(site);
}

void site_caller_open(struct site *site, struct caller *caller, uint32_t version)
{
    (void)site;
    *caller = (struct caller){.version = version};
    list_init(&caller->sessions);
}

bool site_request(struct site *site, struct caller *caller, const struct request *request)
{
    site->runtime.stats.steps += 1 + request->key_count;
    /* The driver is about to close the caller, and the client will ask again at its next home. */
    if (cluster_is_leaving(&site->cluster) && request->kind != REQUEST_CLOSE &&
        request->kind != REQUEST_PING)
        return true;
    /* The same without proof. Under a stale view we would call good locks lost. */
    if (request->kind == REQUEST_RESUME && !proof_is_fresh(&site->cluster))
        return true;
    bool is_proper = request_handle(&site->home, caller, request);
    finish_event(site);
    return is_proper;
}

void site_caller_closed(struct site *site, struct caller *caller)
{
    sessions_on_caller_closed(&site->home, caller);
    finish_event(site);
}

void site_caller_died(struct site *site, struct caller *caller)
{
    sessions_on_caller_died(&site->home, caller);
    finish_event(site);
}

void site_state_saved(struct site *site, const char *failure)
{
    tokens_on_saved(&site->cluster, failure);
    finish_event(site);
}

void site_stop(struct site *site)
{
    stop_begin(&site->cluster);
}

void site_store_answered(struct site *site, uint64_t operation, const struct view *view)
{
    view_store_on_answer(&site->cluster, operation, view);
    finish_event(site);
}

void site_store_failed(struct site *site, uint64_t operation)
{
    view_store_on_failure(&site->cluster, operation);
}

bool site_drain(struct site *site, struct error *error)
{
    return proposal_ask_drain(&site->cluster, error);
}

bool site_declare_dead(struct site *site, struct error *error)
{
    return proposal_declare_dead(&site->cluster, error);
}

bool site_kill(struct site *site, const struct txn *txn)
{
    bool found = sessions_kill(&site->home, txn);
    finish_event(site);
    return found;
}

void site_set_limits(struct site *site, struct site_limits limits)
{
    struct site_limits *highest = &site->home.highest_limits;
    site->runtime.config.limits = limits;
    highest->locks_per_txn = higher(highest->locks_per_txn, limits.locks_per_txn);
    highest->sessions = higher(highest->sessions, limits.sessions);
    highest->memory_bytes = higher(highest->memory_bytes, limits.memory_bytes);
}

void site_set_driver_bytes(struct site *site, size_t bytes)
{
    site->runtime.driver_bytes = bytes;
}

void site_trim(struct site *site)
{
    runtime_trim(&site->runtime);
    pool_trim(&site->detection.pool);
}
