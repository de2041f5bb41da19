#include "suite.h"
#include "wire/handshake.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static struct buffer buffer;
static struct arena arena;
static struct error error;

static void clean_up(void)
{
    buffer_free(&buffer);
    arena_free(&arena);
}

static struct bytes sent(bool encoded)
{
    struct frame frame;
    ck_assert(encoded && frame_take(&buffer, FRAME_HELLO_MAX, &frame, &error) == FRAME_READY);
    return frame.payload;
}

static const struct hello first = {1,       2,         ROLE_SITE, "shop", "s1", "",
                                   "probe", SECOND_US, false,     7,      {0}};
static const struct hello second = {2,       3,         ROLE_SITE, "shop", "s2", "s1",
                                    "probe", SECOND_US, false,     7,      {0}};

static void assert_refused(struct hello theirs, const char *cause)
{
    struct hello got;
    ck_assert(decode_hello(sent(encode_hello(&buffer, &theirs)), &arena, &got, &error));
    ck_assert(!hello_check(&got, &first, &error));
    ck_assert(!hello_check(&first, &got, &error));
    ck_assert_msg(strstr(error.text, cause), "%s", error.text);
}

#define REFUSED_AFTER(change, cause)                                                               \
    do {                                                                                           \
        struct hello theirs = second;                                                              \
        (change);                                                                                  \
        assert_refused(theirs, cause);                                                             \
    } while (0)

START_TEST(sites_that_disagree_refuse_each_other_and_say_why)
{
    ck_assert(hello_check(&first, &second, &error) && hello_check(&second, &first, &error));
    REFUSED_AFTER(theirs.oldest_version = 3, "s1 speaks 1 to 2, and s2 3 to 3");
    REFUSED_AFTER(theirs.cluster[0] = 'c', "s1 has \"shop\", and s2 has \"chop\"");
    REFUSED_AFTER(theirs.site[1] = '1', "both ends are site s1");
    REFUSED_AFTER(theirs.expected_site[1] = '3', "s2 looked for s3 and reached s1");
    REFUSED_AFTER(theirs.strategy[0] = 'g', "strategy differs");
    REFUSED_AFTER(theirs.lease_us /= 2, "s1 has 1s, and s2 has 0.5s");
    REFUSED_AFTER(theirs.coordinated = true, "s2 has a coordinator, and s1 has none");
    REFUSED_AFTER(theirs.placement++, "placement differs");
}
END_TEST

START_TEST(under_a_coordinator_the_files_may_list_different_sites)
{
    struct hello mine = first, theirs = second;
    mine.coordinated = theirs.coordinated = true;
    theirs.placement++;
    ck_assert(hello_check(&mine, &theirs, &error));
}
END_TEST

START_TEST(a_client_names_its_process_and_may_insist_on_a_cluster)
{
    struct hello hello = hello_for(ROLE_CLIENT), got;
    ck_assert(decode_hello(sent(encode_hello(&buffer, &hello)), &arena, &got, &error));
    ck_assert_int_eq(got.process.pid, getpid());
    ck_assert_uint_eq(strlen(got.process.boot_id), 36);
    ck_assert(got.process.pid_namespace && got.process.start_ticks);
    ck_assert_uint_eq(got.process.start_ticks, process_start_ticks(got.process.pid));
    ck_assert(hello_check(&first, &got, &error));
    got.cluster[0] = 'x';
    ck_assert(!hello_check(&first, &got, &error));
}
END_TEST

START_TEST(a_name_that_would_forge_a_log_line_is_refused)
{
    struct hello hello = second;
    hello.site[1] = '\n';
    ck_assert(!decode_hello(sent(encode_hello(&buffer, &hello)), &arena, &hello, &error));
    ck_assert_ptr_nonnull(strstr(error.text, "\"s\\x0a\" is not a name"));
}
END_TEST

START_TEST(a_welcome_keeps_only_addresses_that_can_be_dialled)
{
    const char *addresses[] = {"quic://a:1", "0.0.0.0:7466", "127.0.0.1:7466"};
    struct welcome got, welcome = {"shop", "s1", SECOND_US, 1 << 20, 1000, addresses, 3, 0, NULL};
    ck_assert(decode_welcome(sent(encode_welcome(&buffer, &welcome)), &arena, &got, &error));
    ck_assert(got.lease_us == SECOND_US && got.frame_max == 1 << 20 && got.keys_max == 1000);
    ck_assert(!strcmp(got.cluster, "shop") && !strcmp(got.site, "s1") && got.address_count == 1);
    ck_assert_str_eq(got.addresses[0], addresses[2]);
    ck_assert_uint_eq(got.version, PROTOCOL_NEWEST);
    welcome.lease_us = 0;
    ck_assert(!decode_welcome(sent(encode_welcome(&buffer, &welcome)), &arena, &got, &error));
}
END_TEST

static struct view *view_with_a_draining_site(void)
{
    struct view *view = view_create(NULL, 4);
    view_set_member(view, 0, &(struct member){.name = "s1", .address = "a:1"});
    view_set_member(view, 1,
                    &(struct member){.name = "s2", .state = MEMBER_DRAINING, .address = "b:1"});
    view_set_member(view, 2, &(struct member){.name = "s3", .address = "0.0.0.0:1"});
    view_set_member(view, 3, &(struct member){.name = "s4", .address = "d:1", .owns = "k1\n"});
    return view;
}

START_TEST(a_welcome_places_keys_as_the_view_does)
{
    struct view *view = view_with_a_draining_site();
    struct welcome got,
        welcome = {.lease_us = SECOND_US, .frame_max = 1 << 20, .keys_max = 1, .view = view};
    ck_assert(decode_welcome(sent(encode_welcome(&buffer, &welcome)), &arena, &got, &error));
    for (int i = 0; i < 200; i++) {
        char key[16];
        snprintf(key, sizeof key, "k%d", i);
        ck_assert_str_eq(got.view->members[view_owner(got.view, bytes_of(key))].name,
                         view->members[view_owner(view, bytes_of(key))].name);
    }
    ck_assert_str_eq(got.view->members[view_find(got.view, "s3")].address, "");
    free(view);
}
END_TEST

START_TEST(a_refusal_points_to_the_owners)
{
    struct view *view = view_with_a_draining_site();
    struct refusal got;
    bool encoded = encode_referral(&buffer, "drained", view);
    ck_assert(decode_refusal(sent(encoded), &arena, &got, &error));
    ck_assert_uint_eq(got.address_count, 2);
    ck_assert(!strcmp(got.addresses[0], "a:1") && !strcmp(got.addresses[1], "d:1"));
    free(view);
}
END_TEST

START_TEST(a_refusal_is_never_a_success_and_is_safe_to_show)
{
    struct refusal got;
    bool encoded = encode_refusal(&buffer, STATUS_OK, "no \"way\"\n\x1b[2J");
    ck_assert(decode_refusal(sent(encoded), &arena, &got, &error));
    ck_assert_int_eq(got.status, STATUS_UNAVAILABLE);
    ck_assert_str_eq(got.reason.text, "no \"way\"\\x0a\\x1b[2J");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, clean_up);
    tcase_add_test(tests, sites_that_disagree_refuse_each_other_and_say_why);
    tcase_add_test(tests, under_a_coordinator_the_files_may_list_different_sites);
    tcase_add_test(tests, a_client_names_its_process_and_may_insist_on_a_cluster);
    tcase_add_test(tests, a_name_that_would_forge_a_log_line_is_refused);
    tcase_add_test(tests, a_welcome_keeps_only_addresses_that_can_be_dialled);
    tcase_add_test(tests, a_welcome_places_keys_as_the_view_does);
    tcase_add_test(tests, a_refusal_points_to_the_owners);
    tcase_add_test(tests, a_refusal_is_never_a_success_and_is_safe_to_show);
}
