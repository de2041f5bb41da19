#include "base/ledger.h"

#include <string.h>

static uint64_t serial_at(const struct ledger *ledger, size_t position)
{
    return ledger->serials ? ledger->serials[position] : ledger->first + position;
}

size_t ledger_position(const struct ledger *ledger, uint64_t serial)
{
    size_t low = 0, high = ledger->used;
    if (!ledger->serials) {
        uint64_t beyond_first = higher(serial, ledger->first) - ledger->first;
        return beyond_first < high ? beyond_first : high;
    }
    /* Most look-ups are for the newest item. */
    if (high > 1 && ledger->serials[high - 2] < serial)
        low = high - 1;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (ledger->serials[middle] < serial)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void write_serials_out(struct ledger *ledger, struct pool *pool)
{
    if (ledger->serials)
        return;
    ledger->serials = pool_resize(pool, NULL, 0, ledger->capacity * sizeof *ledger->serials);
    for (size_t i = 0; i < ledger->used; i++)
        ledger->serials[i] = ledger->first + i;
}

static void forget_serials(struct ledger *ledger, struct pool *pool)
{
    pool_free(pool, ledger->serials, ledger->capacity * sizeof *ledger->serials);
    ledger->serials = NULL;
}

static void compact(struct ledger *ledger, struct pool *pool)
{
    size_t kept = 0;
    write_serials_out(ledger, pool);
    for (size_t i = 0; i < ledger->used; i++) {
        ledger->items[kept] = ledger->items[i];
        ledger->serials[kept] = ledger->serials[i];
        kept += ledger->items[i] != NULL;
    }
    ledger->used = kept;
}

static void make_room(struct ledger *ledger, struct pool *pool)
{
    size_t old_capacity = ledger->capacity;
    if (ledger->used > 0 && ledger->count <= ledger->used / 2)
        compact(ledger, pool);
    ledger->items =
        pool_make_room(pool, ledger->items, sizeof *ledger->items, ledger->used, &ledger->capacity);
    if (ledger->serials && ledger->capacity != old_capacity)
        ledger->serials = pool_resize(pool, ledger->serials, old_capacity * sizeof *ledger->serials,
                                      ledger->capacity * sizeof *ledger->serials);
}

static void open_slot(struct ledger *ledger, struct pool *pool, size_t at, uint64_t serial)
{
    size_t behind = ledger->used - at;
    if (ledger->serials || serial != ledger->first + ledger->used) {
        write_serials_out(ledger, pool);
        memmove(&ledger->items[at + 1], &ledger->items[at], behind * sizeof *ledger->items);
        memmove(&ledger->serials[at + 1], &ledger->serials[at], behind * sizeof *ledger->serials);
        ledger->serials[at] = serial;
    }
    ledger->used++;
}

void ledger_add(struct ledger *ledger, struct pool *pool, uint64_t serial, void *item)
{
    if (ledger->used == 0) {
        forget_serials(ledger, pool);
        ledger->first = serial;
    }
    if (ledger->used == ledger->capacity)
        make_room(ledger, pool);
    size_t at = ledger_position(ledger, serial);
    if (at < ledger->used && serial_at(ledger, at) == serial)
        INVARIANT(!ledger->items[at]);
    else
        open_slot(ledger, pool, at, serial);
    ledger->items[at] = item;
    ledger->count++;
}

void *ledger_find(const struct ledger *ledger, uint64_t serial)
{
    size_t at = ledger_position(ledger, serial);
    return at < ledger->used && serial_at(ledger, at) == serial ? ledger->items[at] : NULL;
}

void ledger_remove(struct ledger *ledger, uint64_t serial)
{
    size_t at = ledger_position(ledger, serial);
    INVARIANT(at < ledger->used && serial_at(ledger, at) == serial && ledger->items[at]);
    ledger->items[at] = NULL;
    ledger->count--;
    while (ledger->used > 0 && !ledger->items[ledger->used - 1])
        ledger->used--;
}

void *ledger_last(const struct ledger *ledger)
{
    return ledger->used ? ledger->items[ledger->used - 1] : NULL;
}

void ledger_free(struct ledger *ledger, struct pool *pool)
{
    forget_serials(ledger, pool);
    pool_free(pool, ledger->items, ledger->capacity * sizeof *ledger->items);
    *ledger = (struct ledger){0};
}
