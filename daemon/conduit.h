/*
 * A conduit is a socket on the loop: frames in, buffered output out. It carries a guest, a client's
 * connection or a link, which is its owner. A closed conduit stays in memory until the turn ends.
 */
#ifndef DAEMON_CONDUIT_H
#define DAEMON_CONDUIT_H

#include "base/timers.h"
#include "net/stream.h"

#include <event2/event_struct.h>

struct conduit;
struct daemon;

enum ending {
    ENDING_HUNG_UP, /* by the other end or the network */
    ENDING_FAULT,   /* the other end broke a rule or a limit */
    ENDING_CHOSEN,  /* for a reason of our own */
};

struct conduit_owner {
    /* The site's clock is set, and the payload lasts until this returns. */
    void (*received)(struct conduit *conduit, const struct frame *frame);
    /* The last call. The owner forgets the conduit. */
    void (*ended)(struct conduit *conduit, enum ending ending, const char *why);
};

struct conduit_terms {
    size_t frame_max; /* 0 once refused: all input is dropped */
    size_t output_max;
    int64_t patience_us; /* for the next frame */
    bool is_site;        /* speaks for many clients, so has more of a turn, and any memory */
};

struct conduit {
    struct daemon *daemon;
    const struct conduit_owner *owner; /* NULL once closed */
    void *context;                     /* the owner's */
    struct conduit_terms terms;
    struct stream stream;
    uint64_t serial; /* rises with each new conduit */
    uint64_t served_turn;
    int64_t heard_us;
    size_t counted_bytes;
    bool has_lost_output;
    bool is_blocked;
    struct list in_list; /* among the open ones, or the closed */
    struct list dirty;   /* has output to write in this turn */
    struct list backlog; /* has frames left over for the next turn */
    struct list guest;   /* not admitted, or turned away */
    struct list knock;   /* is not read until its handshake has its turn */
    struct event reader, writer;
};

struct conduits {
    struct list open, closed, dirty, backlog, knocking;
    uint64_t last_serial;
    uint64_t turn;
    size_t buffer_bytes;
    size_t descriptors, descriptors_max; /* those of neighbours count too */
    size_t peak_bytes;                   /* of all memory, since some was last given back */
    struct timer sweep;
};

void conduits_start(struct daemon *daemon);
/* Closes them all, and tells no owner. */
void conduits_stop(struct daemon *daemon);

/* Gives each conduit with frames left over from an earlier turn its share of this one. */
void conduits_catch_up(struct daemon *daemon);
/* Answers some of the clients' TLS handshakes, which could otherwise fill a turn for seconds. */
void conduits_shake_hands(struct daemon *daemon);
/* Writes all output, and frees the closed conduits. */
void conduits_flush(struct daemon *daemon);

/* Takes over a connected socket. Give it an owner next. */
struct conduit *conduit_open(struct daemon *daemon, int fd);
void conduit_own(struct conduit *conduit, const struct conduit_owner *owner, void *context,
                 struct conduit_terms terms);

/* Takes the result of encoding into stream.output. Safe in the site's callbacks. */
void conduit_wrote(struct conduit *conduit, bool encoded);

/* Handles what has already arrived, however much that is. */
void conduit_drain(struct conduit *conduit);

/* These call the owner's `ended`. A refusal is sent before the socket closes. */
void conduit_close(struct conduit *conduit, enum ending ending, const char *why);
void conduit_refuse(struct conduit *conduit, enum ending ending, enum status status,
                    const char *why);

#endif
