#include "sim/world/store.h"

#include "sim/world/node.h"
#include "sim/world/trace.h"

#include <stdlib.h>

struct call {
    struct timer timer;
    struct list in_list;
    struct node *node;
    uint64_t run; /* of the node; a later one gets no answer */
    uint64_t ticket, expected;
    struct view *view; /* to write, then the one that was read */
    int64_t lease_us;  /* the caller's */
    bool failed;
};

static struct view *copy_view(const struct view *view)
{
    return view ? view_create(view, view->count) : NULL;
}

static void end_call(struct sim *sim, struct call *call)
{
    list_remove(&call->in_list);
    free(call->view);
    pool_free(&sim->pool, call, sizeof *call);
}

static bool happens_if_flaky(struct sim *sim)
{
    return sim->store->flaky_until_us > world_now_us(sim) && world_chance(sim, 30);
}

static void travel(struct sim *sim, struct call *call)
{
    int64_t most_us = happens_if_flaky(sim) ? sim->config.lease_us : 10 * sim->config.link_delay_us;
    world_set_timer(sim, &call->timer, world_between_us(sim, 0, most_us));
}

static bool is_held_up(struct sim *sim, struct call *call, const struct process *from,
                       const struct process *to)
{
    int64_t passable_us = network_passable_us(&sim->network, from, to);
    if (passable_us > world_now_us(sim))
        network_set_timer(&sim->network, &call->timer, passable_us);
    return passable_us > world_now_us(sim);
}

static void answer(struct timer *timer, void *context)
{
    struct sim *sim = context;
    struct call *call = CONTAINER_OF(timer, struct call, timer);
    struct node *node = call->node;
    if (is_held_up(sim, call, &sim->store->process, &node->process))
        return;
    if (node->site && node->run == call->run) {
        node_enter(node);
        if (call->failed)
            site_store_failed(node->site, call->ticket);
        else
            site_store_answered(node->site, call->ticket, call->view);
        node_leave(node);
    }
    end_call(sim, call);
}

static void swap(struct sim *sim, const struct call *call)
{
    struct store *store = sim->store;
    if (call->expected != (store->view ? store->view->number : 0))
        return;
    if (world_chance(sim, 50)) {
        free(store->backup);
        store->backup = copy_view(store->view);
    }
    free(store->view);
    store->view = copy_view(call->view);
    store->lease_us = call->lease_us;
    sim->result.view_changes++;
    if (sim->config.trace)
        trace_view(call->node, store->view);
}

static void execute(struct timer *timer, void *context)
{
    struct sim *sim = context;
    struct store *store = sim->store;
    struct call *call = CONTAINER_OF(timer, struct call, timer);
    if (is_held_up(sim, call, &call->node->process, &store->process))
        return;
    call->failed = store->out_until_us > world_now_us(sim) || happens_if_flaky(sim);
    if (call->view && (!call->failed || world_chance(sim, 30)))
        swap(sim, call);
    if (call->failed && world_chance(sim, 50)) {
        end_call(sim, call);
        return;
    }
    free(call->view);
    call->view = copy_view(store->view);
    if (call->view && store->lease_us != call->lease_us)
        call->view->other_lease_us = store->lease_us;
    call->timer.fire = answer;
    travel(sim, call);
}

void store_swap(void *context, uint64_t ticket, uint64_t expected, const struct view *view)
{
    struct node *node = context;
    struct sim *sim = node->sim;
    struct call *call = pool_alloc(&sim->pool, sizeof *call);
    *call = (struct call){
        .timer.fire = execute,
        .node = node,
        .run = node->run,
        .ticket = ticket,
        .expected = expected,
        .lease_us = node->lease_us,
        .view = copy_view(view),
    };
    list_append(&sim->store->calls, &call->in_list);
    travel(sim, call);
}

void store_read(void *node, uint64_t ticket)
{
    store_swap(node, ticket, 0, NULL);
}

struct store *store_create(struct sim *sim)
{
    struct store *store = pool_alloc(&sim->pool, sizeof *store);
    world_add_process(sim, &store->process, "store");
    list_init(&store->calls);
    return store;
}

void store_restore(struct store *store)
{
    free(store->view);
    store->view = copy_view(store->backup);
}

void store_destroy(struct store *store)
{
    LIST_EACH(struct call, call, &store->calls, in_list)
        free(call->view);
    free(store->view);
    free(store->backup);
}
