/*
 * NAME.state.debts, which lies beside the state file after a clean stop with sessions left. The
 * state file says how long clients may still count on the site; this one says which. Without it
 * the next run waits for all that time, so it needs no sync, and any doubt about it is harmless.
 */
#ifndef STATE_DEBTS_FILE_H
#define STATE_DEBTS_FILE_H

#include "base/text.h"
#include "protocol/debts.h"
#include "state/file.h"

/* The file's bytes, for the run that `incarnation` names. docs/operations.md describes them. */
void debts_encode(struct text *text, uint64_t incarnation, const struct debts *debts);
/* Takes any bytes. NULL unless they are exactly what debts_encode writes for that run. */
struct debts *debts_decode(struct bytes file, uint64_t incarnation);

/* NULL if there is no such file, or it is damaged or another run's. */
struct debts *debts_file_load(const struct state_file *beside, uint64_t incarnation);
/* With NULL for `debts` it removes the file. */
bool debts_file_save(const struct state_file *beside, uint64_t incarnation,
                     const struct debts *debts, struct error *error);

#endif
