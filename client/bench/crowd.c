#include "bench/crowd.h"

#include "bench/target.h"
#include "protocol/address.h"

#include <poll.h>
#include <stdlib.h>
#include <unknot.h>

#define STANDING_NS INT64_C(300000000)
#define NO_KEY SIZE_MAX

enum {
    STUCK_MS = 60000,
    SLOTS = 100
};

/* What one member does: it takes a key, and once all have theirs it asks for another. */
struct part {
    size_t held;
    unknot_mode held_mode;
    size_t wanted;
    bool is_last; /* it acts only after the others have stood waiting */
};

struct bench_crowd {
    const struct plan *plan;
    uint64_t first_key;
    unknot_connection **connections;
    struct pollfd *descriptors;
    size_t connection_count;
    size_t due;
    struct error failure;
    unknot_session *members[];
};

const char *bench_crowd_name(size_t shape)
{
    static const char *const names[CROWD_COUNT] = {"queue", "upgraders", "writers",  "chain",
                                                   "ring",  "tree",      "semaphore"};
    return shape < CROWD_COUNT ? names[shape] : NULL;
}

/* Key 0 is the hot one. Member i outranks member i + 1, which is the costly order for probes. */
static struct part part_of(const struct plan *plan, size_t member)
{
    size_t last = plan->crowd_size - 1, own = member + 1;
    switch (plan->crowd) {
    case CROWD_QUEUE:
        return member == last ? (struct part){0, UNKNOT_EXCLUSIVE, NO_KEY, true}
                              : (struct part){own, UNKNOT_EXCLUSIVE, 0, false};
    case CROWD_UPGRADERS:
        return (struct part){0, UNKNOT_SHARED, 0, false};
    case CROWD_WRITERS:
        return member > last / 2 ? (struct part){0, UNKNOT_SHARED, NO_KEY, true}
                                 : (struct part){own, UNKNOT_EXCLUSIVE, 0, false};
    case CROWD_TREE:
        return member > last / 2 ? (struct part){0, UNKNOT_INTENT_EXCLUSIVE, NO_KEY, true}
                                 : (struct part){own, UNKNOT_EXCLUSIVE, 0, false};
    case CROWD_SEMAPHORE:
        return last - member < SLOTS ? (struct part){0, UNKNOT_EXCLUSIVE, NO_KEY, true}
                                     : (struct part){own, UNKNOT_EXCLUSIVE, 0, false};
    default:
        if (member < last)
            return (struct part){own, UNKNOT_EXCLUSIVE, own + 1, false};
        return (struct part){own, UNKNOT_EXCLUSIVE, plan->crowd == CROWD_RING ? 1 : NO_KEY, true};
    }
}

static void on_answer(void *context, unknot_session *session, unknot_status status,
                      const uint64_t *tokens)
{
    (void)tokens;
    struct bench_crowd *crowd = context;
    crowd->due--;
    if (status != UNKNOT_OK && status != UNKNOT_DEADLOCK && !crowd->failure.text[0])
        error_set(&crowd->failure, "a member of the crowd: %s: %s", unknot_status_name(status),
                  unknot_error(session));
}

static void expect(struct bench_crowd *crowd, unknot_session *session, unknot_status submitted)
{
    crowd->due++;
    if (submitted != UNKNOT_OK)
        on_answer(crowd, session, submitted, NULL);
}

static void ask(struct bench_crowd *crowd, unknot_session *session, size_t key, unknot_mode mode)
{
    char text[KEY_TEXT_SIZE];
    key_format(crowd->first_key + key, text);
    unknot_terms terms = UNKNOT_TERMS_INIT;
    terms.mode = mode;
    if (crowd->plan->crowd == CROWD_SEMAPHORE && key == 0) {
        terms.kind = UNKNOT_SEMAPHORE;
        terms.limit = SLOTS;
    }
    expect(crowd, session,
           unknot_submit_lock_with(session, &(const char *){text}, 1, &terms, STUCK_MS, on_answer,
                                   crowd));
}

/* Until every request is answered, or until `until_ns`. */
static void pump(struct bench_crowd *crowd, int64_t until_ns)
{
    while (crowd->due > 0 && bench_now_ns() < until_ns) {
        poll(crowd->descriptors, crowd->connection_count, 10);
        for (size_t i = 0; i < crowd->connection_count; i++)
            unknot_connection_process(crowd->connections[i]);
    }
}

static void act(struct bench_crowd *crowd, bool is_last)
{
    for (size_t i = 0; i < crowd->plan->crowd_size; i++) {
        struct part part = part_of(crowd->plan, i);
        unknot_session *session = crowd->members[i];
        if (part.is_last != is_last)
            continue;
        if (part.wanted != NO_KEY)
            ask(crowd, session, part.wanted, UNKNOT_EXCLUSIVE);
        expect(crowd, session, unknot_submit_rollback(session, on_answer, crowd));
    }
}

bool bench_crowd_gather(struct bench_crowd *crowd, struct error *error)
{
    for (size_t i = 0; i < crowd->plan->crowd_size; i++) {
        struct part part = part_of(crowd->plan, i);
        unknot_session *session = crowd->members[i];
        expect(crowd, session,
               unknot_submit_begin_priority(session, -(int32_t)i, on_answer, crowd));
        ask(crowd, session, part.held, part.held_mode);
    }
    pump(crowd, NEVER);
    act(crowd, false);
    pump(crowd, bench_now_ns() + STANDING_NS);
    act(crowd, true);
    pump(crowd, NEVER);
    return !crowd->failure.text[0] || error_set(error, "%s", crowd->failure.text);
}

static bool connect_all(struct bench_crowd *crowd, const struct address_list *homes,
                        struct error *error)
{
    crowd->connections = bench_alloc(homes->count, sizeof(unknot_connection *));
    crowd->descriptors = bench_alloc(homes->count, sizeof *crowd->descriptors);
    crowd->connection_count = homes->count;
    for (size_t i = 0; i < homes->count; i++) {
        if (unknot_connection_open(homes->items[i], NULL, &crowd->connections[i]) != UNKNOT_OK)
            return error_set(error, "%s", unknot_connection_error(crowd->connections[i]));
        crowd->descriptors[i] =
            (struct pollfd){.fd = unknot_connection_fd(crowd->connections[i]), .events = POLLIN};
    }
    for (size_t i = 0, home = 0; i < crowd->plan->crowd_size; i++) {
        if (unknot_session_open(crowd->connections[home], &crowd->members[i]) != UNKNOT_OK)
            return error_set(error, "cannot open a session");
        home = home + 1 < homes->count ? home + 1 : 0;
    }
    return true;
}

struct bench_crowd *bench_crowd_open(const struct plan *plan, uint64_t first_key,
                                     struct error *error)
{
    struct arena arena = {0};
    struct address_list homes;
    struct bench_crowd *crowd =
        bench_alloc(1, sizeof *crowd + plan->crowd_size * sizeof(unknot_session *));
    crowd->plan = plan;
    crowd->first_key = first_key;
    if (!address_split(plan->address, &arena, &homes, error) ||
        !connect_all(crowd, &homes, error)) {
        bench_crowd_close(crowd);
        crowd = NULL;
    }
    arena_free(&arena);
    return crowd;
}

void bench_crowd_close(struct bench_crowd *crowd)
{
    for (size_t i = 0; i < crowd->connection_count; i++)
        unknot_connection_close(crowd->connections[i]);
    free(crowd->connections);
    free(crowd->descriptors);
    free(crowd);
}
