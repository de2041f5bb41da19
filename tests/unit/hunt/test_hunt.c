/* The backstop's search, against a plain reading of the rules on small random tables. */
#include "detection/backstop/hunt.h"
#include "detection/cycle.h"
#include "suite.h"

enum {
    TABLES = 1500,
    TXNS = 7,
    LOCKS = 6,
    SEMAPHORES = 2, /* the first locks */
    ROWS_MAX = 40
};

static uint64_t seed;
static struct pool pool;
static struct census census;
static struct hunt hunt;

/* The truth. A row's number is its place here, and its serial one more. */
static struct census_row rows[ROWS_MAX];
static enum aside aside[ROWS_MAX];
static size_t row_count, found_count, knot_count;

static size_t txn_of(const struct census_row *row)
{
    return row->claim.txn.number;
}

static bool is_waiting(const struct census_row *row)
{
    return row->standing > STANDING_HOLDS && aside[row->number] < ASIDE_CLAIM;
}

static bool blocks(const struct census_row *other, const struct census_row *row)
{
    if (other->standing == STANDING_GONE || other->lock_number != row->lock_number ||
        txn_of(other) == txn_of(row))
        return false;
    if (other->standing == STANDING_HOLDS)
        return row->mode == MODE_SLOT || modes_conflict(row->mode, other->mode);
    return row->standing == STANDING_QUEUED && aside[row->number] == ASIDE_NOTHING &&
           (other->standing == STANDING_FIRST || other->number < row->number) &&
           mode_waits_behind(row->mode, other->mode);
}

/* Strikes out of `stuck` whoever could finish. Returns whether anybody is left. */
static bool reduce(bool stuck[TXNS])
{
    bool is_left = false;
    for (size_t round = 0; round <= TXNS; round++) {
        size_t blocked[TXNS] = {0}, spare[TXNS] = {0};
        for (const struct census_row *row = rows; row < rows + row_count; row++) {
            size_t blockers = 0;
            for (size_t i = 0; is_waiting(row) && i < row_count; i++)
                blockers += blocks(&rows[i], row) && stuck[txn_of(&rows[i])];
            blocked[txn_of(row)] += blockers >= higher(row->limit, 1);
            spare[txn_of(row)] = higher(spare[txn_of(row)], row->spare);
        }
        is_left = false;
        for (size_t txn = 0; txn < TXNS; txn++)
            is_left |= stuck[txn] &= blocked[txn] > spare[txn];
    }
    return is_left;
}

static bool has_room_for(const struct census_row *row)
{
    size_t holders = 0;
    for (const struct census_row *other = rows; other < rows + row_count; other++) {
        if (other->standing == STANDING_GONE || other->lock_number != row->lock_number)
            continue;
        bool is_upgrade = other->standing == STANDING_HOLDS && row->standing == STANDING_FIRST;
        if (txn_of(other) == txn_of(row) && (!is_upgrade || row->limit))
            return false;
        holders += other->standing == STANDING_HOLDS;
    }
    return !row->limit || row->standing != STANDING_HOLDS || holders < row->limit;
}

static void add_row(bool has_spares)
{
    static const enum standing standings[] = {STANDING_HOLDS, STANDING_HOLDS, STANDING_QUEUED,
                                              STANDING_QUEUED, STANDING_FIRST};
    uint64_t lock = random_below(&seed, LOCKS), txn = random_below(&seed, TXNS);
    struct census_row row = {
        .number = row_count,
        .standing = standings[random_below(&seed, COUNT_OF(standings))],
        .lock_number = lock,
        .claim = {{.session = 1, .number = txn}, row_count + 1},
        .mode = lock < SEMAPHORES ? MODE_SLOT : (enum lock_mode)random_below(&seed, MODE_SLOT),
        .spare = has_spares && txn % 2,
        .limit = lock < SEMAPHORES ? lock + 2 : 0};
    if (!has_room_for(&row))
        return;
    aside[row_count] = ASIDE_NOTHING;
    rows[row_count++] = row;
    census_apply(&census, 0, &row);
}

static void remove_row(size_t at)
{
    rows[at].standing = STANDING_GONE;
    census_apply(&census, 0, &(struct census_row){.number = at});
}

static bool is_true_deadlock(const struct txn *victim)
{
    bool members[TXNS] = {0}, stuck[TXNS], is_true = true;
    for (const struct edge *edge = hunt.edges; edge < hunt.edges + hunt.edge_count; edge++) {
        const struct census_row *waiting = &rows[edge->waiting.serial - 1];
        const struct census_row *blocking = &rows[edge->blocking.serial - 1];
        is_true &= is_waiting(waiting) && blocks(blocking, waiting) &&
                   edge->soft == (blocking->standing != STANDING_HOLDS);
        members[txn_of(waiting)] = true;
    }
    memcpy(stuck, members, sizeof stuck);
    reduce(stuck);
    struct arena arena = {0};
    size_t length = cycle_through(victim, hunt.edges, hunt.edge_count, &arena, 0).length;
    arena_free(&arena);
    knot_count += length < hunt.edge_count;
    return is_true && length >= 2 && memcmp(stuck, members, sizeof stuck) == 0;
}

/* Any member may be the one to give way. */
static void resolve(bool is_judged)
{
    struct edge edge = hunt.edges[random_below(&seed, hunt.edge_count)];
    hunt_centre_on(&hunt, &edge.waiting.txn);
    if (is_judged && !is_true_deadlock(&edge.waiting.txn))
        ck_abort_msg("deadlock %zu is false", found_count);
    found_count++;
    hunt_leave(&hunt);
    enum aside extent = edge.soft ? ASIDE_SOFT_EDGES : ASIDE_WAIT;
    census_set_aside(&census, &edge.waiting, extent);
    for (size_t i = 0; i < row_count; i++) {
        if (edge.soft ? i + 1 == edge.waiting.serial : txn_of(&rows[i]) == edge.waiting.txn.number)
            aside[i] = extent;
    }
}

static void hunt_to_the_end(bool is_judged)
{
    while (hunt.is_on || !list_empty(&census.suspects)) {
        if (hunt_run(&hunt, UINT64_MAX) == HUNT_FOUND)
            resolve(is_judged);
    }
    bool stuck[TXNS];
    memset(stuck, true, sizeof stuck);
    if (reduce(stuck))
        ck_abort_msg("a deadlock is missed, after %zu were found", found_count);
}

static void play_tables(bool changes_meanwhile)
{
    seed = test_seed();
    for (size_t table = 0; table < TABLES; table++) {
        pool_init(&pool, false);
        census_init(&census, &pool, seed);
        hunt = (struct hunt){.census = &census};
        row_count = 0;
        for (size_t step = 0; step < ROWS_MAX; step++) {
            add_row(table % 2);
            if (random_below(&seed, 6) == 0 && row_count > 0)
                remove_row(random_below(&seed, row_count));
            if (!changes_meanwhile && random_below(&seed, 8) == 0)
                hunt_to_the_end(true);
            else if (changes_meanwhile && hunt_run(&hunt, hunt.steps + 5) == HUNT_FOUND)
                resolve(false);
        }
        hunt_to_the_end(!changes_meanwhile);
        for (size_t i = 0; i < row_count; i++)
            remove_row(i);
        if (pool.bytes != 0)
            ck_abort_msg("table %zu leaves %zu bytes", table, pool.bytes);
    }
}

START_TEST(it_finds_every_deadlock_and_no_other)
{
    play_tables(false);
    ck_assert_uint_gt(found_count, TABLES / 2);
    ck_assert_uint_gt(knot_count, TABLES / 10);
}
END_TEST

START_TEST(it_misses_none_when_rows_arrive_between_its_steps)
{
    play_tables(true);
    ck_assert_uint_gt(found_count, TABLES / 2);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, it_finds_every_deadlock_and_no_other);
    tcase_add_test(tests, it_misses_none_when_rows_arrive_between_its_steps);
}
