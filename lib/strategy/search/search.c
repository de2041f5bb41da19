#include "strategy/search/search.h"

struct visit {
    struct probe probe;
    bool aged; /* it has outlived one sweep */
};

static struct searcher *searcher_of(struct detection *detection, struct agent *agent)
{
    if (!agent->detection) {
        struct searcher *searcher = pool_alloc(&detection->pool, sizeof *searcher);
        probe_queue_init(detection, &searcher->visits, sizeof(struct visit));
        agent->detection = searcher;
    }
    return agent->detection;
}

struct searcher *search_open(struct detection *detection, struct agent *agent)
{
    const struct wait *wait = &agent->wait;
    if (!wait->first || wait->need == 0 || wait->queued < wait->pending)
        return NULL;
    if (wait->bare && runtime_follows(detection->runtime, "bare-waits"))
        return NULL;
    struct searcher *searcher = searcher_of(detection, agent);
    searcher->round++;
    searcher->open = true;
    return searcher;
}

static struct agent *find_in_round(const struct detection *detection, const struct txn *txn,
                                   uint64_t round)
{
    struct agent *agent = home_find_agent(detection->home, txn);
    const struct searcher *searcher = agent ? agent->detection : NULL;
    return searcher && searcher->round == round ? agent : NULL;
}

struct agent *search_initiator(const struct detection *detection, const struct txn *txn,
                               uint64_t round)
{
    struct agent *agent = find_in_round(detection, txn, round);
    return agent && ((struct searcher *)agent->detection)->open ? agent : NULL;
}

void search_resolve(struct detection *detection, struct agent *initiator, const struct edge *edges,
                    size_t edge_count)
{
    struct searcher *searcher = initiator->detection;
    searcher->open = false;
    struct finder finder = {detection->runtime->self, {.txn = initiator->txn}, searcher->round};
    resolution_start(detection, edges, edge_count, &finder);
}

static void search(struct detection *detection, struct agent *agent)
{
    detection->runtime->config.strategy->rebuild_agent(detection, agent);
}

void search_claim_queued(struct detection *detection, struct agent *agent, struct claim *claim)
{
    (void)claim;
    search(detection, agent);
}

/* Those queued behind the granted claim now wait for this transaction. */
void search_claim_granted(struct detection *detection, struct agent *agent, struct claim *claim,
                          bool withheld)
{
    (void)claim, (void)withheld;
    if (runtime_follows(detection->runtime, "search-on-grant"))
        search(detection, agent);
}

/* Whatever the outcome, the finder may be on other cycles. */
void search_resolved(struct detection *detection, const struct finder *finder, bool confirmed)
{
    (void)confirmed;
    struct agent *agent = find_in_round(detection, &finder->claim.txn, finder->round);
    if (agent && runtime_follows(detection->runtime, "look-again"))
        search(detection, agent);
}

static void plan_sweep(struct detection *detection)
{
    detection_wake_at(detection,
                      detection->runtime->time.now_us + detection->runtime->config.lease_us);
}

bool search_first_visit(struct detection *detection, struct agent *agent,
                        const struct txn *initiator, uint64_t round)
{
    struct probe_queue *visits = &searcher_of(detection, agent)->visits;
    const struct probe *earlier_visit = probe_queue_find(visits, initiator);
    if (earlier_visit && earlier_visit->round >= round)
        return false;
    ((struct visit *)probe_queue_put(detection, visits, initiator, round))->aged = false;
    plan_sweep(detection);
    return true;
}

/*
 * Nobody says when a search is over, so a long wait forgets its visitors after a lease or two.
 * A search that is slower still is passed on again, which costs only messages.
 */
void search_forget_visits(struct detection *detection)
{
    LIST_EACH(struct agent, agent, &detection->home->agents, in_list) {
        struct searcher *searcher = agent->detection;
        if (!searcher)
            continue;
        if (!detection_spend(detection, searcher->visits.by_initiator.count / 4))
            return;
        LIST_EACH_SAFE(struct visit, visit, &searcher->visits.probes, probe.in_list) {
            if (visit->aged)
                probe_queue_drop(detection, &searcher->visits, &visit->probe);
            else
                visit->aged = true;
        }
        if (!list_empty(&searcher->visits.probes))
            plan_sweep(detection);
    }
}

void search_wait_ended(struct detection *detection, struct agent *agent)
{
    struct searcher *searcher = agent->detection;
    if (!searcher)
        return;
    searcher->open = false;
    probe_queue_clear(detection, &searcher->visits);
}

void search_txn_ended(struct detection *detection, struct agent *agent)
{
    pool_free(&detection->pool, agent->detection, sizeof(struct searcher));
    agent->detection = NULL;
}
