#include "home/notice.h"

#include "cluster/past.h"

struct notice {
    struct list in_list;
    struct txn txn;
    int64_t until_us;
};

static void send_moved(struct home *home, site_id to, const struct txn *txn)
{
    runtime_send(home->runtime, to, &(struct message){.kind = MESSAGE_MOVED, .moved.txn = *txn});
}

static void on_timer(struct timer *timer, void *context)
{
    struct runtime *runtime = context;
    struct home *home = CONTAINER_OF(timer, struct home, notices_expiry);
    LIST_EACH_SAFE(struct notice, notice, &home->notices, in_list) {
        if (runtime->time.now_us < notice->until_us) {
            timers_set(&runtime->timers, timer, notice->until_us);
            return;
        }
        list_remove(&notice->in_list);
        home->notice_count--;
        pool_free(&runtime->pool, notice, sizeof *notice);
    }
}

void notices_init(struct home *home)
{
    list_init(&home->notices);
    home->notices_expiry.fire = on_timer;
}

/* Losing a notice costs only time, so they never take memory that locks may need. */
static void keep(struct home *home, const struct txn *txn, int64_t duration_us)
{
    struct runtime *runtime = home->runtime;
    if (home->cluster->view->count == 1 ||
        runtime_memory_bytes(runtime) > runtime->config.limits.memory_bytes / 2)
        return;
    struct notice *notice = pool_alloc(&runtime->pool, sizeof *notice);
    notice->txn = *txn;
    notice->until_us = runtime->time.now_us + duration_us;
    home->notice_count++;
    list_append(&home->notices, &notice->in_list);
    if (!timer_is_set(&home->notices_expiry))
        timers_set(&runtime->timers, &home->notices_expiry, notice->until_us);
}

void notice_send(struct home *home, const struct txn *txn)
{
    for (site_id other = 0; other < home->cluster->view->count; other++) {
        if (other != home->runtime->self)
            send_moved(home, other, txn);
    }
    past_pay(home->cluster, txn);
    keep(home, txn, past_longest_lease_us(home->cluster));
}

void notices_repeat(struct home *home, site_id to)
{
    LIST_EACH(struct notice, notice, &home->notices, in_list)
        send_moved(home, to, &notice->txn);
}

void notices_save(const struct home *home, struct debts *debts)
{
    LIST_EACH(struct notice, notice, &home->notices, in_list)
        debts->items[debts->count++] =
            (struct debt){.session = notice->txn.session,
                          .epoch = notice->txn.epoch,
                          .is_notice = true,
                          .left_us = later(0, notice->until_us - home->runtime->time.now_us)};
}

void notices_restore(struct home *home, const struct debts *debts)
{
    for (const struct debt *debt = debts->items; debt < debts->items + debts->count; debt++) {
        if (debt->is_notice)
            keep(home, &(struct txn){.session = debt->session, .epoch = debt->epoch},
                 bounded_us(debt->left_us));
    }
}
