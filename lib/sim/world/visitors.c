#include "cluster/proof.h"
#include "sim/world/client.h"
#include "sim/world/node.h"
#include "sim/world/trace.h"

enum {
    FRAME_MAX = 1 << 24
};

struct visitor {
    struct caller caller;
    struct list in_list;
    struct end *end; /* NULL once it has closed */
    struct sim_client *client;
    uint64_t life; /* the client's, when it came */
};

static void list_addresses(struct node *node, enum member_state up_to, struct welcome *into)
{
    struct arena *arena = network_arena(&node->sim->network);
    const struct view *view = site_view(node->site);
    const char **addresses = arena_alloc(arena, view->count * sizeof *addresses);
    into->addresses = addresses;
    for (const struct member *member = view->members; member < view->members + view->count;
         member++) {
        if (member->state <= up_to)
            addresses[into->address_count++] =
                arena_copy(arena, member->address, strlen(member->address) + 1);
    }
}

static void welcome(struct node *node, struct visitor *visitor)
{
    struct network *network = &node->sim->network;
    const struct view *view = site_view(node->site);
    struct packet *packet = network_send(network, visitor->end, PACKET_WELCOME, true);
    packet->welcome = (struct welcome){
        .cluster = "simulated",
        .lease_us = node->site->runtime.config.lease_us,
        .frame_max = FRAME_MAX,
        .keys_max = SIM_KEYS_PER_REQUEST,
        .view = node->version > 1 ? arena_copy(network_arena(network), view, view_size(view->count))
                                  : NULL,
        .version = node->version,
    };
    snprintf(packet->welcome.site, sizeof packet->welcome.site, "%s", node->process.name);
    list_addresses(node, MEMBER_JOINING, &packet->welcome);
}

/* A site that takes no clients points to those that do. */
static void close_door(struct node *node, struct end *end)
{
    struct packet *closed = network_close(&node->sim->network, end);
    if (closed && node->version > 1 && !site_takes_clients(node->site))
        list_addresses(node, MEMBER_OWNING, &closed->welcome);
}

static bool keeps_callers(const struct node *node)
{
    return site_takes_clients(node->site) ||
           (world_now_us(node->sim) < node->keeps_callers_until_us &&
            !cluster_is_leaving(&node->site->cluster));
}

static void admit(struct node *node, struct end *end)
{
    struct sim *sim = node->sim;
    struct sim_client *client = end->other->owner;
    node_enter(node);
    if (keeps_callers(node) && site_self(node->site) != SITE_NONE) {
        struct visitor *visitor = pool_alloc(&sim->pool, sizeof *visitor);
        /* If the client has hung up, this may be a connection of its earlier life. */
        *visitor = (struct visitor){.end = end, .client = client};
        visitor->life = end->other->open ? client->life : UINT64_MAX;
        list_append(&node->visitors, &visitor->in_list);
        end->owner = visitor;
        site_caller_open(node->site, &visitor->caller, node->version);
        welcome(node, visitor);
    } else {
        close_door(node, end);
    }
    node_leave(node);
}

static void show_out(struct node *node, struct visitor *visitor)
{
    close_door(node, visitor->end);
    visitor->end = NULL;
    list_remove(&visitor->in_list);
    node->closing = visitor;
    site_caller_closed(node->site, &visitor->caller);
    if (node->closing && visitor->client->is_local && visitor->life < visitor->client->life)
        site_caller_died(node->site, &visitor->caller);
    node->closing = NULL;
}

static bool is_of_version_1(const struct request *request)
{
    for (size_t i = 0; request->kind == REQUEST_HOLD && i < request->key_count; i++) {
        if (!mode_is_basic(request->keys[i].mode))
            return false;
    }
    return !request_novelty(request);
}

static void serve(struct node *node, struct visitor *visitor, const struct request *request)
{
    struct sim *sim = node->sim;
    if (sim->config.trace)
        trace_request(node, visitor->client, request);
    if (node->version == 1 && !is_of_version_1(request))
        world_fail(sim, SIM_INVARIANT, "%s sends %s a %s that version 1 cannot read",
                   visitor->client->process.name, node->process.name,
                   request_kind_name(request->kind));
    /* However slow it is otherwise, a driver sends away a client whose request is ignored. */
    if (request->kind == REQUEST_RESUME && !proof_is_fresh(&node->site->cluster))
        node->keeps_callers_until_us = 0;
    if (!site_request(node->site, &visitor->caller, request)) {
        world_fail(sim, SIM_ANSWER, "%s takes a %s of %s for a breach of the protocol",
                   node->process.name, request_kind_name(request->kind),
                   visitor->client->process.name);
    }
}

static void receive(struct sim *sim, struct end *end, const struct packet *packet)
{
    struct node *node = CONTAINER_OF(end->process, struct node, process);
    if (node->site && packet->kind == PACKET_HELLO) {
        admit(node, end);
    } else if (!end->owner) {
        network_close(&sim->network, end);
    } else {
        sim->wall_ticks++;
        node_enter(node);
        if (packet->kind == PACKET_REQUEST && keeps_callers(node))
            serve(node, end->owner, &packet->request);
        else
            show_out(node, end->owner);
        node_leave(node);
    }
}

struct end visitors_door(struct node *node)
{
    struct sim *sim = node->sim;
    return (struct end){
        .process = &node->process,
        .receive = receive,
        .delay_us = world_link_delay_us(sim, sim->config.client_delay_us),
    };
}

void visitors_review(struct node *node)
{
    bool open = keeps_callers(node);
    if (open && !node->view_is_new)
        return;
    LIST_EACH_SAFE(struct visitor, visitor, &node->visitors, in_list) {
        if (open)
            welcome(node, visitor);
        else
            show_out(node, visitor);
    }
}

void visitors_close_all(struct node *node)
{
    LIST_EACH_SAFE(struct visitor, visitor, &node->visitors, in_list) {
        network_close(&node->sim->network, visitor->end);
        visitors_release(node, &visitor->caller);
    }
}

void visitors_reply(void *context, struct caller *caller, const struct reply *reply)
{
    struct node *node = context;
    struct network *network = &node->sim->network;
    struct visitor *visitor = CONTAINER_OF(caller, struct visitor, caller);
    if (!visitor->end)
        return;
    bool busy = reply->kind != REPLY_RENEWED && reply->kind != REPLY_PONG;
    struct packet *packet = network_send(network, visitor->end, PACKET_REPLY, busy);
    reply_copy(&packet->reply, reply, network_arena(network));
}

void visitors_release(void *context, struct caller *caller)
{
    struct node *node = context;
    struct visitor *visitor = CONTAINER_OF(caller, struct visitor, caller);
    if (node->closing == visitor)
        node->closing = NULL;
    list_remove(&visitor->in_list);
    pool_free(&node->sim->pool, visitor, sizeof *visitor);
}
