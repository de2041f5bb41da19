/* The members of a crowd, each with the requests that it is to make. */
#ifndef SIM_CROWDS_CAST_H
#define SIM_CROWDS_CAST_H

#include "sim/world/client.h"

/* An act begins when the one before has come to rest. */
enum act {
    ACT_HOLD,  /* members take the keys that others will want */
    ACT_QUEUE, /* they begin to wait */
    ACT_CLOSE, /* the requests that close cycles, just after the upset */
    ACT_LEAVE, /* everyone commits as soon as they can */
    ACT_COUNT
};

struct line {
    struct line *next;
    enum act act;
    struct command_line command;
    struct bytes *keys;
    size_t key_capacity;
};

struct actor {
    struct timer cue;
    struct cast *cast;
    struct sim_client *client;
    struct line *next_line, *last_line;
    enum act act; /* the last that it has been called to */
    bool has_left;
};

struct cast {
    struct sim *sim;
    struct actor *actors;
    size_t count, left; /* of actors, and of those who have left */
    size_t lines_spoken;
    size_t claims; /* keys in all lines */
    bool scatters; /* keys go to their owners by hash; otherwise all to the busy site */
    size_t victims_min, victims_max; /* under a detecting strategy */
};

/* It owns the keys that many share, and upsets strike it. */
enum {
    BUSY_SITE = 1
};

void cast_init(struct cast *cast, struct sim *sim, size_t count);
/* Adds a request without keys. Give an actor's lines in the order of their acts. */
struct line *actor_add_line(struct actor *actor, enum act act, enum lock_mode mode);
/* The key is called NAME and NUMBER, as in "own7". */
void line_add_key(struct cast *cast, struct line *line, const char *name, size_t number);
/* Starts its client. Call it once it has all its lines. A higher priority stands for more age. */
void actor_enter(struct actor *actor, site_id home, int32_t priority);
void actor_call(struct actor *actor, enum act act);

/* shapes.c: gives the actors their lines, and the cast its bounds on victims. */
void shape_write(size_t shape, struct cast *cast);

#endif
