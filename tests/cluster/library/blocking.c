/* The blocking calls, and what they say to bad input. */
#include "cases.h"

CASE(tokens_rise_and_repeat_for_what_is_held, plain)
{
    unknot_session *a = connect_session();
    uint64_t first, again, second;
    EXPECT_OK(a, unknot_lock(a, "x", UNKNOT_EXCLUSIVE, 0, &first));
    EXPECT_OK(a, unknot_lock(a, "x", UNKNOT_SHARED, 0, &again));
    EXPECT(first > 0 && again == first);
    EXPECT_OK(a, unknot_unlock(a, "x"));
    EXPECT(is_free("x"));
    EXPECT_OK(a, unknot_lock(a, "x", UNKNOT_EXCLUSIVE, INT64_MAX, &second));
    EXPECT(second > first);
    EXPECT_OK(a, unknot_commit(a));
    EXPECT(is_free("x"));
    EXPECT_OK(a, unknot_commit(a));
    EXPECT_OK(a, unknot_rollback(a));
}

CASE(busy_and_timeout_leave_the_transaction_as_it_was, plain)
{
    unknot_session *a = connect_session(), *b = connect_session();
    HOLD(a, "x");
    HOLD(b, "y");
    uint64_t token = 7;
    EXPECT_STATUS(b, unknot_lock(b, "x", UNKNOT_SHARED, 0, &token), UNKNOT_BUSY, "");
    EXPECT(token == 0);
    int64_t asked_ms = now_ms();
    EXPECT_STATUS(b, lock(b, "x", 120), UNKNOT_TIMEOUT, "");
    EXPECT(now_ms() - asked_ms >= 119);
    EXPECT_OK(b, unknot_check(b));
    EXPECT(!*unknot_error(b) && !is_free("y"));
}

CASE(close_has_released_when_it_returns, plain)
{
    for (int i = 0; i < 20; i++) {
        unknot_session *a = connect_own(NULL);
        const char *keys[] = {"s1/x", "s2/x", "s3/x"};
        EXPECT_OK(a, unknot_lock_many(a, keys, 3, UNKNOT_ALL, UNKNOT_EXCLUSIVE, 0, NULL));
        unknot_close(a);
    }
}

CASE(the_victim_gets_the_cycle_as_text_and_as_data, plain)
{
    unknot_options *options = unknot_options_new();
    EXPECT(unknot_options_set_name(options, "billing") == UNKNOT_OK);
    unknot_session *a = connect_own(options), *b = connect_session();
    unknot_options_free(options);
    HOLD(a, "s1/a");
    EXPECT_OK(b, unknot_begin_priority(b, 1)); /* so the older one is the victim */
    HOLD(b, "s2/b");
    struct waiter waiter;
    waiter_start(&waiter, b, "s1/a", UNKNOT_FOREVER);
    EXPECT_STATUS(a, lock(a, "s2/b", UNKNOT_FOREVER), UNKNOT_DEADLOCK, "deadlock billing[");

    const unknot_cycle_step *victim = unknot_cycle_at(a, 0), *other = unknot_cycle_at(a, 1);
    EXPECT(unknot_cycle_length(a) == 2 && !unknot_cycle_at(a, 2));
    EXPECT(!strcmp(victim->client, "billing") && !strcmp(victim->key, "s2/b"));
    EXPECT(!strcmp(other->client, "library_cases") && !strcmp(other->key, "s1/a"));
    EXPECT(victim->pid == (uint32_t)getpid() && *victim->host);
    EXPECT(strcmp(victim->transaction, other->transaction) != 0);

    EXPECT_STATUS(a, lock(a, "z", 0), UNKNOT_DEADLOCK, "billing");
    EXPECT_OK(a, unknot_rollback(a));
    EXPECT(unknot_cycle_length(a) == 0);
    EXPECT_OK(b, waiter_join(&waiter));
    unknot_close(a);
}

CASE(two_of_three_keys_come_with_their_tokens, generalized)
{
    unknot_session *a = connect_session(), *b = connect_session();
    const char *keys[] = {"p", "q", "r"};
    uint64_t tokens[3];
    HOLD(a, "q");
    EXPECT_STATUS(b, unknot_lock_many(b, keys, 3, 3, UNKNOT_EXCLUSIVE, 0, tokens), UNKNOT_BUSY, "");
    EXPECT(!tokens[0] && !tokens[1] && !tokens[2] && is_free("p"));
    EXPECT_OK(b, unknot_lock_many(b, keys, 3, 2, UNKNOT_EXCLUSIVE, UNKNOT_FOREVER, tokens));
    EXPECT(tokens[0] && !tokens[1] && tokens[2]);
}

CASE(only_declared_keys_can_be_locked, prevention)
{
    unknot_session *a = connect_session();
    const char *keys[] = {"p", "q"};
    EXPECT_OK(a, unknot_declare(a, keys, 2, UNKNOT_EXCLUSIVE));
    EXPECT_STATUS(a, lock(a, "r", 0), UNKNOT_INVALID, "declare");
    HOLD(a, "q");
}

CASE(bad_requests_name_the_cause_and_cost_no_lock, plain)
{
    unknot_session *a = connect_session();
    char longest[UNKNOT_KEY_MAX + 2] = {0};
    memset(longest, 'k', UNKNOT_KEY_MAX);
    HOLD(a, longest);
    longest[UNKNOT_KEY_MAX] = 'k';
    const char *keys[] = {"p", "q", NULL};
    EXPECT_STATUS(a, lock(a, longest, 0), UNKNOT_INVALID, "key");
    EXPECT_STATUS(a, lock(a, "", 0), UNKNOT_INVALID, "empty");
    EXPECT_STATUS(a, lock(a, NULL, 0), UNKNOT_INVALID, "NULL");
    EXPECT_STATUS(a, lock(a, "x", -2), UNKNOT_INVALID, "timeout");
    EXPECT_STATUS(a, unknot_lock(a, "x", (unknot_mode)5, 0, NULL), UNKNOT_INVALID, "mode");
    EXPECT_STATUS(a, unknot_unlock(a, "stranger"), UNKNOT_INVALID, "stranger");
    EXPECT_STATUS(a, unknot_lock_many(a, keys, 0, 0, UNKNOT_SHARED, 0, NULL), UNKNOT_INVALID,
                  "no key");
    EXPECT_STATUS(a, unknot_lock_many(a, keys, 3, 0, UNKNOT_SHARED, 0, NULL), UNKNOT_INVALID,
                  "NULL");
    EXPECT_STATUS(a, unknot_lock_many(a, keys, 2, 3, UNKNOT_SHARED, 0, NULL), UNKNOT_INVALID, "3");
    EXPECT_STATUS(a, unknot_lock_many(a, keys, 2, 1, UNKNOT_SHARED, 0, NULL), UNKNOT_INVALID,
                  "generalized");
    EXPECT_STATUS(a, unknot_declare(a, NULL, 1, UNKNOT_SHARED), UNKNOT_INVALID, "no key");
    EXPECT_STATUS(a, unknot_submit_commit(a, NULL, NULL), UNKNOT_INVALID, "unknot_session_open");
    longest[UNKNOT_KEY_MAX] = '\0';
    EXPECT(!is_free(longest));
    EXPECT_OK(a, unknot_commit(a));
}

CASE(a_failed_connect_gives_a_handle_that_repeats_why, plain)
{
    const struct {
        const char *servers, *tls, *words;
        unknot_status status;
    } failures[] = {
        {"unix:/nonexistent/socket", "", "/nonexistent/socket", UNKNOT_UNAVAILABLE},
        {"127.0.0.1:http:x", "", "127.0.0.1:http:x", UNKNOT_INVALID},
        {"", "", "", UNKNOT_INVALID},
        {NULL, "/nonexistent/certificates", "/nonexistent/certificates", UNKNOT_INVALID},
    };
    unknot_options *options = unknot_options_new();
    for (size_t i = 0; i < sizeof failures / sizeof *failures; i++) {
        EXPECT(unknot_options_set_tls(options, failures[i].tls) == UNKNOT_OK);
        unknot_session *a;
        unknot_status status = unknot_connect(failures[i].servers, options, &a);
        EXPECT_STATUS(a, status, failures[i].status, failures[i].words);
        EXPECT_STATUS(a, lock(a, "x", 0), status, failures[i].words);
        EXPECT_STATUS(a, unknot_check(a), status, failures[i].words);
        EXPECT(unknot_lease_ms(a) == 0);
        unknot_cancel(a);
        unknot_close(a);
    }
    unknot_options_free(options);
}

CASE(null_handles_and_bad_options_are_refused, plain)
{
    EXPECT_STATUS(NULL, lock(NULL, "x", 0), UNKNOT_INVALID, "NULL");
    EXPECT(unknot_check(NULL) == UNKNOT_INVALID && unknot_cycle_length(NULL) == 0);
    EXPECT(unknot_connect(NULL, NULL, NULL) == UNKNOT_INVALID);
    EXPECT(unknot_connection_fd(NULL) == -1 && unknot_connection_process(NULL) == 0);
    unknot_cancel(NULL);
    unknot_close(NULL);
    unknot_connection_close(NULL);

    char too_long[65] = {0};
    memset(too_long, 'n', 64);
    unknot_options *options = unknot_options_new();
    EXPECT(unknot_options_set_name(options, too_long) == UNKNOT_INVALID);
    EXPECT(unknot_options_set_name(options, "") == UNKNOT_INVALID);
    EXPECT(unknot_options_set_connect_timeout(options, 0) == UNKNOT_INVALID);
    EXPECT(unknot_options_set_keep(NULL, true) == UNKNOT_INVALID);
    unknot_options_free(options);
    EXPECT(!strcmp(unknot_status_name(UNKNOT_LOST), "lost"));
    EXPECT(!strcmp(unknot_status_name((unknot_status)-1), "unknown"));
}

CASE(cancel_ends_a_wait_and_nothing_else, plain)
{
    unknot_session *a = connect_session(), *b = connect_session();
    EXPECT_OK(a, unknot_lock(a, "x", UNKNOT_SHARED, 0, NULL));
    HOLD(b, "y");
    struct waiter waiter;
    waiter_start(&waiter, b, "x", UNKNOT_FOREVER);
    await_writer("x");
    unknot_cancel(b);
    EXPECT_STATUS(b, waiter_join(&waiter), UNKNOT_CANCELLED, "");
    EXPECT(!is_free("y"));
    HOLD(b, "z");
}

CASE(an_early_cancel_waits_for_the_next_request_of_its_transaction, plain)
{
    unknot_session *a = connect_session();
    unknot_cancel(a);
    EXPECT_STATUS(a, lock(a, "x", UNKNOT_FOREVER), UNKNOT_CANCELLED, "cancelled");
    HOLD(a, "x");
    unknot_cancel(a);
    EXPECT_OK(a, unknot_commit(a));
    HOLD(a, "x");
}

CASE(a_started_request_keeps_waiting_between_its_halves, plain)
{
    unknot_session *a = connect_session(), *b = connect_own(NULL);
    const char *x = "x", *y = "y";
    unknot_status status;
    uint64_t token = 0;
    HOLD(a, x);
    EXPECT(unknot_lock_finish(b, 0, &status, NULL) && status == UNKNOT_INVALID);
    EXPECT_OK(b, unknot_lock_start(b, &x, 1, UNKNOT_ALL, UNKNOT_EXCLUSIVE, UNKNOT_FOREVER));
    EXPECT(!unknot_lock_finish(b, 0, &status, &token) &&
           !unknot_lock_finish(b, 5, &status, &token));
    EXPECT_STATUS(b, unknot_commit(b), UNKNOT_INVALID, "unknot_lock_finish");
    EXPECT_OK(a, unknot_commit(a));
    AWAIT(unknot_lock_finish(b, 0, &status, &token));
    EXPECT(status == UNKNOT_OK && token > 0);

    HOLD(a, y);
    EXPECT_OK(b, unknot_lock_start(b, &y, 1, UNKNOT_ALL, UNKNOT_EXCLUSIVE, UNKNOT_FOREVER));
    unknot_close(b);
    EXPECT(is_free(x));
}
