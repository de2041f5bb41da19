/*
 * Items in order of their serial numbers: a list and an index in one array. Adding in order,
 * finding and removing are all cheap. A zeroed ledger is empty.
 */
#ifndef BASE_LEDGER_H
#define BASE_LEDGER_H

#include "base/pool.h"

struct ledger {
    void **items;      /* a slot is NULL once its item has been removed */
    uint64_t *serials; /* of the slots; NULL while they count up from `first`, as they mostly do */
    uint64_t first;
    size_t used, capacity;
    size_t count; /* of items */
};

/* `serial` must not be in the ledger. */
void ledger_add(struct ledger *ledger, struct pool *pool, uint64_t serial, void *item);
void *ledger_find(const struct ledger *ledger, uint64_t serial);
void ledger_remove(struct ledger *ledger, uint64_t serial);

/* The item in a slot below `used`, or NULL if it has been removed. */
static inline void *ledger_at(const struct ledger *ledger, size_t position)
{
    return ledger->items[position];
}

/* The item with the highest serial, or NULL. */
void *ledger_last(const struct ledger *ledger);

/* Frees the array, not the items. */
void ledger_free(struct ledger *ledger, struct pool *pool);

/* The first slot whose serial is `serial` or higher. */
size_t ledger_position(const struct ledger *ledger, uint64_t serial);

/* Visits the items from serial `first` on. The body may remove items but not add any. */
/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are declared, not evaluated. */
#define LEDGER_EACH(type, name, ledger, first)                                                     \
    for (size_t name##_at = ledger_position(ledger, first), name##_go = 1;                         \
         name##_go && name##_at < (ledger)->used; name##_at++)                                     \
        for (type *name = (ledger)->items[name##_at]; name && (name##_go = 0, true);               \
             name = NULL, name##_go = 1)
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
