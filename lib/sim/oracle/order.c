/*
 * The oracle numbers each request as it reaches its owner. A queue must be in that order behind
 * its upgrades and promoted readers, also after a restart or a move, and be served from its head.
 */
#include "owner/manager.h"
#include "sim/world/client.h"
#include "sim/world/node.h"

/* How many waiters are compared at each answer. Every waiter gets one, so all are in their turn. */
enum {
    WINDOW = 16
};

struct arrival {
    struct claim_id claim;
    uint64_t key_hash;
    uint64_t view_number, place; /* an old owner's arrivals precede a new one's */
    uint64_t ticket;             /* that stands for that place */
    bool is_unrecorded; /* its owner had recorded no higher one, or had yet to learn its past */
    bool goes_first;
    bool is_uncertain; /* a fault has hidden which of two places it has */
};

static struct arrival *find_on_key(struct belief *belief, uint64_t key_hash)
{
    for (size_t i = 0; i < belief->arrival_count; i++) {
        if (belief->arrivals[i].key_hash == key_hash)
            return &belief->arrivals[i];
    }
    return NULL;
}

static struct arrival *arrival_of(struct sim *sim, const struct entry *entry)
{
    struct sim_client *client = world_client(sim, &entry->tenant->client);
    struct belief *belief = &client->belief;
    if (sim->disturbed && !client->is_waiting)
        return NULL;
    struct claim_id claim = entry_claim_id(entry);
    for (size_t i = 0; i < belief->arrival_count; i++) {
        struct arrival *arrival = &belief->arrivals[i];
        if (!claim_id_same(&arrival->claim, &claim))
            continue;
        /* A grant that was lost on its way is made again, first. */
        arrival->is_uncertain |= sim->disturbed && entry->first_in_line && !arrival->goes_first;
        return arrival->is_uncertain ? NULL : arrival;
    }
    return NULL;
}

/* The request may take over a place that an earlier one, unknown to the oracle, has won. */
static bool is_restating(const struct node *node, const struct request_message *request)
{
    const struct tenant *tenant = tenant_find(&node->site->owner, &request->claim.txn);
    return tenant && tenant->unstated.count > 0;
}

/* Whether the owner can put a waiter back where it stood: by its entry, or by its ticket. */
static bool has_place(const struct node *node, const struct request_message *request)
{
    const struct owner *owner = &node->site->owner;
    const struct lock *lock = lock_find(owner, request->key);
    const struct tenant *tenant = tenant_find(owner, &request->claim.txn);
    if (lock && lock->has_queue && tenant) {
        LEDGER_EACH(struct entry, entry, &tenant->unstated, 0) {
            if (entry->lock == lock && !entry->held)
                return entry->token == request->ticket;
        }
    }
    return !manager_knows_holders(owner, request->key);
}

/* A request can outlive its home, and then nothing says whether its waiter had lost its place. */
static void doubt_place(struct sim *sim, const struct claim_id *claim)
{
    for (size_t i = 0; i < sim->client_count; i++) {
        struct belief *belief = &sim->clients[i]->belief;
        for (size_t k = 0; k < belief->arrival_count; k++)
            belief->arrivals[k].is_uncertain |= claim_id_same(&belief->arrivals[k].claim, claim);
    }
}

static void note_request(struct node *node, const struct request_message *request)
{
    struct sim *sim = node->sim;
    const struct site *home = world_site(sim, request->claim.txn.home);
    const struct agent *agent = home ? home_find_agent(&home->home, &request->claim.txn) : NULL;
    if (!agent || !agent_claim(agent, request->claim.serial)) {
        if (sim->disturbed)
            doubt_place(sim, &request->claim);
        return;
    }
    struct sim_client *client = world_client(sim, agent->client);
    struct belief *belief = &client->belief;
    uint64_t key_hash = hash_bytes(request->key, 0);
    struct arrival *arrival = find_on_key(belief, key_hash);
    if (arrival && request->ticket) {
        /* A waiter that has been cut off for long loses its place, as does one whose wait has ended
         * unknown to it. */
        arrival->is_uncertain |= client->operation.timeout_us >= 0 || client->operation.need > 0 ||
                                 belief->has_cancelled;
        arrival->is_uncertain |=
            request->ticket != arrival->ticket ||
            (world_now_us(sim) < sim->excused_until_us && !has_place(node, request));
        /* An owner that has recorded nothing leaves no mark for its next run's tickets to pass.
         * With a store, the view leaves room for them. */
        arrival->is_uncertain |= arrival->is_unrecorded && !sim->store;
        arrival->claim = request->claim;
        return;
    }
    const struct cluster *cluster = &node->site->cluster;
    bool is_uncertain =
        sim->disturbed && (arrival || request->ticket || is_restating(node, request));
    if (!arrival) {
        belief->arrivals = pool_make_room(&sim->pool, belief->arrivals, sizeof *arrival,
                                          belief->arrival_count, &belief->arrival_capacity);
        arrival = &belief->arrivals[belief->arrival_count++];
    }
    *arrival = (struct arrival){
        .claim = request->claim,
        .key_hash = key_hash,
        .view_number = site_view(node->site)->number,
        .place = ++sim->oracle.arrivals,
        .is_unrecorded = cluster->tokens.last >= cluster->tokens.ceiling || cluster->past.has_doubt,
        .goes_first = request->is_upgrade,
        .is_uncertain = is_uncertain,
    };
}

static void note_promotion(struct node *node, const struct message *message)
{
    const struct promote_message *promote = &message->promote;
    /* One that has outlived its era is dropped. */
    if (!detection_accepts(&node->site->detection, message))
        return;
    const struct entry *entry = entry_find(&node->site->owner, &promote->claim);
    struct arrival *arrival = entry ? arrival_of(node->sim, entry) : NULL;
    if (arrival) {
        arrival->goes_first = true;
        arrival->is_uncertain = node->sim->oracle.expects_faults;
    }
}

static bool came_earlier(const struct arrival *a, const struct arrival *b)
{
    return a->view_number != b->view_number ? a->view_number < b->view_number : a->place < b->place;
}

static bool precedes(const struct arrival *a, const struct arrival *b)
{
    return a->goes_first || b->goes_first ? !b->goes_first : came_earlier(a, b);
}

static void object(struct sim *sim, const struct entry *passer, const struct entry *passed)
{
    struct bytes key = lock_key(passer->lock);
    world_fail(sim, SIM_ORDER, "%s has got ahead of %s for %.*s", passer->tenant->client.name,
               passed->tenant->client.name, (int)key.size, key.data);
}

/* The queue's head, or for a waiter in a long queue, a place a little ahead of it. */
static const struct entry *window_start(const struct entry *entry)
{
    const struct list *entries = &lock_queue(entry->lock)->entries;
    const struct list *at = entry->held ? entries->next : &entry->in_list;
    for (size_t i = 0; i < WINDOW / 2 && at->previous != entries; i++)
        at = at->previous;
    return list_item(entries, at, offsetof(struct entry, in_list));
}

/* If `answered` holds the key, whoever came earlier and is still queued was so at its grant. */
static void check_queue(struct sim *sim, const struct entry *answered)
{
    const struct list *entries = &lock_queue(answered->lock)->entries;
    const struct arrival *granted = answered->held ? arrival_of(sim, answered) : NULL;
    const struct entry *ahead = NULL, *entry = window_start(answered);
    for (size_t i = 0; i < WINDOW && entry;
         i++, entry = LIST_NEXT_ITEM(entries, entry, struct entry, in_list)) {
        const struct arrival *arrival = arrival_of(sim, entry);
        if (!arrival)
            continue;
        if (ahead && precedes(arrival, arrival_of(sim, ahead)))
            object(sim, ahead, entry);
        if (granted && !granted->goes_first && came_earlier(arrival, granted))
            object(sim, answered, entry);
        ahead = entry;
    }
}

/* `ticket` is 0 for a grant. */
static void check_answer(struct node *node, const struct claim_id *id, uint64_t ticket)
{
    struct sim *sim = node->sim;
    const struct agent *agent = home_find_agent(&node->site->home, &id->txn);
    const struct claim *claim = agent ? agent_claim(agent, id->serial) : NULL;
    const struct site *owner = claim ? world_site(sim, claim->owner) : NULL;
    const struct entry *entry = owner ? entry_find(&owner->owner, id) : NULL;
    if (!entry || !entry->lock->has_queue)
        return;
    struct arrival *arrival = arrival_of(sim, entry);
    /* Unseen grants all come back to the head. They did not conflict, so any order will do. */
    if (arrival && ticket == 1)
        arrival->is_uncertain = true;
    if (arrival && ticket != 0)
        arrival->ticket = ticket;
    /* It is sorted before anything is granted from it. */
    if (!lock_queue(entry->lock)->is_unsorted)
        check_queue(sim, entry);
    else if (entry->held && ticket == 0)
        world_fail(sim, SIM_ORDER, "%s is granted from a queue that is out of order",
                   entry->tenant->client.name);
}

void oracle_check_order(struct node *node, const struct message *message)
{
    if (node->sim->config.strategy->orders_grants)
        return;
    if (message->kind == MESSAGE_REQUEST)
        note_request(node, &message->request);
    else if (message->kind == MESSAGE_PROMOTE)
        note_promotion(node, message);
    else if (message->kind == MESSAGE_QUEUED)
        check_answer(node, &message->queued.claim, message->queued.ticket);
    else if (message->kind == MESSAGE_GRANT)
        check_answer(node, &message->grant.claim, 0);
}
