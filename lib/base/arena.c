#include "base/arena.h"

#include <stdlib.h>
#include <string.h>

enum {
    CHUNK_SIZE = 16 * 1024
};

struct arena_chunk {
    struct arena_chunk *next;
    size_t size, used;
    char data[];
};

/* Apart, so that the common case is small enough to be inlined. */
__attribute__((noinline)) static struct arena_chunk *add_chunk(struct arena *arena, size_t size)
{
    size_t room = size > CHUNK_SIZE ? size : CHUNK_SIZE;
    struct arena_chunk *chunk = malloc(sizeof *chunk + room);
    if (!chunk)
        return NULL;
    *chunk = (struct arena_chunk){.next = arena->chunks, .size = room};
    return arena->chunks = chunk;
}

void *arena_try_alloc(struct arena *arena, size_t size)
{
    if (size > SIZE_MAX / 2)
        return NULL;
    size = (size + 7) & ~(size_t)7;
    if (arena->limit && arena->bytes + size > arena->limit)
        return NULL;
    struct arena_chunk *chunk = arena->chunks;
    if ((!chunk || chunk->size - chunk->used < size) && !(chunk = add_chunk(arena, size)))
        return NULL;
    arena->bytes += size;
    chunk->used += size;
    return chunk->data + chunk->used - size;
}

void *arena_alloc(struct arena *arena, size_t size)
{
    void *memory = arena_try_alloc(arena, size);
    INVARIANT(memory);
    return memory;
}

void *arena_copy(struct arena *arena, const void *data, size_t size)
{
    return size ? memcpy(arena_alloc(arena, size), data, size) : NULL;
}

void arena_reset(struct arena *arena)
{
    while (arena->chunks && (arena->chunks->next || arena->chunks->size > CHUNK_SIZE)) {
        struct arena_chunk *chunk = arena->chunks;
        arena->chunks = chunk->next;
        free(chunk);
    }
    if (arena->chunks)
        arena->chunks->used = 0;
    arena->bytes = 0;
}

void arena_free(struct arena *arena)
{
    arena_reset(arena);
    free(arena->chunks);
    arena->chunks = NULL;
}
