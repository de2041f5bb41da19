#include "inspect/race.h"

#include "net/socket.h"

#include <poll.h>
#include <stdio.h>
#include <time.h>

#define STAGGER_US (200 * MILLISECOND_US)

enum {
    RUNNERS_MAX = 32,
    ADDRESSES_MAX = 4 * SITES_MAX
};

struct runner {
    struct stream stream;
    const char *address;
    bool is_connected;
    int64_t deadline_us;
};

struct race {
    struct tls *tls;
    int64_t timeout_us;
    struct arena names, scratch;
    const char *addresses[ADDRESSES_MAX];
    size_t address_count, addresses_started;
    struct endpoint endpoints[ENDPOINTS_MAX]; /* of the last address started */
    size_t endpoint_count, endpoints_started;
    int64_t next_us;
    struct runner runners[RUNNERS_MAX];
    size_t runner_count;

    int weight; /* of the failure so far; 0 for none */
    enum status failure;
    struct error *error;
};

int64_t race_now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND_US + now.tv_nsec / 1000;
}

static void add_address(struct race *race, const char *address)
{
    for (size_t i = 0; i < race->address_count; i++) {
        if (strcmp(race->addresses[i], address) == 0)
            return;
    }
    if (race->address_count < ADDRESSES_MAX)
        race->addresses[race->address_count++] =
            arena_copy(&race->names, address, strlen(address) + 1);
}

/* A refusal says more than a site that is silent, and that more than a closed port. */
static void note_failure(struct race *race, const struct runner *runner, enum status status,
                         const struct error *cause)
{
    int weight = status != STATUS_UNAVAILABLE ? 3 : runner->is_connected ? 2 : 1;
    race->next_us = 0;
    if (weight <= race->weight)
        return;
    race->weight = weight;
    race->failure = status;
    error_set(race->error, "%s: %s", runner->address, cause->text);
}

static bool can_start(const struct race *race)
{
    return race->runner_count < RUNNERS_MAX && (race->endpoints_started < race->endpoint_count ||
                                                race->addresses_started < race->address_count);
}

static void start_next(struct race *race)
{
    struct error cause;
    if (race->endpoints_started == race->endpoint_count) {
        struct address address;
        const char *text = race->addresses[race->addresses_started++];
        race->endpoints_started = 0;
        race->endpoint_count = address_parse(bytes_of(text), &address, &cause)
                                   ? address_resolve(&address, race->endpoints, &cause)
                                   : 0;
    }
    int fd = race->endpoint_count
                 ? socket_connect(&race->endpoints[race->endpoints_started++], &cause)
                 : -1;
    struct runner runner = {.address = race->addresses[race->addresses_started - 1],
                            .deadline_us = race_now_us() + race->timeout_us};
    if (fd < 0) {
        note_failure(race, &runner, STATUS_UNAVAILABLE, &cause);
        return;
    }
    stream_open(&runner.stream, fd);
    race->runners[race->runner_count++] = runner;
    race->next_us = race_now_us() + STAGGER_US;
}

static bool greet(const struct race *race, struct runner *runner, struct error *error)
{
    struct tls *tls = race->tls;
    if (!socket_connected(runner->stream.fd, error) ||
        (tls && !stream_connect_tls(&runner->stream, tls, NULL, error)))
        return false;
    /* With a client's certificate one may still look, though not act. */
    bool is_client = tls && tls_credential(tls)->role == ROLE_CLIENT;
    struct hello hello = hello_for(is_client ? ROLE_CLIENT : ROLE_ADMIN);
    INVARIANT(encode_hello(&runner->stream.output, &hello));
    runner->is_connected = true;
    return true;
}

static enum status judge(struct race *race, const struct frame *frame, int64_t *lease_us,
                         struct error *error)
{
    struct welcome welcome;
    struct refusal refusal;
    error_set(error, "what answers is not an Unknot site");
    if (frame->type == FRAME_WELCOME &&
        decode_welcome(frame->payload, &race->scratch, &welcome, error)) {
        *lease_us = welcome.lease_us;
        return STATUS_OK;
    }
    if (frame->type != FRAME_REFUSAL ||
        !decode_refusal(frame->payload, &race->scratch, &refusal, error))
        return STATUS_UNAVAILABLE;
    for (size_t i = 0; i < refusal.address_count; i++)
        add_address(race, refusal.addresses[i]);
    *error = refusal.reason;
    return refusal.status;
}

/* For a runner whose socket is ready. OK while it has not failed; a welcome sets `lease_us`. */
static enum status step(struct race *race, struct runner *runner, int64_t *lease_us,
                        struct error *error)
{
    struct frame frame;
    enum stream_result result = STREAM_OK;
    if (runner->is_connected)
        result = stream_read(&runner->stream, error);
    else if (!greet(race, runner, error))
        return STATUS_UNAVAILABLE;
    enum frame_result taken = frame_take(&runner->stream.input, FRAME_TRUSTED_MAX, &frame, error);
    if (taken != FRAME_INCOMPLETE)
        return taken == FRAME_READY ? judge(race, &frame, lease_us, error) : STATUS_UNAVAILABLE;
    if (result == STREAM_OK)
        result = stream_flush(&runner->stream, error);
    if (result == STREAM_OK || result == STREAM_BLOCKED)
        return STATUS_OK;
    return result == STREAM_DENIED ? STATUS_DENIED : STATUS_UNAVAILABLE;
}

/* A hello and a handshake fit in a new socket's buffer, so only connecting waits to write. */
static void await_any(const struct race *race, struct pollfd *sockets)
{
    int64_t until_us = can_start(race) ? race->next_us : NEVER;
    for (size_t i = 0; i < race->runner_count; i++) {
        const struct runner *runner = &race->runners[i];
        sockets[i] = (struct pollfd){runner->stream.fd, runner->is_connected ? POLLIN : POLLOUT, 0};
        until_us = earlier(until_us, runner->deadline_us);
    }
    poll(sockets, race->runner_count,
         (int)(later(until_us - race_now_us(), 0) / MILLISECOND_US) + 1);
}

/* Returns whether there is a winner. */
static bool take_turn(struct race *race, struct winner *winner)
{
    struct pollfd sockets[RUNNERS_MAX];
    await_any(race, sockets);
    for (size_t i = race->runner_count; i-- > 0;) {
        struct runner runner = race->runners[i];
        struct error cause = {"no answer in time"};
        int64_t lease_us = 0;
        enum status status = race_now_us() < runner.deadline_us ? STATUS_OK : STATUS_UNAVAILABLE;
        if (sockets[i].revents)
            status = step(race, &runner, &lease_us, &cause);
        race->runners[i] = runner;
        if (status == STATUS_OK && lease_us == 0)
            continue;
        race->runners[i] = race->runners[--race->runner_count];
        if (status == STATUS_OK) {
            *winner = (struct winner){.stream = runner.stream, .lease_us = lease_us};
            snprintf(winner->address, sizeof winner->address, "%s", runner.address);
            return true;
        }
        note_failure(race, &runner, status, &cause);
        stream_close(&runner.stream);
    }
    return false;
}

enum status race_run(struct address_list servers, struct tls *tls, int64_t timeout_us,
                     struct winner *winner, struct error *error)
{
    struct race race = {.tls = tls, .timeout_us = timeout_us, .error = error};
    for (size_t i = 0; i < servers.count; i++)
        add_address(&race, servers.items[i]);
    bool is_won = false;
    while (!is_won && (can_start(&race) || race.runner_count > 0)) {
        if (can_start(&race) && race_now_us() >= race.next_us)
            start_next(&race);
        else
            is_won = take_turn(&race, winner);
    }
    for (size_t i = 0; i < race.runner_count; i++)
        stream_close(&race.runners[i].stream);
    arena_free(&race.names);
    arena_free(&race.scratch);
    return is_won ? STATUS_OK : race.failure;
}
