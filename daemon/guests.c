#include "guests.h"

#include "daemon.h"

#include <errno.h>

enum {
    GUESTS_MAX = 1024,
    ACCEPTS_PER_TURN = 64
};

#define PAUSE_US (20 * MILLISECOND_US)
/* When there is no room, a guest that has had this long makes way for a new one. */
#define GUEST_GRACE_US (250 * MILLISECOND_US)

static void enlist(struct conduit *conduit, const struct conduit_owner *owner, size_t frame_max)
{
    struct daemon *daemon = conduit->daemon;
    struct conduit_terms terms = {.frame_max = frame_max,
                                  .output_max = FRAME_TRUSTED_MAX,
                                  .patience_us = daemon->config->limits.handshake_timeout_us};
    conduit_own(conduit, owner, NULL, terms);
    list_append(&daemon->guests.waiting, &conduit->guest);
    daemon->guests.count++;
}

static void on_left(struct conduit *conduit, enum ending ending, const char *why)
{
    (void)ending, (void)why;
    list_remove(&conduit->guest);
    conduit->daemon->guests.count--;
}

void guests_see_off(struct conduit *conduit)
{
    static const struct conduit_owner owner = {.ended = on_left};
    enlist(conduit, &owner, 0);
}

static void on_ended(struct conduit *conduit, enum ending ending, const char *why)
{
    on_left(conduit, ending, why);
    if (ending != ENDING_FAULT)
        return;
    conduit->daemon->stats.refused++;
    if (conduit->stream.tls && !stream_credential(&conduit->stream))
        links_note_refusal(conduit->daemon, NULL, why);
    log_complaint(&conduit->daemon->guests.complaints, "refused a connection: %s", why);
}

static enum status read_hello(struct conduit *conduit, const struct frame *frame,
                              struct hello *hello, struct error *error)
{
    if (frame->type != FRAME_HELLO) {
        error_set(error, "the first frame must be a hello");
        return STATUS_INVALID;
    }
    if (!decode_hello(frame->payload, &conduit->daemon->arena, hello, error))
        return STATUS_INVALID;
    const struct credential *credential = stream_credential(&conduit->stream);
    if (credential && !credential_check(credential, hello, error))
        return STATUS_DENIED;
    struct hello mine = daemon_hello(conduit->daemon, hello->site);
    if (hello_check(&mine, hello, error))
        return STATUS_OK;
    if (hello->role == ROLE_SITE)
        links_note_refusal(conduit->daemon, hello->site, error->text);
    return STATUS_DENIED;
}

static void on_received(struct conduit *conduit, const struct frame *frame)
{
    struct hello hello;
    struct error error;
    enum status status = read_hello(conduit, frame, &hello, &error);
    if (status == STATUS_OK)
        status = hello.role == ROLE_SITE ? links_admit(conduit, &hello, &error)
                                         : clients_admit(conduit, &hello, &error);
    if (status == STATUS_OK)
        on_left(conduit, ENDING_CHOSEN, NULL);
    else
        conduit_refuse(conduit, status == STATUS_UNAVAILABLE ? ENDING_CHOSEN : ENDING_FAULT, status,
                       error.text);
}

static void greet(struct daemon *daemon, int fd)
{
    static const struct conduit_owner owner = {on_received, on_ended};
    struct conduit *conduit = conduit_open(daemon, fd);
    enlist(conduit, &owner, FRAME_HELLO_MAX);
    daemon->stats.accepted++;
    struct error error;
    if (daemon->credentials.tls &&
        !stream_accept_tls(&conduit->stream, daemon->credentials.tls, &error))
        conduit_close(conduit, ENDING_FAULT, error.text);
}

static void resume_listening(struct timer *timer, void *context)
{
    (void)timer;
    struct daemon *daemon = context;
    for (size_t i = 0; i < daemon->guests.listeners.count; i++)
        event_add(&daemon->guests.acceptable[i], NULL);
}

static void stop_accepting(struct guests *guests)
{
    for (size_t i = 0; i < guests->listeners.count; i++)
        event_del(&guests->acceptable[i]);
}

/* A listener stays readable while we cannot accept, and would spin the loop. */
static void pause_listening(struct daemon *daemon, const char *why)
{
    log_complaint(&daemon->guests.complaints, "new connections have to wait: %s", why);
    stop_accepting(&daemon->guests);
    timers_set(&daemon->timers, &daemon->guests.resume, daemon->time.now_us + PAUSE_US);
}

static bool has_room(const struct daemon *daemon)
{
    return daemon->guests.count < GUESTS_MAX &&
           daemon->conduits.descriptors < daemon->conduits.descriptors_max;
}

static void make_room(struct daemon *daemon)
{
    struct conduit *oldest = LIST_HEAD_ITEM(&daemon->guests.waiting, struct conduit, guest);
    if (oldest && daemon->time.now_us - oldest->heard_us >= GUEST_GRACE_US)
        conduit_close(oldest, ENDING_FAULT, "it was silent while others waited");
    else if (daemon->guests.count < GUESTS_MAX)
        pause_listening(daemon, "the site is short of file descriptors");
    else
        pause_listening(daemon, "too many handshakes are under way");
}

static void on_acceptable(evutil_socket_t listener, short what, void *argument)
{
    (void)what;
    struct daemon *daemon = argument;
    daemon_advance(daemon);
    if (!has_room(daemon))
        make_room(daemon);
    for (int i = 0; i < ACCEPTS_PER_TURN && has_room(daemon); i++) {
        int fd = socket_accept(listener, NULL);
        if (fd < 0) {
            if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
                pause_listening(daemon, strerror(errno));
            return;
        }
        greet(daemon, fd);
    }
}

void guests_start(struct daemon *daemon)
{
    list_init(&daemon->guests.waiting);
    daemon->guests.resume.fire = resume_listening;
}

bool guests_listen(struct daemon *daemon, struct address_list addresses, struct error *error)
{
    struct guests *guests = &daemon->guests;
    struct error cause;
    if (!listeners_open(&guests->listeners, addresses, &cause))
        return error_set(error, "cannot listen on %s", cause.text);
    guests->acceptable =
        pool_alloc(&daemon->pool, guests->listeners.count * sizeof *guests->acceptable);
    for (size_t i = 0; i < guests->listeners.count; i++)
        event_assign(&guests->acceptable[i], daemon->base, guests->listeners.fds[i],
                     EV_READ | EV_PERSIST, on_acceptable, daemon);
    resume_listening(NULL, daemon);
    return true;
}

void guests_stop(struct daemon *daemon)
{
    stop_accepting(&daemon->guests);
    listeners_close(&daemon->guests.listeners);
}
