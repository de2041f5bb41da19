/*
 * Prevention by declared lists, after Maryanski, with a cycle test for his interaction sets.
 *
 * T reaches U if U has a mark that conflicts with T's declaration, and so on transitively. A key
 * is safe for T if nobody that T reaches has declared it in a conflicting mode. T waits until
 * enough keys are safe, marks them, and then looks again: whoever places the last mark of a cycle
 * sees the rest. Only then are its claims sent, so exclusion never rests on marks.
 *
 * protocol/prevention.h describes the messages. MARK is the paper's REQUEST.
 */
#ifndef STRATEGY_PREVENTION_H
#define STRATEGY_PREVENTION_H

#include "strategy/prevention/marks.h"

void prevention_agent_rebuild(struct detection *detection, struct agent *agent);
void prevention_agent_wait_began(struct detection *detection, struct agent *agent);
void prevention_agent_wait_ended(struct detection *detection, struct agent *agent);
void prevention_agent_unlock(struct detection *detection, struct agent *agent,
                             const struct claim *claim);
void prevention_agent_ended(struct detection *detection, struct agent *agent);
void prevention_agent_receive(struct detection *detection, const struct message *message);

bool prevention_manager_holder_added(struct detection *detection, struct entry *holder);
void prevention_manager_holder_removed(struct detection *detection, struct entry *holder);
void prevention_manager_receive(struct detection *detection, const struct message *message);

#endif
