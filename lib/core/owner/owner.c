/* The messages from homes: who may speak for a transaction, and where each message goes. */
#include "owner/owner.h"

#include "owner/eviction.h"
#include "owner/follow.h"
#include "owner/manager.h"
#include "owner/reclaim.h"
#include "owner/roll.h"

#include <stdlib.h>

void owner_init(struct owner *owner, struct cluster *cluster)
{
    owner->runtime = cluster->runtime;
    owner->cluster = cluster;
    locks_init(owner);
    tenants_init(owner);
    managers_init(owner);
    eviction_init(owner);
    follow_init(owner);
}

void owner_free(struct owner *owner)
{
    free(owner->shedding);
}

static bool wants_done(const struct message *message)
{
    switch (message->kind) {
    case MESSAGE_RELEASE:
        return message->release.wants_done;
    case MESSAGE_END:
        return message->end.wants_done;
    case MESSAGE_ATTACH:
        return message->attach.wants_done;
    case MESSAGE_ATTACHED:
        return message->attached.wants_done;
    case MESSAGE_AMEND:
        return true;
    default:
        return false;
    }
}

/* Claims are bound to their home, its incarnation and the epoch: an old home cannot touch them. */
static bool is_outdated(const struct tenant *tenant, site_id home, const struct message *message)
{
    /* A home names the client before its first claim. If we do not know the transaction though
     * the home thinks that we do, a later epoch has been here and ended it. */
    if (!tenant)
        return message->kind == MESSAGE_RECLAIM ||
               (message->kind == MESSAGE_REQUEST && !message->request.client);
    if (message->about.epoch != tenant->txn.epoch)
        return message->about.epoch < tenant->txn.epoch;
    return home != tenant->txn.home || tenant->state == TENANT_ORPHANED;
}

/* Changes nothing, but gives the answers that the home is counting on. */
static void turn_away(struct owner *owner, site_id home, const struct message *message,
                      const struct tenant *successor)
{
    if (message->kind == MESSAGE_RECLAIM)
        tenant_send_lost(owner, home, &message->about, message->reclaim.key, successor);
    if (wants_done(message))
        tenant_send_done(owner, home, &message->about, 0);
}

/* A key that we do not own was sent under an older view. Its home will send it on. */
static bool is_new_claim_here(const struct owner *owner, const struct tenant *tenant,
                              uint64_t serial, struct bytes key)
{
    struct error error;
    return serial < SERIAL_UNSTATED && !ledger_find(&tenant->entries, serial) &&
           key_check(key, &error) && view_owner(owner->cluster->view, key) == owner->runtime->self;
}

static void on_request(struct owner *owner, struct tenant *tenant,
                       const struct request_message *request)
{
    if (is_new_claim_here(owner, tenant, request->claim.serial, request->key) &&
        terms_fit(request->terms, request->mode, false) && !reclaim_request(owner, tenant, request))
        manager_request(owner, tenant, request);
}

static void on_release(struct owner *owner, struct tenant *tenant,
                       const struct release_message *release)
{
    struct entry *entry = ledger_find(&tenant->entries, release->claim.serial);
    if (entry)
        manager_release(owner, entry);
    if (release->wants_done)
        tenant_send_done(owner, tenant->txn.home, &release->claim.txn, 0);
}

static bool may_amend(const struct tenant *tenant, const struct entry *entry,
                      const struct amend_message *amend)
{
    if (!entry || !entry->held || !terms_fit(amend->terms, amend->mode, true))
        return false;
    bool is_lower = amend->mode != MODE_SLOT && mode_covers(entry->mode, amend->mode);
    bool is_fresh =
        amend->new_serial < SERIAL_UNSTATED && !ledger_find(&tenant->entries, amend->new_serial);
    return amend->mode == entry->mode
               ? amend->new_serial == entry->serial
               : is_lower && (is_fresh || amend->new_serial == entry->serial);
}

static void on_amend(struct owner *owner, struct tenant *tenant, const struct amend_message *amend)
{
    struct entry *entry = ledger_find(&tenant->entries, amend->claim.serial);
    if (may_amend(tenant, entry, amend))
        manager_amend(owner, entry, amend->new_serial, amend->mode, amend->terms);
    tenant_send_done(owner, tenant->txn.home, &amend->claim.txn, 0);
}

static void on_blame(struct owner *owner, site_id home, const struct blame_message *blame)
{
    const struct lock *lock = lock_find(owner, blame->key);
    struct message message = {.kind = MESSAGE_DONE, .done.txn = blame->txn};
    if (lock)
        message.done.holder = roll_name_one(owner, lock, &blame->txn);
    runtime_send(owner->runtime, home, &message);
}

static void dispatch(struct owner *owner, struct tenant *tenant, site_id home,
                     const struct message *message)
{
    const struct reclaim_message *reclaim = &message->reclaim;
    switch (message->kind) {
    case MESSAGE_REQUEST:
        on_request(owner, tenant, &message->request);
        break;
    case MESSAGE_RELEASE:
        on_release(owner, tenant, &message->release);
        break;
    case MESSAGE_AMEND:
        on_amend(owner, tenant, &message->amend);
        break;
    case MESSAGE_END:
        tenant->owes_done = message->end.wants_done;
        evict_tenant(owner, tenant);
        break;
    case MESSAGE_ATTACH:
        reclaim_begin(owner, tenant, home, &message->attach);
        break;
    case MESSAGE_RECLAIM:
        if (is_new_claim_here(owner, tenant, reclaim->claim.serial, reclaim->key) &&
            terms_fit(reclaim->terms, reclaim->mode, true))
            reclaim_lock(owner, tenant, reclaim);
        break;
    default:
        INVARIANT(message->kind == MESSAGE_ATTACHED);
        reclaim_finish(owner, tenant);
    }
}

void owner_receive(struct owner *owner, site_id home, const struct message *message)
{
    enum message_kind kind = message->kind;
    if (kind == MESSAGE_BLAME) {
        on_blame(owner, home, &message->blame);
        return;
    }
    struct tenant *tenant = tenant_find(owner, &message->about);
    if (is_outdated(tenant, home, message)) {
        turn_away(owner, home, message, tenant);
        return;
    }
    /* After a resume or a new link, an agent that had anything to keep would attach first. */
    if (tenant && kind != MESSAGE_ATTACH &&
        (message->about.epoch != tenant->txn.epoch || tenant->state == TENANT_SUSPECT)) {
        evict_tenant(owner, tenant);
        tenant = NULL;
    }
    if (!tenant && (kind == MESSAGE_RELEASE || kind == MESSAGE_END || kind == MESSAGE_AMEND)) {
        turn_away(owner, home, message, NULL);
        return;
    }
    if (!tenant)
        tenant = tenant_create(owner, home, &message->about,
                               kind == MESSAGE_REQUEST ? message->request.client : NULL);
    dispatch(owner, tenant, home, message);
}

void owner_on_moved(struct owner *owner, const struct txn *txn)
{
    struct tenant *tenant = tenant_find(owner, txn);
    if (!tenant || tenant->txn.epoch >= txn->epoch)
        return;
    runtime_disturb(owner->runtime);
    evict_tenant(owner, tenant);
}
