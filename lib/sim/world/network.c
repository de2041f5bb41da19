#include "sim/world/network.h"

#include "sim/world/world.h"

enum {
    /* A timer's place in the heap is its time, followed by this many bits that break ties. */
    TIE_BITS = 20,
    BATCH_BYTES = 12 * 1024,
    READ_PACKETS_MAX = 1000, /* about what the daemon takes from a socket at once */
    MILLION = 1000000,
};

#define HORIZON_US (INT64_MAX >> (TIE_BITS + 1))

/* Packets sent at about the same time share an arena, which goes when the last has arrived. */
struct batch {
    struct arena arena;
    size_t packets;
};

void network_init(struct network *network, uint64_t seed, bool jitter)
{
    *network = (struct network){.random = seed, .jitter = jitter};
    pool_init(&network->pool, false);
    network->timers.pool = &network->pool;
    list_init(&network->connections);
    network->batch = pool_alloc(&network->pool, sizeof *network->batch);
}

void network_set_timer(struct network *network, struct timer *timer, int64_t at_us)
{
    if (at_us > HORIZON_US) {
        timers_cancel(&network->timers, timer);
        return;
    }
    int64_t tie = (int64_t)(network->timers_set++ % (1U << TIE_BITS));
    timers_set(&network->timers, timer, later(at_us, network->now_us) << TIE_BITS | tie);
}

int64_t network_due_us(const struct timer *timer)
{
    return timer_is_set(timer) ? timer->at_us >> TIE_BITS : NEVER;
}

int64_t network_next_us(const struct network *network)
{
    return timers_next_us(&network->timers) >> TIE_BITS;
}

bool network_step(struct network *network, struct sim *sim, int64_t limit_us)
{
    int64_t next_us = network_next_us(network);
    if (next_us > earlier(limit_us, HORIZON_US))
        return false;
    network->now_us = next_us;
    return timers_fire_one(&network->timers, NEVER, sim);
}

static void read_next(struct timer *timer, void *context)
{
    struct network *network = &((struct sim *)context)->network;
    struct process *process = CONTAINER_OF(timer, struct process, next_read);
    struct end *end = LIST_HEAD_ITEM(&process->ready, struct end, ready);
    if (!end)
        return;
    network_set_timer(network, timer, later(process->busy_until_us, network->now_us + 1));
    if (process->busy_until_us > network->now_us)
        return;
    list_remove(&end->ready);
    process->reading = end;
    process->reading_us = network->now_us;
    process->reads_left = READ_PACKETS_MAX;
    network_set_timer(network, &end->timer, network->now_us);
}

/* Returns whether the end has to wait in line. */
static bool line_up(struct network *network, struct end *end)
{
    struct process *process = end->process;
    if (process->reading == end && process->reading_us == network->now_us && process->reads_left) {
        process->reads_left--;
        return false;
    }
    if (process->busy_until_us <= network->now_us && list_empty(&process->ready))
        return false;
    list_append(&process->ready, &end->ready);
    if (!timer_is_set(&process->next_read))
        network_set_timer(network, &process->next_read, process->busy_until_us);
    return true;
}

void process_init(struct process *process, const char *name)
{
    snprintf(process->name, sizeof process->name, "%s", name);
    list_init(&process->ready);
    process->next_read.fire = read_next;
}

int64_t process_clock_us(const struct process *process, int64_t now_us)
{
    return process->clock_offset_us + now_us + now_us * process->drift_ppm / MILLION;
}

int64_t process_wakes_us(const struct process *process, int64_t clock_us)
{
    int64_t run_us = later(clock_us - process->clock_offset_us, 0);
    if (run_us > HORIZON_US)
        return NEVER;
    int64_t at_us = run_us * MILLION / (MILLION + process->drift_ppm);
    while (process_clock_us(process, at_us) < clock_us)
        at_us++;
    return later(at_us, later(process->paused_until_us, process->busy_until_us));
}

int64_t network_passable_us(const struct network *network, const struct process *from,
                            const struct process *to)
{
    int64_t at_us = later(network->now_us, to->paused_until_us);
    for (size_t i = 0; i < network->cut_count; i++) {
        const struct cut *cut = &network->cuts[i];
        if (cut->from & from->bit && cut->to & to->bit)
            at_us = later(at_us, cut->until_us);
    }
    return at_us;
}

void network_cut(struct network *network, struct cut cut)
{
    size_t kept = 0;
    for (size_t i = 0; i < network->cut_count; i++) {
        if (network->cuts[i].until_us > network->now_us)
            network->cuts[kept++] = network->cuts[i];
    }
    if (kept < CUTS_MAX)
        network->cuts[kept++] = cut;
    network->cut_count = kept;
}

static void batch_release(struct network *network, struct batch *batch)
{
    if (--batch->packets > 0)
        return;
    if (batch == network->batch) {
        arena_reset(&batch->arena);
        return;
    }
    arena_free(&batch->arena);
    pool_free(&network->pool, batch, sizeof *batch);
}

static struct packet *take_packet(struct network *network, struct end *end)
{
    struct packet *packet = end->first;
    end->first = packet->next;
    network->busy -= packet->busy;
    network_set_timer(network, &end->timer, end->first ? end->first->due_us : NEVER);
    return packet;
}

static void drop_packets(struct network *network, struct end *end)
{
    list_remove(&end->ready);
    while (end->first)
        batch_release(network, take_packet(network, end)->batch);
}

static bool springs_ambush(struct sim *sim, struct end *end)
{
    if (!sim->ambush_countdown || end->first->kind != PACKET_MESSAGE ||
        end->first->message.kind != sim->ambush_kind || --sim->ambush_countdown > 0)
        return false;
    sim->ambushed = (struct cut){.from = end->other->process->bit, .to = end->process->bit};
    world_set_timer(sim, sim->ambush, 0);
    world_set_timer(sim, &end->timer, 1);
    return true;
}

static void deliver(struct timer *timer, void *sim)
{
    struct end *end = CONTAINER_OF(timer, struct end, timer);
    struct network *network = end->connection->network;
    int64_t passable_us = network_passable_us(network, end->other->process, end->process);
    if (passable_us > network->now_us) {
        int64_t spread_us = (int64_t)random_below(&network->random, (uint64_t)end->delay_us + 1);
        network_set_timer(network, timer, passable_us + spread_us);
        return;
    }
    if (springs_ambush(sim, end) || line_up(network, end))
        return;
    struct packet *packet = take_packet(network, end);
    end->receive(sim, end, packet);
    batch_release(network, packet->batch);
}

static struct packet *new_packet(struct network *network, enum packet_kind kind, bool busy)
{
    if (network->batch->packets == 0)
        arena_reset(&network->batch->arena);
    else if (network->batch->arena.bytes > BATCH_BYTES)
        network->batch = pool_alloc(&network->pool, sizeof *network->batch);
    struct packet *packet = arena_alloc(network_arena(network), sizeof *packet);
    packet->next = NULL;
    packet->batch = network->batch;
    packet->kind = kind;
    packet->busy = busy;
    if (kind == PACKET_CLOSED)
        packet->welcome = (struct welcome){0};
    return packet;
}

/* A packet that is due before the one ahead of it still waits its turn. */
static void enqueue(struct network *network, struct end *to, struct packet *packet,
                    int64_t delay_us)
{
    if (!to->open)
        return;
    packet->due_us = network->now_us + delay_us;
    packet->batch->packets++;
    network->busy += packet->busy;
    if (to->first) {
        to->last->next = packet;
    } else {
        to->first = packet;
        network_set_timer(network, &to->timer, packet->due_us);
    }
    to->last = packet;
}

struct packet *network_send(struct network *network, struct end *from, enum packet_kind kind,
                            bool busy)
{
    int64_t delay_us = from->other->delay_us;
    if (network->jitter)
        delay_us = (int64_t)random_below(&network->random, 2 * (uint64_t)delay_us + 1);
    struct packet *packet = new_packet(network, kind, busy);
    if (!from->connection->severed)
        enqueue(network, from->other, packet, delay_us);
    return packet;
}

struct arena *network_arena(struct network *network)
{
    return &network->batch->arena;
}

struct end *network_connect(struct network *network, struct end near, struct end far)
{
    struct connection *connection = pool_alloc(&network->pool, sizeof *connection);
    *connection = (struct connection){.network = network, .ends = {near, far}};
    list_append(&network->connections, &connection->in_list);
    for (size_t i = 0; i < 2; i++) {
        struct end *end = &connection->ends[i];
        end->timer.fire = deliver;
        end->connection = connection;
        end->other = &connection->ends[1 - i];
        end->open = true;
    }
    network_send(network, &connection->ends[0], PACKET_HELLO, true);
    return &connection->ends[0];
}

struct packet *network_close(struct network *network, struct end *end)
{
    struct connection *connection = end->connection;
    drop_packets(network, end);
    end->open = false;
    if (end->other->open)
        return network_send(network, end, PACKET_CLOSED, true);
    list_remove(&connection->in_list);
    pool_free(&network->pool, connection, sizeof *connection);
    return NULL;
}

void network_sever(struct network *network, struct connection *connection, int64_t notice_us)
{
    connection->severed = true;
    for (size_t i = 0; i < 2; i++) {
        drop_packets(network, &connection->ends[i]);
        enqueue(network, &connection->ends[i], new_packet(network, PACKET_CLOSED, true),
                (int64_t)random_below(&network->random, (uint64_t)notice_us + 1));
    }
}

void network_free(struct network *network)
{
    LIST_EACH(struct connection, connection, &network->connections, in_list) {
        drop_packets(network, &connection->ends[0]);
        drop_packets(network, &connection->ends[1]);
    }
    arena_free(&network->batch->arena);
    pool_clear(&network->pool);
}
