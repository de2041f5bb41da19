/*
 * Two holders are seen only if a second client happens to ask at the right site at the right time.
 * This asks what would happen if one did.
 */
#include "sim/world/client.h"
#include "sim/world/node.h"

static bool would_grant(const struct site *site, const struct sim_key *key)
{
    const struct lock *lock = lock_find(&site->owner, key->placed);
    return (!lock || list_empty(&lock->holders)) &&
           manager_knows_holders(&site->owner, key->placed);
}

void oracle_check_exposure(struct node *node)
{
    struct sim *sim = node->sim;
    const struct site *site = node->site;
    if (!sim->disturbed || sim->config.trust_victims || !site_takes_clients(site) ||
        !site->cluster.tokens.is_recorded ||
        site->cluster.tokens.last >= site->cluster.tokens.ceiling)
        return;
    EACH_CLIENT(client, sim) {
        LIST_EACH(struct hold, hold, &client->belief.holds, of_client) {
            if (!hold->releasing && would_grant(site, hold->key) && client_is_valid(client))
                world_fail(sim, SIM_EXCLUSION, "%s would grant %s, which %s still holds",
                           node->process.name, hold->key->name.data, client->process.name);
        }
    }
}
