#include "inspect/inspector.h"

#include "inspect/race.h"
#include "wire/codec.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>

struct inspector {
    struct stream stream;
    bool is_open;
    char address[ADDRESS_SIZE];
    struct tls *tls; /* or NULL */
    int64_t timeout_us;
    /* A site closes a connection that has been silent for a lease. */
    int64_t lease_us, sent_us;
    uint64_t last_id;
};

static bool await_socket(int fd, short events, int64_t deadline_us, struct error *error)
{
    for (int64_t left_us; (left_us = deadline_us - race_now_us()) > 0;) {
        struct pollfd watched = {.fd = fd, .events = events};
        int ready = poll(&watched, 1, (int)(left_us / MILLISECOND_US) + 1);
        if (ready > 0)
            return true;
        if (ready < 0 && errno != EINTR)
            return error_set(error, "%s", strerror(errno));
    }
    return error_set(error, "no answer in time");
}

/* Queues a ping if one is due, and returns when the next is. */
static int64_t keep_alive(struct inspector *inspector)
{
    int64_t now_us = race_now_us(), interval_us = inspector->lease_us / 4;
    if (now_us - inspector->sent_us >= interval_us) {
        INVARIANT(
            encode_request(&inspector->stream.output, &(struct request){.kind = REQUEST_PING}));
        inspector->sent_us = now_us;
    }
    return inspector->sent_us + interval_us;
}

/* Sends what is waiting and reads the next frame. */
static enum status exchange(struct inspector *inspector, int64_t deadline_us, struct frame *frame,
                            struct error *error)
{
    struct stream *stream = &inspector->stream;
    for (enum stream_result result = STREAM_OK;;) {
        enum frame_result taken = frame_take(&stream->input, FRAME_TRUSTED_MAX, frame, error);
        if (taken != FRAME_INCOMPLETE)
            return taken == FRAME_READY ? STATUS_OK : STATUS_UNAVAILABLE;
        int64_t wake_us = earlier(keep_alive(inspector), deadline_us);
        if (result == STREAM_OK)
            result = stream_flush(stream, error);
        if (result != STREAM_OK && result != STREAM_BLOCKED)
            return result == STREAM_DENIED ? STATUS_DENIED : STATUS_UNAVAILABLE;
        short events = result == STREAM_BLOCKED ? POLLIN | POLLOUT : POLLIN;
        if (!await_socket(stream->fd, events, wake_us, error) && wake_us == deadline_us)
            return STATUS_UNAVAILABLE;
        result = stream_read(stream, error);
    }
}

/* Skips other frames, such as the welcome that follows a change of view. */
static enum status await_answer(struct inspector *inspector, int64_t deadline_us,
                                struct frame *frame, struct error *error)
{
    enum status status;
    do {
        status = exchange(inspector, deadline_us, frame, error);
    } while (status == STATUS_OK && frame->type != FRAME_ANSWER && frame->type != FRAME_REFUSAL);
    if (status != STATUS_OK || frame->type == FRAME_ANSWER)
        return status;

    struct arena arena = {0};
    struct refusal refusal;
    status = STATUS_UNAVAILABLE;
    if (decode_refusal(frame->payload, &arena, &refusal, error)) {
        *error = refusal.reason;
        status = refusal.status;
    }
    arena_free(&arena);
    return status;
}

static void hang_up(struct inspector *inspector)
{
    if (inspector->is_open)
        stream_close(&inspector->stream);
    inspector->is_open = false;
}

static enum status connect_to(struct inspector *inspector, struct address_list servers,
                              struct error *error)
{
    struct winner winner;
    hang_up(inspector);
    enum status status = race_run(servers, inspector->tls, inspector->timeout_us, &winner, error);
    if (status != STATUS_OK)
        return status;
    inspector->stream = winner.stream;
    inspector->is_open = true;
    inspector->lease_us = winner.lease_us;
    inspector->sent_us = race_now_us();
    memcpy(inspector->address, winner.address, sizeof inspector->address);
    return STATUS_OK;
}

enum status inspector_open(const char *servers, int64_t timeout_us, struct inspector **inspector,
                           struct error *error)
{
    *inspector = NULL;
    const char *folder = getenv(TLS_ENVIRONMENT);
    struct tls *tls = NULL;
    if (folder && *folder && !(tls = tls_open(folder, ROLE_ADMIN, NULL, error)))
        return STATUS_DENIED;

    struct inspector *opened = calloc(1, sizeof *opened);
    INVARIANT(opened);
    opened->tls = tls;
    opened->timeout_us = earlier(timeout_us, QUERY_TIMEOUT_MAX_MS * MILLISECOND_US);
    struct arena arena = {0};
    struct address_list list;
    enum status status = STATUS_INVALID;
    if (address_split(servers, &arena, &list, error))
        status = connect_to(opened, list, error);
    arena_free(&arena);
    if (status == STATUS_OK)
        *inspector = opened;
    else
        inspector_close(opened);
    return status;
}

void inspector_close(struct inspector *inspector)
{
    if (!inspector)
        return;
    hang_up(inspector);
    if (inspector->tls)
        tls_close(inspector->tls);
    free(inspector);
}

static bool claims_are_whole(Inspect__Claim *const *claims, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!claims[i]->party)
            return false;
    }
    return true;
}

static bool report_is_whole(const Inspect__Report *report)
{
    for (size_t i = 0; i < report->n_locks; i++) {
        const Inspect__Lock *lock = report->locks[i];
        if (!claims_are_whole(lock->holders, lock->n_holders) ||
            !claims_are_whole(lock->waiters, lock->n_waiters))
            return false;
    }
    for (size_t i = 0; i < report->n_deadlocks; i++) {
        const Inspect__Deadlock *deadlock = report->deadlocks[i];
        for (size_t j = 0; j < deadlock->n_cycle; j++) {
            if (!deadlock->cycle[j]->party)
                return false;
        }
        if (deadlock->n_cycle == 0)
            return false;
    }
    return true;
}

static bool check_answer(const Inspect__Answer *answer, uint64_t id, struct error *error)
{
    bool is_sound = answer->id == id && (answer->error[0] || answer->n_reports > 0);
    for (size_t i = 0; i < answer->n_reports; i++)
        is_sound = is_sound && report_is_whole(answer->reports[i]);
    return is_sound || error_set(error, "the answer makes no sense");
}

static enum status converse(struct inspector *inspector, Inspect__Query query, struct arena *arena,
                            Inspect__Answer **answer, struct error *error)
{
    query.id = ++inspector->last_id;
    query.timeout_ms = (uint32_t)later(inspector->timeout_us / MILLISECOND_US, 1);
    INVARIANT(frame_pack(&inspector->stream.output, FRAME_QUERY, &query.base));
    inspector->sent_us = race_now_us();

    /* The site may spend one timeout on its peers before its own begins. */
    int64_t deadline_us = inspector->sent_us + 2 * inspector->timeout_us;
    struct frame frame;
    enum status status = await_answer(inspector, deadline_us, &frame, error);
    if (status != STATUS_OK)
        return status;
    *answer = frame_unpack(frame.payload, &inspect__answer__descriptor, arena, error);
    return *answer && check_answer(*answer, query.id, error) ? STATUS_OK : STATUS_UNAVAILABLE;
}

enum status inspector_ask(struct inspector *inspector, const Inspect__Query *query,
                          struct arena *arena, Inspect__Answer **answer, struct error *error)
{
    /* The caller may have been away for long, as when its output goes to a pager. */
    bool is_fresh =
        inspector->is_open && race_now_us() - inspector->sent_us < inspector->lease_us / 2;
    struct address_list again = {&(const char *){inspector->address}, 1};
    enum status status = is_fresh ? STATUS_OK : connect_to(inspector, again, error);
    if (status != STATUS_OK)
        return status;
    status = converse(inspector, *query, arena, answer, error);
    if (status != STATUS_OK) {
        hang_up(inspector);
        error_wrap(error, "%s", inspector->address);
        return status;
    }
    if (!(*answer)->error[0])
        return STATUS_OK;
    error_set(error, "%s", (*answer)->error);
    return (*answer)->denied ? STATUS_DENIED : STATUS_INVALID;
}
