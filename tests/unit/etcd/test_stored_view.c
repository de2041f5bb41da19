#include "etcd/stored_view.h"
#include "suite.h"

#include <stdlib.h>

static const struct cluster_terms terms = {"shop", "probe", 10 * SECOND_US};

static const char version_1[] =
    "{\"version\":1,\"cluster\":\"shop\",\"strategy\":\"probe\",\"lease_us\":10000000,"
    "\"number\":4,\"token_floor\":100,\"token_ceiling\":9007199254740993,\"members\":["
    "{\"name\":\"s1\",\"address\":\"10.0.0.1:7466\",\"owns\":[\"eu/\",\"%FF%25\\\"\"],"
    "\"state\":\"owning\"},"
    "{\"name\":\"s2\",\"address\":\"[::1]:7466\",\"owns\":[],\"state\":\"gone\"}]}";

/* Decodes the sample with one piece of it replaced. */
static struct view *decode_changed(const char *from, const char *to, struct error *error)
{
    const char *at = strstr(version_1, from);
    ck_assert_ptr_nonnull(at);
    struct text text = {0};
    text_printf(&text, "%.*s%s%s", (int)(at - version_1), version_1, to, at + strlen(from));
    struct view *view = stored_view_decode(bytes_of(text_string(&text)), &terms, error);
    text_free(&text);
    return view;
}

START_TEST(a_view_of_version_1_reads_and_is_written_the_same)
{
    struct error error;
    struct view *view = stored_view_decode(bytes_of(version_1), &terms, &error);
    ck_assert_msg(view, "%s", error.text);
    ck_assert_uint_eq(view->number, 4);
    ck_assert_uint_eq(view->token_ceiling, 9007199254740993);
    ck_assert_str_eq(view->members[0].owns, "eu/\n\xff%\"\n");
    ck_assert_int_eq(view->members[1].state, MEMBER_GONE);
    ck_assert_uint_ne(view->members[1].name_hash, 0);
    char *text = stored_view_encode(view, &terms);
    ck_assert_str_eq(text, version_1);
    free(text);
    free(view);
}
END_TEST

START_TEST(fields_of_a_later_release_are_ignored)
{
    struct view *view = decode_changed("\"number\"", "\"more\":[1],\"number\"", &(struct error){0});
    ck_assert_ptr_nonnull(view);
    free(view);
}
END_TEST

static const struct {
    const char *from, *to, *words;
} refusals[] = {
    {"{", "", "is no view"},
    {"\"version\":1", "\"version\":2", "version 2, from a newer release"},
    {"shop", "bank", "another cluster, \"bank\""},
    {"shop", "a\\nb", "is no view"},
    {"10000000", "0", "is no view"},
    {"\"number\":4", "\"number\":0", "out of range"},
    {"\"number\":4", "\"number\":\"4\"", "out of range"},
    {"9007199254740993", "99", "out of range"},
    {"\"members\":[", "\"members\":[],\"old\":[", "out of range"},
    {"s2", "s1", "member 2"},
    {"s1", "", "member 1"},
    {"10.0.0.1:7466", "nowhere", "member 1"},
    {"eu/", "%0A", "member 1"},
    {"gone", "asleep", "member 2"},
};

START_TEST(a_refusal_names_its_cause)
{
    struct error error;
    ck_assert_ptr_null(decode_changed(refusals[_i].from, refusals[_i].to, &error));
    ck_assert_msg(strstr(error.text, refusals[_i].words), "%s", error.text);
}
END_TEST

START_TEST(a_view_with_other_terms_is_marked_and_says_which)
{
    struct error error;
    struct view *view = decode_changed("probe", "central", &error);
    ck_assert_int_eq(view->other_lease_us, terms.lease_us);
    ck_assert_ptr_nonnull(strstr(error.text, "strategy central, and this site has probe"));
    free(view);
    view = decode_changed("10000000", "500000", &error);
    ck_assert_int_eq(view->other_lease_us, 500000);
    ck_assert_ptr_nonnull(strstr(error.text, "0.5 s, and this site has 10 s"));
    free(view);
}
END_TEST

START_TEST(only_a_site_that_owns_nothing_can_be_cleared)
{
    struct error error;
    struct view *view = decode_changed("\"gone\"", "\"gone\",\"cleared\":true", &error);
    char *text = stored_view_encode(view, &terms);
    ck_assert(view->members[1].is_cleared && strstr(text, "\"gone\",\"cleared\":true"));
    free(text);
    free(view);
    view = decode_changed("\"owning\"", "\"owning\",\"cleared\":true", &error);
    ck_assert(!view->members[0].is_cleared);
    free(view);
}
END_TEST

START_TEST(prefixes_may_fill_their_room_but_not_exceed_it)
{
    char prefix[OWNS_SIZE] = {0};
    size_t fitting = OWNS_SIZE - sizeof "\n\xff%\"\n";
    memset(prefix, 'p', fitting);
    struct view *view = decode_changed("eu/", prefix, &(struct error){0});
    ck_assert_ptr_nonnull(view);
    free(view);
    prefix[fitting] = 'p';
    ck_assert_ptr_null(decode_changed("eu/", prefix, &(struct error){0}));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_view_of_version_1_reads_and_is_written_the_same);
    tcase_add_test(tests, fields_of_a_later_release_are_ignored);
    tcase_add_loop_test(tests, a_refusal_names_its_cause, 0, COUNT_OF(refusals));
    tcase_add_test(tests, a_view_with_other_terms_is_marked_and_says_which);
    tcase_add_test(tests, only_a_site_that_owns_nothing_can_be_cleared);
    tcase_add_test(tests, prefixes_may_fill_their_room_but_not_exceed_it);
}
