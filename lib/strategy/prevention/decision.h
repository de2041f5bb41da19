/* The last step of seeker.h: what a seeker makes of its look. */
#ifndef STRATEGY_DECISION_H
#define STRATEGY_DECISION_H

#include "strategy/prevention/chores.h"

/* The seeker may have early marks, but must expect no POSITIVE. The look begins as a chore. */
void decision_begin(struct seeker *seeker);
/* That chore, and each later one. It may admit the wait, or end it. */
void decision_go_on(struct seeker *seeker);

/* From the timer: takes back the early marks whose look is taking too long. */
void decisions_drop_overdue_marks(struct detection *detection);

#endif
