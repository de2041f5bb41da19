#include "owner/annex.h"
#include "sim/oracle/modes.h"
#include "sim/world/client.h"
#include "sim/world/node.h"
#include "sim/world/store.h"

static bool site_is_steady(const struct node *node, struct error *error)
{
    const struct sim *sim = node->sim;
    const struct site *site = node->site;
    const struct view *view = site_view(site);
    if (site_obstacle(site))
        return error_set(error, "%s", site_obstacle(site));
    if (!site_takes_clients(site) || site_is_recovering(site) ||
        timer_is_set(&site->detection.restart))
        return error_set(error, "it is still recovering");
    if (sim->store && (!sim->store->view || view->number != sim->store->view->number))
        return error_set(error, "its view is not the stored one");
    if (view->members[site->runtime.self].state != MEMBER_OWNING)
        return error_set(error, "it is %s",
                         member_state_name(view->members[site->runtime.self].state));
    if (node->is_draining && cluster_has_other_owner(&site->cluster))
        return error_set(error, "it has yet to drain");
    if (!list_empty(&site->owner.orphans) || !list_empty(&site->owner.ending))
        return error_set(error, "it keeps locks for a home that has gone");
    for (size_t peer = 0; peer < view->count; peer++) {
        if (peer != site->runtime.self && view_has(view, (site_id)peer) &&
            !site_is_linked(site, (site_id)peer))
            return error_set(error, "it has no link to %s", view->members[peer].name);
    }
    return true;
}

bool oracle_is_steady(const struct sim *sim, struct error *error)
{
    EACH_RUNNING_NODE(node, sim) {
        if (!site_is_steady(node, error))
            return error_wrap(error, "%s", node->process.name);
    }
    EACH_CLIENT(client, sim) {
        if (client_is_homeless(client))
            return error_set(error, "%s has no home", client->process.name);
    }
    return true;
}

static bool knows_of(const struct sim_client *client, const struct entry *entry)
{
    struct bytes key = lock_key(entry->lock);
    LIST_EACH(struct hold, hold, &client->belief.holds, of_client) {
        if (entry->held && bytes_equal(hold->key->placed, key) &&
            oracle_covers(hold->mode, entry->mode))
            return true;
    }
    for (size_t i = 0; client->is_waiting && client->operation.kind != REQUEST_WHO &&
                       i < client->operation.key_count;
         i++) {
        if (bytes_equal(client->placed_keys[i], key) ||
            (client->operation.is_tree && oracle_is_below(client->placed_keys[i], key)))
            return true;
    }
    return false;
}

static bool home_has_ticket(const struct sim *sim, const struct entry *entry)
{
    const struct site *home = world_site(sim, entry->tenant->txn.home);
    const struct agent *agent = home ? home_find_agent(&home->home, &entry->tenant->txn) : NULL;
    const struct claim *claim = agent ? agent_claim(agent, entry->serial) : NULL;
    return claim && claim->token == entry->token;
}

static bool entries_are_known(const struct sim *sim, const struct entry *first, struct error *error)
{
    for (const struct entry *entry = first; entry; entry = entry_after(entry)) {
        const struct sim_client *client = world_client(sim, &entry->tenant->client);
        bool is_told = client_pid(client) == entry->tenant->client.pid && !client->belief.is_lost;
        if (is_told && !knows_of(client, entry))
            return error_set(error, "%s %s it without knowing", client->process.name,
                             entry->held ? "holds" : "waits for");
        if (is_told && !entry->held && !home_has_ticket(sim, entry))
            return error_set(error, "%s waits for it, and its home does not have the ticket",
                             client->process.name);
    }
    return true;
}

static bool head_is_blocked(const struct owner *owner, const struct lock *lock, struct error *error)
{
    size_t holders = 0;
    const struct entry *head = lock_first_waiter(lock);
    EACH_HOLDER(holder, lock) {
        if ((holder->tenant != head->tenant && !oracle_compatible(holder->mode, head->mode)) ||
            ++holders == entry_limit(owner, head))
            return true;
    }
    return error_set(error, "%s waits for it, though it is free", head->tenant->client.name);
}

struct audit {
    const struct sim *sim;
    const struct owner *owner;
    struct error *error;
    bool failed;
};

static void audit_lock(struct table_node *node, void *context)
{
    struct audit *audit = context;
    const struct lock *lock = CONTAINER_OF(node, struct lock, node);
    if (audit->failed || (entries_are_known(audit->sim, lock_first_holder(lock), audit->error) &&
                          entries_are_known(audit->sim, lock_first_waiter(lock), audit->error) &&
                          (!lock->has_queue || head_is_blocked(audit->owner, lock, audit->error))))
        return;
    error_wrap(audit->error, "%.*s", (int)lock->key_size, lock->key);
    audit->failed = true;
}

static bool matches(const struct owner *owner, const struct entry *holder, const struct hold *hold)
{
    const struct terms *terms = entry_terms(owner, holder);
    return holder->mode == hold->mode && (!hold->token || holder->token == hold->token) &&
           (terms ? terms->slot == hold->slot && bytes_equal(terms->note, hold->note)
                  : hold->note.size == 0);
}

static bool owner_knows_of(const struct sim *sim, const struct hold *hold)
{
    const struct site *owner = keys_owner(sim, hold->key);
    const struct lock *lock = owner ? lock_find(&owner->owner, hold->key->placed) : NULL;
    if (!lock)
        return false;
    EACH_HOLDER(holder, lock) {
        if (holder->tenant->client.pid == client_pid(hold->client) &&
            matches(&owner->owner, holder, hold))
            return true;
    }
    return false;
}

bool oracle_holdings_agree(struct sim *sim, struct error *error)
{
    struct audit audit = {.sim = sim, .error = error};
    EACH_RUNNING_NODE(node, sim) {
        audit.owner = &node->site->owner;
        uint64_t cursor = 0;
        do
            cursor = table_scan(&node->site->owner.locks, cursor, audit_lock, &audit);
        while (cursor);
    }
    EACH_CLIENT(client, sim) {
        const struct operation *operation = &client->operation;
        bool looks_on =
            client->is_waiting && (operation->awaits_wanted || operation->kind == REQUEST_WHO);
        const struct site *owner = looks_on ? keys_owner(sim, client->keys[0]) : NULL;
        if (owner && !oracle_is_told_all(client, owner, error))
            return false;
        LIST_EACH(struct hold, hold, &client->belief.holds, of_client) {
            if (!client->belief.is_lost && hold->relied_on == hold->mode &&
                !owner_knows_of(sim, hold))
                return error_set(error, "%s holds %s, unknown to its owner", client->process.name,
                                 hold->key->name.data);
        }
    }
    return !audit.failed;
}

static bool site_is_empty(const struct node *node, bool closed, struct error *error)
{
    const struct site *site = node->site;
    size_t resting_bytes = node->sim->oracle.resting_detection_bytes;
    if (site->owner.locks.count || site->owner.tenants.count || site->owner.held_count ||
        site->owner.waiting_count || !list_empty(&site->owner.queues))
        return error_set(error, "%zu locks and %zu tenants", site->owner.locks.count,
                         site->owner.tenants.count);
    if (!list_empty(&site->home.agents) || !list_empty(&site->home.remains))
        return error_set(error, "an agent");
    if (site->detection.pool.bytes > resting_bytes)
        return error_set(error, "%zu bytes for detection, where it began with %zu",
                         site->detection.pool.bytes, resting_bytes);
    if (closed && site->home.sessions.count)
        return error_set(error, "%zu sessions", site->home.sessions.count);
    /* The heap of timers never shrinks. */
    size_t bytes = site->runtime.pool.bytes -
                   site->runtime.timers.capacity * sizeof *site->runtime.timers.heap;
    return !closed || bytes == 0 || error_set(error, "%zu bytes", bytes);
}

bool oracle_is_empty(const struct sim *sim, bool closed, struct error *error)
{
    EACH_RUNNING_NODE(node, sim) {
        if (!site_is_empty(node, closed, error))
            return error_wrap(error, "left at %s", node->process.name);
    }
    return true;
}
