/* Of each pair of sites, the earlier one dials the later. A new connection replaces an old one. */
#include "sim/world/cost.h"
#include "sim/world/trace.h"

static struct node *node_at(const struct end *end)
{
    return CONTAINER_OF(end->process, struct node, process);
}

/* What `node` calls `other`, or SITE_NONE if it would not link with it. */
static site_id known_as(const struct node *node, const struct node *other)
{
    if (!node->site || site_self(node->site) == SITE_NONE || node->lease_us != other->lease_us)
        return SITE_NONE;
    return view_find(site_view(node->site), other->process.name);
}

/* The daemon tries again L/500 after a link has ended, and backs off to L/50. Where anything may be
 * slow, so may the first try, and a try may be put off again. */
static void dial_soon(struct node *node, bool is_first_try)
{
    struct sim *sim = node->sim;
    int64_t most_us = sim->config.lease_us / (is_first_try && sim->oracle.bounds_pauses ? 500 : 50);
    int64_t pause_us = sim->disturbed ? world_between_us(sim, 0, most_us) : 0;
    if (!sim->oracle.bounds_pauses || world_now_us(sim) + pause_us < network_due_us(&node->dial))
        world_set_timer(sim, &node->dial, pause_us);
}

static void hang_up(struct node *node, struct link *link)
{
    if (link->end)
        network_close(&node->sim->network, link->end);
    *link = (struct link){.peer = SITE_NONE};
}

static void link_down(struct node *node, const struct node *other)
{
    struct link *link = &node->links[other->index];
    site_id peer = link->peer;
    hang_up(node, link);
    dial_soon(node, true);
    if (peer == SITE_NONE)
        return;
    TRACE(node->sim, &node->process, "loses its link to %s", other->process.name);
    site_link_down(node->site, peer);
}

static void link_up(struct node *node, const struct node *other)
{
    struct link *link = &node->links[other->index];
    TRACE(node->sim, &node->process, "is linked to %s", other->process.name);
    link->peer = known_as(node, other);
    link->version = node->version < other->version ? node->version : other->version;
    site_link_up(node->site, link->peer, link->version);
}

static void accept_link(struct node *node, const struct node *other, struct end *end)
{
    if (known_as(node, other) == SITE_NONE) {
        network_close(&node->sim->network, end);
        return;
    }
    node_enter(node);
    link_down(node, other);
    node->links[other->index].end = end;
    network_send(&node->sim->network, end, PACKET_WELCOME, true);
    link_up(node, other);
    node_leave(node);
}

static void receive(struct sim *sim, struct end *end, const struct packet *packet)
{
    struct node *node = node_at(end), *other = node_at(end->other);
    struct link *link = &node->links[other->index];
    if (packet->kind == PACKET_HELLO) {
        accept_link(node, other, end);
        return;
    }
    if (link->end != end) {
        network_close(&sim->network, end);
        return;
    }
    node_enter(node);
    if (link->end && packet->kind == PACKET_MESSAGE)
        site_receive(node->site, link->peer, &packet->message);
    else if (link->end && packet->kind == PACKET_WELCOME && known_as(node, other) != SITE_NONE)
        link_up(node, other);
    else if (link->end)
        link_down(node, other);
    node_leave(node);
}

static struct end end_at(struct node *node, const struct node *sender)
{
    struct sim *sim = node->sim;
    const struct sim_config *config = &sim->config;
    int64_t usual_us = config->delays_us
                           ? config->delays_us[sender->index * config->site_count + node->index]
                           : config->link_delay_us;
    return (struct end){
        .process = &node->process,
        .receive = receive,
        .delay_us = world_link_delay_us(sim, usual_us),
    };
}

static void dial(struct timer *timer, void *context)
{
    struct sim *sim = context;
    struct node *node = CONTAINER_OF(timer, struct node, dial);
    if (node->process.paused_until_us > world_now_us(sim)) {
        network_set_timer(&sim->network, timer, node->process.paused_until_us);
        return;
    }
    for (struct node *other = node + 1; other < sim->nodes + sim->node_count; other++) {
        struct link *link = &node->links[other->index];
        if (link->end || known_as(node, other) == SITE_NONE || known_as(other, node) == SITE_NONE)
            continue;
        struct end near = end_at(node, other);
        link->end = network_connect(&sim->network, near, end_at(other, node));
    }
}

void links_init(struct node *node)
{
    struct sim *sim = node->sim;
    node->dial.fire = dial;
    node->links = pool_alloc(&sim->pool, sim->node_count * sizeof *node->links);
    links_close_all(node);
}

void links_review(struct sim *sim)
{
    EACH_RUNNING_NODE(node, sim)
        dial_soon(node, false);
}

void links_close_all(struct node *node)
{
    for (size_t i = 0; i < node->sim->node_count; i++)
        hang_up(node, &node->links[i]);
}

static struct link *link_to(struct node *node, site_id peer)
{
    const struct node *other = node->sim->nodes_by_id[peer];
    INVARIANT(other && node->links[other->index].peer == peer);
    return &node->links[other->index];
}

static bool is_of_version_1(enum message_kind kind)
{
    static const enum message_kind ranges[][2] = {
        {MESSAGE_REQUEST, MESSAGE_DONE},
        {MESSAGE_GREET, MESSAGE_VIEW},
        {MESSAGE_ABORT, MESSAGE_RESOLVED},
        {MESSAGE_PROBE, MESSAGE_FORGET},
    };
    for (size_t i = 0; i < COUNT_OF(ranges); i++) {
        if (kind >= ranges[i][0] && kind <= ranges[i][1])
            return true;
    }
    return false;
}

void links_send(void *context, site_id to, const struct message *message)
{
    struct node *node = context;
    struct network *network = &node->sim->network;
    if (link_to(node, to)->version == 1 && !is_of_version_1(message->kind))
        world_fail(node->sim, SIM_INVARIANT, "%s sends %s on a link of version 1",
                   node->process.name, message_kind_name(message->kind));
    struct packet *packet =
        network_send(network, link_to(node, to)->end, PACKET_MESSAGE, !message_is_renewal(message));
    message_copy(&packet->message, message, network_arena(network));
    cost_count_message(node->sim, message);
}

void links_close(void *context, site_id peer)
{
    struct node *node = context;
    TRACE(node->sim, &node->process, "hangs up on %s", node->sim->nodes_by_id[peer]->process.name);
    hang_up(node, link_to(node, peer));
    dial_soon(node, true);
}
