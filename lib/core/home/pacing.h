/*
 * Pacing keeps a crowd from thrashing. Past a point, more transactions mean fewer commits, because
 * those that wait hold locks (Moenkeberg and Weikum, "Conflict-driven Load Control for the
 * Avoidance of Data-Contention Thrashing", 1991). So a home lets only a window of contending
 * transactions in at once. Victims narrow the window, and commits widen it.
 *
 * A session is contended if it has lately been a victim, or waited while it held a lock. Only the
 * first request of such a session's transaction is ever held back. It holds nothing then, so it is
 * on no cycle that we could see. It may be on one that we cannot, such as a program that waits for
 * it, and therefore every delay is bounded.
 */
#ifndef HOME_PACING_H
#define HOME_PACING_H

#include "base/list.h"
#include "base/timers.h"
#include "protocol/client.h"

struct home;
struct session;

enum pace_state {
    PACE_OUTSIDE,   /* the transaction, if there is one, has had nothing to do with contention */
    PACE_HELD_BACK, /* its wait is open, but its claims are not sent before its turn */
    PACE_INSIDE,    /* it takes a place in the window until it ends */
    PACE_BLOCKED,   /* the same, and it is in a queue while it holds a lock */
};

/* A session's part. */
struct pace {
    enum pace_state state;
    bool is_retry; /* the transaction has kept a victim's rank, and goes before the others */
    int64_t contended_until_us; /* on the client's clock, so that it means the same at every home */
    int64_t since_us;           /* when it was held back, or came inside */
    struct list in_list;        /* those that are held back */
    struct timer patience;
};

/* A home's part. */
struct pacing {
    double window; /* 0 while there has been no need for one */
    size_t inside, blocked, held_back;
    struct list retries, newcomers; /* held back, in order of arrival */
    int64_t usual_stay_us;          /* of those that commit, smoothed */
    int64_t progress_us;            /* when one last left, or the first was held back */
    struct timer stall, turn;
};

void pacing_init(struct home *home);
/* The session is new at this home. */
void pacing_on_open(struct session *session, const struct request *request);

/*
 * The transaction has opened its first wait, and it is no try. If this holds it back, it also
 * sends its claims when its turn comes. `timeout_us` is negative for none.
 */
void pacing_on_first_wait(struct home *home, struct session *session, int64_t timeout_us);

/* A claim of the wait has been queued. */
void pacing_on_queued(struct home *home, struct session *session);
/* Call it before the wait of a victim is closed. */
void pacing_on_victim(struct home *home, struct session *session);
void pacing_on_wait_closed(struct home *home, struct session *session);
/* Call it while the session's state still says how the transaction has fared. */
void pacing_on_end(struct home *home, struct session *session);

#endif
