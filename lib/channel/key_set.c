#include "channel/internal.h"

static uint64_t hash_key(const struct table_node *node, uint64_t seed)
{
    return hash_bytes(CONTAINER_OF(node, struct set_key, node)->value.key, seed);
}

void key_set_init(struct key_set *set, struct pool *pool, uint64_t seed)
{
    table_init(&set->table, pool, hash_key, seed);
    list_init(&set->keys);
}

struct set_key *key_set_find(const struct key_set *set, struct bytes key)
{
    if (set->table.count == 0)
        return NULL;
    for (struct table_node *node = table_chain(&set->table, hash_bytes(key, set->table.seed)); node;
         node = node->next) {
        struct set_key *found = CONTAINER_OF(node, struct set_key, node);
        if (bytes_equal(found->value.key, key))
            return found;
    }
    return NULL;
}

struct set_key *key_set_put(struct key_set *set, const struct request_key *value)
{
    struct set_key *key = key_set_find(set, value->key);
    if (key) {
        if (!mode_covers(key->value.mode, value->mode))
            key->value = (struct request_key){
                key->value.key, mode_join(key->value.mode, value->mode), value->token, value->seal};
        return key;
    }
    key = pool_try_alloc(set->table.pool, sizeof *key + value->key.size);
    if (!key)
        return NULL;
    key->value = *value;
    key->value.key.data = memcpy(key->key, value->key.data, value->key.size);
    table_insert(&set->table, &key->node);
    list_append(&set->keys, &key->in_list);
    return key;
}

struct key_detail *key_set_detail(struct key_set *set, struct set_key *key)
{
    if (!key->detail && (key->detail = pool_try_alloc(set->table.pool, sizeof *key->detail)))
        *key->detail = (struct key_detail){.own = key->value.mode, .intent = MODE_NONE};
    return key->detail;
}

static void free_note(struct key_set *set, const struct key_detail *detail)
{
    pool_free(set->table.pool, (char *)detail->terms.note.data, detail->terms.note.size);
}

bool key_set_put_terms(struct key_set *set, struct set_key *key, const struct terms *terms)
{
    size_t size = terms->note.size;
    char *note = NULL;
    if (!key_set_detail(set, key) || (size > 0 && !(note = pool_try_alloc(set->table.pool, size))))
        return false;
    if (note)
        memcpy(note, terms->note.data, size);
    free_note(set, key->detail);
    key->detail->terms = *terms;
    key->detail->terms.note.data = note;
    return true;
}

static void free_key(struct key_set *set, struct set_key *key)
{
    if (key->detail) {
        free_note(set, key->detail);
        pool_free(set->table.pool, key->detail, sizeof *key->detail);
    }
    pool_free(set->table.pool, key, sizeof *key + key->value.key.size);
}

void key_set_remove(struct key_set *set, struct set_key *key)
{
    table_remove(&set->table, &key->node);
    list_remove(&key->in_list);
    free_key(set, key);
}

void key_set_clear(struct key_set *set)
{
    table_clear(&set->table);
    LIST_EACH_SAFE(struct set_key, key, &set->keys, in_list)
        free_key(set, key);
    list_init(&set->keys);
}
