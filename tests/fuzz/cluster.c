#include "cluster.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    SETTLE_ROUNDS_MAX = 32
};

/* A forged view may number the sites otherwise, but a link joins two nodes by name. */
static struct node *node_known_as(struct node *node, site_id id)
{
    const struct view *view = site_view(node->site);
    INVARIANT(id < view->count && id != site_self(node->site));
    int index = view->members[id].name[1] - '0';
    return index < NODES ? &node->cluster->nodes[index] : NULL;
}

static site_id id_at(const struct node *node, const struct node *other)
{
    return view_find(site_view(node->site), node->cluster->config.view->members[other->id].name);
}

static void on_send(void *context, site_id to, const struct message *message)
{
    struct node *node = context, *other = node_known_as(node, to);
    struct testbed *cluster = node->cluster;
    INVARIANT(other && site_is_linked(node->site, to));
    INVARIANT(encode_message(&other->incoming[node->id], message));
    if (message->kind == MESSAGE_RENEW || message->kind == MESSAGE_RENEWED)
        return;
    struct letter *letter = &cluster->history[cluster->sent++ % HISTORY];
    *letter = (struct letter){.from = node->id, .to = other->id};
    message_copy(&letter->message, message, &cluster->input->arena);
}

static void on_close_link(void *context, site_id peer)
{
    struct node *node = context;
    INVARIANT(!site_is_linked(node->site, peer));
}

static void on_reply(void *context, struct caller *caller, const struct reply *reply)
{
    (void)context;
    struct buffer frame = {0};
    INVARIANT(!caller->closed && encode_reply(&frame, reply));
    buffer_free(&frame);
}

static void on_release_caller(void *context, struct caller *caller)
{
    (void)context;
    struct guest *guest = CONTAINER_OF(caller, struct guest, caller);
    if (*guest->known_as == guest)
        *guest->known_as = NULL;
    list_remove(&guest->in_list);
    free(guest);
}

static void on_save_state(void *context, const struct site_state *state)
{
    struct node *node = context;
    INVARIANT(!node->is_saving);
    node->saving = *state;
    node->is_saving = true;
}

static void on_log(void *context, const char *line)
{
    (void)context;
    INVARIANT(!strchr(line, '\n'));
}

static void on_swap_store(void *context, uint64_t ticket, uint64_t expected,
                          const struct view *view)
{
    struct node *node = context;
    free(node->proposal);
    node->proposal = view ? view_create(view, view->count) : NULL;
    node->ticket = ticket;
    node->expected = expected;
}

static void on_read_store(void *context, uint64_t ticket)
{
    on_swap_store(context, ticket, 0, NULL);
}

static void on_resolved(void *context, const struct resolution *resolution)
{
    (void)context;
    struct text line = {0};
    cycle_format(&line, resolution->cycle, resolution->cycle_length);
    text_free(&line);
}

static void on_observe(void *context, site_id from, const struct message *message)
{
    (void)from;
    struct node *node = context;
    if (message->kind == MESSAGE_REQUEST)
        input_remember(node->cluster->input, &message->request.claim);
}

static struct instant now_of(const struct testbed *cluster)
{
    return (struct instant){cluster->input->now_us, cluster->input->now_us};
}

static void node_start(struct node *node)
{
    struct site_config config = node->cluster->config;
    struct site_driver driver = {
        .context = node,
        .send = on_send,
        .close_link = on_close_link,
        .reply = on_reply,
        .release_caller = on_release_caller,
        .save_state = on_save_state,
        .log = on_log,
        .read_store = on_read_store,
        .swap_store = on_swap_store,
        .resolved = on_resolved,
        .observe = on_observe,
    };
    config.name = config.view->members[node->id].name;
    node->is_saving = false;
    node->ticket = 0;
    node->site = site_create(&config, &driver, &node->saved, now_of(node->cluster));
}

static void node_stop(struct node *node)
{
    site_destroy(node->site);
    LIST_EACH_SAFE(struct guest, guest, &node->guests, in_list)
        on_release_caller(node, &guest->caller);
}

void node_restart(struct node *node)
{
    for (size_t i = 0; i < NODES; i++)
        node_unlink(node, &node->cluster->nodes[i]);
    node_stop(node);
    node_start(node);
}

void node_unlink(struct node *a, struct node *b)
{
    site_link_down(a->site, id_at(a, b));
    site_link_down(b->site, id_at(b, a));
    buffer_free(&a->incoming[b->id]);
    buffer_free(&b->incoming[a->id]);
}

void node_link(struct node *a, struct node *b)
{
    if (a == b || (site_is_linked(a->site, id_at(a, b)) && site_is_linked(b->site, id_at(b, a))))
        return;
    node_unlink(a, b);
    site_link_up(a->site, id_at(a, b), PROTOCOL_NEWEST);
    site_link_up(b->site, id_at(b, a), PROTOCOL_NEWEST);
}

bool node_deliver(struct node *node, site_id from)
{
    struct frame frame;
    struct message message;
    struct error error;
    if (frame_take(&node->incoming[from], FRAME_TRUSTED_MAX, &frame, &error) != FRAME_READY)
        return false;
    /* Whatever a site has been told, what it sends must decode. */
    if (decode_message(frame.payload, &node->cluster->arena, &message, &error) != DECODE_OK)
        invariant_fail(error.text, __FILE__, __LINE__);
    site_receive(node->site, id_at(node, &node->cluster->nodes[from]), &message);
    return true;
}

void node_finish_saving(struct node *node, const char *failure)
{
    if (!node->is_saving)
        return;
    node->is_saving = false;
    if (!failure)
        node->saved = node->saving;
    site_state_saved(node->site, failure);
}

void node_answer_store(struct node *node)
{
    struct testbed *cluster = node->cluster;
    uint64_t ticket = node->ticket;
    if (!ticket)
        return;
    node->ticket = 0;
    if (node->proposal && node->expected == (cluster->stored ? cluster->stored->number : 0)) {
        free(cluster->stored);
        cluster->stored = node->proposal;
        node->proposal = NULL;
    }
    site_store_answered(node->site, ticket, cluster->stored);
}

void guest_open(struct node *node, struct guest **known_as)
{
    struct guest *guest = *known_as = malloc(sizeof *guest);
    INVARIANT(guest);
    *guest = (struct guest){.node = node, .known_as = known_as};
    list_append(&node->guests, &guest->in_list);
    site_caller_open(node->site, &guest->caller, PROTOCOL_NEWEST);
}

void cluster_start(struct testbed *cluster, struct input *input, const struct site_config *config)
{
    struct view *view = arena_alloc(&input->arena, view_size(NODES));
    *cluster = (struct testbed){.input = input, .config = *config};
    *view = (struct view){.count = NODES};
    cluster->config.view = view;
    for (size_t id = 0; id < NODES; id++)
        view_set_member(
            view, id,
            &(struct member){.name = {'s', (char)('0' + id)}, .owns = {(char)('a' + id), '\n'}});
    for (size_t id = 0; id < NODES; id++) {
        cluster->nodes[id] = (struct node){.cluster = cluster, .id = id};
        list_init(&cluster->nodes[id].guests);
        node_start(&cluster->nodes[id]);
    }
}

void cluster_free(struct testbed *cluster)
{
    for (struct node *node = cluster->nodes; node < cluster->nodes + NODES; node++) {
        node_stop(node);
        free(node->proposal);
        for (size_t from = 0; from < NODES; from++)
            buffer_free(&node->incoming[from]);
    }
    free(cluster->stored);
    arena_free(&cluster->arena);
}

void cluster_advance(struct testbed *cluster)
{
    for (size_t i = 0; i < NODES; i++) {
        site_advance(cluster->nodes[i].site, now_of(cluster));
        INVARIANT(site_deadline_us(cluster->nodes[i].site) > cluster->input->now_us);
    }
}

void cluster_settle(struct testbed *cluster)
{
    bool has_moved = true;
    for (int round = 0; has_moved && round < SETTLE_ROUNDS_MAX; round++) {
        has_moved = false;
        for (struct node *node = cluster->nodes; node < cluster->nodes + NODES; node++) {
            node_finish_saving(node, NULL);
            node_answer_store(node);
            for (size_t from = 0; from < NODES; from++)
                has_moved |= node_deliver(node, from);
        }
    }
}
