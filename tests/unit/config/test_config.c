#include "config/config.h"
#include "suite.h"

#include <iconv.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define SITE "[site s1]\nlisten = 127.0.0.1:1\n"
#define CLEAN_PATH "unit/config/clean.conf"

static const struct config_strategy known[] = {
    {"probe", NULL}, {"edge-chasing", NULL}, {"sinha-1985", "it misses deadlocks"}};
static const struct config_strategies strategies = {known, COUNT_OF(known)};
static struct config config;
static struct error error;

static void clean_up(void)
{
    config_free(&config);
}

static bool try_parse(struct bytes contents)
{
    config_free(&config);
    return config_parse(&config, contents, "/etc/u/c", strategies, &error);
}

static void parse(const char *contents)
{
    ck_assert_msg(try_parse(bytes_of(contents)), "%s", error.text);
}

static void assert_reads_as_clean(struct bytes contents)
{
    ck_assert_msg(try_parse(contents), "%s", error.text);
    ck_assert_str_eq(config.name, "shop");
    ck_assert_str_eq(config.strategy, "edge-chasing");
    ck_assert(config.lease_us == 2 * SECOND_US && config.limits.locks_per_txn == 200000);
    ck_assert_uint_eq(config.view->count, 2);
    ck_assert_str_eq(config.view->members[0].name, "s1");
    ck_assert_str_eq(config.view->members[0].owns, "eu/\nz\u00fcrich/\n");
    ck_assert_str_eq(config.view->members[1].address, "127.0.0.1:7476");
    ck_assert_str_eq(config.sites[0].http, "127.0.0.1:7467");
}

/* The clean file, with `before` at its start and `ending` for each newline. */
static struct text rewritten(const char *before, const char *ending)
{
    struct text text = {0};
    FILE *file = fopen(CLEAN_PATH, "re");
    ck_assert_ptr_nonnull(file);
    text_add(&text, bytes_of(before));
    for (int c; (c = getc(file)) != EOF;)
        text_add(&text, c == '\n' ? bytes_of(ending) : (struct bytes){&(char){(char)c}, 1});
    fclose(file);
    return text;
}

START_TEST(line_endings_indentation_and_comments_make_no_difference)
{
    static const char *const endings[] = {"\n",
                                          "\r\n",
                                          "\r",
                                          "\r\r\n",
                                          "\n\t  ",
                                          "\n\v",
                                          " \u00a0\n\u00a0",
                                          " ; lease = 1s\n",
                                          "\t# it's \"so\n",
                                          "\n\n; caf\xe9\n"};
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        struct text text = rewritten(i % 2 ? "\ufeff" : "", endings[i]);
        assert_reads_as_clean((struct bytes){text.data, text.size});
        text_free(&text);
    }
}
END_TEST

START_TEST(the_encoding_makes_no_difference)
{
    static const char *const encodings[] = {"UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"};
    for (size_t i = 0; i < 2 * COUNT_OF(encodings); i++) {
        struct text text = rewritten(i % 2 ? "\ufeff" : "", " ; \U0001f512\r\n");
        char wide[4096], *from = text.data, *to = wide;
        size_t left = text.size, room = sizeof wide;
        iconv_t converter = iconv_open(encodings[i / 2], "UTF-8");
        ck_assert_uint_eq(iconv(converter, &from, &left, &to, &room), 0);
        assert_reads_as_clean((struct bytes){wide, sizeof wide - room});
        iconv_close(converter);
        text_free(&text);
    }
}
END_TEST

START_TEST(letter_case_quotes_and_order_make_no_difference)
{
    assert_reads_as_clean(bytes_of("[Site \"s2\"]\nLISTEN: '127.0.0.1:7476'\n"
                                   "[ CLUSTER ]\nName=\u201cshop\u201d\nSTRATEGY = Edge_Chasing\n"
                                   "Lease = \"2.0 S\";short\nmax-locks = 200,000#many\n"
                                   "[SITE  s1]\nlisten=127.0.0.1:7466;ours\n"
                                   "owns = \"eu/\", z\u00fcrich/\nHttp = 127.0.0.1:7467"));
}
END_TEST

START_TEST(the_tail_of_a_long_line_is_no_line)
{
    for (int width = 180; width < 100000; width += width < 420 ? 1 : width) {
        struct text text = {0};
        text_printf(&text, "[cluster]\n;%*s\nname%*s=%*s ;%*s\n" SITE, width, "lease = 1s", width,
                    "", width, "long", width, "walk = counter");
        parse(text.data);
        ck_assert(config.lease_us == 10 * SECOND_US && !config.walk_by_counter);
        ck_assert_str_eq(config.name, "long");
        text_free(&text);
    }
}
END_TEST

START_TEST(every_key_takes_effect)
{
    parse(
        "[cluster]\ndetect_interval = 1.5ms\nwalk = counter\nstate_dir = ./my state#1\ntls = /pki\n"
        "insecure = no\ncoordinator = etcd://a:1, etcd://[::1]:2\ncoordinator_prefix = /p\n"
        "coordinator_ca = ca\ncoordinator_cert = crt\ncoordinator_key = key\nmax_frame = 8KiB\n"
        "max_keys = 2\nmax_sessions = 3\nmax_connections = 1_000\nmax_memory = 2MB\n"
        "max_output = 65536\nhandshake_timeout = 1min\n"
        "[site s10]\nlisten = [::]:1, unix:run\nadvertise = db:1\nowns = a#b 'c d',e\n" SITE);
    const struct config_limits *limits = &config.limits;
    const struct config_coordinator *etcd = &config.coordinator;
    ck_assert(config.detect_interval_us == 1500 && config.walk_by_counter && !config.insecure);
    ck_assert_str_eq(config.state_dir, "/etc/u/my state#1");
    ck_assert_str_eq(config.tls, "/pki");
    ck_assert(etcd->endpoints.count == 2 && !strcmp(etcd->endpoints.items[1], "[::1]:2"));
    ck_assert(!strcmp(etcd->prefix, "/p/") && !strcmp(etcd->authority, "/etc/u/ca"));
    ck_assert(!strcmp(etcd->certificate, "/etc/u/crt") && !strcmp(etcd->key, "/etc/u/key"));
    ck_assert(limits->frame_bytes == 8192 && limits->keys_per_request == 2 &&
              limits->sessions == 3);
    ck_assert(limits->connections == 1000 && limits->memory_bytes == 2000000);
    ck_assert(limits->output_bytes == 65536 && limits->handshake_timeout_us == 60 * SECOND_US);
    ck_assert_int_eq(config_find_site(&config, "S10", &error), 1);
    ck_assert_str_eq(config.sites[1].listen.items[1], "unix:/etc/u/run");
    ck_assert_str_eq(config.view->members[1].address, "db:1");
    ck_assert_str_eq(config.view->members[1].owns, "a#b\nc d\ne\n");
    ck_assert_int_eq(config_find_site(&config, NULL, &error), SITE_NONE);
    ck_assert_ptr_nonnull(strstr(error.text, "s1, s10"));
}
END_TEST

START_TEST(a_mistake_is_refused_with_its_line_and_cause)
{
    static const char *const cases[][2] = {
        {"", "c: there is no site"},
        {"[clustre]", ":1: unknown section \"clustre\". Did you mean \"cluster\"?"},
        {"[cluster", ":1: the heading"},
        {"[cluster] lease = 1s", ":1: \" lease = 1s\" cannot follow"},
        {"lease = 1s", ":1: lease belongs under [cluster]"},
        {"[cluster]\r\n\r\nleese = 1s", ":3: unknown key \"leese\". Did you mean \"lease\"?"},
        {"[cluster]\nlease 1s\n" SITE, ":2: \"lease 1s\" is neither"},
        {SITE "owns", ":3: \"owns\" is neither"},
        {"[cluster]\nlease = ; none", ":2: lease: the value is missing"},
        {"[cluster]\nlease = 10", "needs a unit"},
        {"[cluster]\nlease = 10 secnds", "Did you mean \"seconds\"?"},
        {"[cluster]\nlease = 1,500s", "is not a time"},
        {"[cluster]\nlease = -1s", "is not a time"},
        {"[cluster]\nlease = 0s", "from 50ms to 24h"},
        {"[cluster]\nmax_keys = 99999999999999999999999", "out of range"},
        {"[cluster]\nmax_keys = 1.000", "is not a whole number"},
        {"[cluster]\nlease = 1s\nLease = 2s", ":3: lease is already set, on line 2"},
        {"[cluster]\nstrategy = porbe", "mean \"probe\"? Choose from probe, edge-chasing"},
        {"[cluster]\nstrategy = Sinha-1985", "refused: it misses deadlocks"},
        {"[cluster]\ndiskless = maybe", "diskless"},
        {"[cluster]\ninsecure = yse", "Did you mean \"yes\"?"},
        {"[cluster]\ntls = yes", "give the folder"},
        {"[cluster]\nstate_dir = ~/x", "not expanded"},
        {"[cluster]\nname = \"shop", "closing quote is missing"},
        {"[cluster]\ncoordinator = a:1", "does not start with etcd://"},
        {"[cluster]\ncoordinator_ca = x\n" SITE, ":2: this needs coordinator"},
        {"[cluster]\ncoordinator = etcd://a:1\ncoordinator_key = x\n" SITE, ":3: coordinator_cert"},
        {"[site]", "needs a name"},
        {"[site ../x]", "is not a name"},
        {"[site s0]\n" SITE, ":1: site s0 needs an address"},
        {SITE "[site S1]", ":3: site S1 is repeated: it is already on line 1"},
        {SITE "lisen = a:1", "Did you mean \"listen\"?"},
        {SITE "owns = eu/; europe", "does the ; start a comment?"},
        {SITE "owns = \"a, b\"", "looks like a list"},
        {SITE "owns = z\xfcrich", "\"z\\xfcrich\" has a control character, or is not UTF-8"},
        {SITE "owns = a\n[site s2]\nowns = a", ":5: owns: \"a\" is already owned by site s1"},
        {SITE "http = 127.0.0.1:1", ":3: http needs a port of its own"},
        {SITE "http = 0.0.0.0:2", ":3: 0.0.0.0:2 is not a loopback address"},
        {SITE "[site s2]\nlisten = 127.0.0.1:1",
         ":4: 127.0.0.1:1 is already the address of site s1"},
        {"[site s1]\nlisten = 10.0.0.1:1",
         ":2: 10.0.0.1:1 is not a loopback address, so it needs TLS"},
        {SITE "[site s2]\nlisten = 0.0.0.0:1\n[cluster]\ninsecure = yes", ":4: others cannot dial"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_msg(!try_parse(bytes_of(cases[i][0])), "accepted %s", cases[i][0]);
        ck_assert_msg(strstr(error.text, cases[i][1]), "case %zu: %s", i, error.text);
    }
    ck_assert(!try_parse((struct bytes){SITE "\0", sizeof SITE}));
    ck_assert_ptr_nonnull(strstr(error.text, "/etc/u/c:3: this line has a NUL"));
}
END_TEST

static uint64_t digest_of(const char *contents)
{
    parse(contents);
    return config_placement_digest(&config);
}

START_TEST(the_digest_follows_placement_alone)
{
    uint64_t digest = digest_of(SITE "owns = a b\n[site s2]\nlisten = 127.0.0.1:2");
    ck_assert(digest == digest_of("[site s2]\nlisten = localhost:9\n" SITE "owns = b\nowns = a"));
    ck_assert(digest != digest_of(SITE "owns = a\n[site s2]\nlisten = 127.0.0.1:2\nowns = b"));
    ck_assert(digest != digest_of(SITE "owns = a b\n[site s3]\nlisten = 127.0.0.1:2"));
    ck_assert(digest != digest_of(SITE "owns = a b"));
}
END_TEST

START_TEST(the_state_is_beside_the_real_file_however_it_is_reached)
{
    char folder[] = "/tmp/unknot-XXXXXX", link[PATH_MAX], real[PATH_MAX];
    snprintf(link, sizeof link, "%s/link", mkdtemp(folder));
    ck_assert(realpath(CLEAN_PATH, real) && symlink(real, link) == 0);
    ck_assert(config_load(&config, link, strategies, &error));
    ck_assert(unlink(link) == 0 && rmdir(folder) == 0);
    ck_assert_str_eq(config.state_dir, dirname(real));
    ck_assert(!config_load(&config, link, strategies, &error) &&
              strstr(error.text, "No such file"));
    ck_assert(!config_load(&config, "unit", strategies, &error) && strstr(error.text, "directory"));
}
END_TEST

START_TEST(with_no_file_there_is_one_site_with_generous_limits)
{
    unsetenv("STATE_DIRECTORY");
    setenv("XDG_STATE_HOME", "relative", true);
    setenv("HOME", "/home/a", true);
    ck_assert(config_default(&config, &error));
    ck_assert_str_eq(config.state_dir, "/home/a/.local/state/unknot");
    ck_assert_int_eq(config_find_site(&config, NULL, &error), 0);
    ck_assert_str_eq(config.view->members[0].address, "127.0.0.1:7466");
    ck_assert(config.limits.frame_bytes > 1100 * KEY_MAX && config.limits.keys_per_request >= 1000);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, clean_up);
    tcase_add_test(tests, line_endings_indentation_and_comments_make_no_difference);
    tcase_add_test(tests, the_encoding_makes_no_difference);
    tcase_add_test(tests, letter_case_quotes_and_order_make_no_difference);
    tcase_add_test(tests, the_tail_of_a_long_line_is_no_line);
    tcase_add_test(tests, every_key_takes_effect);
    tcase_add_test(tests, a_mistake_is_refused_with_its_line_and_cause);
    tcase_add_test(tests, the_digest_follows_placement_alone);
    tcase_add_test(tests, the_state_is_beside_the_real_file_however_it_is_reached);
    tcase_add_test(tests, with_no_file_there_is_one_site_with_generous_limits);
}
