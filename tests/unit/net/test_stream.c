/* Two streams on a socket pair. The loop tests run plain (0) and under TLS (1). */
#include "net/stream.h"
#include "suite.h"
#include "tls/authority.h"

#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

enum {
    TURNS = 4 /* enough for a handshake and an answer */
};

static char folder[] = "/tmp/unknot-XXXXXX";
static char ours[64], foreign[64], expired[64];

struct end {
    struct stream stream;
    enum stream_result result;
    struct error error;
};

static struct end near, far;

static void make_certificates(char *path, const char *name, long days)
{
    struct error error;
    struct authority authority = {.folder = path, .days = days};
    sprintf(path, "%s/%s", folder, name);
    INVARIANT(authority_establish(&authority, &error) &&
              authority_issue(&authority, ROLE_SITE, "s1", &error) &&
              authority_issue(&authority, ROLE_CLIENT, NULL, &error));
}

static void make_folder(void)
{
    INVARIANT(mkdtemp(folder));
    make_certificates(ours, "ours", 1);
    make_certificates(foreign, "foreign", 1);
    make_certificates(expired, "expired", -1);
}

static int remove_entry(const char *path, const struct stat *file, int kind, struct FTW *walk)
{
    (void)file, (void)kind, (void)walk;
    return remove(path);
}

static void remove_folder(void)
{
    nftw(folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static void close_ends(void)
{
    stream_close(&near.stream);
    stream_close(&far.stream);
}

static void open_ends(void)
{
    int fds[2];
    signal(SIGPIPE, SIG_DFL);
    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_STREAM, 0, fds), 0);
    near.result = far.result = STREAM_OK;
    stream_open(&near.stream, fds[0]);
    stream_open(&far.stream, fds[1]);
}

static struct tls *load(const char *trusted, const char *own, const char *stem)
{
    char authority[128], certificate[128], key[128];
    sprintf(authority, "%s/ca.crt", trusted);
    sprintf(certificate, "%s/%s.crt", own, stem);
    sprintf(key, "%s/%s.key", own, stem);
    struct tls *tls = tls_open_files(authority, certificate, key, &near.error);
    ck_assert_msg(tls, "%s", near.error.text);
    return tls;
}

static void dial_with(struct tls *tls, const char *site)
{
    ck_assert(stream_connect_tls(&near.stream, tls, site, &near.error));
    tls_close(tls);
}

static void accept_with(struct tls *tls)
{
    ck_assert(stream_accept_tls(&far.stream, tls, &far.error));
    tls_close(tls);
}

static void turn(struct end *end)
{
    if (end->result <= STREAM_BLOCKED)
        end->result = stream_read(&end->stream, &end->error);
    if (end->result <= STREAM_BLOCKED)
        end->result = stream_flush(&end->stream, &end->error);
}

static void say_hello(void)
{
    ck_assert(frame_add(&near.stream.output, FRAME_HELLO, bytes_of("")));
    for (int i = 0; i < TURNS; i++) {
        turn(&near);
        turn(&far);
    }
}

static void establish(bool secure)
{
    if (secure) {
        dial_with(tls_open(ours, ROLE_CLIENT, NULL, &near.error), "s1");
        accept_with(tls_open(ours, ROLE_SITE, "s1", &far.error));
    }
    say_hello();
    ck_assert_uint_eq(buffer_size(&far.stream.input), FRAME_HEADER_SIZE);
    buffer_consume(&far.stream.input, FRAME_HEADER_SIZE);
}

static void assert_denied(const struct end *end, const char *cause)
{
    ck_assert_int_eq(end->result, STREAM_DENIED);
    ck_assert_msg(strstr(end->error.text, cause), "%s", end->error.text);
    ck_assert_uint_eq(buffer_size(&far.stream.input), 0);
}

START_TEST(a_flood_waits_for_a_slow_reader_and_arrives_whole)
{
    static uint64_t flood[1 << 19];
    uint64_t seed = test_seed();
    struct bytes all = {(const char *)flood, sizeof flood};
    for (size_t i = 0; i < COUNT_OF(flood); i++)
        flood[i] = random_next(&seed);
    establish(_i);
    ck_assert(buffer_add(&near.stream.output, all));
    turn(&near);
    ck_assert(near.result == STREAM_BLOCKED && stream_pending_bytes(&near.stream) > all.size / 2);
    turn(&far);
    ck_assert_uint_le(buffer_size(&far.stream.input), STREAM_READ_MAX);
    for (int i = 0; i < 10000 && buffer_size(&far.stream.input) < all.size; i++) {
        turn(&near);
        turn(&far);
    }
    ck_assert(bytes_equal(buffer_bytes(&far.stream.input), all));
    ck_assert_uint_eq(stream_pending_bytes(&near.stream), 0);
    ck_assert_uint_lt(stream_memory_bytes(&near.stream), all.size / 4);
}
END_TEST

START_TEST(bytes_may_be_fed_one_at_a_time)
{
    char byte;
    establish(_i);
    ck_assert(buffer_add(&near.stream.output, bytes_of("slowly")));
    turn(&near);
    while (recv(far.stream.fd, &byte, 1, MSG_DONTWAIT) == 1)
        ck_assert_int_eq(stream_feed(&far.stream, (struct bytes){&byte, 1}, &far.error), STREAM_OK);
    ck_assert(bytes_equal(buffer_bytes(&far.stream.input), bytes_of("slowly")));
}
END_TEST

START_TEST(last_words_arrive_and_writing_to_the_gone_raises_no_signal)
{
    establish(_i);
    ck_assert(buffer_add(&near.stream.output, bytes_of("bye")));
    turn(&near);
    stream_close(&near.stream);
    ck_assert(buffer_add(&far.stream.output, bytes_of("wait")));
    ck_assert_int_eq(stream_flush(&far.stream, &far.error), STREAM_CLOSED);
    ck_assert_int_eq(stream_read(&far.stream, &far.error), STREAM_OK);
    ck_assert_int_eq(stream_read(&far.stream, &far.error), STREAM_CLOSED);
    ck_assert(bytes_equal(buffer_bytes(&far.stream.input), bytes_of("bye")));
}
END_TEST

START_TEST(a_quiet_stream_takes_little_memory_and_an_idle_one_none)
{
    establish(false);
    ck_assert_uint_le(stream_memory_bytes(&far.stream), 1024);
    stream_trim(&far.stream);
    ck_assert_uint_eq(stream_memory_bytes(&far.stream), 0);
    ck_assert_ptr_null(stream_credential(&far.stream));
}
END_TEST

START_TEST(a_certificate_backs_only_its_own_role_and_name)
{
    establish(true);
    const struct credential *client = stream_credential(&far.stream),
                            *site = stream_credential(&near.stream);
    struct hello as_client = {.role = ROLE_CLIENT}, as_admin = {.role = ROLE_ADMIN};
    struct hello as_s1 = {.role = ROLE_SITE, .site = "s1"},
                 as_namesake = {.role = ROLE_SITE, .site = "client"};
    ck_assert(credential_check(client, &as_client, &far.error));
    ck_assert(!credential_check(client, &as_admin, &far.error));
    ck_assert(!credential_check(client, &as_namesake, &far.error));
    ck_assert(credential_check(site, &as_s1, &far.error));
    ck_assert(!credential_check(site, &as_namesake, &far.error));
}
END_TEST

START_TEST(a_client_of_another_authority_is_denied_and_told)
{
    dial_with(load(ours, foreign, "client"), NULL);
    accept_with(load(ours, ours, "site-s1"));
    say_hello();
    assert_denied(&far, "not valid");
    assert_denied(&near, "refused us");
}
END_TEST

START_TEST(nothing_is_sent_to_a_site_of_another_authority)
{
    dial_with(load(ours, ours, "client"), NULL);
    accept_with(load(ours, foreign, "site-s1"));
    say_hello();
    assert_denied(&near, "not valid");
}
END_TEST

START_TEST(nothing_is_sent_to_a_client_that_listens)
{
    dial_with(load(ours, ours, "client"), NULL);
    accept_with(load(ours, ours, "client"));
    say_hello();
    assert_denied(&near, "purpose");
}
END_TEST

START_TEST(nothing_is_sent_to_the_wrong_site)
{
    dial_with(load(ours, ours, "site-s1"), "s2");
    accept_with(load(ours, ours, "site-s1"));
    say_hello();
    assert_denied(&near, "certificate of site s1, not of site s2");
}
END_TEST

START_TEST(an_expired_certificate_is_denied)
{
    dial_with(load(expired, expired, "client"), NULL);
    accept_with(load(expired, expired, "site-s1"));
    say_hello();
    assert_denied(&near, "expired");
}
END_TEST

START_TEST(no_handshake_is_spent_on_a_caller_that_has_left)
{
    dial_with(load(ours, ours, "client"), NULL);
    accept_with(load(ours, ours, "site-s1"));
    turn(&near);
    stream_close(&near.stream);
    ck_assert_int_eq(stream_read(&far.stream, &far.error), STREAM_CLOSED);
    ck_assert_uint_eq(stream_pending_bytes(&far.stream), 0);
}
END_TEST

START_TEST(a_clients_handshake_is_told_from_a_sites)
{
    bool is_site = _i;
    dial_with(load(ours, ours, is_site ? "site-s1" : "client"), is_site ? "s1" : NULL);
    accept_with(load(ours, ours, "site-s1"));
    ck_assert(!stream_has_clients_handshake(&far.stream));
    turn(&near);
    ck_assert_int_eq(stream_has_clients_handshake(&far.stream), !is_site);
    turn(&far);
    turn(&near);
    ck_assert(!stream_has_clients_handshake(&far.stream));
}
END_TEST

START_TEST(a_client_without_tls_is_told_how_to_get_it)
{
    accept_with(load(ours, ours, "site-s1"));
    say_hello();
    assert_denied(&far, "does not use TLS");
    struct bytes answer = buffer_bytes(&near.stream.input);
    ck_assert(answer.data && answer.size > 4 && answer.data[4] == FRAME_REFUSAL &&
              memmem(answer.data, answer.size, "UNKNOT_TLS", 10));
}
END_TEST

START_TEST(a_client_with_tls_learns_that_the_site_has_none)
{
    struct frame frame;
    dial_with(load(ours, ours, "client"), NULL);
    say_hello();
    ck_assert_int_eq(frame_take(&far.stream.input, FRAME_HELLO_MAX, &frame, &far.error),
                     FRAME_OVERSIZED);
    ck_assert(encode_refusal(&far.stream.output, STATUS_DENIED, far.error.text));
    buffer_free(&far.stream.input);
    turn(&far);
    turn(&near);
    assert_denied(&near, "the site does not use TLS");
}
END_TEST

START_TEST(a_missing_file_is_named_and_each_cluster_has_its_own_secret)
{
    uint64_t secret[2], other[2];
    ck_assert_ptr_null(tls_open(ours, ROLE_SITE, "s9", &far.error));
    ck_assert_ptr_nonnull(strstr(far.error.text, "site-s9.crt\": No such file"));
    ck_assert(!tls_read_secret(folder, secret, &far.error));
    ck_assert(tls_read_secret(ours, secret, &far.error) &&
              tls_read_secret(foreign, other, &far.error));
    ck_assert(secret[0] != other[0] && secret[1] != other[1]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_unchecked_fixture(tests, make_folder, remove_folder);
    tcase_add_checked_fixture(tests, open_ends, close_ends);
    tcase_add_loop_test(tests, a_flood_waits_for_a_slow_reader_and_arrives_whole, 0, 2);
    tcase_add_loop_test(tests, bytes_may_be_fed_one_at_a_time, 0, 2);
    tcase_add_loop_test(tests, last_words_arrive_and_writing_to_the_gone_raises_no_signal, 0, 2);
    tcase_add_test(tests, a_quiet_stream_takes_little_memory_and_an_idle_one_none);
    tcase_add_test(tests, a_certificate_backs_only_its_own_role_and_name);
    tcase_add_test(tests, a_client_of_another_authority_is_denied_and_told);
    tcase_add_test(tests, nothing_is_sent_to_a_site_of_another_authority);
    tcase_add_test(tests, nothing_is_sent_to_a_client_that_listens);
    tcase_add_test(tests, nothing_is_sent_to_the_wrong_site);
    tcase_add_test(tests, an_expired_certificate_is_denied);
    tcase_add_test(tests, no_handshake_is_spent_on_a_caller_that_has_left);
    tcase_add_loop_test(tests, a_clients_handshake_is_told_from_a_sites, 0, 2);
    tcase_add_test(tests, a_client_without_tls_is_told_how_to_get_it);
    tcase_add_test(tests, a_client_with_tls_learns_that_the_site_has_none);
    tcase_add_test(tests, a_missing_file_is_named_and_each_cluster_has_its_own_secret);
}
