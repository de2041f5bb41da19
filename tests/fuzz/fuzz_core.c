/*
 * The core's handling of any request or message that decodes. Messages made up from nothing are
 * mostly ignored, so this runs three real sites with real clients, under any strategy that a daemon
 * runs, and lets the input bend their requests and replay their messages with changes.
 */
#include "cluster.h"
#include "strategy/registry.h"

#include <stdlib.h>

enum {
    CLIENTS = 4,
    WARM_UP_ROUNDS = 4
};

struct client {
    struct guest *guest; /* the latest, which may be closed */
    uint64_t secret, id, number;
    uint32_t epoch;
};

static struct input input;
static struct testbed cluster;
static struct client clients[CLIENTS];

static struct node *any_node(void)
{
    return &cluster.nodes[input_choice(&input, NODES)];
}

static bool is_connected(const struct client *client)
{
    return client->guest && !client->guest->caller.closed;
}

static void disconnect(struct client *client)
{
    if (is_connected(client))
        site_caller_closed(client->guest->node->site, &client->guest->caller);
}

static void send_request(struct client *client, struct request request, unsigned changes)
{
    request.secret = client->secret;
    request.number = client->number;
    request.epoch = client->epoch;
    request.id = client->id += request.kind != REQUEST_CANCEL;
    request.sent_us = input.now_us;
    if (changes)
        input_change_request(&input, &request, changes);
    if (is_connected(client) &&
        !site_request(client->guest->node->site, &client->guest->caller, &request))
        disconnect(client);
}

static void open_session(struct client *client, struct node *home, uint32_t flags)
{
    disconnect(client);
    guest_open(home, &client->guest);
    client->epoch++;
    send_request(client, (struct request){.kind = REQUEST_OPEN, .flags = flags}, 0);
}

static void send_with_key(struct client *client, enum request_kind kind, unsigned changes)
{
    struct request_key key = {.key = input_key(&input), .mode = input_choice(&input, 3) == 2};
    struct request request = {
        .kind = kind, .mode = key.mode, .timeout_us = -1, .keys = &key, .key_count = 1};
    struct terms terms = {.tell_wanted = true};
    if (input_choice(&input, 4) == 3) {
        key.mode = request.mode = input_choice(&input, MODE_COUNT);
        terms.limit = key.mode == MODE_SLOT ? 1 + input_choice(&input, 2) : 0;
        terms.slot = kind == REQUEST_HOLD ? terms.limit : 0;
        request.terms = terms.limit || input_choice(&input, 2) ? &terms : NULL;
    }
    if (kind == REQUEST_HOLD)
        key.token = input_number(&input);
    send_request(client, request, changes);
}

static void act_as_client(void)
{
    struct client *client = &clients[input_choice(&input, CLIENTS)];
    unsigned action = input_choice(&input, 16);
    if (!is_connected(client) && action != 0)
        open_session(client, any_node(), 0);
    switch (action) {
    case 0:
        open_session(client, any_node(), REQUEST_RESUMING);
        send_with_key(client, REQUEST_HOLD, 1);
        send_with_key(client, REQUEST_RESUME, 1);
        break;
    case 1:
        send_request(client, (struct request){.kind = REQUEST_COMMIT}, 0);
        client->number++;
        break;
    case 2:
        disconnect(client);
        if (input_choice(&input, 2) && client->guest)
            site_caller_died(client->guest->node->site, &client->guest->caller);
        break;
    case 3:
    case 4:
        send_with_key(client, 1 + input_choice(&input, REQUEST_KIND_LIMIT - 1), 4);
        break;
    case 5:
    case 6:
        send_with_key(client, REQUEST_DECLARE, 1);
        break;
    default:
        send_with_key(client, REQUEST_LOCK, action < 9 ? 3 : 0);
    }
}

static void forge_message(void)
{
    if (cluster.sent == 0)
        return;
    size_t known = (size_t)earlier((int64_t)cluster.sent, HISTORY);
    struct letter letter =
        cluster.history[(cluster.sent - 1 - input_choice(&input, known)) % HISTORY];
    struct node *to = &cluster.nodes[(letter.to + (input_choice(&input, 8) == 7)) % NODES];
    input_change_message(&input, &letter.message, 6);
    if (input_choice(&input, 2))
        INVARIANT(encode_message(&to->incoming[letter.from], &letter.message));
    else
        site_receive(to->site, letter.from, &letter.message);
}

static void link_all(void)
{
    for (size_t i = 0; i < NODES; i++)
        node_link(&cluster.nodes[i], &cluster.nodes[(i + 1) % NODES]);
}

static void replace_stored_view(void)
{
    const struct view *view = input_view(&input);
    free(cluster.stored);
    cluster.stored = view->number ? view_create(view, view->count) : NULL;
}

static void make_trouble(struct node *node)
{
    struct error error;
    switch (input_choice(&input, 8)) {
    case 0:
        node_unlink(node, any_node());
        break;
    case 1:
        node_restart(node);
        break;
    case 2:
        node_finish_saving(node, "the disk is full");
        break;
    case 3:
        site_store_failed(node->site, node->ticket);
        break;
    case 4:
        replace_stored_view();
        break;
    case 5:
        site_drain(node->site, &error);
        break;
    case 6:
        site_declare_dead(node->site, &error);
        break;
    default:
        site_kill(node->site, &input.claims[input_choice(&input, COUNT_OF(input.claims))].txn);
    }
}

static void take_step(void)
{
    unsigned step = input_choice(&input, 16);
    if (step < 6) {
        act_as_client();
    } else if (step < 9) {
        forge_message();
    } else if (step == 9) {
        struct node *node = any_node();
        node_deliver(node, any_node()->id);
    } else if (step == 10) {
        make_trouble(any_node());
    } else if (step == 11) {
        link_all();
    } else if (step < 14) {
        input_pass_time(&input);
        cluster_advance(&cluster);
    }
    if (step < 4 || step > 12)
        cluster_settle(&cluster);
}

static struct site_config choose_config(void)
{
    const struct strategy *strategy = strategy_at(input_choice(&input, strategy_count()));
    unsigned options = input_choice(&input, 256);
    bool is_tight = options >> 5 == 7;
    return (struct site_config){
        .strategy = strategy->only_simulated ? strategy_at(0) : strategy,
        .coordinated = options & 1,
        .walk_by_counter = options & 2,
        .sealed = (options & 12) == 12,
        .lease_us = LEASE_US,
        .detect_interval_us = LEASE_US / 50,
        .limits = is_tight ? (struct site_limits){2, 2, 2, 16 << 10, .pacing_floor = 1}
                           : (struct site_limits){100, 100, 100, .memory_bytes = 1 << 30},
    };
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    input = (struct input){.left = {(const char *)data, size}, .now_us = 100 * LEASE_US};
    struct site_config config = choose_config();
    for (size_t i = 0; i < CLIENTS; i++)
        clients[i] = (struct client){.secret = i + 1, .number = 1};
    cluster_start(&cluster, &input, &config);
    for (int round = 0; round < (config.coordinated ? WARM_UP_ROUNDS : 1); round++) {
        input.now_us += LEASE_US / 10;
        cluster_advance(&cluster);
        link_all();
        cluster_settle(&cluster);
    }
    while (input.left.size > 0)
        take_step();
    cluster_free(&cluster);
    arena_free(&input.arena);
    return 0;
}
