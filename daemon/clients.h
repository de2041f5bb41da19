/* Connections from applications and operators, which the site knows as callers. */
#ifndef DAEMON_CLIENTS_H
#define DAEMON_CLIENTS_H

#include "base/ledger.h"
#include "conduit.h"
#include "core/site.h"
#include "neighbours.h"
#include "system/log.h"

struct clients {
    struct ledger ledger; /* by number, until the site releases the caller */
    struct list released; /* freed when the turn ends */
    uint64_t last_number;
    bool were_taken; /* what site_takes_clients last said */
    struct neighbours neighbours;
    struct complaints complaints;
};

void clients_start(struct daemon *daemon);
void clients_stop(struct daemon *daemon);

/* Takes over a guest whose hello has been checked, or says why not. */
enum status clients_admit(struct conduit *conduit, const struct hello *hello, struct error *error);

/* Tells every client the sites of the current view. */
void clients_follow_view(struct daemon *daemon);
/* Tells every client the limits, which have changed. */
void clients_follow_limits(struct daemon *daemon);
/* Sends the applications away if the site has stopped taking them. */
void clients_end_turn(struct daemon *daemon);

/* Callbacks of site_driver and ops_host, with the daemon as context. */
void clients_reply(void *context, struct caller *caller, const struct reply *reply);
void clients_release(void *context, struct caller *caller);
bool clients_answer(void *context, uint64_t number, struct bytes answer);

#endif
