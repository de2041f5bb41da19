#include "sim/world/keys.h"

#include "sim/world/node.h"
#include "sim/world/store.h"

static uint64_t hash_key(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(CONTAINER_OF(node, struct sim_key, node)->name, seed);
}

void keys_init(struct sim *sim)
{
    table_init(&sim->keys, &sim->pool, hash_key, 0);
}

struct sim_key *keys_get(struct sim *sim, struct bytes name)
{
    for (struct table_node *node = table_chain(&sim->keys, hash_bytes(name, 0)); node;
         node = node->next) {
        struct sim_key *key = CONTAINER_OF(node, struct sim_key, node);
        if (bytes_equal(key->name, name))
            return key;
    }
    struct sim_key *key = pool_alloc(&sim->pool, sizeof *key + name.size + 1);
    key->name = key->placed = (struct bytes){memcpy(key + 1, name.data, name.size), name.size};
    list_init(&key->holds);
    table_insert(&sim->keys, &key->node);
    return key;
}

const struct site *keys_owner(const struct sim *sim, const struct sim_key *key)
{
    return world_site(sim, view_owner(world_view(sim), key->placed));
}

void sim_place(struct sim *sim, const char *name, site_id owner)
{
    INVARIANT(owner < sim->config.site_count);
    size_t room = strlen(name) + sizeof "s255/";
    char *placed = pool_alloc(&sim->pool, room);
    snprintf(placed, room, "s%d/%s", owner + 1, name);
    keys_get(sim, bytes_of(name))->placed = bytes_of(placed);
}
