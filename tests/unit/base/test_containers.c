#include "suite.h"

#include "base/arena.h"
#include "base/hash.h"
#include "base/ledger.h"
#include "base/table.h"
#include "base/timers.h"

enum {
    ITEMS = 3000,
    STEPS = 60000
};

struct item {
    struct table_node node;
    struct timer timer;
    uint64_t key;
    bool present;
    int visits;
};

static struct item items[ITEMS];

static uint64_t hash_item(const struct table_node *node, uint64_t seed)
{
    return hash_number(CONTAINER_OF(node, struct item, node)->key ^ seed);
}

static bool table_has(const struct table *table, const struct item *item)
{
    struct table_node *node = table_chain(table, hash_item(&item->node, table->seed));
    while (node && node != &item->node)
        node = node->next;
    return node != NULL;
}

static void set_presence(struct table *table, struct item *item, bool present)
{
    item->key = (uint64_t)(item - items);
    if (present && !item->present)
        table_insert(table, &item->node);
    else if (!present && item->present)
        table_remove(table, &item->node);
    item->present = present;
}

START_TEST(a_table_finds_what_it_holds_and_gives_its_memory_back)
{
    uint64_t seed = test_seed();
    struct pool pool;
    struct table table;
    size_t wrong = 0;
    pool_init(&pool, true);
    table_init(&table, &pool, hash_item, seed);
    for (size_t step = 0; step < STEPS; step++) {
        bool is_filling = step / (STEPS / 4) % 2 == 0;
        set_presence(&table, &items[random_below(&seed, ITEMS)],
                     is_filling == (random_below(&seed, 50) != 0));
        const struct item *probed = &items[random_below(&seed, ITEMS)];
        wrong += table_has(&table, probed) != probed->present;
    }
    for (size_t i = 0; i < ITEMS; i++)
        set_presence(&table, &items[i], false);
    ck_assert_uint_eq(wrong, 0);
    ck_assert_uint_eq(pool.bytes, 0);
    pool_clear(&pool);
}
END_TEST

static void count_visit(struct table_node *node, void *context)
{
    (void)context;
    CONTAINER_OF(node, struct item, node)->visits++;
}

START_TEST(a_scan_visits_each_lasting_node_once_while_the_table_grows_and_shrinks)
{
    uint64_t seed = test_seed(), cursor = 0;
    struct pool pool;
    struct table table;
    size_t wrong = 0, calls = 0;
    pool_init(&pool, false);
    table_init(&table, &pool, hash_item, seed);
    for (size_t i = 0; i < ITEMS / 30; i++)
        set_presence(&table, &items[i], true);
    do {
        cursor = table_scan(&table, cursor, count_visit, NULL);
        for (size_t i = ITEMS / 30; calls % 7 == 0 && i < ITEMS; i++)
            set_presence(&table, &items[i], calls % 14 == 0 && random_below(&seed, 2));
        calls++;
    } while (cursor != 0);
    for (size_t i = 0; i < ITEMS / 30; i++)
        wrong += items[i].visits != 1;
    ck_assert_uint_gt(calls, 50);
    ck_assert_uint_eq(wrong, 0);
    pool_clear(&pool);
}
END_TEST

START_TEST(a_ledger_keeps_its_items_in_order)
{
    uint64_t seed = test_seed();
    struct pool pool;
    struct ledger ledger = {0};
    size_t wrong = 0, listed = 0, present = 0;
    pool_init(&pool, true);
    for (size_t step = 0; step < STEPS; step++) {
        uint64_t serial = random_below(&seed, ITEMS);
        struct item *item = &items[serial];
        wrong += ledger_find(&ledger, serial) != (item->present ? item : NULL);
        if (item->present)
            ledger_remove(&ledger, serial);
        else
            ledger_add(&ledger, &pool, serial, item);
        item->present = !item->present;
    }
    const struct item *last = NULL;
    LEDGER_EACH(struct item, item, &ledger, 100) {
        wrong += !item->present || (last && item <= last);
        last = item;
        listed++;
    }
    for (size_t i = 100; i < ITEMS; i++)
        present += items[i].present;
    ck_assert_uint_eq(wrong, 0);
    ck_assert_uint_eq(listed, present);
    ck_assert_ptr_eq(ledger_last(&ledger), last);
    pool_clear(&pool);
}
END_TEST

START_TEST(a_ledger_of_consecutive_serials_does_not_store_them)
{
    struct pool pool;
    struct ledger ledger = {0};
    pool_init(&pool, false);
    for (uint64_t serial = 7; serial < ITEMS - 2; serial++)
        ledger_add(&ledger, &pool, serial, &items[serial]);
    ledger_remove(&ledger, 9);
    ck_assert_uint_eq(pool.bytes, ledger.capacity * sizeof(void *));
    for (int round = 0; round < 2; round++) {
        for (uint64_t serial = 0; serial < ITEMS - 1; serial++) {
            bool is_there = serial >= 7 && serial != 9 && serial != ITEMS - 2;
            ck_assert_ptr_eq(ledger_find(&ledger, serial), is_there ? &items[serial] : NULL);
        }
        ledger_add(&ledger, &pool, ITEMS + round, items);
    }
    ck_assert_ptr_eq(ledger_find(&ledger, ITEMS), items);
    ledger_free(&ledger, &pool);
    ck_assert_uint_eq(pool.bytes, 0);
}
END_TEST

START_TEST(a_ledger_stays_small_when_items_pass_through)
{
    struct pool pool;
    struct ledger ledger = {0};
    pool_init(&pool, false);
    for (uint64_t serial = 0; serial < STEPS; serial++) {
        ledger_add(&ledger, &pool, serial, items);
        if (serial >= 4)
            ledger_remove(&ledger, serial - 3);
    }
    ck_assert_uint_le(ledger.capacity, 16);
    pool_clear(&pool);
}
END_TEST

static void note_firing(struct timer *timer, void *context)
{
    int64_t *last_us = context;
    CONTAINER_OF(timer, struct item, timer)->visits += timer->at_us >= *last_us ? 1 : 100;
    *last_us = timer->at_us;
}

START_TEST(timers_fire_once_and_in_order)
{
    uint64_t seed = test_seed();
    struct pool pool;
    struct timers timers = {.pool = &pool};
    int64_t last_us = 0;
    size_t wrong = 0;
    pool_init(&pool, false);
    for (size_t step = 0; step < STEPS; step++) {
        struct item *item = &items[random_below(&seed, ITEMS)];
        item->timer.fire = note_firing;
        item->present = random_below(&seed, 3) != 0;
        if (item->present)
            timers_set(&timers, &item->timer, 1 + (int64_t)random_below(&seed, 1000));
        else
            timers_cancel(&timers, &item->timer);
    }
    ck_assert(!timers_fire_one(&timers, 0, &last_us));
    while (timers_fire_one(&timers, 1000, &last_us))
        continue;
    for (size_t i = 0; i < ITEMS; i++)
        wrong += items[i].visits != items[i].present;
    ck_assert_uint_eq(wrong, 0);
    ck_assert(timers_next_us(&timers) == NEVER);
    pool_clear(&pool);
}
END_TEST

START_TEST(blocks_of_a_pool_are_zeroed_and_do_not_overlap)
{
    static unsigned char *blocks[ITEMS];
    static size_t sizes[ITEMS];
    uint64_t seed = test_seed();
    struct pool pool;
    size_t wrong = 0, total = 0;
    pool_init(&pool, true);
    for (size_t step = 0; step < STEPS; step++) {
        size_t i = random_below(&seed, ITEMS);
        for (size_t at = 0; at < sizes[i]; at++)
            wrong += blocks[i][at] != (unsigned char)i;
        pool_free(&pool, blocks[i], sizes[i]);
        total -= sizes[i];
        total += sizes[i] = POOL_SMALL_MAX - 10 + random_below(&seed, 12);
        blocks[i] = pool_alloc(&pool, sizes[i]);
        wrong += blocks[i][0] != 0 || blocks[i][sizes[i] - 1] != 0;
        memset(blocks[i], (unsigned char)i, sizes[i]);
    }
    ck_assert_uint_eq(wrong, 0);
    ck_assert_uint_eq(pool.bytes, total);
    pool_clear(&pool);
}
END_TEST

START_TEST(an_arena_keeps_to_its_limit_until_it_is_reset)
{
    struct arena arena = {.limit = 100000};
    ck_assert_ptr_nonnull(arena_try_alloc(&arena, 60000));
    ck_assert_ptr_null(arena_try_alloc(&arena, 60000));
    ck_assert_ptr_null(arena_try_alloc(&arena, SIZE_MAX));
    arena_reset(&arena);
    ck_assert_ptr_nonnull(arena_try_alloc(&arena, 60000));
    arena_free(&arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_table_finds_what_it_holds_and_gives_its_memory_back);
    tcase_add_test(tests, a_scan_visits_each_lasting_node_once_while_the_table_grows_and_shrinks);
    tcase_add_test(tests, a_ledger_keeps_its_items_in_order);
    tcase_add_test(tests, a_ledger_of_consecutive_serials_does_not_store_them);
    tcase_add_test(tests, a_ledger_stays_small_when_items_pass_through);
    tcase_add_test(tests, timers_fire_once_and_in_order);
    tcase_add_test(tests, blocks_of_a_pool_are_zeroed_and_do_not_overlap);
    tcase_add_test(tests, an_arena_keeps_to_its_limit_until_it_is_reset);
}
