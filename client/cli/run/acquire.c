#include "run/acquire.h"

#include "clock.h"
#include "locking.h"

#include <stdlib.h>

/* Whatever -w says, a site gets this long to answer, and a free key this long to be granted. */
#define CONNECT_MIN_MS 1000
#define GRANT_MIN_MS 250
/* The library's default. A longer -w is for the holder of a key, not for a mistyped address. */
#define CONNECT_MAX_MS 3000
/* How far past -w a request that has no timeout of its own is waited for. */
#define OVERTIME_US SECOND_US
#define OUTAGE_PAUSE_US (100 * MILLISECOND_US)

struct attempt {
    struct holder *holder;
    const struct call *call;
    int64_t wait_ms;  /* as the flags give it */
    int64_t until_us; /* when that is over; NEVER without -w */
    bool is_in_outage;
};

static int64_t time_left_ms(const struct attempt *attempt)
{
    if (attempt->until_us == NEVER)
        return attempt->wait_ms;
    int64_t left_ms = (attempt->until_us - steady_now_us() + MILLISECOND_US - 1) / MILLISECOND_US;
    return later(left_ms, earlier(attempt->wait_ms, GRANT_MIN_MS));
}

static unknot_status await_errand(const struct attempt *attempt, unknot_status submitted)
{
    int64_t until_us = later(attempt->until_us, steady_now_us());
    return holder_await(attempt->holder, submitted,
                        until_us == NEVER ? NEVER : until_us + OVERTIME_US);
}

/* Without its tie, as under `prevention`, an inner run still asks for its keys. */
static unknot_status take_tie(const struct attempt *attempt)
{
    struct holder *holder = attempt->holder;
    struct inner *inner = &holder->inner;
    unknot_status status =
        await_errand(attempt, unknot_submit_begin_priority(holder->session, inner->priority,
                                                           holder_note_answer, holder));
    if (status != UNKNOT_OK)
        return status;
    inner_name_tie(inner, holder->job->keys[0]);
    status = holder_await(holder,
                          unknot_submit_lock(holder->session, inner->tie, UNKNOT_EXCLUSIVE,
                                             time_left_ms(attempt), holder_note_answer, holder),
                          NEVER);
    if (status != UNKNOT_OK)
        inner->tie[0] = '\0';
    if (attempt->wait_ms != 0)
        inner_tell(inner, NOTICE_WAITING);
    return status == UNKNOT_INVALID || status == UNKNOT_LIMIT ? UNKNOT_OK : status;
}

static void note_grant(void *context, unknot_session *session, unknot_status status,
                       const uint64_t *tokens)
{
    struct holder *holder = context;
    holder_note_answer(holder, session, status, tokens);
    if (status != UNKNOT_OK)
        return;
    memcpy(holder->tokens, tokens, holder->job->key_count * sizeof *tokens);
    holder->slot = unknot_slot(session);
    holder->granted_us = steady_now_us();
}

static unknot_status lock_keys(const struct attempt *attempt)
{
    struct holder *holder = attempt->holder;
    const struct job *job = holder->job;
    return holder_await(holder,
                        unknot_submit_lock_with(holder->session, job->keys, job->key_count,
                                                &job->terms, time_left_ms(attempt), note_grant,
                                                holder),
                        NEVER);
}

static unknot_status declare_keys(const struct attempt *attempt)
{
    struct holder *holder = attempt->holder;
    const struct job *job = holder->job;
    return await_errand(attempt,
                        unknot_submit_declare_with(holder->session, job->keys, job->key_count,
                                                   &job->terms, holder_note_answer, holder));
}

/* A grant may come with so little of its lease left that the command would be stopped at once. */
static unknot_status await_renewal(struct holder *holder)
{
    struct pact *pact = holder->job->pact;
    pact->lease_us = unknot_lease_ms(holder->session) * MILLISECOND_US;
    while (holder_publish_deadline(holder)) {
        if (pact->deadline_us - steady_now_us() >= pact->lease_us / 4)
            return UNKNOT_OK;
        if (!holder_serve(holder, pact->lease_us / 50))
            return UNKNOT_CANCELLED;
    }
    unknot_check(holder->session);
    holder_note_answer(holder, holder->session, UNKNOT_LOST, NULL);
    return UNKNOT_LOST;
}

static unknot_status ask(const struct attempt *attempt)
{
    unknot_status status = inner_is_nested(&attempt->holder->inner) ? take_tie(attempt) : UNKNOT_OK;
    if (status != UNKNOT_OK)
        return status;
    status = lock_keys(attempt);
    /* `prevention` refuses undeclared keys. Declaring first would cost the others a round trip. */
    bool can_declare = attempt->holder->job->terms.kind != UNKNOT_SEMAPHORE;
    if (status == UNKNOT_INVALID && can_declare && (status = declare_keys(attempt)) == UNKNOT_OK)
        status = lock_keys(attempt);
    return status == UNKNOT_OK ? await_renewal(attempt->holder) : status;
}

static bool must_give_up(struct holder *holder)
{
    struct inner *inner = &holder->inner;
    if (!inner_is_on_cycle(inner, holder->session))
        return false;
    text_clear(&holder->why);
    inner_describe_cycle(holder->session, &holder->why);
    inner_tell(inner, NOTICE_VICTIM);
    while (inner_is_nested(inner) && !inner->verdict && holder_serve(holder, NEVER))
        continue;
    return inner->verdict == NOTICE_GIVE_UP;
}

/* Whether the error has the words of its own: not in a quoted key, nor in a holder's name. */
static bool says(const char *why, const char *words)
{
    bool is_quoted = false;
    for (const char *at = why; *at; at++) {
        struct bytes rest = bytes_of(is_quoted ? "" : at);
        if (bytes_start_with(rest, bytes_of(words)))
            return true;
        if (bytes_start_with(rest, bytes_of(" by ")))
            break;
        is_quoted ^= *at == '"';
        at += at[0] == '\\' && at[1];
    }
    return false;
}

/* Not an operator's `unknot kill`, and not a site that answers and gives a reason to refuse. */
static bool is_outage(const struct attempt *attempt, unknot_status status)
{
    const char *why = text_string(&attempt->holder->why);
    if (status == UNKNOT_LOST)
        return !says(why, "an operator ended");
    return status == UNKNOT_UNAVAILABLE && (attempt->is_in_outage || says(why, "cannot reach"));
}

/* The command has not started, so there is nothing to undo. */
static bool may_ask_again(struct attempt *attempt, unknot_status status)
{
    struct holder *holder = attempt->holder;
    if (status == UNKNOT_DEADLOCK)
        return !must_give_up(holder);
    if (attempt->wait_ms == 0 || !is_outage(attempt, status))
        return false;
    if (!attempt->is_in_outage && flag_given(attempt->call, "verbose"))
        fail(attempt->call, 0, "still waiting, through an outage: %s", text_string(&holder->why));
    attempt->is_in_outage = true;
    holder_serve(holder, OUTAGE_PAUSE_US);
    return steady_now_us() < attempt->until_us;
}

static unknot_status ask_until_answered(struct attempt *attempt)
{
    struct holder *holder = attempt->holder;
    unknot_status status = ask(attempt);
    while (may_ask_again(attempt, status)) {
        status = await_errand(attempt,
                              unknot_submit_rollback(holder->session, holder_note_answer, holder));
        if (status == UNKNOT_OK)
            status = ask(attempt);
    }
    return attempt->is_in_outage && is_outage(attempt, status) ? UNKNOT_TIMEOUT : status;
}

static int fail_request(const struct attempt *attempt, unknot_status outcome)
{
    const struct call *call = attempt->call;
    const struct holder *holder = attempt->holder;
    const char *why = holder->why.size ? holder->why.data : unknot_status_name(outcome);
    switch (outcome) {
    case UNKNOT_BUSY:
    case UNKNOT_TIMEOUT: {
        int status = (int)flag_number(call, "conflict-exit-code");
        /* A held key is no news to a cron job, but an outage is. */
        bool is_news =
            flag_given(call, "verbose") || attempt->is_in_outage || says(why, " unreachable");
        return is_news ? fail(call, status, "%s", why) : status;
    }
    case UNKNOT_CANCELLED:
        return EXIT_SIGNALLED + holder->signal;
    case UNKNOT_DEADLOCK:
        return fail(call, EXIT_DEADLOCK, "%s", why);
    case UNKNOT_LOST:
        return fail(call, EXIT_LOST, "the lock was lost before the command started: %s", why);
    case UNKNOT_INVALID:
        return fail_usage(call, "%s", why);
    default:
        return fail(call, EX_UNAVAILABLE, "%s", why);
    }
}

static unknot_status open_connection(const struct attempt *attempt, unknot_options *options)
{
    unknot_options_set_keep(options, true);
    unknot_options_set_routing(options, false); /* there is no next transaction to gain by it */
    if (attempt->until_us != NEVER)
        unknot_options_set_connect_timeout(
            options, earlier(later(attempt->wait_ms, CONNECT_MIN_MS), CONNECT_MAX_MS));
    return unknot_connection_open(call_servers(attempt->call), options,
                                  &attempt->holder->connection);
}

/* Returns 0, or the status to exit with. */
static int open_session(const struct attempt *attempt)
{
    struct holder *holder = attempt->holder;
    const struct call *call = attempt->call;
    unknot_options *options = locking_options(call, holder->job->name);
    if (!options)
        return EX_USAGE;
    unknot_status opened = open_connection(attempt, options);
    unknot_options_free(options);
    if (opened != UNKNOT_OK)
        return locking_fail_connect(call, opened, unknot_connection_error(holder->connection));
    holder->tokens = calloc(holder->job->key_count, sizeof *holder->tokens);
    if (!holder->tokens || unknot_session_open(holder->connection, &holder->session) != UNKNOT_OK)
        return fail(call, EX_OSERR, "out of memory");
    return 0;
}

bool acquire_locks(struct holder *holder, int *status)
{
    const struct call *call = holder->job->call;
    struct attempt attempt = {holder, call, locking_timeout_ms(call), NEVER, false};
    if (flag_given(call, "wait"))
        attempt.until_us = steady_now_us() + attempt.wait_ms * MILLISECOND_US;
    inner_open(&holder->inner, holder->job->wrapper, attempt.wait_ms > 0);
    *status = open_session(&attempt);
    if (*status != 0)
        return false;
    unknot_status outcome = ask_until_answered(&attempt);
    inner_tell(&holder->inner, NOTICE_WORKING);
    if (outcome != UNKNOT_OK)
        *status = fail_request(&attempt, outcome);
    return outcome == UNKNOT_OK;
}
