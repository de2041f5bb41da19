#include "base/pool.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

/* Slabs are aligned to their size, so a block's address leads to its slab. */
#define SLAB_SIZE ((size_t)256 * 1024)

struct slab {
    struct list in_list;
    void *freed;   /* a chain through the first word of each freed block */
    size_t cut;    /* the offset of the first block never handed out */
    size_t in_use; /* blocks */
};

static bool is_small(const struct pool *pool, size_t size)
{
    return pool->slabs && size > 0 && size <= POOL_SMALL_MAX;
}

static size_t class_of(size_t size)
{
    return (size - 1) / POOL_GRAIN;
}

static size_t rounded(size_t size)
{
    return (class_of(size) + 1) * POOL_GRAIN;
}

static bool slab_is_full(const struct slab *slab, size_t size)
{
    return !slab->freed && slab->cut + rounded(size) > SLAB_SIZE;
}

static struct slab *slab_map(void)
{
    char *area =
        mmap(NULL, 2 * SLAB_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (area == MAP_FAILED)
        return NULL;
    /* Mappings grow downwards, so keeping the top lets the kernel merge neighbouring slabs. */
    size_t before = SLAB_SIZE - (uintptr_t)area % SLAB_SIZE;
    munmap(area, before);
    if (before < SLAB_SIZE)
        munmap(area + before + SLAB_SIZE, SLAB_SIZE - before);
    struct slab *slab = (struct slab *)(area + before);
    slab->cut = sizeof *slab;
    return slab;
}

static void *small_alloc(struct pool *pool, size_t size)
{
    struct list *open = &pool->open_slabs[class_of(size)];
    struct slab *slab = LIST_HEAD_ITEM(open, struct slab, in_list);
    if (!slab) {
        slab = slab_map();
        if (!slab)
            return NULL;
        list_append(open, &slab->in_list);
    }
    void *block = slab->freed;
    if (block) {
        slab->freed = *(void **)block;
    } else {
        block = (char *)slab + slab->cut;
        slab->cut += rounded(size);
    }
    slab->in_use++;
    if (slab_is_full(slab, size)) {
        list_remove(&slab->in_list);
        list_append(&pool->full_slabs, &slab->in_list);
    }
    return block;
}

static void small_free(struct pool *pool, void *block, size_t size)
{
    struct list *open = &pool->open_slabs[class_of(size)];
    struct slab *slab = (struct slab *)((char *)block - (uintptr_t)block % SLAB_SIZE);
    if (slab_is_full(slab, size)) {
        list_remove(&slab->in_list);
        list_append(open, &slab->in_list);
    }
    *(void **)block = slab->freed;
    slab->freed = block;
    /* The last open slab stays, or one block coming and going would map and unmap it. */
    if (--slab->in_use == 0 && open->next != open->previous) {
        list_remove(&slab->in_list);
        munmap(slab, SLAB_SIZE);
    }
}

static void *large_resize(struct pool *pool, void *block, size_t size)
{
    struct list *header = block ? (struct list *)block - 1 : NULL;
    if (header)
        list_remove(header);
    struct list *resized = realloc(header, sizeof *header + size);
    if (resized || header)
        list_append(&pool->blocks, resized ? resized : header);
    return resized ? resized + 1 : NULL;
}

void pool_init(struct pool *pool, bool slabs)
{
#ifdef UNKNOT_SANITIZED
    slabs = false;
#endif
    pool->bytes = 0;
    pool->slabs = slabs;
    list_init(&pool->blocks);
    list_init(&pool->full_slabs);
    for (size_t i = 0; slabs && i < COUNT_OF(pool->open_slabs); i++)
        list_init(&pool->open_slabs[i]);
}

static void unmap_all(struct list *slabs)
{
    LIST_EACH_SAFE(struct slab, slab, slabs, in_list)
        munmap(slab, SLAB_SIZE);
}

void pool_clear(struct pool *pool)
{
    for (struct list *header = pool->blocks.next, *next; header != &pool->blocks; header = next) {
        next = header->next;
        free(header);
    }
    unmap_all(&pool->full_slabs);
    for (size_t i = 0; pool->slabs && i < COUNT_OF(pool->open_slabs); i++)
        unmap_all(&pool->open_slabs[i]);
    pool_init(pool, pool->slabs);
}

void pool_trim(struct pool *pool)
{
    for (size_t i = 0; pool->slabs && i < COUNT_OF(pool->open_slabs); i++) {
        LIST_EACH_SAFE(struct slab, slab, &pool->open_slabs[i], in_list) {
            if (slab->in_use == 0) {
                list_remove(&slab->in_list);
                munmap(slab, SLAB_SIZE);
            }
        }
    }
}

void *pool_try_resize(struct pool *pool, void *block, size_t old_size, size_t new_size)
{
    bool in_place = block && !is_small(pool, old_size) && !is_small(pool, new_size);
    void *resized = is_small(pool, new_size)
                        ? small_alloc(pool, new_size)
                        : large_resize(pool, in_place ? block : NULL, new_size);
    if (!resized)
        return NULL;
    pool->bytes += new_size;
    if (in_place) {
        pool->bytes -= old_size;
    } else if (block) {
        memcpy(resized, block, old_size < new_size ? old_size : new_size);
        pool_free(pool, block, old_size);
    }
    return resized;
}

void *pool_resize(struct pool *pool, void *block, size_t old_size, size_t new_size)
{
    void *memory = pool_try_resize(pool, block, old_size, new_size);
    INVARIANT(memory);
    return memory;
}

void *pool_try_alloc(struct pool *pool, size_t size)
{
    void *block = is_small(pool, size) ? small_alloc(pool, size) : large_resize(pool, NULL, size);
    if (!block)
        return NULL;
    pool->bytes += size;
    return memset(block, 0, size);
}

void *pool_alloc(struct pool *pool, size_t size)
{
    void *block = pool_try_alloc(pool, size);
    INVARIANT(block);
    return block;
}

void pool_free(struct pool *pool, void *block, size_t size)
{
    if (!block)
        return;
    pool->bytes -= size;
    if (is_small(pool, size)) {
        small_free(pool, block, size);
        return;
    }
    struct list *header = (struct list *)block - 1;
    list_remove(header);
    free(header);
}

void *pool_make_room(struct pool *pool, void *array, size_t item_size, size_t count,
                     size_t *capacity)
{
    if (count < *capacity)
        return array;
    size_t old_size = *capacity * item_size;
    *capacity = count < 4 ? 4 : 2 * count;
    return pool_resize(pool, array, old_size, *capacity * item_size);
}
