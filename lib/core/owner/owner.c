/* The messages from homes: who may speak for a transaction, and where each message goes. */
#include "owner/owner.h"

#include "owner/eviction.h"
#include "owner/manager.h"
#include "owner/reclaim.h"

void owner_init(struct owner *owner, struct cluster *cluster)
{
    owner->runtime = cluster->runtime;
    owner->cluster = cluster;
    locks_init(owner);
    tenants_init(owner);
    eviction_init(owner);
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
        tenant_send_lost(owner, home, &message->about, successor);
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
        !reclaim_request(owner, tenant, request))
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
    case MESSAGE_END:
        tenant->owes_done = message->end.wants_done;
        evict_tenant(owner, tenant);
        break;
    case MESSAGE_ATTACH:
        reclaim_begin(owner, tenant, home, &message->attach);
        break;
    case MESSAGE_RECLAIM:
        if (is_new_claim_here(owner, tenant, reclaim->claim.serial, reclaim->key))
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
    if (!tenant && (kind == MESSAGE_RELEASE || kind == MESSAGE_END)) {
        turn_away(owner, home, message, NULL);
        return;
    }
    if (!tenant)
        tenant = tenant_create(owner, home, &message->about,
                               kind == MESSAGE_REQUEST ? message->request.client : NULL);
    dispatch(owner, tenant, home, message);
}
