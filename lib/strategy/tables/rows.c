#include "strategy/tables/rows.h"

void rows_add(struct detection *detection, struct rows *rows, struct row row)
{
    rows->all = pool_make_room(&detection->pool, rows->all, sizeof *rows->all, rows->count,
                               &rows->capacity);
    rows->all[rows->count++] = row;
}

static void add_entry(struct detection *detection, struct rows *rows, const struct entry *entry,
                      enum row_kind kind)
{
    rows_add(detection, rows,
             (struct row){.claim = entry_claim_id(entry),
                          .key = lock_key(entry->lock),
                          .mode = entry->mode,
                          .kind = kind});
}

void rows_add_lock(struct detection *detection, struct rows *rows, const struct lock *lock)
{
    EACH_HOLDER(holder, lock) {
        if (!detection_spend(detection, 1))
            return;
        add_entry(detection, rows, holder, ROW_HOLDS);
    }
    EACH_WAITER(waiter, lock) {
        if (!detection_spend(detection, 1))
            return;
        add_entry(detection, rows, waiter, ROW_QUEUES);
    }
}

void rows_free(struct detection *detection, struct rows *rows)
{
    pool_free(&detection->pool, rows->all, rows->capacity * sizeof *rows->all);
    *rows = (struct rows){0};
}

void rows_send(struct detection *detection, site_id to, struct message message,
               const struct rows *rows)
{
    struct row part[ROWS_PER_MESSAGE];
    size_t next = 0;
    message.table.rows = part;
    do {
        size_t count = 0;
        for (; count < ROWS_PER_MESSAGE && next < rows->count; count++, next++) {
            part[count] = rows->all[next];
            if (count > 0 && part[count].key.data == rows->all[next - 1].key.data)
                part[count].key = (struct bytes){0};
        }
        message.table.row_count = count;
        message.table.is_last = next == rows->count;
        detection_send(detection, to, &message);
    } while (next < rows->count);
}

struct journal *journal_of(struct detection *detection, struct lock *lock)
{
    struct journal *journal = lock_queue(lock)->detection;
    if (!journal) {
        journal = lock_queue(lock)->detection = pool_alloc(&detection->pool, sizeof *journal);
        rows_add_lock(detection, &journal->rows, lock);
    }
    return journal;
}

void journal_close(struct detection *detection, struct queue *queue)
{
    struct journal *journal = queue->detection;
    if (!journal)
        return;
    rows_free(detection, &journal->rows);
    pool_free(&detection->pool, journal, sizeof *journal);
    queue->detection = NULL;
}

static void note(struct detection *detection, const struct entry *entry, enum row_kind kind)
{
    struct journal *journal = entry->lock->has_queue ? lock_queue(entry->lock)->detection : NULL;
    if (journal)
        add_entry(detection, &journal->rows, entry, kind);
}

void journal_entry_queued(struct detection *detection, struct entry *entry)
{
    note(detection, entry, entry->first_in_line ? ROW_JUMPS : ROW_QUEUES);
}

void journal_entry_leaving(struct detection *detection, struct entry *entry, bool granted)
{
    if (!granted)
        note(detection, entry, ROW_LEAVES);
}

void journal_entry_promoting(struct detection *detection, struct entry *entry)
{
    note(detection, entry, ROW_JUMPS);
}

bool journal_holder_added(struct detection *detection, struct entry *entry)
{
    note(detection, entry, ROW_HOLDS);
    return false;
}

void journal_holder_removed(struct detection *detection, struct entry *entry)
{
    note(detection, entry, ROW_LEAVES);
}
