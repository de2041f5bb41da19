#include "strategy/prevention/muster.h"

#include "strategy/prevention/marks.h"

void muster_start(struct detection *detection)
{
    struct prevention *state = prevention_of(detection);
    const struct view *view = detection->cluster->view;
    for (site_id site = 0; site < view->count; site++)
        state->muster.member_count += view_has(view, site);
    /* By then every agent has been rebuilt, and counts as unstated until the timer gets to it. */
    detection_wake_at(detection, 0);
}

static void tell_members(struct detection *detection, bool is_clear)
{
    const struct view *view = detection->cluster->view;
    struct message message = {.kind = MESSAGE_MUSTER, .muster = {view->number, is_clear}};
    for (site_id site = 0; site < view->count; site++) {
        if (view_has(view, site))
            detection_send(detection, site, &message);
    }
}

/* Under another view the sender may know of other homes. A new era follows when we agree again. */
void muster_receive(struct detection *detection, site_id from, const struct muster_message *message)
{
    struct muster *muster = &prevention_of(detection)->muster;
    const struct view *view = detection->cluster->view;
    bool *has_said = message->is_clear ? &muster->clear[from] : &muster->stated[from];
    if (message->view_number != view->number || !view_has(view, from) || *has_said)
        return;
    *has_said = true;
    if (message->is_clear) {
        muster->clear_count++;
    } else if (++muster->stated_count == muster->member_count) {
        muster->is_counting = true;
        detection_wake_at(detection, 0);
    }
}

struct count {
    struct detection *detection;
    bool has_met_stranger;
};

static void count_tenant(struct table_node *node, void *context)
{
    struct count *count = context;
    const struct tenant *tenant = CONTAINER_OF(node, struct tenant, node);
    if (tenant->entries.count + tenant->unstated.count > 0 &&
        !declaration_find(count->detection, &tenant->txn))
        count->has_met_stranger = true;
}

/* A tenant that comes later has enrolled first. One that is in the way is looked at again. */
static void count_slice(struct detection *detection, struct muster *muster)
{
    const struct runtime *runtime = detection->runtime;
    struct count count = {detection, detection->cluster->grace.active};
    for (size_t i = 0; i < SLICE && !count.has_met_stranger && muster->is_counting; i++) {
        uint64_t next =
            table_scan(&detection->owner->tenants, muster->cursor, count_tenant, &count);
        if (!count.has_met_stranger) {
            muster->cursor = next;
            muster->is_counting = next != 0;
        }
    }
    if (count.has_met_stranger)
        muster->resume_us = runtime->time.now_us + runtime->config.lease_us / 50;
    if (!muster->is_counting)
        tell_members(detection, true);
}

void muster_go_on(struct detection *detection)
{
    struct prevention *state = prevention_of(detection);
    struct muster *muster = &state->muster;
    if (!muster->has_stated && state->unstated_count == 0 && !state->only_looks) {
        muster->has_stated = true;
        tell_members(detection, false);
    }
    if (muster->is_counting && detection->runtime->time.now_us >= muster->resume_us)
        count_slice(detection, muster);
    if (muster->is_counting)
        detection_wake_at(detection, muster->resume_us);
}

bool muster_is_complete(const struct detection *detection)
{
    const struct muster *muster = &prevention_of(detection)->muster;
    return (muster->member_count > 0 && muster->clear_count == muster->member_count) ||
           !runtime_follows(detection->runtime, "muster");
}
