/* Terms, followers and being wanted, where C has more to show than the shell. */
#include "cases.h"

static unknot_status lock_with(unknot_session *session, const char *key, unknot_terms terms)
{
    terms.size = sizeof terms;
    return unknot_lock_with(session, &key, 1, &terms, UNKNOT_FOREVER, NULL);
}

CASE(bad_terms_name_their_cause, plain)
{
    unknot_session *a = connect_session();
    const char *key = "k";
    char note[UNKNOT_NOTE_MAX + 2] = {0};
    memset(note, 'n', sizeof note - 1);
    const struct {
        unknot_terms terms;
        const char *cause;
    } cases[] = {
        {{.kind = (unknot_kind)3}, "kind"},
        {{.mode = (unknot_mode)5}, "mode"},
        {{.kind = UNKNOT_SEMAPHORE}, "not 0"},
        {{.kind = UNKNOT_SEMAPHORE, .limit = (INT64_C(1) << 32) + 1}, "1 to 1000"},
        {{.kind = UNKNOT_SEMAPHORE, .limit = 2, .mode = UNKNOT_SHARED}, "no mode"},
        {{.limit = 2}, "only a semaphore"},
        {{.note = note}, "too long"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        EXPECT_STATUS(a, lock_with(a, key, cases[i].terms), UNKNOT_INVALID, cases[i].cause);
    EXPECT_STATUS(a, lock_with(a, "a//b", (unknot_terms){.kind = UNKNOT_TREE}), UNKNOT_INVALID,
                  "empty part");
    EXPECT_STATUS(a, unknot_lock_with(a, &key, 1, NULL, 0, NULL), UNKNOT_INVALID, "TERMS_INIT");
    EXPECT(unknot_lease_left_ms(a) == UNKNOT_FOREVER && is_free(key));
    EXPECT_OK(a, lock_with(a, key, (unknot_terms){.note = note + 1}));
    EXPECT_OK(a, unknot_who(a, key));
    EXPECT(strcmp(unknot_holder_at(a, 0)->note, note + 1) == 0 && !unknot_holder_at(a, 1));
}

CASE(a_version_is_good_on_any_session_and_following_opens_no_transaction, plain)
{
    unknot_session *a = connect_session(), *b = connect_session(), *c = connect_session();
    EXPECT_OK(b, unknot_follow(b, "pool", 0, UNKNOT_FOREVER));
    uint64_t seen = unknot_holders_version(b);
    EXPECT(seen != 0 && unknot_holder_count(b) == 0);
    EXPECT_STATUS(b, unknot_follow(b, "pool", seen, 0), UNKNOT_TIMEOUT, "");
    EXPECT_STATUS(b, unknot_follow(b, "pool", seen, 10), UNKNOT_TIMEOUT, "");
    unknot_status status;
    EXPECT_OK(b, unknot_follow_start(b, "pool", seen, UNKNOT_FOREVER));
    EXPECT(!unknot_lock_finish(b, 10, &status, NULL));
    unknot_cancel(b);
    EXPECT(unknot_lock_finish(b, UNKNOT_FOREVER, &status, NULL) && status == UNKNOT_CANCELLED);
    EXPECT(unknot_lease_left_ms(b) == UNKNOT_FOREVER);

    EXPECT_OK(a, lock_with(a, "pool", (unknot_terms){.kind = UNKNOT_SEMAPHORE, .limit = 3}));
    EXPECT(unknot_slot(a) == 1);
    EXPECT_OK(c, unknot_follow(c, "pool", seen, UNKNOT_FOREVER));
    EXPECT(unknot_holder_count(c) == 1 && unknot_holder_at(c, 0)->slot == 1);
    EXPECT_OK(a, unknot_commit(a));
    EXPECT(unknot_slot(a) == 0);
}

static void note_leader(void *context, unknot_session *session, unknot_status status,
                        const uint64_t *tokens)
{
    struct answer *answer = context;
    note_answer(answer, session, status, tokens);
    if (unknot_holder_count(session) > 0)
        snprintf(answer->error, sizeof answer->error, "%s", unknot_holder_at(session, 0)->note);
}

CASE(an_event_loop_leads_follows_and_gives_way, plain)
{
    unknot_connection *connection = open_connection(NULL);
    unknot_session *leader = open_session(connection), *follower = open_session(connection);
    struct answer led = {0}, seen = {0}, wanted = {0}, lowered = {0}, read = {0};
    const char *key = "leader";
    char note[] = "here";
    unknot_terms terms = UNKNOT_TERMS_INIT;
    terms.note = note;
    EXPECT_OK(follower, unknot_follow(follower, key, 0, UNKNOT_FOREVER));
    EXPECT_OK(follower, unknot_submit_follow(follower, key, unknot_holders_version(follower),
                                             UNKNOT_FOREVER, note_leader, &seen));
    EXPECT_OK(leader, unknot_submit_begin(leader, NULL, NULL));
    EXPECT_OK(leader, unknot_submit_lock_with(leader, &key, 1, &terms, 0, note_answer, &led));
    note[0] = 'H'; /* it was copied */
    EXPECT_OK(leader,
              unknot_submit_await_wanted(leader, key, UNKNOT_FOREVER, note_answer, &wanted));
    EXPECT_OK(leader, unknot_submit_downgrade(leader, key, UNKNOT_SHARED, note_answer, &lowered));
    EXPECT(await_answer(connection, &seen) == UNKNOT_OK && strcmp(seen.error, "here") == 0);
    EXPECT(await_answer(connection, &led) == UNKNOT_OK && wanted.count == 0);
    EXPECT_OK(follower,
              unknot_submit_lock(follower, key, UNKNOT_SHARED, UNKNOT_FOREVER, note_answer, &read));
    EXPECT(await_answer(connection, &read) == UNKNOT_OK);
    EXPECT(await_answer(connection, &lowered) == UNKNOT_OK && wanted.status == UNKNOT_OK);
    EXPECT_OK(leader, unknot_commit(leader));
    EXPECT_OK(follower, unknot_commit(follower));
    unknot_connection_close(connection);
}

static void count_wanted(void *context, unknot_session *session, const char *key)
{
    EXPECT(session && strcmp(key, "cached") == 0);
    ++*(atomic_int *)context;
}

CASE(an_idle_holder_is_called_back_once_for_each_time_that_it_asks, plain)
{
    atomic_int calls = 0;
    unknot_options *options = unknot_options_new();
    EXPECT(unknot_options_set_wanted_callback(options, count_wanted, &calls) == UNKNOT_OK);
    unknot_session *a = connect_own(options), *b = connect_session();
    unknot_options_free(options);
    for (int round = 1; round <= 2; round++) {
        EXPECT_OK(a, lock_with(a, "cached", (unknot_terms){.tell_wanted = true}));
        EXPECT_STATUS(a, unknot_await_wanted(a, "cached", 0), UNKNOT_TIMEOUT, "nobody");
        struct waiter waiter;
        waiter_start(&waiter, b, "cached", UNKNOT_FOREVER);
        AWAIT(calls == round);
        unknot_cancel(b);
        EXPECT(waiter_join(&waiter) == UNKNOT_CANCELLED);
        EXPECT_STATUS(b, lock(b, "cached", 10), UNKNOT_TIMEOUT, "");
    }
    unknot_close(a);
    EXPECT(calls == 2);
}
