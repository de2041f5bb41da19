/*
 * A channel's connections. A contact is an address that may lead to a site, and a line is a
 * connection through one. While no line is up, the contacts are raced. After that, more lines are
 * dialled only to reach the owners of keys, and nothing ever waits for them.
 */
#ifndef CHANNEL_LINES_H
#define CHANNEL_LINES_H

#include "channel/channel.h"

/* How an attempt or a line has ended. A site pays for a handshake in all but the first. */
enum setback {
    SETBACK_BROKEN,
    SETBACK_SILENT,
    SETBACK_REFUSED
};

struct contact {
    struct list in_list;
    char address[ADDRESS_SIZE];
    char site[SITE_NAME_SIZE]; /* that last answered here, or empty */
    bool is_given;             /* by the user, not learned from a site */
    bool is_tried;             /* since a line was last up */
    struct line *line;         /* NULL unless it is being dialled or is up */
    unsigned failures;         /* since a home last answered here */
    int64_t failed_us;         /* 0 if never */
    enum setback setback;      /* the last */
    unsigned costly;           /* setbacks in a row that may have cost the site a handshake */
};

struct line {
    struct contact *contact; /* NULL while it is free */
    bool is_up, is_refused;
    int64_t give_up_us; /* of the dialling */

    struct welcome welcome; /* without what it points to */
    int64_t heard_us;       /* 0 until its first reply */
    int64_t asked_us;       /* the oldest PING that nothing has followed, or 0 */
    int64_t used_us;        /* when a session was last seen on it */
    int64_t full_until_us;  /* its home has turned a session down, and gets no other till then */
};

/* NOLINTBEGIN(bugprone-macro-parentheses): the argument is declared, not evaluated. */
#define EACH_LINE(name, channel)                                                                   \
    for (struct line *name = (channel)->lines; name < (channel)->lines + CHANNEL_LINES_MAX; name++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* contacts.c */
/* Finds or adds it. NULL if there is no room. */
struct contact *contacts_add(struct channel *channel, const char *address);
void contacts_learn(struct channel *channel, const char *const *addresses, size_t count);
/* Forgets the learned ones that are neither among these nor in use. */
void contacts_forget_others(struct channel *channel, const char *const *addresses, size_t count);
/* When a contact that has failed may next be raced. */
int64_t contact_due_us(const struct channel *channel, const struct contact *contact);
/* The next to race, or NULL if none is due. */
struct contact *contacts_next_to_race(struct channel *channel, int64_t now_us);
/* The likeliest way to an owner, or NULL if it is being dialled or every way has lately failed. */
struct contact *contacts_way_to(struct channel *channel, const struct member *owner,
                                int64_t now_us);

/* lines.c */
/* Does nothing if every line is in use. */
void line_dial(struct channel *channel, struct contact *contact, int64_t now_us);
void line_send(struct channel *channel, const struct line *line, const struct request *request,
               bool can_wait);
/* Where a session that has no home should go. Some line must be up. */
struct line *lines_best(struct channel *channel, int64_t now_us);
/* Goes on with the race, if there is one, and advances every session. */
void lines_go_on(struct channel *channel, int64_t now_us);
/* Drops the lines that are silent or unused, renews, and goes on with the race. */
void lines_tick(struct channel *channel, int64_t now_us);

#endif
