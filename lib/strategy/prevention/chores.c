#include "strategy/prevention/chores.h"

enum {
    STEPS_PER_US = 4,
    CREDIT_US = MILLISECOND_US /* how far the home may run ahead */
};

void chores_add(struct seeker *seeker)
{
    if (!list_linked(&seeker->in_chores))
        list_append(&prevention_of(seeker->detection)->chores, &seeker->in_chores);
}

void chores_refuse(struct seeker *seeker, const char *why)
{
    seeker->step = STEP_REFUSED;
    seeker->refusal = why;
    chores_add(seeker);
}

bool chores_can_afford(const struct detection *detection)
{
    return prevention_of(detection)->steps_paid_us - CREDIT_US <= detection->runtime->time.now_us;
}

void chores_pay(struct detection *detection, size_t steps)
{
    int64_t *paid_us = &prevention_of(detection)->steps_paid_us;
    *paid_us = later(*paid_us, detection->runtime->time.now_us) +
               (int64_t)((steps + STEPS_PER_US - 1) / STEPS_PER_US);
}

void chores_do(struct detection *detection, void (*do_chore)(struct seeker *seeker))
{
    struct prevention *state = prevention_of(detection);
    while (!list_empty(&state->chores) && chores_can_afford(detection)) {
        struct seeker *seeker = LIST_HEAD_ITEM(&state->chores, struct seeker, in_chores);
        list_remove(&seeker->in_chores);
        state->steps = 1;
        do_chore(seeker);
        chores_pay(detection, state->steps);
    }
    if (!list_empty(&state->chores))
        detection_wake_at(detection, state->steps_paid_us - CREDIT_US);
}
