/*
 * Beginning each transaction at the owner of its first key, which saves that request and the
 * commit a trip between two sites. Any home can serve any key, so a wrong guess is only slower.
 */
#include "channel/internal.h"

void routing_learn(struct channel *channel, const struct view *view)
{
    if (!view || !channel->config.routes || channel->given_count < 2)
        return;
    if (channel->view)
        pool_free(&channel->pool, channel->view, view_size(channel->view->count));
    channel->view = pool_try_alloc(&channel->pool, view_size(view->count));
    if (channel->view)
        memcpy(channel->view, view, view_size(view->count));
}

/* The request has been checked against what the present home can do, so the next must do as much.
 */
static bool can_take_over(const struct line *line, const struct line *present, int64_t now_us)
{
    const struct welcome *next = &line->welcome, *home = &present->welcome;
    bool is_slow = line->asked_us != 0 && now_us - line->asked_us > next->lease_us / 20;
    return !is_slow && now_us >= line->full_until_us && next->version >= home->version &&
           next->frame_max >= home->frame_max && next->keys_max >= home->keys_max;
}

struct line *routing_choose(struct client_session *session, int64_t now_us)
{
    struct channel *channel = session->channel;
    const struct operation *operation = session->running;
    if (!channel->view || (operation->kind != REQUEST_LOCK && operation->kind != REQUEST_DECLARE))
        return session->line;
    site_id site = view_owner(channel->view, operation->keys[0]);
    const struct member *owner = site == SITE_NONE ? NULL : &channel->view->members[site];
    if (!owner || strcmp(owner->name, session->line->welcome.site) == 0)
        return session->line;
    EACH_LINE(line, channel) {
        if (line->is_up && strcmp(owner->name, line->welcome.site) == 0)
            return can_take_over(line, session->line, now_us) ? line : session->line;
    }
    struct contact *contact = contacts_way_to(channel, owner, now_us);
    if (contact)
        line_dial(channel, contact, now_us);
    return session->line;
}

/*
 * No owner knows of the session just now, so there is nothing to resume. It opens under a higher
 * epoch, as at any new home, and whatever is still said of the old one cannot touch it.
 */
void routing_move(struct client_session *session, struct line *line, int64_t now_us)
{
    INVARIANT(!session->pending && (session->home_number == 0 || session->is_blank));
    /* An idle session harms nobody, so its CLOSE need not cost a write of its own. */
    struct request close = {.kind = REQUEST_CLOSE, .secret = session->secret, .sent_us = now_us};
    line_send(session->channel, session->line, &close, session->home_number == 0);
    /* A transaction that has only begun begins again, with the rank that it was given. */
    session->number += session->home_number != 0;
    session->home_number = 0;
    session->line = line;
    line->used_us = now_us;
    session_send_open(session, now_us);
    session->presence = VISITING;
}

void routing_turn_back(struct client_session *session, int64_t now_us)
{
    INVARIANT(session->presence == VISITING);
    session->line->full_until_us = now_us + session->line->welcome.lease_us;
    session_lose_home(session);
    session->home_number = 0; /* what went behind the OPEN found no session */
}
