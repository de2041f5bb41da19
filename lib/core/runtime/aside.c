#include "runtime/aside.h"

static uint64_t hash_subject(const void *subject)
{
    return hash_number((uintptr_t)subject);
}

/* Nothing scans this table, so its order, which depends on addresses, affects no run. */
static uint64_t hash_aside(const struct table_node *node, uint64_t seed)
{
    (void)seed;
    return hash_subject(CONTAINER_OF(node, struct aside, node)->subject);
}

void asides_init(struct runtime *runtime)
{
    table_init(&runtime->asides, &runtime->pool, hash_aside, 0);
}

void *aside_add(struct runtime *runtime, const void *subject, size_t size)
{
    struct aside *aside = pool_alloc(&runtime->pool, size);
    aside->subject = subject;
    aside->size = size;
    table_insert(&runtime->asides, &aside->node);
    return aside;
}

void *aside_of(const struct runtime *runtime, const void *subject)
{
    struct table_node *node = table_chain(&runtime->asides, hash_subject(subject));
    while (node && CONTAINER_OF(node, struct aside, node)->subject != subject)
        node = node->next;
    INVARIANT(node);
    return CONTAINER_OF(node, struct aside, node);
}

void aside_drop(struct runtime *runtime, const void *subject)
{
    struct aside *aside = aside_of(runtime, subject);
    table_remove(&runtime->asides, &aside->node);
    pool_free(&runtime->pool, aside, aside->size);
}

bool rider_set(struct runtime *runtime, const void *subject, bool has_one,
               const struct terms *terms)
{
    struct rider *old = has_one ? aside_of(runtime, subject) : NULL;
    bool is_needed = terms && (terms->has_note || terms->tell_wanted || terms->limit);
    if (old)
        table_remove(&runtime->asides, &old->aside.node);
    if (is_needed) {
        struct rider *rider = aside_add(runtime, subject, sizeof *rider + terms->note.size);
        if (terms->note.size > 0)
            memcpy(rider->note, terms->note.data, terms->note.size);
        rider->terms = *terms;
        rider->terms.note.data = rider->note;
    }
    if (old) {
        list_remove(&old->in_list);
        pool_free(&runtime->pool, old, old->aside.size);
    }
    return is_needed;
}
