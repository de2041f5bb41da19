/* A seeker's state, and what it tells the owners. See seeker.h for the order of things. */
#ifndef STRATEGY_MARKING_H
#define STRATEGY_MARKING_H

#include "strategy/prevention/look.h"

enum step {
    STEP_IDLE,      /* it has no wait, or the wait's claims have been admitted */
    STEP_STARTING,  /* its wait has yet to be taken up */
    STEP_ENROLLING, /* each of these three waits for POSITIVEs */
    STEP_IN_LOBBY,
    STEP_MARKING_EARLY,
    STEP_LOOKING,
    STEP_REFUSED, /* its wait is about to be answered `limit` */
};

/* An agent's state, from its first wait in an era to the end of its transaction. */
struct seeker {
    struct detection *detection;
    struct agent *agent;
    struct declaration *own; /* NULL until it is first needed */
    bool is_unstated;        /* it has marks from an earlier era, which the owners have forgotten */
    bool is_enrolled;        /* ENROL has been sent */
    bool is_enrolling;       /* and not every owner has taken it yet */
    struct list in_chores;

    enum step step;
    size_t positives_due;
    struct ledger marked; /* claims with tentative marks */
    bool is_last;         /* the wait is for all that is left of the list */
    bool is_safe;         /* so far, by the owners' word */
    bool has_been_in_lobby;
    bool was_turned_down;  /* by some POSITIVE of this round */
    uint64_t taken_serial; /* of the claims that were, the one whose lobby to wait in */
    const char *refusal;   /* in STEP_REFUSED */
    struct look *look;     /* in STEP_LOOKING */
    struct list in_early_marks;
    int64_t early_until_us;
};

/* Tells the owners again of the claims that the agent had before this era. */
void marking_restate(struct seeker *seeker);

/* Each adds to `positives_due`. */
void marking_enrol(struct seeker *seeker);
void marking_mark_early(struct seeker *seeker, struct claim *claim, bool may_wait);
/* Marks as many of the claims that the look finds safe as the wait needs. */
void marking_mark_safe(struct seeker *seeker);

void marking_retract(struct seeker *seeker);
void marking_unmark(struct seeker *seeker);
/* Ends any look, and leaves the seeker idle. */
void marking_stop(struct seeker *seeker);
/* Makes the marks firm, admits their claims, and stops. */
void marking_admit(struct seeker *seeker);

/* LOCK or UNLOCK. `list` may be NULL if the owner has it, or needs none. */
void marking_send(struct detection *detection, enum message_kind kind, const struct agent *agent,
                  const struct claim *claim, const struct declaration *list);

/* The agent's only waiting claim, or NULL if it has several. */
struct claim *marking_only_claim(const struct agent *agent);

#endif
