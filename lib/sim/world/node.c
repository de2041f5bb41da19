#include "sim/world/node.h"

#include "sim/world/cost.h"
#include "sim/world/store.h"
#include "sim/world/trace.h"
#include "wire/codec.h"

#include <inttypes.h>
#include <stdlib.h>

/* A day in 2027. */
#define FIRST_WALL_US INT64_C(1800000000000000)

enum {
    FRUITLESS_MESSAGES_BASE = 20000,
    FRUITLESS_MESSAGES_PER_PAIR = 20, /* of clients or sites */
};

static struct instant node_now(const struct node *node)
{
    const struct sim *sim = node->sim;
    int64_t now_us = world_now_us(sim);
    return (struct instant){process_clock_us(&node->process, now_us),
                            FIRST_WALL_US + node->wall_offset_us + now_us + sim->wall_ticks};
}

/* As in the daemon, events that are waiting go before the next slice of the site's own work. */
static void enter(struct node *node, bool is_idle)
{
    cost_begin_turn(node);
    if (is_idle || cost_now_us(node) >= node->advanced_us + SLICE_GAP_US) {
        site_advance(node->site, node_now(node));
        node->advanced_us = cost_now_us(node);
    } else {
        site_set_time(node->site, node_now(node));
    }
    uint64_t reading = cost_suspend(node->sim);
    oracle_site_acted(node);
    cost_resume(node->sim, reading);
}

void node_enter(struct node *node)
{
    enter(node, false);
}

static void note_detection_bytes(struct node *node)
{
    struct sim *sim = node->sim;
    size_t bytes = node->site ? node->site->detection.pool.bytes : 0;
    sim->oracle.detection_bytes += bytes - node->detection_bytes;
    node->detection_bytes = bytes;
    sim->result.peak_detection_bytes =
        higher(sim->result.peak_detection_bytes, sim->oracle.detection_bytes);
}

/* Crowds are too large to be looked at whole after each event. */
static void check_invariants(struct node *node)
{
    const struct sim_config *config = &node->sim->config;
    if (config->trust_victims || ++node->events % higher(config->check_interval, 1) != 0)
        return;
    oracle_check_exposure(node);
    const char *broken = site_check(node->site);
    if (broken)
        world_fail(node->sim, SIM_INVARIANT, "%s has broken %s", node->site->runtime.config.name,
                   broken);
}

void node_leave(struct node *node)
{
    struct sim *sim = node->sim;
    if (node->view_is_new) {
        if (site_self(node->site) != SITE_NONE)
            sim->nodes_by_id[site_self(node->site)] = node;
        links_review(sim);
    }
    visitors_review(node);
    node->view_is_new = false;
    cost_end_turn(node);
    check_invariants(node);
    oracle_site_acted(node);
    note_detection_bytes(node);
    network_set_timer(&sim->network, &node->timer,
                      process_wakes_us(&node->process, site_deadline_us(node->site)));
}

/* Sets the timer again, if the node is paused. */
static bool must_wait(struct node *node, struct timer *timer)
{
    if (node->process.paused_until_us <= world_now_us(node->sim))
        return false;
    network_set_timer(&node->sim->network, timer, node->process.paused_until_us);
    return true;
}

static bool has_drained(const struct node *node)
{
    return node->is_draining && !node->is_stopping &&
           cluster_own_state(&node->site->cluster) >= MEMBER_DRAINING &&
           list_empty(&node->site->home.agents) &&
           (!site_is_recovering(node->site) ||
            !view_has(site_view(node->site), site_self(node->site)));
}

void node_ask_stop(struct node *node, int64_t after_us, int64_t down_us)
{
    node->is_stopping = true;
    node->down_us = down_us;
    world_set_timer(node->sim, &node->stop, after_us);
}

static void on_stop(struct timer *timer, void *sim)
{
    struct node *node = CONTAINER_OF(timer, struct node, stop);
    if (must_wait(node, timer))
        return;
    if (node->version == 1) {
        node_stop(node, NODE_STOPPED, node->down_us);
        return;
    }
    TRACE((struct sim *)sim, &node->process, "is asked to stop");
    node_enter(node);
    site_stop(node->site);
    node_leave(node);
}

static void on_timer(struct timer *timer, void *sim)
{
    (void)sim;
    struct node *node = CONTAINER_OF(timer, struct node, timer);
    if (must_wait(node, timer))
        return;
    int64_t next_slice_us = node->advanced_us + SLICE_GAP_US;
    if (!list_empty(&node->process.ready) && world_now_us(node->sim) < next_slice_us) {
        network_set_timer(&node->sim->network, timer, next_slice_us);
        return;
    }
    enter(node, true);
    node_leave(node);
    if (site_has_stopped(node->site))
        node_stop(node, NODE_STOPPED, node->down_us);
    else if (has_drained(node))
        node_ask_stop(node, 0, NEVER);
}

static void save_state(void *context, const struct site_state *state)
{
    struct node *node = context;
    struct sim *sim = node->sim;
    INVARIANT(!timer_is_set(&node->save));
    bool slow = node->disk_slow_until_us > world_now_us(sim);
    node->saving = *state;
    sim->network.busy++;
    world_set_timer(sim, &node->save,
                    world_between_us(sim, 0, slow ? sim->config.lease_us / 2 : MILLISECOND_US));
}

static void on_saved(struct timer *timer, void *context)
{
    struct sim *sim = context;
    struct node *node = CONTAINER_OF(timer, struct node, save);
    if (must_wait(node, timer))
        return;
    sim->network.busy--;
    bool failed = node->disk_fails_until_us > world_now_us(sim);
    if (!failed)
        node->disk = node->saving;
    TRACE(sim, &node->process, "%s incarnation %" PRIu64 ", token ceiling %" PRIu64,
          failed ? "fails to save" : "saves", node->saving.incarnation, node->saving.token_ceiling);
    node_enter(node);
    site_state_saved(node->site, failed ? "No space left on device" : NULL);
    node_leave(node);
}

static void log_line(void *context, const char *line)
{
    struct node *node = context;
    TRACE(node->sim, &node->process, "logs: %s", line);
}

static void view_changed(void *context)
{
    struct node *node = context;
    node->view_is_new = true;
}

static void resolved(void *context, const struct resolution *resolution)
{
    struct node *node = context;
    uint64_t reading = cost_suspend(node->sim);
    oracle_resolved(node, resolution);
    cost_resume(node->sim, reading);
}

static void count_message(struct sim *sim, const struct message *message, bool remote)
{
    sim->result.messages[message->kind]++;
    if (!message_is_detection(message->kind))
        return;
    sim->result.detection_messages++;
    sim->result.remote_detection_messages += remote;
    if (remote && sim->config.count_bytes) {
        INVARIANT(encode_message(&sim->encoded, message));
        sim->result.detection_bytes += buffer_size(&sim->encoded);
        buffer_consume(&sim->encoded, buffer_size(&sim->encoded));
    }
}

static void watch_for_livelock(struct node *node)
{
    static const struct strategy silent = {.name = "silent"};
    struct sim *sim = node->sim;
    uint64_t parties = sim->client_count + sim->node_count;
    if (++sim->fruitless_messages <=
        FRUITLESS_MESSAGES_BASE + FRUITLESS_MESSAGES_PER_PAIR * parties * parties)
        return;
    if (!sim->stopped)
        world_fail(sim, SIM_LIVELOCK, "%" PRIu64 " messages in a row have answered nobody",
                   sim->fruitless_messages);
    sim->stopped = true;
    /* A site that talks only to itself would otherwise never return. */
    node->site->runtime.hooks.strategy = &silent;
}

static void take_note(struct node *node, site_id from, const struct message *message)
{
    struct sim *sim = node->sim;
    count_message(sim, message, from != node->site->runtime.self);
    world_digest(sim, message->kind * SITES_MAX + node->index);
    if (sim->config.trace)
        trace_message(node, from, message);
    if (message_is_renewal(message))
        return;
    if (!message_is_detection(message->kind))
        sim->progress_us = world_now_us(sim);
    if (sim->ambush_countdown && !sim->ambush_kind && message->kind >= MESSAGE_GREET &&
        message->kind < MESSAGE_PROBE && --sim->ambush_countdown == 0) {
        const struct node *sender = from == site_self(node->site) ? node : sim->nodes_by_id[from];
        sim->ambushed = (struct cut){.from = sender->process.bit, .to = node->process.bit};
        world_set_timer(sim, sim->ambush, 0);
    }
    note_detection_bytes(node);
    oracle_observe(node, message);
    watch_for_livelock(node);
}

static void observe(void *context, site_id from, const struct message *message)
{
    struct node *node = context;
    uint64_t reading = cost_suspend(node->sim);
    if (node->site)
        take_note(node, from, message);
    cost_resume(node->sim, reading);
}

struct member node_member(const struct node *node)
{
    struct member member = {0};
    snprintf(member.name, sizeof member.name, "%s", node->process.name);
    snprintf(member.address, sizeof member.address, "%s", node->process.name);
    snprintf(member.owns, sizeof member.owns, "%s/\n", node->process.name);
    return member;
}

static struct site_config node_config(const struct node *node, const struct view *view)
{
    struct sim *sim = node->sim;
    return (struct site_config){
        .name = node->process.name,
        .view = view,
        .coordinated = sim->config.coordinated,
        .strategy = sim->config.strategy,
        .debts = node->debts_incarnation == node->disk.incarnation ? node->debts : NULL,
        .lease_us = sim->lease_us,
        .detect_interval_us = sim->config.detect_interval_us,
        .backstop = sim->config.backstop,
        .walk_by_counter = sim->config.walk_by_counter,
        .limits = {SIM_KEYS_PER_REQUEST, SIZE_MAX, SIZE_MAX, SIZE_MAX, sim->config.pacing_floor},
        .slice = sim->config.slice,
        .table_seed = random_next(&sim->random),
        .sealed = sim->config.seed % 2,
        .secret = {sim->config.seed % 2 * sim->config.seed},
        .omitted_rule = sim->config.omitted_rule,
    };
}

void node_start(struct node *node)
{
    struct sim *sim = node->sim;
    TRACE(sim, &node->process, "starts");
    network_set_timer(&sim->network, &node->restart, NEVER);
    struct site_driver driver = {
        .context = node,
        .send = links_send,
        .close_link = links_close,
        .reply = visitors_reply,
        .release_caller = visitors_release,
        .save_state = save_state,
        .log = log_line,
        .read_store = store_read,
        .swap_store = store_swap,
        .view_changed = view_changed,
        .resolved = resolved,
        .observe = observe,
    };
    /* The cluster file of a site that comes later is the first one with a section added. */
    size_t founders = sim->first_view->count;
    struct view *view = view_create(sim->first_view, founders + (node->index >= founders));
    if (node->index >= founders) {
        struct member member = node_member(node);
        view_set_member(view, (site_id)founders, &member);
    }
    struct site_config config = node_config(node, view);
    node->run++;
    node->is_draining = node->is_stopping = false;
    node->lease_us = config.lease_us;
    cost_begin_turn(node);
    node->site = site_create(&config, &driver, &node->disk, node_now(node));
    free(view);
    node->view_is_new = true;
    node_leave(node);
}

static void on_restart(struct timer *timer, void *sim)
{
    (void)sim;
    node_start(CONTAINER_OF(timer, struct node, restart));
}

static void power_off(struct node *node, int64_t down_us)
{
    struct network *network = &node->sim->network;
    LIST_EACH(struct connection, connection, &network->connections, in_list) {
        if (connection->ends[0].process == &node->process ||
            connection->ends[1].process == &node->process)
            network_sever(network, connection, 0);
    }
    network_cut(network, (struct cut){node->process.bit, UINT64_MAX, network->now_us + down_us});
}

static void leave_disk(struct node *node, enum node_ending ending)
{
    struct sim *sim = node->sim;
    if (timer_is_set(&node->save)) {
        network_set_timer(&sim->network, &node->save, NEVER);
        sim->network.busy--;
        if (world_chance(sim, 50))
            node->disk = node->saving;
    }
    if (ending != NODE_STOPPED || node->disk_fails_until_us > world_now_us(sim))
        return;
    node->disk = site_final_state(node->site);
    free(node->debts);
    node->debts = node->version == 1 ? NULL : site_final_debts(node->site);
    node->debts_incarnation = node->disk.incarnation;
}

void node_stop(struct node *node, enum node_ending ending, int64_t down_us)
{
    static const char *const verbs[] = {"stops", "is killed", "loses power"};
    struct sim *sim = node->sim;
    TRACE(sim, &node->process, "%s", verbs[ending]);
    leave_disk(node, ending);
    if (ending == NODE_POWERED_OFF)
        power_off(node, down_us);
    result_add_stats(&sim->result, site_stats(node->site));
    site_destroy(node->site);
    node->site = NULL;
    node->process.paused_until_us = 0;
    links_close_all(node);
    visitors_close_all(node);
    note_detection_bytes(node);
    network_set_timer(&sim->network, &node->timer, NEVER);
    network_set_timer(&sim->network, &node->stop, NEVER);
    if (down_us != NEVER)
        world_set_timer(sim, &node->restart, down_us);
}

void node_init(struct sim *sim, struct node *node, size_t index)
{
    *node = (struct node){
        .sim = sim,
        .index = index,
        .version = index < 64 && sim->config.old_sites >> index & 1 ? 1 : PROTOCOL_NEWEST,
        .timer.fire = on_timer,
        .restart.fire = on_restart,
        .stop.fire = on_stop,
        .save.fire = on_saved,
    };
    char name[sizeof node->process.name];
    snprintf(name, sizeof name, "s%zu", index + 1);
    world_add_process(sim, &node->process, name);
    if (sim->bad_clocks)
        node->wall_offset_us = world_between_us(sim, -MILLISECOND_US, MILLISECOND_US);
    list_init(&node->visitors);
    links_init(node);
}
