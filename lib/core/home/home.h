/*
 * The room that serves this site's clients: their sessions, the agents of their transactions, and
 * the promises made to them. It reaches owners only by messages, also the owner at this same site.
 */
#ifndef HOME_HOME_H
#define HOME_HOME_H

#include "base/table.h"
#include "cluster/cluster.h"
#include "home/pacing.h"

/* The work that restate.c has in hand. */
struct restating {
    struct list small, large; /* agents; those that take one slice never wait for the others */
    struct timer timer;
    size_t sent[SITES_MAX];         /* messages to each owner since the last full slice */
    size_t slices_ahead[SITES_MAX]; /* that it is not known to have dealt with */
};

/* Lost transactions that the log has yet to tell of. They tend to come in crowds. */
struct losses {
    uint64_t count;
    struct error last;
    struct timer timer;
};

/* RESUMEs that wait to be taken together; see resume.h. */
struct postponed {
    struct list sessions;
    struct arena arena; /* their requests */
    int64_t taken_us;   /* when the last batch began */
    struct timer timer;
};

struct home {
    struct runtime *runtime;
    struct cluster *cluster;

    struct table sessions; /* by id; a session may be here in several epochs */
    struct list agents;    /* of the open transactions */
    struct list enquiries; /* unanswered WHOs */
    int64_t last_start_us;
    uint64_t last_serial; /* of any ended agent: an answer on its way must not fit a later claim */

    struct restating restating;
    struct site_limits highest_limits; /* of this run. What they let in may always resume */
    struct pacing pacing;
    struct losses losses;
    struct postponed postponed;

    struct list notices; /* the MOVEDs of the last lease, oldest first */
    size_t notice_count;
    struct timer notices_expiry;

    struct list remains; /* claims of ended transactions, freed a slice at a time */
    struct timer chores;
};

struct agent;
struct session;

void home_init(struct home *home, struct cluster *cluster);

/* These two visit every epoch of a session that is here, in no order, and end with NULL. */
struct session *home_first_epoch(const struct home *home, uint64_t session_id);
struct session *home_next_epoch(const struct session *session);

/* The session whose latest transaction, open or not, is `txn` in that very epoch; or NULL. */
struct session *home_find_session(const struct home *home, const struct txn *txn);
/* The same, but only while the transaction is open. */
struct agent *home_find_agent(const struct home *home, const struct txn *txn);

/* NULL, or which invariant of README.md is broken. Call it between events; it looks at all. */
const char *home_check(const struct home *home);

#endif
