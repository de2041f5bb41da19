#include "state/debts_file.h"
#include "suite.h"

#include <stdlib.h>

enum {
    RUN = 7
};

static struct text encode_sample(size_t count)
{
    struct text text = {0};
    struct debts *debts = malloc(debts_size(count));
    debts->count = count;
    for (size_t i = 0; i < count; i++)
        debts->items[i] =
            (struct debt){UINT64_MAX - i, UINT32_MAX >> i % 32, i % 2, INT64_MAX >> i % 63};
    debts_encode(&text, RUN, debts);
    free(debts);
    return text;
}

START_TEST(debts_read_as_they_were_written_but_only_for_their_run)
{
    static const size_t counts[] = {0, 1, 1000};
    struct text text = encode_sample(counts[_i]);
    struct bytes file = {text.data, text.size};
    struct debts *debts = debts_decode(file, RUN);
    ck_assert_ptr_nonnull(debts);
    ck_assert_uint_eq(debts->count, counts[_i]);
    for (size_t i = 0; i < debts->count; i++)
        ck_assert(debts->items[i].session == UINT64_MAX - i &&
                  debts->items[i].epoch == UINT32_MAX >> i % 32 &&
                  debts->items[i].is_notice == i % 2 &&
                  debts->items[i].left_us == INT64_MAX >> i % 63);
    ck_assert_ptr_null(debts_decode(file, RUN + 1));
    free(debts);
    text_free(&text);
}
END_TEST

/* A list that lost a line unnoticed would end a grace period while that client holds a lock. */
START_TEST(every_flipped_bit_and_every_shorter_file_is_refused)
{
    struct text text = encode_sample(3);
    for (size_t at = 0; at < text.size; at++) {
        ck_assert_ptr_null(debts_decode((struct bytes){text.data, at}, RUN));
        for (int bit = 0; bit < 8; bit++) {
            text.data[at] = (char)(text.data[at] ^ 1 << bit);
            ck_assert_ptr_null(debts_decode((struct bytes){text.data, text.size}, RUN));
            text.data[at] = (char)(text.data[at] ^ 1 << bit);
        }
    }
    text_free(&text);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, debts_read_as_they_were_written_but_only_for_their_run, 0, 3);
    tcase_add_test(tests, every_flipped_bit_and_every_shorter_file_is_refused);
}
