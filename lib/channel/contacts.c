/* The addresses that a channel knows, and which of them to dial next. */
#include "channel/internal.h"

#include <stdio.h>

enum {
    CONTACTS_MAX = 4 * SITES_MAX,
    REST_DOUBLINGS_MAX = 6,
    PAUSE_DOUBLINGS_MAX = 3
};

#define RACE_PAUSE_MAX_US (100 * MILLISECOND_US)

struct contact *contacts_add(struct channel *channel, const char *address)
{
    size_t count = 0;
    LIST_EACH(struct contact, contact, &channel->contacts, in_list) {
        if (strcmp(contact->address, address) == 0)
            return contact;
        count++;
    }
    struct contact *contact =
        count < CONTACTS_MAX ? pool_try_alloc(&channel->pool, sizeof *contact) : NULL;
    if (contact) {
        snprintf(contact->address, sizeof contact->address, "%s", address);
        list_append(&channel->contacts, &contact->in_list);
    }
    return contact;
}

static bool is_among(const char *address, const char *const *addresses, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (strcmp(addresses[i], address) == 0)
            return true;
    }
    return false;
}

void contacts_forget_others(struct channel *channel, const char *const *addresses, size_t count)
{
    LIST_EACH_SAFE(struct contact, contact, &channel->contacts, in_list) {
        if (!contact->is_given && !contact->line && !is_among(contact->address, addresses, count)) {
            list_remove(&contact->in_list);
            pool_free(&channel->pool, contact, sizeof *contact);
        }
    }
}

void contacts_learn(struct channel *channel, const char *const *addresses, size_t count)
{
    /* From a random place, so that a lost home's clients spread over the others. */
    for (size_t i = 0; i < count; i++)
        contacts_add(channel, addresses[(i + channel->config.seed / 1024) % count]);
}

int64_t contact_due_us(const struct channel *channel, const struct contact *contact)
{
    if (contact->line || (contact->is_tried && channel->state == CHANNEL_STARTING))
        return NEVER;
    if (contact->failed_us == 0)
        return 0;
    /* A closed port is tried again soon, but handshakes could keep a busy site from recovering.
     * The first few are free: a site that restarts cleanly refuses as it stops and as it starts. */
    int64_t doublings = earlier(later((int64_t)contact->costly / 2 - 1, 0), PAUSE_DOUBLINGS_MAX);
    return contact->failed_us + 1 +
           (earlier(channel->welcome.lease_us / 50, RACE_PAUSE_MAX_US) << doublings);
}

static struct contact *longest_without_failure(const struct channel *channel, bool is_given,
                                               int64_t now_us)
{
    struct contact *best = NULL;
    LIST_EACH(struct contact, contact, &channel->contacts, in_list) {
        if (contact->is_given == is_given && contact_due_us(channel, contact) <= now_us &&
            (!best || contact->failed_us < best->failed_us))
            best = contact;
    }
    return best;
}

/*
 * The user's addresses go first, and then get every other turn. They may be the only ones that
 * work from here, as behind a load balancer, and the learned ones could use up the lease.
 */
struct contact *contacts_next_to_race(struct channel *channel, int64_t now_us)
{
    struct contact *given = longest_without_failure(channel, true, now_us);
    struct contact *learned = longest_without_failure(channel, false, now_us);
    if (given && (!learned || !given->is_tried || !channel->has_raced_given))
        return given;
    return learned;
}

static bool is_advertised(const struct view *view, const char *address)
{
    for (site_id site = 0; site < view->count; site++) {
        if (strcmp(view->members[site].address, address) == 0)
            return true;
    }
    return false;
}

/*
 * How likely a contact is to be the right way to the owner; 0 if it is none. What the user gave
 * comes first. If that is not the site's own address, only dialling it tells where it leads.
 */
static int promise_of(const struct channel *channel, const struct contact *contact,
                      const struct member *owner)
{
    if (strcmp(contact->address, owner->address) == 0 || strcmp(contact->site, owner->name) == 0)
        return contact->is_given ? 3 : 1;
    if (*contact->site || !contact->is_given || is_advertised(channel->view, contact->address))
        return 0;
    return 2;
}

/* One that keeps failing is left alone for longer and longer, from a tenth of a lease to six. */
static bool is_resting(const struct channel *channel, const struct contact *contact, int64_t now_us)
{
    int64_t rest_us = channel->welcome.lease_us / 20
                      << earlier(contact->failures, REST_DOUBLINGS_MAX + 1);
    return contact->failures > 0 && now_us - contact->failed_us < rest_us;
}

struct contact *contacts_way_to(struct channel *channel, const struct member *owner, int64_t now_us)
{
    struct contact *best = NULL;
    int best_promise = 0;
    LIST_EACH(struct contact, contact, &channel->contacts, in_list) {
        int promise =
            is_resting(channel, contact, now_us) ? 0 : promise_of(channel, contact, owner);
        if (promise > best_promise) {
            best = contact;
            best_promise = promise;
        }
    }
    return best && !best->line ? best : NULL;
}
