/*
 * The table through which the home and the owner tell a strategy what happens. It stands down
 * here so that they can call it without knowing what is above them. detection/strategy.h says
 * what a strategy may do in return. Any hook may be NULL.
 */
#ifndef RUNTIME_HOOKS_H
#define RUNTIME_HOOKS_H

#include "protocol/peer.h"

struct agent;
struct claim;
struct detection;
struct entry;
struct lock;
struct queue;

struct strategy {
    const char *name;
    bool serves_k_of_n;
    bool is_periodic; /* a deadlock may stand for `detect_interval` before it is looked for */
    /* Keys must be declared, and a claim is sent only when the strategy calls agent_admit. When
     * an era ends, an unfinished wait is withdrawn and made again. */
    bool orders_grants;
    /* It knows every mode. From any other strategy, a lock is hidden once it has had an entry that
     * is neither shared nor exclusive. */
    bool sees_novel;
    const char *only_simulated; /* why the daemon refuses it, or NULL */

    /* An era begins: `start`, then `rebuild_lock` for each lock with a queue, then
     * `rebuild_agent` for each open transaction, waiting or not. */
    void (*start)(struct detection *detection);
    void (*rebuild_lock)(struct detection *detection, struct lock *lock);
    void (*rebuild_agent)(struct detection *detection, struct agent *agent);

    /* At the home. Each is called after the agent has been updated. */
    void (*wait_began)(struct detection *detection, struct agent *agent);
    void (*claim_queued)(struct detection *detection, struct agent *agent, struct claim *claim);
    /* The wait is still open; it ends next if wait.need is 0. */
    void (*claim_granted)(struct detection *detection, struct agent *agent, struct claim *claim,
                          bool withheld);
    /* The claim has left the agent, and is freed next. Not called when the transaction ends. */
    void (*claim_given_up)(struct detection *detection, struct agent *agent,
                           const struct claim *claim);
    /* A downgrade has given up the claim's old serial, and tells the owner of this one next. */
    void (*claim_lowered)(struct detection *detection, struct agent *agent, struct claim *claim);
    /* Called once the wait is closed and before its unwanted claims are given up. */
    void (*wait_ended)(struct detection *detection, struct agent *agent);
    /* The agent's last hook. Any wait has ended; the held claims are still there. */
    void (*txn_ended)(struct detection *detection, struct agent *agent);

    /* At the owner. An entry that is granted on arrival is never queued. */
    void (*entry_queued)(struct detection *detection, struct entry *entry);
    /* It is still in the queue, and leaves it next: to hold the key, or for good. */
    void (*entry_leaving)(struct detection *detection, struct entry *entry, bool granted);
    /* It is still in its old place, and goes to the front next. */
    void (*entry_promoting)(struct detection *detection, struct entry *entry);
    /* It has become a holder, queue or no queue. Returns the GRANT's `probes_withheld`. */
    bool (*holder_added)(struct detection *detection, struct entry *entry);
    /* It is still among the holders, queue or no queue, and is freed or added anew next. */
    void (*holder_removed)(struct detection *detection, struct entry *entry);
    /* For a strategy that keeps waiters out of the queues: whether this holder blocks one. */
    bool (*is_wanted)(struct detection *detection, const struct entry *holder);
    /* Its serial or its transaction's epoch has changed, or it has been queued anew. A strategy
     * that has this hook follows a session that moves. For any other, a move ends the era. */
    void (*entry_restated)(struct detection *detection, struct entry *entry);
    /* A lock with a queue has changed, and all who can be granted have been. */
    void (*lock_settled)(struct detection *detection, struct lock *lock);
    /* The queue is empty, and is freed next. */
    void (*queue_emptied)(struct detection *detection, struct queue *queue);

    /* Messages from PROBE on. */
    void (*receive)(struct detection *detection, site_id from, const struct message *message);
    /* A resolution has ended. `confirmed`: the edges were a deadlock, and one wait was changed. */
    void (*resolved)(struct detection *detection, const struct finder *finder, bool confirmed);
    void (*timer)(struct detection *detection);
};

/* Whether it finds deadlocks on a real cluster, so that the backstop can stand in for it. */
static inline bool strategy_detects(const struct strategy *strategy)
{
    return strategy->receive && !strategy->orders_grants && !strategy->only_simulated;
}

/* A table with no hooks, which stands in from a disturbance until the next era. */
extern const struct strategy strategy_silent;

/* Detection, as the rooms below it see it. */
struct hooks {
    const struct strategy *strategy;
    struct detection *detection;
    bool is_disturbed; /* set by runtime_disturb, until detection has ended its era */
    bool has_moved;    /* a session's move is among the causes */
    /* Resolution's own hook: the agent's transaction is ending, with ballots still open. */
    void (*drop_ballots)(struct detection *detection, struct agent *agent);
};

#define CALL_HOOK(runtime, hook, ...)                                                              \
    ((runtime)->hooks.strategy->hook                                                               \
         ? (runtime)->hooks.strategy->hook((runtime)->hooks.detection, __VA_ARGS__)                \
         : (void)0)

#endif
