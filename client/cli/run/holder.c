#include "run/holder.h"

#include "clock.h"

#include <unistd.h>

static void warn_unseen(const struct holder *holder)
{
    fail(holder->job->call, 0,
         "still waiting inside another run, which keeps its locks meanwhile. It cannot be told "
         "whether that run's job waits for this one, so a deadlock through it may go unseen.");
}

bool holder_serve(struct holder *holder, int64_t timeout_us)
{
    if (holder->signal)
        return false;
    int fds[] = {unknot_connection_fd(holder->connection), holder->inner.socket, holder->outer.fd};
    unknot_connection_flush(holder->connection);
    holder->signal = job_wait(holder->job, fds, COUNT_OF(fds), timeout_us, NULL);
    unknot_connection_process(holder->connection);
    inner_listen(&holder->inner);
    /* Never while the command runs, since stderr may block. */
    if (holder->inner.is_unseen && holder->job->pact->stage == STAGE_WAITING)
        warn_unseen(holder);
    else if (holder->inner.is_unseen)
        outer_pass_warning_on(&holder->outer);
    holder->inner.is_unseen = false;
    if (!holder->signal && holder->job->pact->stage == STAGE_WAITING &&
        job_is_orphaned(holder->job))
        holder->signal = SIGKILL;
    return !holder->signal;
}

void holder_note_answer(void *context, unknot_session *session, unknot_status status,
                        const uint64_t *tokens)
{
    struct holder *holder = context;
    (void)tokens;
    holder->answered = true;
    holder->outcome = status;
    text_clear(&holder->why);
    text_add(&holder->why, bytes_of(unknot_error(session)));
}

unknot_status holder_await(struct holder *holder, unknot_status submitted, int64_t limit_us)
{
    holder->answered = false;
    if (submitted != UNKNOT_OK)
        holder_note_answer(holder, holder->session, submitted, NULL);
    while (!holder->answered) {
        int64_t left_us = limit_us == NEVER ? NEVER : limit_us - steady_now_us();
        if (left_us <= 0) {
            text_clear(&holder->why);
            text_printf(&holder->why, "timed out with the cluster unreachable");
            return UNKNOT_TIMEOUT;
        }
        if (!holder_serve(holder, left_us))
            return UNKNOT_CANCELLED;
    }
    return holder->outcome;
}

bool holder_publish_deadline(struct holder *holder)
{
    int64_t now_us = steady_now_us();
    int64_t left_ms = unknot_lease_left_ms(holder->session);
    if (left_ms > 0)
        holder->job->pact->deadline_us = now_us + left_ms * MILLISECOND_US;
    return left_ms > 0;
}
