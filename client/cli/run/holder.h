/* The process that has the session, and is the command's parent. */
#ifndef CLI_RUN_HOLDER_H
#define CLI_RUN_HOLDER_H

#include "run/inner.h"
#include "run/job.h"
#include "run/outer.h"

struct holder {
    struct job *job;
    unknot_connection *connection;
    unknot_session *session;
    struct inner inner;
    struct outer outer;
    int signal; /* that has cut a wait short, or 0 */

    /* The one request that is being waited for. */
    bool answered;
    unknot_status outcome;
    struct text why;

    uint64_t *tokens; /* one for each key */
    uint32_t slot;    /* of a semaphore, else 0 */
    int64_t granted_us;
};

/* Serves the session for one event, or `timeout_us`. Returns false if the run is to end instead. */
bool holder_serve(struct holder *holder, int64_t timeout_us);

/* The callback of each request that holder_await waits for, with the holder as its context. */
void holder_note_answer(void *context, unknot_session *session, unknot_status status,
                        const uint64_t *tokens);

/*
 * Waits for the answer to the request that was just submitted with the result `submitted`. Gives
 * UNKNOT_CANCELLED if the run is to end, and UNKNOT_TIMEOUT at `limit_us`. After those two the
 * request may be unfinished, so await no other.
 */
unknot_status holder_await(struct holder *holder, unknot_status submitted, int64_t limit_us);

/* Tells the wrapper how long the locks are good for. Returns false once they are lost. */
bool holder_publish_deadline(struct holder *holder);

#endif
