#include "sim/world/client.h"

#include "sim/world/node.h"
#include "sim/world/trace.h"

#include <stdarg.h>
#include <stdlib.h>

static int64_t clock_us(const struct sim_client *client)
{
    return process_clock_us(&client->process, world_now_us(client->sim));
}

const struct end *client_end(const struct sim_client *client)
{
    size_t line = client->session ? client_session_line(client->session) : CHANNEL_LINES_MAX;
    return line < CHANNEL_LINES_MAX ? client->ends[line] : NULL;
}

const struct process *client_home(const struct sim_client *client)
{
    const struct end *end = client_end(client);
    return end ? end->other->process : NULL;
}

bool client_is_paused(const struct sim_client *client)
{
    return client->process.paused_until_us > world_now_us(client->sim);
}

bool client_is_homeless(const struct sim_client *client)
{
    return client->channel && channel_state(client->channel) == CHANNEL_RECONNECTING;
}

bool client_has_txn(const struct sim_client *client)
{
    return client->session && client_session_valid_until_us(client->session) != NEVER;
}

bool client_is_valid(const struct sim_client *client)
{
    return client->session && client_session_valid_until_us(client->session) > clock_us(client);
}

static void after_channel(struct sim_client *client)
{
    oracle_client_acted(client);
    network_set_timer(&client->sim->network, &client->timer,
                      process_wakes_us(&client->process, channel_deadline_us(client->channel)));
}

static void on_timer(struct timer *timer, void *sim)
{
    (void)sim;
    struct sim_client *client = CONTAINER_OF(timer, struct sim_client, timer);
    if (!client_is_paused(client))
        channel_tick(client->channel, clock_us(client));
    after_channel(client);
}

static void hang_up(void *context, size_t line)
{
    struct sim_client *client = context;
    if (client->ends[line])
        network_close(&client->sim->network, client->ends[line]);
    client->ends[line] = NULL;
}

static void receive(struct sim *sim, struct end *end, const struct packet *packet)
{
    struct sim_client *client = end->owner;
    size_t line = 0;
    while (client->ends[line] != end)
        line++;
    client->end = end;
    if (packet->kind == PACKET_WELCOME) {
        channel_connected(client->channel, line, &packet->welcome, clock_us(client));
    } else if (packet->kind == PACKET_REPLY) {
        if (sim->config.trace)
            trace_reply(client, &packet->reply);
        if (client_session_line(client->session) == line)
            oracle_replied(client, &packet->reply);
        channel_receive(client->channel, line, &packet->reply, clock_us(client));
    } else {
        TRACE(sim, &client->process, "loses its connection to %s", end->other->process->name);
        hang_up(client, line);
        if (packet->welcome.addresses)
            channel_refused(client->channel, line, packet->welcome.addresses,
                            packet->welcome.address_count);
        channel_broken(client->channel, line, STATUS_UNAVAILABLE, "connection closed",
                       clock_us(client));
    }
    after_channel(client);
}

static void dial(void *context, size_t line, const char *address)
{
    struct sim_client *client = context;
    struct sim *sim = client->sim;
    size_t number = strtoul(address + 1, NULL, 10);
    INVARIANT(!client->ends[line] && number >= 1 && number <= sim->node_count);
    TRACE(sim, &client->process, "connects to %s", address);
    struct end near = {
        .process = &client->process,
        .receive = receive,
        .owner = client,
        .delay_us = world_link_delay_us(sim, sim->config.client_delay_us),
    };
    client->ends[line] =
        network_connect(&sim->network, near, visitors_door(&sim->nodes[number - 1]));
}

static void send_request(void *context, size_t line, const struct request *request, bool can_wait)
{
    (void)can_wait;
    struct sim_client *client = context;
    struct network *network = &client->sim->network;
    INVARIANT(client->ends[line]);
    bool busy = request->kind != REQUEST_RENEW && request->kind != REQUEST_PING;
    struct packet *packet = network_send(network, client->ends[line], PACKET_REQUEST, busy);
    request_copy(&packet->request, request, network_arena(network));
}

static void complete(void *context, struct client_session *session, struct operation *operation)
{
    struct sim_client *client = context;
    struct sim *sim = client->sim;
    if (!client->session)
        return;
    TRACE(sim, &client->process, "=> %s %s", status_name(operation->status),
          client_session_error(session));
    world_digest(sim, operation->status + STATUS_COUNT * client->index);
    oracle_answered(client);
    client->is_waiting = false;
    client->answered_us = sim->progress_us = world_now_us(sim);
    sim->fruitless_messages = 0;
    if (client->on_answer)
        world_set_timer(sim, client->on_answer, 0);
}

static void lost(void *context, struct client_session *session)
{
    struct sim_client *client = context;
    TRACE(client->sim, &client->process, "has lost its transaction: %s",
          client_session_error(session));
    if (client->session)
        oracle_lost(client);
}

struct sim_client *client_create(struct sim *sim, const char *name, struct node *home)
{
    INVARIANT(sim->client_count < CLIENTS_MAX);
    struct sim_client *client = pool_alloc(&sim->pool, sizeof *client);
    *client = (struct sim_client){
        .sim = sim,
        .index = sim->client_count,
        .first_home = home,
        .timer.fire = on_timer,
    };
    world_add_process(sim, &client->process, name);
    list_init(&client->belief.holds);
    sim->clients = pool_make_room(&sim->pool, sim->clients, sizeof *sim->clients, sim->client_count,
                                  &sim->client_capacity);
    sim->clients[sim->client_count++] = client;
    return client;
}

void client_start(struct sim_client *client)
{
    struct sim *sim = client->sim;
    const char *addresses[SITES_MAX] = {client->first_home->process.name};
    for (size_t i = 0; client->routes && i < sim->node_count; i++)
        addresses[i] = sim->nodes[i].process.name;
    struct channel_config config = {
        .addresses = addresses,
        .address_count = client->routes ? sim->node_count : 1,
        .seed = random_next(&sim->random),
        .connect_timeout_us = sim->config.lease_us,
        .client = {.pid = client_pid(client), .host = "simulated"},
        .keep = client->keep,
        .routes = true,
    };
    snprintf(config.client.name, sizeof config.client.name, "%s", client->process.name);
    struct channel_driver driver = {client, dial, hang_up, send_request, complete, lost, NULL};
    client->channel = channel_create(&config, &driver, clock_us(client));
    INVARIANT(client->channel);
    client->session =
        channel_open(client->channel, random_next(&sim->random), client, clock_us(client));
    INVARIANT(client->session);
    client_submit_plain(client, REQUEST_OPEN);
}

void client_stop(struct sim_client *client, bool closes)
{
    TRACE(client->sim, &client->process, "%s", closes ? "closes its session" : "dies");
    struct client_session *session = client->session;
    oracle_client_gone(client);
    client->session = NULL;
    if (closes)
        channel_close(session, clock_us(client));
    channel_destroy(client->channel);
    client->channel = NULL;
    client->is_waiting = false;
    client->life++;
    for (size_t line = 0; line < CHANNEL_LINES_MAX; line++)
        hang_up(client, line);
    network_set_timer(&client->sim->network, &client->timer, NEVER);
}

static void make_room_for_keys(struct sim_client *client, size_t count)
{
    struct pool *pool = &client->sim->pool;
    if (count <= client->key_capacity)
        return;
    /* The outgrown arrays go with the pool. */
    client->key_capacity = 2 * count;
    client->keys = pool_alloc(pool, client->key_capacity * sizeof *client->keys);
    client->placed_keys = pool_alloc(pool, client->key_capacity * sizeof *client->placed_keys);
    client->tokens = pool_alloc(pool, client->key_capacity * sizeof *client->tokens);
}

void client_submit(struct sim_client *client, const struct command_line *command)
{
    struct sim *sim = client->sim;
    INVARIANT(client->session && !client->is_waiting);
    if (sim->config.trace)
        trace_command(client, command);
    make_room_for_keys(client, command->key_count);
    for (size_t i = 0; i < command->key_count; i++) {
        client->keys[i] = keys_get(sim, command->keys[i]);
        client->placed_keys[i] = client->keys[i]->placed;
        client->tokens[i] = 0;
    }
    struct terms *terms = &client->terms;
    *terms = command->terms;
    /* The oracle's holds point to it, so it stays until the pool goes. */
    if (terms->note.size > 0)
        terms->note.data =
            memcpy(pool_alloc(&sim->pool, terms->note.size), terms->note.data, terms->note.size);
    bool goes_on = command->follows && client->belief.roll_key == client->keys[0];
    client->operation = (struct operation){
        .kind = command->kind,
        .keys = client->placed_keys,
        .key_count = command->key_count,
        .need = command->need,
        .mode = command->mode,
        .timeout_us = command->timeout_us,
        .has_priority = command->has_priority,
        .priority = command->priority,
        .nowait = client->nowait && command->kind == REQUEST_COMMIT,
        .terms = terms->has_note || terms->tell_wanted || terms->limit ? terms : NULL,
        .is_tree = command->is_tree,
        .awaits_wanted = command->awaits_wanted,
        .follows = command->follows,
        .seen = goes_on ? client->belief.roll_version : 0,
        .tokens = client->tokens,
    };
    client->is_waiting = true;
    sim->progress_us = world_now_us(sim);
    oracle_submitted(client);
    channel_submit(client->session, &client->operation, clock_us(client));
    after_channel(client);
}

void client_submit_plain(struct sim_client *client, enum request_kind kind)
{
    client_submit(client, &(struct command_line){.kind = kind});
}

void client_end_txn(struct sim_client *client)
{
    bool must_roll_back = client->belief.is_doomed || client->belief.is_lost;
    client_submit_plain(client, must_roll_back ? REQUEST_ROLLBACK : REQUEST_COMMIT);
}

struct sim_client *sim_add_client(struct sim *sim, const char *name, site_id home)
{
    INVARIANT(home < sim->config.site_count);
    struct sim_client *client = client_create(sim, name, &sim->nodes[home]);
    client_start(client);
    while (client->is_waiting && world_step(sim, NEVER))
        continue;
    return client;
}

void sim_do(struct sim_client *client, const char *format, ...)
{
    if (client->sim->stopped)
        return;
    char *line;
    va_list arguments;
    va_start(arguments, format);
    int size = vasprintf(&line, format, arguments);
    va_end(arguments);
    INVARIANT(size >= 0);

    struct arena arena = {0};
    struct command_line command;
    struct error error;
    if (!command_line_parse(&command, phrase_split(bytes_of(line), &arena), &error))
        invariant_fail(error.text, __FILE__, __LINE__);
    client_submit(client, &command);
    arena_free(&arena);
    free(line);
}

void sim_cancel(struct sim_client *client)
{
    TRACE(client->sim, &client->process, "cancels");
    client->belief.has_cancelled = true;
    client->sim->progress_us = world_now_us(client->sim);
    channel_cancel(client->session, clock_us(client));
    after_channel(client);
}

bool sim_is_waiting(const struct sim_client *client)
{
    return client->is_waiting;
}

enum status sim_outcome(const struct sim_client *client)
{
    return client->operation.status;
}

const char *sim_error(const struct sim_client *client)
{
    return client->session ? client_session_error(client->session) : "";
}

uint64_t sim_token(const struct sim_client *client, const char *key)
{
    const struct hold *hold = oracle_hold(client, keys_get(client->sim, bytes_of(key)));
    return hold ? hold->token : 0;
}

int64_t sim_answered_us(const struct sim_client *client)
{
    return client->answered_us;
}
