/*
 * An owner's side of the backstop: it keeps one detector's census true to this site's locks.
 *
 * A change only marks its claim. Rows are written later, a slice at a time and only as fast as the
 * detector counts them. So a request pays a constant, a claim that comes and goes meanwhile costs
 * no row, and a renewal on the link is never far behind.
 *
 * A lock is mirrored from its first waiter until its last claim has gone. Were it dropped with its
 * queue, each writer that came and gave up would cost a row for every reader.
 */
#ifndef DETECTION_BACKSTOP_MIRROR_H
#define DETECTION_BACKSTOP_MIRROR_H

#include "detection/strategy.h"

enum {
    ROWS_PER_BATCH = 256, /* and the detector answers COUNTED once it has had so many */
    ROWS_UNCOUNTED_MAX = 2 * ROWS_PER_BATCH
};

struct mirror {
    struct list in_list;
    struct detection *detection;
    site_id detector;
    struct table locks, claims;
    struct list changed;            /* claims whose rows are due, the first to change first */
    struct list unread;             /* locks with claims that it has yet to come to */
    const struct queue *next_queue; /* the first of the owner's that it has yet to come to */
    uint64_t last_number;
    uint64_t uncounted; /* rows sent */
};

void mirror_init(struct mirror *mirror, struct detection *detection, site_id detector);

/* The entry holds or waits, and is new there or has changed. */
void mirror_note(struct mirror *mirror, const struct entry *entry);
/* The entry is about to leave its place, for another on the same lock or for good. */
void mirror_note_moving(struct mirror *mirror, const struct entry *entry);
void mirror_note_leaving(struct mirror *mirror, const struct entry *entry);
void mirror_note_emptied(struct mirror *mirror, const struct queue *queue);

/* Whether mirror_work could do anything now. */
bool mirror_has_work(const struct mirror *mirror);
/* Does one slice. */
void mirror_work(struct mirror *mirror);

#endif
