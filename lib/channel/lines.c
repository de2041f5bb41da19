/* A line's life: the race for a home, the handshake, renewals, silence, and its end. */
#include "channel/internal.h"

#include <stdio.h>

/* How long an address has the race to itself. */
#define STAGGER_MAX_US (200 * MILLISECOND_US)

#define TOO_OLD "it is too old for the locks that are held"

enum {
    UNUSED_LEASES_MAX = 6
};

static size_t number_of(const struct channel *channel, const struct line *line)
{
    return (size_t)(line - channel->lines);
}

void line_send(struct channel *channel, const struct line *line, const struct request *request,
               bool can_wait)
{
    INVARIANT(line->is_up);
    channel->driver.send(channel->driver.context, number_of(channel, line), request, can_wait);
}

static size_t count_lines(struct channel *channel, bool is_up)
{
    size_t count = 0;
    EACH_LINE(line, channel)
        count += line->contact && line->is_up == is_up;
    return count;
}

int64_t channel_stagger_us(const struct channel *channel, size_t count)
{
    /* The last in the race still gets half of the time for the first connection. */
    int64_t share_us = channel->state == CHANNEL_STARTING
                           ? channel->config.connect_timeout_us / 2 / (int64_t)count
                           : channel->welcome.lease_us / 20;
    return 1 + earlier(share_us, STAGGER_MAX_US);
}

void line_dial(struct channel *channel, struct contact *contact, int64_t now_us)
{
    INVARIANT(!contact->line);
    EACH_LINE(line, channel) {
        if (line->contact)
            continue;
        /* Quick at first, in case only this attempt is stuck; then patient, for slow homes. */
        bool is_quick = channel->state == CHANNEL_RECONNECTING && !contact->is_tried;
        *line = (struct line){.contact = contact, .give_up_us = channel->start_by_us};
        if (channel->state != CHANNEL_STARTING)
            line->give_up_us = now_us + 1 + channel->welcome.lease_us / (is_quick ? 10 : 4);
        contact->line = line;
        contact->is_tried = channel->state != CHANNEL_CONNECTED;
        channel_tick_by(channel, line->give_up_us);
        channel->driver.connect(channel->driver.context, number_of(channel, line),
                                contact->address);
        return;
    }
}

/* The driver has closed it. Its sessions have no home until they are next advanced. */
static void free_line(struct channel *channel, struct line *line, int64_t now_us)
{
    bool was_up = line->is_up;
    if (was_up)
        memcpy(channel->lost_site, line->welcome.site, sizeof channel->lost_site);
    line->contact->line = NULL;
    *line = (struct line){0};
    if (!was_up)
        return;
    LIST_EACH(struct client_session, session, &channel->sessions, in_list) {
        if (session->line == line)
            session_lose_home(session);
    }
    if (count_lines(channel, true) == 0) {
        channel->state = CHANNEL_RECONNECTING;
        channel->broken_us = now_us;
    }
}

static void hang_up(struct channel *channel, struct line *line, int64_t now_us)
{
    channel->driver.disconnect(channel->driver.context, number_of(channel, line));
    free_line(channel, line, now_us);
}

static void note_failure(struct channel *channel, struct contact *contact, enum status status,
                         const char *why)
{
    struct text *text = &channel->failure_text;
    if (channel->state != CHANNEL_STARTING)
        text_clear(text);
    text_printf(text, "%s%s: %s", text->size ? "; " : "cannot reach ", contact->address, why);
    /* A refusal says more than the silence of the other addresses. */
    if (channel->state != CHANNEL_CONNECTED && (status == STATUS_DENIED || status == STATUS_LIMIT))
        channel->failure = status;
}

/* Its turn in the race goes to the next at once. */
static void count_failure(struct channel *channel, struct contact *contact, enum setback setback,
                          enum status status, const char *why, int64_t now_us)
{
    note_failure(channel, contact, status, why);
    contact->failures++;
    contact->setback = setback;
    contact->costly = setback == SETBACK_BROKEN ? 0 : contact->costly + 1;
    contact->failed_us = now_us;
    contact->is_tried = channel->state != CHANNEL_CONNECTED;
    channel->race_us = now_us;
}

static void abandon(struct channel *channel, struct line *line, const char *why, int64_t now_us)
{
    struct contact *contact = line->contact;
    hang_up(channel, line, now_us);
    count_failure(channel, contact, SETBACK_SILENT, STATUS_UNAVAILABLE, why, now_us);
}

static void enter_race(struct channel *channel, struct contact *contact, int64_t now_us)
{
    if (count_lines(channel, false) == CHANNEL_LINES_MAX) {
        struct line *oldest = channel->lines;
        EACH_LINE(line, channel)
            oldest = line->give_up_us < oldest->give_up_us ? line : oldest;
        abandon(channel, oldest, "it did not answer in time", now_us);
    }
    channel->has_raced_given = contact->is_given;
    channel->race_us = now_us + channel_stagger_us(channel, channel->given_count);
    /* One that has just refused is not silent. If it is slow, more handshakes would not help. */
    bool is_alone = contact->is_tried && contact->setback == SETBACK_REFUSED;
    line_dial(channel, contact, now_us);
    if (is_alone)
        channel->race_us = contact->line->give_up_us;
}

static void race(struct channel *channel, int64_t now_us)
{
    bool is_starting = channel->state == CHANNEL_STARTING;
    bool is_over = is_starting && now_us >= channel->start_by_us;
    struct contact *contact =
        now_us >= channel->race_us && !is_over ? contacts_next_to_race(channel, now_us) : NULL;
    if (contact)
        enter_race(channel, contact, now_us);
    int64_t due_us = NEVER;
    LIST_EACH(struct contact, other, &channel->contacts, in_list)
        due_us = earlier(due_us, contact_due_us(channel, other));
    if (is_starting && (is_over || due_us == NEVER) && count_lines(channel, false) == 0)
        channel->state = CHANNEL_FAILED;
    else
        channel_tick_by(channel, later(due_us, channel->race_us));
}

static bool needs_new_home(const struct channel *channel)
{
    LIST_EACH(struct client_session, session, &channel->sessions, in_list) {
        if (!session->line && session->txn.is_novel && !session->txn.is_lost)
            return true;
    }
    return false;
}

void lines_go_on(struct channel *channel, int64_t now_us)
{
    while (channel->state == CHANNEL_CONNECTED &&
           lines_best(channel, now_us)->welcome.version < 2 && needs_new_home(channel))
        abandon(channel, lines_best(channel, now_us), TOO_OLD, now_us);
    if (channel->state == CHANNEL_STARTING || channel->state == CHANNEL_RECONNECTING)
        race(channel, now_us);
    LIST_EACH(struct client_session, session, &channel->sessions, in_list)
        session_advance(session, now_us);
}

static struct line *line_at(struct channel *channel, size_t number)
{
    INVARIANT(number < CHANNEL_LINES_MAX && channel->lines[number].contact);
    return &channel->lines[number];
}

/* A broken connection says nothing of its home, so a home that has answered gets another try. */
void channel_broken(struct channel *channel, size_t number, enum status status, const char *why,
                    int64_t now_us)
{
    struct line *line = line_at(channel, number);
    struct contact *contact = line->contact;
    bool has_answered = line->heard_us != 0 && !line->is_refused;
    enum setback setback = line->is_refused ? SETBACK_REFUSED : SETBACK_BROKEN;
    free_line(channel, line, now_us);
    if (has_answered && channel->state == CHANNEL_RECONNECTING) {
        note_failure(channel, contact, status, why);
        enter_race(channel, contact, now_us);
    } else {
        count_failure(channel, contact, setback, status, why, now_us);
    }
    lines_go_on(channel, now_us);
}

void channel_refused(struct channel *channel, size_t number, const char *const *addresses,
                     size_t address_count)
{
    line_at(channel, number)->is_refused = true;
    contacts_learn(channel, addresses, address_count);
}

static void ping(struct channel *channel, struct line *line, int64_t now_us)
{
    if (line->asked_us == 0)
        line->asked_us = now_us;
    channel->beat_us = earlier(channel->beat_us, now_us + line->welcome.lease_us / 10 + 1);
    channel_tick_by(channel, channel->beat_us);
    line_send(channel, line, &(struct request){.kind = REQUEST_PING}, false);
}

static void win_race(struct channel *channel, int64_t now_us)
{
    channel->state = CHANNEL_CONNECTED;
    channel->failure = STATUS_UNAVAILABLE;
    channel->beat_us = NEVER;
    channel->has_raced_given = false;
    EACH_LINE(line, channel) {
        if (line->contact && !line->is_up)
            hang_up(channel, line, now_us);
    }
    LIST_EACH(struct contact, contact, &channel->contacts, in_list) {
        contact->is_tried = false;
        contact->costly = 0;
    }
}

static const char *find_fault(const struct channel *channel, const struct welcome *welcome)
{
    if (welcome->lease_us <= 0 || welcome->lease_us > NEVER / 1024)
        return "it names no usable lease";
    if (channel->state != CHANNEL_STARTING &&
        strcmp(welcome->cluster, channel->welcome.cluster) != 0)
        return "it belongs to another cluster";
    return welcome->version < 2 && needs_new_home(channel) ? TOO_OLD : NULL;
}

void channel_connected(struct channel *channel, size_t number, const struct welcome *welcome,
                       int64_t now_us)
{
    struct line *line = line_at(channel, number);
    const char *fault = find_fault(channel, welcome);
    if (fault) {
        abandon(channel, line, fault, now_us);
        lines_go_on(channel, now_us);
        return;
    }
    line->welcome = *welcome;
    line->welcome.addresses = NULL;
    line->welcome.view = NULL;
    channel->welcome = line->welcome;
    line->contact->costly = 0;
    memcpy(line->contact->site, welcome->site, sizeof line->contact->site);
    bool is_new = !line->is_up, is_first = channel->state != CHANNEL_CONNECTED;
    line->is_up = true;
    line->used_us = now_us;
    if (is_first)
        win_race(channel, now_us);
    contacts_forget_others(channel, welcome->addresses, welcome->address_count);
    contacts_learn(channel, welcome->addresses, welcome->address_count);
    routing_learn(channel, welcome->view);
    if (is_new)
        ping(channel, line, now_us);
    if (is_first)
        lines_go_on(channel, now_us);
}

/* One that has room, then the newest version, which can take any lock, then the last to speak. */
static bool is_better(const struct line *line, const struct line *other, int64_t now_us)
{
    bool has_room = now_us >= line->full_until_us;
    if (has_room != (now_us >= other->full_until_us))
        return has_room;
    if (line->welcome.version != other->welcome.version)
        return line->welcome.version > other->welcome.version;
    return line->heard_us > other->heard_us;
}

struct line *lines_best(struct channel *channel, int64_t now_us)
{
    struct line *best = NULL;
    EACH_LINE(line, channel) {
        if (line->is_up && (!best || is_better(line, best, now_us)))
            best = line;
    }
    INVARIANT(best);
    return best;
}

static void review(struct channel *channel, struct line *line, int64_t now_us)
{
    int64_t lease_us = line->welcome.lease_us;
    if (!line->is_up && now_us >= line->give_up_us)
        abandon(channel, line, "it did not answer in time", now_us);
    else if (!line->is_up)
        channel_tick_by(channel, line->give_up_us);
    else if (line->asked_us != 0 && now_us - line->asked_us >= lease_us / 5)
        abandon(channel, line, "it has gone silent", now_us);
    else if (now_us - line->used_us > UNUSED_LEASES_MAX * lease_us &&
             count_lines(channel, true) > 1)
        hang_up(channel, line, now_us);
}

static void renew(struct channel *channel, int64_t now_us)
{
    channel->beat_us = NEVER;
    EACH_LINE(line, channel) {
        if (line->is_up)
            ping(channel, line, now_us);
    }
    LIST_EACH(struct client_session, session, &channel->sessions, in_list) {
        if (session->line && session_is_live(session))
            session_send(session, REQUEST_RENEW, now_us);
    }
}

void lines_tick(struct channel *channel, int64_t now_us)
{
    LIST_EACH(struct client_session, session, &channel->sessions, in_list) {
        if (session->line)
            session->line->used_us = now_us;
        if (session->line && session_overdue_us(session) <= now_us)
            abandon(channel, session->line, "it has gone silent", now_us);
    }
    EACH_LINE(line, channel) {
        if (line->contact)
            review(channel, line, now_us);
    }
    lines_go_on(channel, now_us);
    if (channel->state != CHANNEL_CONNECTED)
        return;
    if (now_us >= channel->beat_us)
        renew(channel, now_us);
    channel_tick_by(channel, channel->beat_us);
}
