/* Which addresses a channel dials, and when. The test plays the network and every site. */
#include "channel/channel.h"
#include "suite.h"

#include <stdio.h>
#include <stdlib.h>

#define LEASE_US (10 * SECOND_US)
#define QUARTER_SECOND_US (250 * MILLISECOND_US)

enum {
    SITES = 40
};

static struct channel *channel;
static struct client_session *session;
static struct view *view;
static int64_t now_us;
static size_t dials;
static struct {
    char address[ADDRESS_SIZE]; /* empty while it is free */
    bool is_up;
    struct request last; /* but for pings and renewals, and without what it points to */
} lines[CHANNEL_LINES_MAX];

static void on_connect(void *context, size_t line, const char *address)
{
    (void)context;
    ck_assert_str_eq(lines[line].address, "");
    snprintf(lines[line].address, ADDRESS_SIZE, "%s", address);
    dials++;
}

static void on_disconnect(void *context, size_t line)
{
    (void)context;
    memset(&lines[line], 0, sizeof lines[line]);
}

static void on_send(void *context, size_t line, const struct request *request, bool can_wait)
{
    (void)context;
    (void)can_wait;
    if (request->kind != REQUEST_PING && request->kind != REQUEST_RENEW)
        lines[line].last = *request;
}

static void on_complete(void *context, struct client_session *whose, struct operation *operation)
{
    (void)context;
    (void)whose;
    ck_assert_int_eq(operation->status, STATUS_OK);
}

/* Site i is called "si", is at the address "si", and owns the key "si/". */
static void start(const char *first, const char *second)
{
    view = view_create(NULL, SITES);
    for (site_id site = 0; site < view->count; site++) {
        struct member member = {0};
        snprintf(member.name, sizeof member.name, "s%d", site);
        snprintf(member.address, sizeof member.address, "s%d", site);
        snprintf(member.owns, sizeof member.owns, "s%d/\n", site);
        view_set_member(view, site, &member);
    }
    struct channel_config config = {.addresses = (const char *[]){first, second},
                                    .address_count = second ? 2 : 1,
                                    .connect_timeout_us = 3 * SECOND_US,
                                    .routes = true};
    struct channel_driver driver = {.connect = on_connect,
                                    .disconnect = on_disconnect,
                                    .send = on_send,
                                    .complete = on_complete};
    now_us = SECOND_US;
    dials = 0;
    memset(lines, 0, sizeof lines);
    channel = channel_create(&config, &driver, now_us);
    session = channel_open(channel, 1, NULL, now_us);
}

static void finish(void)
{
    channel_destroy(channel);
    free(view);
}

/* CHANNEL_LINES_MAX if there is none. */
static size_t line_to(const char *address)
{
    size_t line = 0;
    while (line < CHANNEL_LINES_MAX && strcmp(lines[line].address, address) != 0)
        line++;
    return line;
}

static bool has_line(const char *address)
{
    return line_to(address) < CHANNEL_LINES_MAX;
}

static void welcome_as(const char *address, const char *site)
{
    const char *addresses[SITES];
    for (size_t i = 0; i < SITES; i++)
        addresses[i] = view->members[i].address;
    struct welcome welcome = {"c",       "",    LEASE_US,        1 << 20, 1000,
                              addresses, SITES, PROTOCOL_NEWEST, view};
    snprintf(welcome.site, sizeof welcome.site, "%s", site);
    ck_assert(has_line(address));
    lines[line_to(address)].is_up = true;
    channel_connected(channel, line_to(address), &welcome, now_us);
}

static void break_line(const char *address)
{
    size_t line = line_to(address);
    ck_assert(has_line(address));
    on_disconnect(NULL, line);
    channel_broken(channel, line, STATUS_UNAVAILABLE, "closed", now_us);
}

/* The lines that are up answer their pings. The rest are silent. */
static void pass(int64_t duration_us)
{
    int64_t until_us = now_us + duration_us;
    while (channel_deadline_us(channel) <= until_us) {
        now_us = later(now_us, channel_deadline_us(channel));
        channel_tick(channel, now_us);
        for (size_t line = 0; line < CHANNEL_LINES_MAX; line++) {
            if (lines[line].is_up)
                channel_receive(channel, line, &(struct reply){.kind = REPLY_PONG}, now_us);
        }
    }
    now_us = until_us;
}

static void answer(enum reply_kind kind, enum status status)
{
    size_t line = client_session_line(session);
    const struct request *request = &lines[line].last;
    struct reply reply = {.kind = kind,
                          .status = status,
                          .secret = 1,
                          .id = request->id,
                          .number = request->number,
                          .granted_until_us = now_us + LEASE_US,
                          .grants = &(struct grant){1, 0},
                          .grant_count = 1};
    channel_receive(channel, line, &reply, now_us);
}

static struct operation *submit(enum request_kind kind, const char *key)
{
    static struct bytes keys[1];
    static struct operation operation;
    keys[0] = bytes_of(key);
    operation =
        (struct operation){.kind = kind, .keys = keys, .key_count = *key != '\0', .timeout_us = -1};
    channel_submit(session, &operation, now_us);
    return &operation;
}

/* Locks the key and commits, while no time passes. Returns the address that served it. */
static const char *transact(const char *key)
{
    const struct operation *operation = submit(REQUEST_LOCK, key);
    answer(REPLY_OPENED, STATUS_OK);
    answer(REPLY_ANSWER, STATUS_OK);
    ck_assert(!list_linked(&operation->in_list));
    submit(REQUEST_COMMIT, "");
    answer(REPLY_ANSWER, STATUS_OK);
    return lines[client_session_line(session)].address;
}

START_TEST(a_silent_address_costs_under_a_quarter_of_a_second)
{
    start("s0", "s1");
    ck_assert(has_line("s0") && !has_line("s1"));
    pass(QUARTER_SECOND_US - 1);
    welcome_as("s1", "s1");
    ck_assert(channel_state(channel) == CHANNEL_CONNECTED && !has_line("s0"));
}
END_TEST

START_TEST(the_first_connection_has_one_deadline_and_names_every_address)
{
    start("s0", "s1");
    pass(3 * SECOND_US - 1);
    ck_assert(channel_state(channel) == CHANNEL_STARTING);
    pass(1);
    const char *why;
    ck_assert(channel_state(channel) == CHANNEL_FAILED && channel_failure(channel, &why));
    ck_assert(strstr(why, "s0: ") && strstr(why, "s1: "));
}
END_TEST

START_TEST(a_refusal_s_pointer_is_followed)
{
    start("s0", NULL);
    channel_refused(channel, line_to("s0"), (const char *[]){"s0", "s7"}, 2);
    break_line("s0");
    welcome_as("s7", "s7");
    ck_assert_uint_eq(dials, 2);
}
END_TEST

START_TEST(the_user_s_address_is_never_long_behind_the_learned_ones)
{
    start("balancer", NULL);
    welcome_as("balancer", "s0");
    for (int i = 0; i < 50; i++) {
        break_line("balancer");
        pass(QUARTER_SECOND_US);
    }
    ck_assert_uint_gt(dials, 50 + SITES); /* and the learned ones have had their turns */
}
END_TEST

static size_t count_lines(void)
{
    size_t count = 0;
    for (size_t line = 0; line < CHANNEL_LINES_MAX; line++)
        count += lines[line].address[0] != '\0';
    return count;
}

START_TEST(sites_that_refuse_are_tried_one_at_a_time_and_less_often)
{
    start("s0", "s1");
    welcome_as("s0", "s0");
    for (int round = 0; round < 10; round++) {
        for (size_t refusals = 0; count_lines() > 0; refusals++) {
            ck_assert(count_lines() == 1 && refusals < SITES);
            channel_refused(channel, 0, NULL, 0);
            break_line(lines[0].address);
        }
        pass(SECOND_US);
    }
    while (count_lines() > 0) {
        channel_refused(channel, 0, NULL, 0);
        break_line(lines[0].address);
    }
    pass(SECOND_US / 2);
    ck_assert_uint_eq(count_lines(), 0);
}
END_TEST

START_TEST(given_one_address_it_stays)
{
    start("s0", NULL);
    welcome_as("s0", "s0");
    ck_assert_str_eq(transact("s1/"), "s0");
    ck_assert_uint_eq(dials, 1);
}
END_TEST

START_TEST(an_owner_is_dialled_when_needed_and_never_waited_for)
{
    start("s0", "s1");
    welcome_as("s0", "s0");
    ck_assert_str_eq(transact("s0/"), "s0");
    ck_assert_uint_eq(dials, 1);
    ck_assert_str_eq(transact("s5/"), "s0");
    ck_assert_str_eq(transact("s5/"), "s0");
    ck_assert_uint_eq(dials, 2);
    welcome_as("s5", "s5");
    ck_assert_str_eq(transact("s5/"), "s5");
    ck_assert_int_eq(lines[line_to("s0")].last.kind, REQUEST_CLOSE);
    pass(7 * LEASE_US);
    ck_assert(has_line("s5") && !has_line("s0"));
}
END_TEST

START_TEST(an_owner_that_cannot_be_reached_is_seldom_tried)
{
    start("s0", "s1");
    welcome_as("s0", "s0");
    for (int i = 0; i < 600; i++) {
        ck_assert_str_eq(transact("s1/"), "s0");
        pass(SECOND_US);
    }
    ck_assert(dials > 10 && dials < 20);
}
END_TEST

START_TEST(lines_are_bounded)
{
    start("s0", "s1");
    welcome_as("s0", "s0");
    for (size_t site = 1; site < SITES; site++) {
        char key[16];
        snprintf(key, sizeof key, "s%zu/", site);
        transact(key);
        if (site < CHANNEL_LINES_MAX)
            welcome_as(view->members[site].address, view->members[site].name);
    }
    ck_assert_uint_eq(dials, CHANNEL_LINES_MAX);
}
END_TEST

START_TEST(the_user_s_way_to_an_owner_is_preferred)
{
    start("tunnel0", "tunnel1");
    welcome_as("tunnel0", "s0");
    transact("s1/");
    welcome_as("tunnel1", "s1");
    ck_assert_str_eq(transact("s1/"), "tunnel1");
    ck_assert_str_eq(transact("s0/"), "tunnel0");
    ck_assert_uint_eq(dials, 2);
}
END_TEST

START_TEST(an_owner_with_no_room_for_the_session_is_left_at_once)
{
    start("s0", "s1");
    welcome_as("s0", "s0");
    transact("s1/");
    welcome_as("s1", "s1");
    submit(REQUEST_LOCK, "s1/");
    answer(REPLY_OPENED, STATUS_LIMIT);
    ck_assert_uint_eq(client_session_line(session), line_to("s0"));
    ck_assert_int_eq(lines[line_to("s0")].last.kind, REQUEST_LOCK);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_test(tests, a_silent_address_costs_under_a_quarter_of_a_second);
    tcase_add_test(tests, the_first_connection_has_one_deadline_and_names_every_address);
    tcase_add_test(tests, a_refusal_s_pointer_is_followed);
    tcase_add_test(tests, the_user_s_address_is_never_long_behind_the_learned_ones);
    tcase_add_test(tests, sites_that_refuse_are_tried_one_at_a_time_and_less_often);
    tcase_add_test(tests, given_one_address_it_stays);
    tcase_add_test(tests, an_owner_is_dialled_when_needed_and_never_waited_for);
    tcase_add_test(tests, an_owner_that_cannot_be_reached_is_seldom_tried);
    tcase_add_test(tests, lines_are_bounded);
    tcase_add_test(tests, the_user_s_way_to_an_owner_is_preferred);
    tcase_add_test(tests, an_owner_with_no_room_for_the_session_is_left_at_once);
}
