#include "system/resolver.h"

#include "system/host.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#define LOOKUP_INTERVAL_US SECOND_US

/* Shared with a detached thread. Whichever of the two is the second to finish frees it. */
struct lookup {
    atomic_bool one_has_finished;
    struct address address;
    struct endpoint endpoints[ENDPOINTS_MAX];
    size_t count;
    struct error error;
};

static void finish(struct lookup *lookup)
{
    if (atomic_exchange(&lookup->one_has_finished, true))
        free(lookup);
}

static void *look_up(void *argument)
{
    struct lookup *lookup = argument;
    lookup->count = address_resolve(&lookup->address, lookup->endpoints, &lookup->error);
    finish(lookup);
    return NULL;
}

static void start_lookup(struct resolver *resolver)
{
    resolver->asked_us = host_now().now_us;
    struct lookup *lookup = calloc(1, sizeof *lookup);
    if (!lookup)
        return;
    lookup->address = resolver->address;
    pthread_t thread;
    if (pthread_create(&thread, NULL, look_up, lookup) != 0) {
        free(lookup);
        return;
    }
    pthread_detach(thread);
    resolver->lookup = lookup;
}

static void collect_lookup(struct resolver *resolver)
{
    const struct lookup *lookup = resolver->lookup;
    if (!lookup || !atomic_load(&lookup->one_has_finished))
        return;
    resolver->failure = lookup->error;
    if (lookup->count > 0) {
        memcpy(resolver->endpoints, lookup->endpoints, sizeof resolver->endpoints);
        resolver->count = lookup->count;
    }
    resolver_close(resolver);
}

void resolver_open(struct resolver *resolver, const char *address)
{
    *resolver = (struct resolver){.asked_us = NEVER};
    if (!address_parse(bytes_of(address), &resolver->address, &resolver->failure))
        return;
    if (address_needs_lookup(&resolver->address)) {
        error_set(&resolver->failure, "its name has not been looked up yet");
        start_lookup(resolver);
    } else {
        resolver->count =
            address_resolve(&resolver->address, resolver->endpoints, &resolver->failure);
    }
}

void resolver_close(struct resolver *resolver)
{
    if (resolver->lookup)
        finish(resolver->lookup);
    resolver->lookup = NULL;
}

const struct endpoint *resolver_next(struct resolver *resolver, struct error *error)
{
    collect_lookup(resolver);
    if (!resolver->lookup && host_now().now_us - resolver->asked_us >= LOOKUP_INTERVAL_US)
        start_lookup(resolver);
    if (resolver->count > 0)
        return &resolver->endpoints[resolver->next++ % resolver->count];
    *error = resolver->failure;
    return NULL;
}
