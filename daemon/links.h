/* One connection to each other site of the view. Of two sites, the first by name dials. */
#ifndef DAEMON_LINKS_H
#define DAEMON_LINKS_H

#include "conduit.h"
#include "core/site.h"

struct link_trouble {
    struct error why;
    bool is_refusal;
    int64_t at_us; /* 0 if there has been none */
};

struct links {
    struct link *to[SITES_MAX];   /* NULL for this site */
    struct link_trouble stranger; /* the last guest that was refused before it gave a name */
};

/* Starts dialling the sites that are new to the view, or have moved. */
void links_follow_view(struct daemon *daemon);
void links_stop(struct daemon *daemon);

/* Takes over a guest whose hello has been checked, or says why not. */
enum status links_admit(struct conduit *conduit, const struct hello *hello, struct error *error);

/* Remembers, for links_explain, why a guest that called itself that site was refused.
 * `site` is NULL if it did not get that far. */
void links_note_refusal(struct daemon *daemon, const char *site, const char *why);

/* Callbacks of site_driver and ops_host, with the daemon as context. */
void links_send(void *context, site_id to, const struct message *message);
bool links_is_congested(void *context, site_id peer);
void links_close(void *context, site_id peer);
bool links_explain(void *context, site_id peer, struct error *why);
bool links_query(void *context, site_id peer, struct bytes query);
bool links_answer(void *context, site_id peer, struct bytes answer);

#endif
