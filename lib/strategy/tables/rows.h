/* A site's lock table as rows that can be sent to another site, whole or change by change. */
#ifndef STRATEGY_ROWS_H
#define STRATEGY_ROWS_H

#include "detection/strategy.h"

enum {
    ROWS_PER_MESSAGE = 128
};

/* Zeroed rows are empty. They borrow their keys. */
struct rows {
    struct row *all;
    size_t count, capacity;
};

void rows_add(struct detection *detection, struct rows *rows, struct row row);
/* Adds the holders, and then the queue. */
void rows_add_lock(struct detection *detection, struct rows *rows, const struct lock *lock);
void rows_free(struct detection *detection, struct rows *rows);

/* Sends one or more copies of `message`, the last with `is_last`. Within each, a row leaves out
 * its key if the row before has the same. */
void rows_send(struct detection *detection, site_id to, struct message message,
               const struct rows *rows);

/* Hangs on a queue, and gathers what one event does to its lock so that one message can say it. */
struct journal {
    struct rows rows;
    bool shared; /* the strategy's */
};

/* The lock's journal. A new one starts with the whole lock. Free its rows once they are told. */
struct journal *journal_of(struct detection *detection, struct lock *lock);

/* Frees the queue's journal, if it has one. */
void journal_close(struct detection *detection, struct queue *queue);

void journal_entry_queued(struct detection *detection, struct entry *entry);
void journal_entry_leaving(struct detection *detection, struct entry *entry, bool granted);
void journal_entry_promoting(struct detection *detection, struct entry *entry);
bool journal_holder_added(struct detection *detection, struct entry *entry);
void journal_holder_removed(struct detection *detection, struct entry *entry);

/* For a struct strategy: the hooks that keep journals. */
#define JOURNAL_HOOKS                                                                              \
    .entry_queued = journal_entry_queued, .entry_leaving = journal_entry_leaving,                  \
    .entry_promoting = journal_entry_promoting, .holder_added = journal_holder_added,              \
    .holder_removed = journal_holder_removed

#endif
