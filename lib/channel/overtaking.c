/*
 * Sending a transaction's first request behind the last one's commit, without waiting for that to
 * be answered. A home of version 2 serves it if the release is complete, and otherwise says EARLY.
 * Nothing else is sent, and the session keeps its home, until one of the two has happened.
 */
#include "channel/internal.h"

bool overtaking_start(struct client_session *session, int64_t now_us)
{
    if (session->unconfirmed.state != UNCONFIRMED_PENDING ||
        session->running->kind == REQUEST_WHO || session->presence != PRESENT ||
        session_home(session)->version < 2 || routing_choose(session, now_us) != session->line)
        return false;
    session->unconfirmed =
        (struct unconfirmed){UNCONFIRMED_OVERTAKEN, session->home_number, session->last_id};
    session->home_number = 0;
    session->pending = 0;
    return true;
}

bool overtaking_on_reply(struct client_session *session, const struct reply *reply)
{
    struct unconfirmed *commit = &session->unconfirmed;
    if (commit->state != UNCONFIRMED_OVERTAKEN)
        return false;
    if (reply->kind == REPLY_EARLY && reply->id == session->last_id) {
        /* All is as if the request had never been sent. */
        session->home_number = commit->number;
        session->last_id = commit->id;
        session->pending = REQUEST_COMMIT;
        session->pending_is_running = session->is_blank = false;
    } else if (reply->kind != REPLY_ANSWER || reply->id != commit->id) {
        return false;
    }
    commit->state = UNCONFIRMED_NONE;
    return true;
}

/*
 * The old home may have either transaction open, and each may have claims. The earlier one is
 * resumed and ended first, so that the later one never finds its own session's locks in the way.
 */
void overtaking_on_home_lost(struct client_session *session)
{
    struct unconfirmed *commit = &session->unconfirmed;
    if (commit->state == UNCONFIRMED_OVERTAKEN) {
        uint64_t later_number = session->home_number;
        session->home_number = commit->number;
        *commit = (struct unconfirmed){.state = UNCONFIRMED_REPEATED, .number = later_number};
    } else if (commit->state == UNCONFIRMED_PENDING) {
        commit->state = UNCONFIRMED_NONE;
    }
}

void overtaking_on_ended(struct client_session *session, int64_t now_us)
{
    if (session->unconfirmed.state == UNCONFIRMED_REPEATED) {
        /* Only a session that is opening can resume. */
        session_send(session, REQUEST_CLOSE, now_us);
        session->presence = ABSENT;
        session->home_number = session->unconfirmed.number;
    }
    session->unconfirmed.state = UNCONFIRMED_NONE;
}
