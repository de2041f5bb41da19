/*
 * The process's one renewal thread. It attends to a socket and a time for each duty, runs
 * while there is any, and calls back with no lock of its own held.
 */
#ifndef CLIENT_RENEWER_H
#define CLIENT_RENEWER_H

#include "base/error.h"
#include "base/timers.h"

/* What the thread does for one connection. */
struct duty {
    /* `events` are epoll's, and may be stale; 0 means that the time has come. */
    void (*serve)(struct duty *duty, uint32_t events);
    /* The last call, some time after renewer_remove. */
    void (*release)(struct duty *duty);
    /* In a forked child, where the socket has been closed and the duty is never served. May be
     * NULL. */
    void (*forked)(struct duty *duty);

    int socket; /* -1 for none */
    uint32_t events;
    struct timer timer;
    struct list in_list;
};

bool renewer_add(struct duty *duty, struct error *error);
void renewer_remove(struct duty *duty);

/* For one duty, calls to these three must not overlap. Forget a socket before closing it. */
bool renewer_add_socket(struct duty *duty, int socket, uint32_t events);
void renewer_change_events(struct duty *duty, uint32_t events);
void renewer_forget_socket(struct duty *duty);

/* Sets or moves the duty's time. */
void renewer_schedule(struct duty *duty, int64_t at_us);

/* Lets the thread finish what it is doing, and keeps it from doing more. For use during exit. */
void renewer_halt(void);

#endif
