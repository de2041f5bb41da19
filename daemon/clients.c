#include "clients.h"

#include "daemon.h"
#include "wire/codec.h"

#include <stdio.h>

enum {
    /* Beyond max_connections, so that an operator can look at a full site. */
    ADMIN_ROOM = 8,
    /* Descriptors that clients leave for other sites, and for telling more clients no. */
    GUEST_ROOM = 64
};

struct client {
    struct caller caller;
    struct daemon *daemon;
    struct conduit *conduit; /* NULL once it has ended */
    uint64_t number;
    bool may_administer;
    bool only_asks; /* an admin that has no session: it may stay while applications may not */
    struct tie tie;
    struct list released;
};

static void explain_absence(const struct daemon *daemon, struct error *error)
{
    const char *obstacle = site_obstacle(daemon->site);
    const char *trouble = daemon->stats.store_trouble.text;
    error_set(error, "site %s takes no clients: %s%s%s", daemon->entry->name,
              obstacle ? obstacle : "it is being drained", *trouble ? ": " : "", trouble);
}

static void send_away(struct client *client)
{
    struct error error;
    explain_absence(client->daemon, &error);
    conduit_refuse(client->conduit, ENDING_CHOSEN, STATUS_UNAVAILABLE, error.text);
}

static bool on_request(struct client *client, struct bytes payload, struct error *error)
{
    struct daemon *daemon = client->daemon;
    struct request request;
    if (decode_request(payload, &daemon->arena, &request, error) != DECODE_OK)
        return false;
    if (client->only_asks && request.kind != REQUEST_PING) {
        client->only_asks = false;
        if (!site_takes_clients(daemon->site)) {
            send_away(client);
            return true;
        }
    }
    if (!site_request(daemon->site, &client->caller, &request))
        return error_set(error, "a %s request broke the protocol", request_kind_name(request.kind));
    /* Not at the end of the turn: a later event in it could make the site take clients again. */
    if (!client->only_asks && client->conduit && !site_takes_clients(daemon->site))
        send_away(client);
    return true;
}

static bool on_frame(struct client *client, const struct frame *frame, struct error *error)
{
    if (frame->type == FRAME_REQUEST)
        return on_request(client, frame->payload, error);
    if (frame->type == FRAME_QUERY)
        return ops_client_query(client->daemon->ops, client->number, client->may_administer,
                                frame->payload) ||
               error_set(error, "a query is malformed");
    /* A later version's kind is skipped. */
    return frame->type > FRAME_ANSWER ||
           error_set(error, "a client may not send a frame of type %d", (int)frame->type);
}

static void on_received(struct conduit *conduit, const struct frame *frame)
{
    struct error error;
    if (!on_frame(conduit->context, frame, &error))
        conduit_refuse(conduit, ENDING_FAULT, STATUS_INVALID, error.text);
}

static void on_ended(struct conduit *conduit, enum ending ending, const char *why)
{
    struct daemon *daemon = conduit->daemon;
    struct client *client = conduit->context;
    client->conduit = NULL;
    daemon->stats.clients--;
    if (ending == ENDING_FAULT) {
        daemon->stats.broken++;
        log_complaint(&daemon->clients.complaints, "closed a client's connection: %s", why);
    }
    site_caller_closed(daemon->site, &client->caller);
    if (tie_insist(&client->tie))
        site_caller_died(daemon->site, &client->caller);
}

static void on_died(struct tie *tie)
{
    struct client *client = CONTAINER_OF(tie, struct client, tie);
    daemon_advance(client->daemon);
    /* Locks that are to be kept through a death are freed only by a CLOSE, which may be unread. */
    if (client->conduit)
        conduit_drain(client->conduit);
    if (client->conduit)
        conduit_close(client->conduit, ENDING_HUNG_UP, "its process has ended");
    if (!list_linked(&client->released))
        site_caller_died(client->daemon->site, &client->caller);
}

static void send_welcome(struct conduit *conduit)
{
    const struct daemon *daemon = conduit->daemon;
    const struct config *config = daemon->config;
    const struct view *view = site_view(daemon->site);
    const char *addresses[SITES_MAX];
    struct welcome welcome = {.lease_us = config->lease_us,
                              .frame_max = config->limits.frame_bytes,
                              .keys_max = config->limits.keys_per_request,
                              .addresses = addresses,
                              .view = view};
    snprintf(welcome.cluster, sizeof welcome.cluster, "%s", config->name);
    snprintf(welcome.site, sizeof welcome.site, "%s", daemon->entry->name);
    for (size_t site = 0; site < view->count; site++) {
        if (view->members[site].state <= MEMBER_JOINING)
            addresses[welcome.address_count++] = view->members[site].address;
    }
    conduit_wrote(conduit, encode_welcome(&conduit->stream.output, &welcome));
}

static enum status check_room(const struct daemon *daemon, bool is_admin, struct error *error)
{
    const struct conduits *all = &daemon->conduits;
    size_t limit = daemon->config->limits.connections;
    size_t spare = all->descriptors_max / 4 < GUEST_ROOM ? all->descriptors_max / 4 : GUEST_ROOM;
    if (!is_admin && !site_takes_clients(daemon->site)) {
        explain_absence(daemon, error);
        return STATUS_UNAVAILABLE;
    }
    if (daemon->stats.clients >= limit + (is_admin ? ADMIN_ROOM : 0))
        error_set(error, "site %s has %zu clients' connections already (max_connections)",
                  daemon->entry->name, limit);
    else if (all->descriptors - daemon->guests.count + (is_admin ? spare / 2 : spare) >=
             all->descriptors_max)
        error_set(error, "site %s is short of file descriptors: raise its limit on open files",
                  daemon->entry->name);
    else
        return STATUS_OK;
    return STATUS_LIMIT;
}

enum status clients_admit(struct conduit *conduit, const struct hello *hello, struct error *error)
{
    static const struct conduit_owner owner = {on_received, on_ended};
    struct daemon *daemon = conduit->daemon;
    const struct config *config = daemon->config;
    enum status status = check_room(daemon, hello->role == ROLE_ADMIN, error);
    if (status != STATUS_OK)
        return status;

    const struct credential *credential = stream_credential(&conduit->stream);
    struct client *client = pool_alloc(&daemon->pool, sizeof *client);
    *client = (struct client){.daemon = daemon,
                              .conduit = conduit,
                              .number = ++daemon->clients.last_number,
                              .may_administer = !credential || credential->role != ROLE_CLIENT,
                              .only_asks = hello->role == ROLE_ADMIN};
    ledger_add(&daemon->clients.ledger, &daemon->pool, client->number, client);
    daemon->stats.clients++;
    daemon->clients.were_taken |= !client->only_asks;
    conduit_own(conduit, &owner, client,
                (struct conduit_terms){.frame_max = config->limits.frame_bytes,
                                       .output_max = config->limits.output_bytes,
                                       .patience_us = config->lease_us + config->lease_us / 4});
    tie_join(daemon, &client->tie, &hello->process);
    send_welcome(conduit);
    site_caller_open(daemon->site, &client->caller, version_agreed(hello->newest_version));
    return STATUS_OK;
}

void clients_reply(void *context, struct caller *caller, const struct reply *reply)
{
    (void)context;
    struct conduit *conduit = CONTAINER_OF(caller, struct client, caller)->conduit;
    if (!conduit)
        return;
    /* Closing the connection for it would only make the client ask again. */
    struct reply refusal;
    if (reply->roll && roll_size_bound(reply->roll) > conduit->terms.output_max) {
        refusal = *reply;
        refusal.roll = NULL;
        refusal.status = STATUS_LIMIT;
        refusal.text = bytes_of("the list of holders is longer than max_output allows");
        reply = &refusal;
    }
    conduit_wrote(conduit, encode_reply(&conduit->stream.output, reply));
}

bool clients_answer(void *context, uint64_t number, struct bytes answer)
{
    struct daemon *daemon = context;
    struct client *client = ledger_find(&daemon->clients.ledger, number);
    if (!client || !client->conduit)
        return false;
    conduit_wrote(client->conduit,
                  frame_add(&client->conduit->stream.output, FRAME_ANSWER, answer));
    return true;
}

void clients_release(void *context, struct caller *caller)
{
    struct daemon *daemon = context;
    struct client *client = CONTAINER_OF(caller, struct client, caller);
    tie_leave(&client->tie);
    list_append(&daemon->clients.released, &client->released);
}

void clients_follow_view(struct daemon *daemon)
{
    LEDGER_EACH(struct client, client, &daemon->clients.ledger, 0) {
        if (client->conduit)
            send_welcome(client->conduit);
    }
}

/* Frames that fit the old limits may be on their way, so a connection's own terms only widen. */
void clients_follow_limits(struct daemon *daemon)
{
    const struct config_limits *limits = &daemon->config->limits;
    LEDGER_EACH(struct client, client, &daemon->clients.ledger, 0) {
        if (!client->conduit)
            continue;
        struct conduit_terms *terms = &client->conduit->terms;
        terms->frame_max = higher(terms->frame_max, limits->frame_bytes);
        terms->output_max = higher(terms->output_max, limits->output_bytes);
        send_welcome(client->conduit);
    }
}

void clients_end_turn(struct daemon *daemon)
{
    struct clients *clients = &daemon->clients;
    bool are_taken = site_takes_clients(daemon->site);
    if (clients->were_taken && !are_taken) {
        LEDGER_EACH(struct client, client, &clients->ledger, 0) {
            if (client->conduit && !client->only_asks)
                send_away(client);
        }
    }
    clients->were_taken = are_taken;
    LIST_EACH_SAFE(struct client, client, &clients->released, released) {
        list_remove(&client->released);
        ledger_remove(&clients->ledger, client->number);
        pool_free(&daemon->pool, client, sizeof *client);
    }
}

void clients_start(struct daemon *daemon)
{
    list_init(&daemon->clients.released);
    neighbours_start(daemon, on_died);
}

void clients_stop(struct daemon *daemon)
{
    LEDGER_EACH(struct client, client, &daemon->clients.ledger, 0)
        tie_leave(&client->tie);
}
