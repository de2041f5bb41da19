#include "base/table.h"

enum {
    SINGLE_CHAIN_MAX = 4,
    FIRST_CAPACITY = 16,
    /* Beyond this, memory counts for more than the second node of a chain. */
    ROOMY_BUCKETS_MAX = 4096
};

/* All ones, and wide enough to name every bucket. */
static size_t wide_mask(size_t bucket_count)
{
    return bucket_count < 2 ? 0 : SIZE_MAX >> __builtin_clzl(bucket_count - 1);
}

static size_t index_of(const struct table *table, uint64_t hash)
{
    size_t mask = wide_mask(table->bucket_count);
    return (hash & mask) < table->bucket_count ? hash & mask : hash & (mask >> 1);
}

static struct table_node **bucket_of(struct table *table, const struct table_node *node)
{
    if (!table->buckets)
        return &table->only;
    return &table->buckets[index_of(table, table->hash(node, table->seed))];
}

static void push(struct table *table, struct table_node *node)
{
    struct table_node **bucket = bucket_of(table, node);
    node->next = *bucket;
    *bucket = node;
}

static void push_all(struct table *table, struct table_node *chain)
{
    for (struct table_node *next; chain; chain = next) {
        next = chain->next;
        push(table, chain);
    }
}

static bool set_capacity(struct table *table, size_t capacity)
{
    struct table_node **buckets = pool_try_resize(
        table->pool, table->buckets, table->capacity * sizeof *buckets, capacity * sizeof *buckets);
    if (!buckets)
        return false;
    if (!table->buckets)
        buckets[0] = table->only;
    table->buckets = buckets;
    table->capacity = capacity;
    return true;
}

static void split_bucket(struct table *table)
{
    if (table->bucket_count >= table->capacity &&
        !set_capacity(table, table->capacity ? 2 * table->capacity : FIRST_CAPACITY))
        return;
    size_t source = index_of(table, table->bucket_count);
    if ((table->bucket_count & (table->bucket_count - 1)) == 0)
        source = 0;
    struct table_node *chain = table->buckets[source];
    table->buckets[source] = table->buckets[table->bucket_count++] = NULL;
    push_all(table, chain);
}

static void merge_bucket(struct table *table)
{
    push_all(table, table->buckets[--table->bucket_count]);
    if (table->capacity > FIRST_CAPACITY && table->bucket_count < table->capacity / 4)
        set_capacity(table, table->capacity / 2);
}

void table_init(struct table *table, struct pool *pool, table_hash_fn *hash, uint64_t seed)
{
    *table = (struct table){.pool = pool, .hash = hash, .seed = seed, .bucket_count = 1};
}

void table_clear(struct table *table)
{
    pool_free(table->pool, table->buckets, table->capacity * sizeof *table->buckets);
    table_init(table, table->pool, table->hash, table->seed);
}

struct table_node *table_chain(const struct table *table, uint64_t hash)
{
    return table->buckets ? table->buckets[index_of(table, hash)] : table->only;
}

void table_insert(struct table *table, struct table_node *node)
{
    push(table, node);
    size_t beyond_roomy = higher(table->bucket_count, ROOMY_BUCKETS_MAX) - ROOMY_BUCKETS_MAX;
    if (++table->count >= table->bucket_count + beyond_roomy + SINGLE_CHAIN_MAX)
        split_bucket(table);
}

void table_remove(struct table *table, struct table_node *node)
{
    struct table_node **place = bucket_of(table, node);
    while (*place != node)
        place = &(*place)->next;
    *place = node->next;
    if (--table->count == 0 && table->buckets)
        table_clear(table);
    for (int i = 0; i < 4 && table->bucket_count > 4 * table->count + FIRST_CAPACITY; i++)
        merge_bucket(table);
}

static uint64_t reversed(uint64_t bits)
{
    bits = (bits & 0x5555555555555555) << 1 | (bits >> 1 & 0x5555555555555555);
    bits = (bits & 0x3333333333333333) << 2 | (bits >> 2 & 0x3333333333333333);
    bits = (bits & 0x0f0f0f0f0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f0f0f0f0f);
    return __builtin_bswap64(bits);
}

/* A bucket is one interval of the bit-reversed hashes at any size, so the cursor walks those. */
uint64_t table_scan(const struct table *table, uint64_t cursor,
                    void (*visit)(struct table_node *node, void *context), void *context)
{
    uint64_t hash = reversed(cursor);
    for (struct table_node *node = table_chain(table, hash); node; node = node->next) {
        if (reversed(table->hash(node, table->seed)) >= cursor)
            visit(node, context);
    }
    size_t mask = wide_mask(table->bucket_count);
    bool is_split = ((hash & mask) | (mask ^ mask >> 1)) < table->bucket_count;
    return (cursor | ~reversed(is_split ? mask : mask >> 1)) + 1;
}
