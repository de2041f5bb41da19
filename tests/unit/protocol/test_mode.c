#include "suite.h"

#include "protocol/mode.h"

static const char *const names[] = {"is", "ix", "s", "six", "x"};

static enum lock_mode named(const char *name)
{
    enum lock_mode mode;
    ck_assert(mode_parse(name, &mode));
    return mode;
}

START_TEST(modes_go_together_as_the_manual_says)
{
    static const char *const together[] = {"yyyy-", "yy---", "y-y--", "y----", "-----"};
    for (size_t a = 0; a < COUNT_OF(names); a++) {
        for (size_t b = 0; b < COUNT_OF(names); b++)
            ck_assert_msg(modes_conflict(named(names[a]), named(names[b])) ==
                              (together[a][b] == '-'),
                          "%s beside %s", names[a], names[b]);
    }
}
END_TEST

START_TEST(an_upgrade_is_to_the_weakest_mode_that_covers_both)
{
    for (enum lock_mode a = 0; mode_can_be_asked(a); a++) {
        ck_assert_int_eq(mode_join(a, MODE_NONE), a);
        for (enum lock_mode b = 0; mode_can_be_asked(b); b++)
            ck_assert_uint_eq(mode_conflicts(mode_join(a, b)),
                              mode_conflicts(a) | mode_conflicts(b));
    }
}
END_TEST

START_TEST(only_readers_leave_their_ancestors_open_to_readers)
{
    static const char *const intentions[] = {"is", "ix", "is", "ix", "ix"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        ck_assert_str_eq(mode_name(mode_intention(named(names[i]))), intentions[i]);
}
END_TEST

START_TEST(only_the_five_modes_parse)
{
    enum lock_mode mode;
    ck_assert_int_eq(named("shared"), MODE_SHARED);
    ck_assert(!mode_parse("slot", &mode) && !mode_parse("none", &mode) && !mode_parse("", &mode));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, modes_go_together_as_the_manual_says);
    tcase_add_test(tests, an_upgrade_is_to_the_weakest_mode_that_covers_both);
    tcase_add_test(tests, only_readers_leave_their_ancestors_open_to_readers);
    tcase_add_test(tests, only_the_five_modes_parse);
}
