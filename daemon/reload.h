/*
 * SIGHUP: reading the cluster file and the certificates again. They are read on a thread, and put
 * in use together or not at all.
 */
#ifndef DAEMON_RELOAD_H
#define DAEMON_RELOAD_H

#include "credentials.h"
#include "system/errand.h"

struct daemon;

struct reload {
    struct event *signal;
    bool is_wanted_again; /* the files may have changed since the errand read them */
    struct errand errand;
    struct config config; /* these two are the errand's */
    struct credentials credentials;
};

/* Reads a cluster file as a daemon must, knowing the strategies. NULL gives the default cluster. */
bool reload_read_config(struct config *config, const char *path, struct error *error);

bool reload_open(struct daemon *daemon, struct error *error);
/* Also if it was not opened. */
void reload_close(struct daemon *daemon);

#endif
