#include "net/socket.h"
#include "suite.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static struct error error;

static struct address parsed(const char *text)
{
    struct address address;
    ck_assert_msg(address_parse(bytes_of(text), &address, &error), "%s", error.text);
    return address;
}

START_TEST(each_form_is_read_and_classed)
{
    static const struct {
        const char *text, *host;
        bool loopback, wildcard, lookup;
    } cases[] = {
        {"127.9.0.1:7", "127.9.0.1", true, false, false},
        {"[::1]:7", "::1", true, false, false},
        {"[::ffff:127.0.0.1]:7", "::ffff:127.0.0.1", true, false, false},
        {"LocalHost:7", "LocalHost", true, false, true},
        {"unix:/run/a b:1", "/run/a b:1", true, false, false},
        {"127.0.0.1.example:7", "127.0.0.1.example", false, false, true},
        {"[fe80::1%eth0]:7", "fe80::1%eth0", false, false, false},
        {"0.0.0.0:7", "0.0.0.0", false, true, false},
        {"[::]:7", "::", false, true, false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct address address = parsed(cases[i].text);
        ck_assert_str_eq(address.host, cases[i].host);
        ck_assert_int_eq(address.port, address.is_unix ? 0 : 7);
        ck_assert_int_eq(address_is_loopback(&address), cases[i].loopback);
        ck_assert_int_eq(address_is_wildcard(&address), cases[i].wildcard);
        ck_assert_int_eq(address_needs_lookup(&address), cases[i].lookup);
    }
}
END_TEST

START_TEST(a_bad_address_is_refused_with_its_cause)
{
    static const char *const cases[][2] = {
        {"", "write host:port"},
        {"host", "write host:port"},
        {"[::1]", "write host:port"},
        {"tcp://a:1", "write host:port"},
        {":1", "host is missing"},
        {"a:", "port"},
        {"a:0", "port"},
        {"a:65536", "port"},
        {"a:4294967297", "port"},
        {"a:-1", "port"},
        {"::1:7466", "brackets"},
        {"[a]:1", "IPv6"},
        {"127.1:1", "four numbers"},
        {"a b:1", "letters"},
        {"unix:", "path is missing"},
        {"unix:a\n", "\"unix:a\\x0a\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct address address;
        ck_assert_msg(!address_parse(bytes_of(cases[i][0]), &address, &error), "%s", cases[i][0]);
        ck_assert_msg(strstr(error.text, cases[i][1]), "%s", error.text);
    }
}
END_TEST

START_TEST(a_list_is_split_at_commas)
{
    struct arena arena = {0};
    struct address_list list;
    ck_assert(address_split(" a:1 ,[::1]:2,,unix:/x\r\n", &arena, &list, &error) &&
              list.count == 3);
    ck_assert(!strcmp(list.items[0], "a:1") && !strcmp(list.items[2], "unix:/x"));
    ck_assert(!address_split(" , ", &arena, &list, &error));
    ck_assert(!address_split("a:1,b", &arena, &list, &error));
    arena_free(&arena);
}
END_TEST

static void await(int fd, short events)
{
    ck_assert_int_eq(poll(&(struct pollfd){fd, events, 0}, 1, -1), 1);
}

static void assert_ready_for_use(int fd)
{
    int no_delay = 0;
    socklen_t size = sizeof no_delay;
    ck_assert(getsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &no_delay, &size) == 0 && no_delay);
    ck_assert((fcntl(fd, F_GETFD) & FD_CLOEXEC) && (fcntl(fd, F_GETFL) & O_NONBLOCK));
}

START_TEST(both_ends_of_a_connection_are_set_up_alike)
{
    struct endpoint endpoints[ENDPOINTS_MAX], peer;
    ck_assert_int_eq(address_resolve(&(struct address){.host = "127.0.0.1"}, endpoints, &error), 1);
    int listener = socket_listen(endpoints, &error);
    ck_assert_int_eq(
        getsockname(listener, (struct sockaddr *)&endpoints->storage, &endpoints->size), 0);
    ck_assert(socket_listen(endpoints, &error) == -1 && errno == EADDRINUSE);
    int near = socket_connect(endpoints, &error);
    await(near, POLLOUT);
    await(listener, POLLIN);
    ck_assert(socket_connected(near, &error));
    assert_ready_for_use(near);
    assert_ready_for_use(socket_accept(listener, &peer));
    ck_assert_str_eq(inet_ntoa(((struct sockaddr_in *)&peer.storage)->sin_addr), "127.0.0.1");
}
END_TEST

START_TEST(only_an_abandoned_unix_socket_is_replaced)
{
    char folder[] = "/tmp/unknot-XXXXXX";
    struct address address = {.is_unix = true};
    struct endpoint endpoints[ENDPOINTS_MAX];
    snprintf(address.host, sizeof address.host, "%s/socket", mkdtemp(folder));
    ck_assert_int_eq(address_resolve(&address, endpoints, &error), 1);
    int listener = socket_listen(endpoints, &error);
    ck_assert(listener >= 0 && socket_listen(endpoints, &error) == -1);
    close(listener);
    ck_assert_int_ge(socket_listen(endpoints, &error), 0);
    unlink(address.host);
    close(creat(address.host, 0600));
    ck_assert_int_eq(socket_listen(endpoints, &error), -1);
    ck_assert(unlink(address.host) == 0 && rmdir(folder) == 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, each_form_is_read_and_classed);
    tcase_add_test(tests, a_bad_address_is_refused_with_its_cause);
    tcase_add_test(tests, a_list_is_split_at_commas);
    tcase_add_test(tests, both_ends_of_a_connection_are_set_up_alike);
    tcase_add_test(tests, only_an_abandoned_unix_socket_is_replaced);
}
