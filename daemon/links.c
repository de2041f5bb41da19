#include "links.h"

#include "daemon.h"
#include "system/resolver.h"
#include "wire/codec.h"

#include <unistd.h>

#define REDIAL_MAX_US (100 * MILLISECOND_US)
#define TROUBLE_FRESH_US (2 * SECOND_US)
#define CONNECT_MAX_US SECOND_US /* by then the kernel would be resending ever more slowly */

struct link {
    struct daemon *daemon;
    site_id peer;
    char name[SITE_NAME_SIZE], address[ADDRESS_SIZE];
    struct resolver resolver;
    bool is_connecting;
    struct event connected;  /* while connecting */
    struct conduit *conduit; /* from then on */
    bool is_up;              /* as the site knows it */
    struct timer timer;      /* the next attempt, or the end of this one */
    int64_t pause_us;        /* before the last attempt; 0 once the link is up */
    struct complaints complaints;
    struct link_trouble trouble; /* why the last attempt or link ended */
};

static void wake_in(struct link *link, int64_t delay_us)
{
    timers_set(&link->daemon->timers, &link->timer, link->daemon->time.now_us + delay_us);
}

static bool is_dialler(const struct link *link)
{
    return strcmp(link->daemon->entry->name, link->name) < 0;
}

static void note_trouble(const struct daemon *daemon, struct link_trouble *trouble, bool is_refusal,
                         const char *why)
{
    *trouble = (struct link_trouble){.is_refusal = is_refusal, .at_us = daemon->time.now_us};
    error_set(&trouble->why, "%s", why);
}

static void retry(struct link *link, const char *why)
{
    note_trouble(link->daemon, &link->trouble, false, why);
    if (view_has(site_view(link->daemon->site), link->peer))
        log_complaint(&link->complaints, "no link to site %s at %s: %s", link->name, link->address,
                      why);
    /* Keys may be paused until the link is back, and both ends are often there at once. */
    int64_t most_us = earlier(link->daemon->config->lease_us / 50, REDIAL_MAX_US);
    link->pause_us = earlier(later(2 * link->pause_us, most_us / 10), most_us);
    wake_in(link, link->pause_us);
}

static void on_ended(struct conduit *conduit, enum ending ending, const char *why)
{
    struct link *link = conduit->context;
    link->conduit = NULL;
    link->daemon->stats.broken += ending == ENDING_FAULT;
    retry(link, why);
    link->trouble.is_refusal = ending == ENDING_FAULT && !link->is_up;
    if (link->is_up) {
        link->is_up = false;
        site_link_down(link->daemon->site, link->peer);
    }
}

static void abandon(struct link *link, const char *why)
{
    if (link->conduit)
        conduit_close(link->conduit, ENDING_CHOSEN, why);
    if (link->is_connecting) {
        link->is_connecting = false;
        event_del(&link->connected);
        close(event_get_fd(&link->connected));
        retry(link, why);
    }
}

static void bring_up(struct link *link, const struct hello *theirs)
{
    timers_cancel(&link->daemon->timers, &link->timer);
    link->complaints = (struct complaints){0};
    link->conduit->terms.frame_max = FRAME_TRUSTED_MAX;
    link->is_up = true;
    link->pause_us = 0;
    log_line("linked to site %s", link->name);
    site_link_up(link->daemon->site, link->peer, version_agreed(theirs->newest_version));
}

static bool on_hello(struct link *link, const struct frame *frame, struct error *error)
{
    struct hello mine = daemon_hello(link->daemon, link->name), theirs;
    if (frame->type != FRAME_HELLO)
        return error_set(error, "it did not answer with a hello");
    if (!decode_hello(frame->payload, &link->daemon->arena, &theirs, error))
        return false;
    if (theirs.role != ROLE_SITE)
        return error_set(error, "it is no site");
    if (!hello_check(&mine, &theirs, error))
        return false;
    bring_up(link, &theirs);
    return true;
}

static bool on_frame(struct link *link, const struct frame *frame, struct error *error)
{
    struct daemon *daemon = link->daemon;
    if (frame->type == FRAME_MESSAGE) {
        struct message message;
        enum decode_result result = decode_message(frame->payload, &daemon->arena, &message, error);
        if (result == DECODE_OK)
            site_receive(daemon->site, link->peer, &message);
        return result != DECODE_MALFORMED;
    }
    if (frame->type == FRAME_QUERY)
        return ops_peer_query(daemon->ops, link->peer, frame->payload) ||
               error_set(error, "a query is malformed");
    if (frame->type == FRAME_ANSWER)
        return ops_peer_answer(daemon->ops, link->peer, frame->payload) ||
               error_set(error, "an answer is malformed");
    /* A later version's kind is skipped. */
    return frame->type > FRAME_ANSWER ||
           error_set(error, "a site may not send a frame of type %d", (int)frame->type);
}

static void on_received(struct conduit *conduit, const struct frame *frame)
{
    struct link *link = conduit->context;
    struct refusal refusal;
    struct error error;
    if (frame->type == FRAME_REFUSAL) {
        if (decode_refusal(frame->payload, &link->daemon->arena, &refusal, &error))
            error_set(&error, "it refused: %s", refusal.reason.text);
        conduit_close(conduit, ENDING_HUNG_UP, error.text);
        link->trouble.is_refusal = true;
    } else if (!(link->is_up ? on_frame : on_hello)(link, frame, &error)) {
        conduit_refuse(conduit, ENDING_FAULT, STATUS_INVALID, error.text);
    }
}

static void adopt(struct link *link, struct conduit *conduit)
{
    static const struct conduit_owner owner = {on_received, on_ended};
    const struct config *config = link->daemon->config;
    /* A restatement queues a message for every lock at once. */
    size_t output_max = higher(config->limits.memory_bytes, 4 * (size_t)FRAME_TRUSTED_MAX);
    link->conduit = conduit;
    conduit_own(conduit, &owner, link,
                (struct conduit_terms){.frame_max = FRAME_HELLO_MAX,
                                       .output_max = output_max,
                                       .patience_us = config->lease_us,
                                       .is_site = true});
    struct hello hello = daemon_hello(link->daemon, link->name);
    conduit_wrote(conduit, encode_hello(&conduit->stream.output, &hello));
}

enum status links_admit(struct conduit *conduit, const struct hello *hello, struct error *error)
{
    struct daemon *daemon = conduit->daemon;
    site_id peer = view_find(site_view(daemon->site), hello->site);
    struct link *link = peer == SITE_NONE ? NULL : daemon->links.to[peer];
    if (!link) {
        error_set(error, "site %s knows no other site named %s%s", daemon->entry->name, hello->site,
                  daemon->coordinator ? " yet" : "");
        return daemon->coordinator ? STATUS_UNAVAILABLE : STATUS_DENIED;
    }
    /* A site that was paused finds attempts in its queue that their dialler has given up. */
    if (link->is_up && link->conduit->serial > conduit->serial) {
        error_set(error, "a newer connection has taken its place");
        return STATUS_UNAVAILABLE;
    }
    abandon(link, "a newer connection has taken its place");
    adopt(link, conduit);
    bring_up(link, hello);
    return STATUS_OK;
}

void links_note_refusal(struct daemon *daemon, const char *site, const char *why)
{
    site_id peer = site ? view_find(site_view(daemon->site), site) : SITE_NONE;
    if (!site)
        note_trouble(daemon, &daemon->links.stranger, true, why);
    else if (peer != SITE_NONE && daemon->links.to[peer])
        note_trouble(daemon, &daemon->links.to[peer]->trouble, true, why);
}

static bool is_fresh(const struct daemon *daemon, const struct link_trouble *trouble)
{
    return trouble->at_us != 0 && daemon->time.now_us - trouble->at_us < TROUBLE_FRESH_US;
}

/* The end that does not dial hears of trouble only while the other keeps trying. */
bool links_explain(void *context, site_id peer, struct error *why)
{
    const struct daemon *daemon = context;
    const struct link *link = daemon->links.to[peer];
    const struct link_trouble *stranger = &daemon->links.stranger;
    if (!link || (is_dialler(link) && link->trouble.at_us == 0))
        return error_set(why, "it has not answered yet");
    if (is_dialler(link) || is_fresh(daemon, &link->trouble)) {
        *why = link->trouble.why;
        return link->trouble.is_refusal;
    }
    if (!is_fresh(daemon, stranger))
        return error_set(why, "it is the one to dial, and has not got through");
    error_set(why, "it is the one to dial, and someone was just refused: %s", stranger->why.text);
    return true;
}

static void on_connected(evutil_socket_t fd, short what, void *argument)
{
    (void)what;
    struct link *link = argument;
    struct daemon *daemon = link->daemon;
    struct error error;
    daemon_advance(daemon);
    if (!socket_connected(fd, &error)) {
        abandon(link, error.text);
        return;
    }
    link->is_connecting = false;
    struct conduit *conduit = conduit_open(daemon, fd);
    bool secured =
        !daemon->credentials.tls ||
        stream_connect_tls(&conduit->stream, daemon->credentials.tls, link->name, &error);
    adopt(link, conduit);
    wake_in(link, daemon->config->lease_us / 2);
    if (!secured)
        abandon(link, error.text);
}

static void dial(struct link *link)
{
    struct error error;
    const struct endpoint *endpoint = resolver_next(&link->resolver, &error);
    int fd = endpoint ? socket_connect(endpoint, &error) : -1;
    if (fd < 0) {
        retry(link, error.text);
        return;
    }
    link->is_connecting = true;
    event_assign(&link->connected, link->daemon->base, fd, EV_WRITE, on_connected, link);
    event_add(&link->connected, NULL);
    wake_in(link, earlier(link->daemon->config->lease_us / 8, CONNECT_MAX_US));
}

static void on_timer(struct timer *timer, void *context)
{
    (void)context;
    struct link *link = CONTAINER_OF(timer, struct link, timer);
    if (link->is_connecting || link->conduit)
        abandon(link, "it does not answer");
    else if (is_dialler(link))
        dial(link);
}

static void follow_member(struct daemon *daemon, site_id peer, const struct member *member)
{
    struct link *link = daemon->links.to[peer];
    if (!link) {
        link = daemon->links.to[peer] = pool_alloc(&daemon->pool, sizeof *link);
        link->daemon = daemon;
        link->peer = peer;
        link->timer.fire = on_timer;
        memcpy(link->name, member->name, sizeof link->name);
    }
    if (strcmp(link->address, member->address) != 0) {
        memcpy(link->address, member->address, sizeof link->address);
        resolver_close(&link->resolver);
        resolver_open(&link->resolver, link->address);
    }
    if (!link->is_up && !timer_is_set(&link->timer))
        wake_in(link, 0);
}

void links_follow_view(struct daemon *daemon)
{
    site_id self = site_self(daemon->site);
    for (site_id peer = 0; self != SITE_NONE && peer < site_view(daemon->site)->count; peer++) {
        if (peer != self)
            follow_member(daemon, peer, &site_view(daemon->site)->members[peer]);
    }
}

void links_stop(struct daemon *daemon)
{
    for (size_t peer = 0; peer < SITES_MAX; peer++) {
        struct link *link = daemon->links.to[peer];
        if (!link)
            continue;
        link->conduit = NULL;
        abandon(link, "this site is stopping");
        resolver_close(&link->resolver);
    }
}

static struct conduit *conduit_to(const struct daemon *daemon, site_id peer)
{
    const struct link *link = peer < SITES_MAX ? daemon->links.to[peer] : NULL;
    return link && link->is_up ? link->conduit : NULL;
}

void links_send(void *context, site_id to, const struct message *message)
{
    struct conduit *conduit = conduit_to(context, to);
    if (conduit)
        conduit_wrote(conduit, encode_message(&conduit->stream.output, message));
}

bool links_is_congested(void *context, site_id peer)
{
    enum {
        CONGESTED_BYTES = 4 << 20
    };
    const struct conduit *conduit = conduit_to(context, peer);
    return conduit && conduit->is_blocked &&
           stream_pending_bytes(&conduit->stream) > CONGESTED_BYTES;
}

void links_close(void *context, site_id peer)
{
    if (!conduit_to(context, peer))
        return;
    struct link *link = ((struct daemon *)context)->links.to[peer];
    link->is_up = false;
    abandon(link, "it has gone silent");
}

static bool send_frame(struct conduit *conduit, enum frame_type type, struct bytes payload)
{
    if (conduit)
        conduit_wrote(conduit, frame_add(&conduit->stream.output, type, payload));
    return conduit != NULL;
}

bool links_query(void *context, site_id peer, struct bytes query)
{
    return send_frame(conduit_to(context, peer), FRAME_QUERY, query);
}

bool links_answer(void *context, site_id peer, struct bytes answer)
{
    return send_frame(conduit_to(context, peer), FRAME_ANSWER, answer);
}
