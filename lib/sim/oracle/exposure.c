/*
 * Two holders are seen only if a second client happens to ask at the right site at the right time.
 * These checks do not wait for that: no owner may let go of a lock that its client relies on.
 */
#include "cluster/proof.h"
#include "sim/oracle/modes.h"
#include "sim/world/client.h"
#include "sim/world/node.h"

static bool is_exposed(const struct site *site, const struct hold *hold)
{
    if (hold->relied_on == MODE_NONE || !client_is_valid(hold->client) ||
        !manager_knows_holders(&site->owner, hold->key->placed))
        return false;
    const struct lock *lock = lock_find(&site->owner, hold->key->placed);
    if (!lock)
        return true;
    EACH_HOLDER(holder, lock) {
        if (holder->tenant->client.pid == client_pid(hold->client) &&
            oracle_covers(holder->mode, hold->relied_on))
            return false;
    }
    return true;
}

void oracle_check_exposure(struct node *node)
{
    struct sim *sim = node->sim;
    const struct site *site = node->site;
    if (!sim->disturbed || sim->config.trust_victims || !proof_is_fresh(&site->cluster) ||
        !site->cluster.tokens.is_recorded ||
        site->cluster.tokens.last >= site->cluster.tokens.ceiling)
        return;
    EACH_CLIENT(client, sim) {
        LIST_EACH(struct hold, hold, &client->belief.holds, of_client) {
            if (is_exposed(site, hold))
                world_fail(sim, SIM_EXCLUSION, "%s would grant %s, which %s still holds",
                           node->process.name, hold->key->name.data, client->process.name);
        }
    }
}

/* A client that is moving may have given up the lock that its old agent reclaimed. */
void oracle_check_lost(struct node *node, const struct lost_message *lost)
{
    struct agent *agent = home_find_agent(&node->site->home, &lost->txn);
    if (!agent || lost->successor.number || session_of(agent)->state != SESSION_RUNNING ||
        session_of(agent)->caller->closed)
        return;
    const struct sim_client *client = world_client(node->sim, agent->client);
    const struct end *end = client_end(client);
    bool is_current = client_pid(client) == agent->client->pid && end &&
                      end->other->owner == session_of(agent)->caller &&
                      client->belief.number == lost->txn.number && !client->is_waiting;
    if (is_current && !list_empty(&client->belief.holds) && client_is_valid(client))
        world_fail(node->sim, SIM_LOSS, "a lock is taken from %s within its lease",
                   client->process.name);
}
