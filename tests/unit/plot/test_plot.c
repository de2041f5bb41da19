#include "plot/plot.h"
#include "plot/scale.h"
#include "suite.h"

#include "base/hash.h"

#include <math.h>

static struct scale scale_of(double low, double high, bool logarithmic)
{
    struct scale scale = {.logarithmic = logarithmic};
    scale_include(&scale, low);
    scale_include(&scale, high);
    scale_finish(&scale);
    return scale;
}

static void check_ticks(struct scale scale, const char *expected)
{
    struct text ticks = {0};
    for (size_t i = 0; i < scale.tick_count; i++) {
        text_printf(&ticks, "%s", i ? " " : "");
        scale_format(&ticks, scale.ticks[i]);
    }
    ck_assert_str_eq(text_string(&ticks), expected);
    text_free(&ticks);
}

START_TEST(ticks_are_round_numbers)
{
    check_ticks(scale_of(0, 2300, false), "0 500 1k 1.5k 2k 2.5k");
    check_ticks(scale_of(-0.25, 0.3, false), "-0.3 -0.2 -0.1 0 0.1 0.2 0.3");
    check_ticks(scale_of(2, 200, true), "2 5 10 20 50 100 200");
    check_ticks(scale_of(0.3, 2e6, true), "0.1 1 10 100 1k 10k 100k 1M 10M");
}
END_TEST

START_TEST(every_value_falls_on_its_axis)
{
    uint64_t random = test_seed();
    for (int i = 0; i < 5000; i++) {
        double low = pow(10, (double)random_below(&random, 1800) / 10 - 90);
        double high = low * pow(10, (double)random_below(&random, 4) * (i % 7) / 2);
        struct scale scale = scale_of(low, high, i % 2);
        ck_assert_double_ge(scale_position(&scale, low), -1e-6);
        ck_assert_double_le(scale_position(&scale, high), 1 + 1e-6);
    }
}
END_TEST

static struct text draw(const char *words, const struct plot_point *points, size_t count, bool bars)
{
    struct plot_panel panel = {.title = words,
                               .x = {.label = words},
                               .y = {.label = words, .logarithmic = true},
                               .series = &(struct plot_series){words, points, count},
                               .series_count = 1,
                               .groups = bars ? &words : NULL,
                               .group_count = bars};
    struct text svg = {0};
    plot_format(&svg, &(struct plot){words, words, &panel, 1});
    return svg;
}

START_TEST(labels_stay_text)
{
    struct text svg = draw("<script>&\x01\xff\xef\xbf\xbf", &(struct plot_point){1, 2}, 1, _i);
    ck_assert_ptr_null(strstr(text_string(&svg), "<script"));
    ck_assert_ptr_null(strpbrk(text_string(&svg), "\x01\xff\xef"));
    ck_assert_ptr_nonnull(strstr(text_string(&svg), "&#60;script&#62;&#38;\\x01\\xff"));
    text_free(&svg);
}
END_TEST

START_TEST(points_that_cannot_be_shown_leave_gaps)
{
    const struct plot_point points[] = {{0, 1}, {1, 0}, {2, NAN}, {3, 10}, {4, 10}, {5, INFINITY}};
    struct text svg = draw(NULL, points, COUNT_OF(points), false);
    const char *line = strstr(text_string(&svg), "<path class='line'");
    ck_assert_ptr_nonnull(line);
    char moves[8] = "";
    for (size_t count = 0; *line != '\n' && count + 1 < sizeof moves; line++) {
        if (*line == 'M' || *line == 'L')
            moves[count++] = *line;
    }
    ck_assert_str_eq(moves, "MML");
    ck_assert_ptr_null(strstr(text_string(&svg), "nan"));
    text_free(&svg);
}
END_TEST

START_TEST(an_axis_says_that_it_is_logarithmic)
{
    struct text svg = draw("rate", &(struct plot_point){1, 2}, 1, false);
    ck_assert_ptr_nonnull(strstr(text_string(&svg), ">rate (logarithmic scale)<"));
    ck_assert_ptr_nonnull(strstr(text_string(&svg), "'>rate</text>\n<g "));
    text_free(&svg);
}
END_TEST

START_TEST(times_have_the_unit_that_suits_them)
{
    const double seconds[] = {0, 2e-8, 45e-6, 0.0009996, 0.25, 12, 5000};
    struct text text = {0};
    for (size_t i = 0; i < COUNT_OF(seconds); i++) {
        scale_format_time(&text, seconds[i]);
        text_printf(&text, ", ");
    }
    ck_assert_str_eq(text_string(&text), "0 s, 20 ns, 45 µs, 1 ms, 250 ms, 12 s, 5000 s, ");
    text_free(&text);
}
END_TEST

START_TEST(a_failed_write_names_its_cause)
{
    struct error error;
    ck_assert(!plot_write(&(struct plot){0}, "/dev/full", &error));
    ck_assert_ptr_nonnull(strstr(error.text, "No space left"));
    ck_assert(!plot_check_path(".", &error));
    ck_assert_ptr_nonnull(strstr(error.text, "Is a directory"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, ticks_are_round_numbers);
    tcase_add_test(tests, every_value_falls_on_its_axis);
    tcase_add_loop_test(tests, labels_stay_text, 0, 2);
    tcase_add_test(tests, points_that_cannot_be_shown_leave_gaps);
    tcase_add_test(tests, an_axis_says_that_it_is_logarithmic);
    tcase_add_test(tests, times_have_the_unit_that_suits_them);
    tcase_add_test(tests, a_failed_write_names_its_cause);
}
