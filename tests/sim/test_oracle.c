/* Strategies that misbehave on purpose, to show that each of the oracle's checks can fail. */
#include "core/state.h"
#include "detection/strategy.h"
#include "sim/runs.h"
#include "strategy/registry.h"
#include "suite.h"

static void share_everything(struct detection *detection, struct entry *entry)
{
    (void)detection;
    entry->mode = MODE_SHARED;
    EACH_HOLDER(holder, entry->lock)
        holder->mode = MODE_SHARED;
    lock_queue(entry->lock)->by_mode[MODE_EXCLUSIVE] = 1;
}

static void take_tokens_back(struct detection *detection, struct entry *entry)
{
    (void)entry;
    detection->cluster->tokens.last -= 2;
}

static void jump_the_queue(struct detection *detection, struct entry *entry)
{
    (void)detection;
    list_remove(&entry->in_list);
    list_insert_after(&lock_queue(entry->lock)->entries, &entry->in_list);
}

static void refuse_any_waiter(struct detection *detection, struct agent *agent, struct claim *claim)
{
    (void)claim;
    resolution_refuse_unconfirmed(detection, agent);
}

static void start_chatter(struct detection *detection, struct entry *entry)
{
    (void)entry;
    detection_send(detection, detection->runtime->self, &(struct message){.kind = MESSAGE_PROBE});
}

static void chatter(struct detection *detection, site_id from, const struct message *message)
{
    detection_send(detection, from, &(struct message){.kind = message->kind});
}

static void hoard(struct detection *detection, struct entry *entry)
{
    lock_queue(entry->lock)->detection = pool_alloc(&detection->pool, 1);
}

static void mutter(struct detection *detection)
{
    detection_send(detection, detection->runtime->self, &(struct message){.kind = MESSAGE_PROBE});
    detection_wake_at(detection, detection->runtime->time.now_us +
                                     detection->runtime->config.detect_interval_us);
}

static void forget_holders(struct detection *detection, struct entry *entry)
{
    (void)detection;
    EACH_HOLDER(holder, entry->lock)
        holder->token++;
}

static const struct {
    struct strategy strategy;
    enum sim_violation violation;
    const char *words;
} saboteurs[] = {
    {{.entry_queued = share_everything}, SIM_EXCLUSION, "B is granted x, which A still holds"},
    {{.holder_removed = take_tokens_back}, SIM_TOKEN, "is granted x with token"},
    {{.entry_queued = jump_the_queue}, SIM_ORDER, "C has got ahead of B for x"},
    {{.claim_queued = refuse_any_waiter}, SIM_FALSE_VICTIM, "B is refused"},
    {{.entry_queued = start_chatter, .receive = chatter}, SIM_LIVELOCK, "answered nobody"},
    {{.entry_queued = hoard}, SIM_LEAK, "2 bytes for detection"},
    {{.start = mutter, .timer = mutter}, SIM_LEAK, "messages while nobody waits"},
    {{.entry_queued = forget_holders}, SIM_ANSWER, "A holds x, unknown to its owner"},
    {{.orders_grants = true}, SIM_MISSED, "nothing will change that"},
};

static struct sim_result queue_three(const struct strategy *strategy)
{
    struct sim *sim = sim_create(&(struct sim_config){.strategy = strategy});
    for (const char *name = "A\0B\0C\0"; *name; name += 2) {
        struct sim_client *client = sim_add_client(sim, name, 0);
        sim_do(client, "declare x");
        sim_drain(sim);
        sim_do(client, "lock x");
        sim_settle(sim);
    }
    sim_finish(sim);
    struct sim_result result = *sim_result(sim);
    sim_destroy(sim);
    return result;
}

START_TEST(the_oracle_names_each_misdeed)
{
    struct sim_result result = queue_three(&saboteurs[_i].strategy);
    ck_assert_msg(strstr(result.failure.text, saboteurs[_i].words), "%s", result.failure.text);
    ck_assert_uint_gt(result.violations[saboteurs[_i].violation], 0);
}
END_TEST

START_TEST(the_oracle_accepts_the_same_history_unharmed)
{
    struct sim_result result = queue_three(&(struct strategy){0});
    ck_assert_msg(sim_passed(&result), "%s", result.failure.text);
    ck_assert_uint_eq(result.commits, 3);
    ck_assert_uint_eq(result.conflicts, 2);
}
END_TEST

START_TEST(a_lock_taken_with_no_fault_is_a_needless_loss)
{
    struct sim *sim = sim_create(&(struct sim_config){.strategy = strategy_find("probe")});
    sim_do(sim_add_client(sim, "A", 0), "lock x");
    ck_assert(sim_settle(sim));
    struct site *site = sim_site(sim, 0);
    ck_assert(site_kill(site, &LIST_HEAD_ITEM(&site->home.agents, struct agent, in_list)->txn));
    ck_assert(!sim_settle(sim));
    ck_assert_uint_eq(sim_result(sim)->violations[SIM_LOSS], 1);
    sim_destroy(sim);
}
END_TEST

/* Names the true cycle, but with the ranks turned round. */
static void blame_the_elder(struct detection *detection, struct entry *entry)
{
    if (detection->owner->waiting_count < 2)
        return;
    struct edge edges[2];
    size_t count = 0;
    LIST_EACH(struct queue, queue, &detection->owner->queues, in_list) {
        entry = LIST_HEAD_ITEM(&queue->entries, struct entry, in_list);
        edges[count] = entry_edge(entry, entry_next_blocker(entry, NULL));
        edges[count++].waiting.txn.priority = 0;
    }
    resolution_start(detection, edges, count, NULL);
}

static struct sim *close_cycle(const struct strategy *strategy, size_t sites, int priority_of_b)
{
    struct sim *sim = sim_create(
        &(struct sim_config){.strategy = strategy, .site_count = sites, .link_delay_us = 1000});
    struct sim_client *a = sim_add_client(sim, "A", 0);
    struct sim_client *b = sim_add_client(sim, "B", (site_id)(sites - 1));
    sim_place(sim, "a", 0);
    sim_place(sim, "b", (site_id)(sites - 1));
    sim_do(a, "lock a");
    sim_do(b, "begin -p %d", priority_of_b);
    sim_settle(sim);
    sim_do(b, "lock b");
    sim_settle(sim);
    sim_do(a, "lock b");
    sim_settle(sim);
    sim_do(b, "lock a");
    sim_settle(sim);
    return sim;
}

START_TEST(a_victim_must_be_the_youngest)
{
    struct sim *sim = close_cycle(&(struct strategy){.entry_queued = blame_the_elder}, 1, 5);
    const struct sim_result *result = sim_result(sim);
    ck_assert_msg(strstr(result->failure.text, "B is refused, though A is younger"), "%s",
                  result->failure.text);
    sim_destroy(sim);
}
END_TEST

START_TEST(a_break_is_timed_from_the_closing_of_the_cycle)
{
    struct sim *sim = close_cycle(strategy_find("periodic"), 2, 0);
    const struct sim_result *result = sim_result(sim);
    ck_assert(sim_passed(result));
    ck_assert_uint_eq(result->breaks, 1);
    ck_assert_uint_eq(result->cycle_members, 2);
    /* Confirmation alone takes a round trip, and the detector looks within one period. */
    ck_assert_int_ge(result->break_us, 2 * MILLISECOND_US);
    ck_assert_int_le(result->break_us, 25 * MILLISECOND_US);
    sim_destroy(sim);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_oracle_names_each_misdeed, 0, COUNT_OF(saboteurs));
    tcase_add_test(tests, the_oracle_accepts_the_same_history_unharmed);
    tcase_add_test(tests, a_lock_taken_with_no_fault_is_a_needless_loss);
    tcase_add_test(tests, a_victim_must_be_the_youngest);
    tcase_add_test(tests, a_break_is_timed_from_the_closing_of_the_cycle);
}
