#include "state/debts_file.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define SUFFIX ".debts"

/* Debts' lines have one width, and the checksum's is shorter, so the size gives their number. */
enum {
    WORD_SIZE = sizeof "owed " - 1,
    SESSION_DIGITS = 16,
    EPOCH_DIGITS = 8,
    TIME_DIGITS = 16,
    LINE_SIZE = WORD_SIZE + SESSION_DIGITS + 1 + EPOCH_DIGITS + 1 + TIME_DIGITS + 1
};

static void add_heading(struct text *text, uint64_t incarnation)
{
    text_printf(text, "unknot-debts 1 incarnation %" PRIu64 "\n", incarnation);
}

void debts_encode(struct text *text, uint64_t incarnation, const struct debts *debts)
{
    add_heading(text, incarnation);
    for (const struct debt *debt = debts->items; debt < debts->items + debts->count; debt++)
        text_printf(text, "%s %0*" PRIx64 " %0*" PRIx32 " %0*" PRIx64 "\n",
                    debt->is_notice ? "came" : "owed", SESSION_DIGITS, debt->session, EPOCH_DIGITS,
                    debt->epoch, TIME_DIGITS, (uint64_t)debt->left_us);
    text_printf(text, "checksum %016" PRIx64 "\n",
                hash_bytes((struct bytes){text->data, text->size}, 0));
}

static struct debt read_line(const char *at)
{
    char line[LINE_SIZE + 1] = {0}, *rest;
    memcpy(line, at, LINE_SIZE);
    uint64_t session = strtoull(line + WORD_SIZE, &rest, 16);
    uint32_t epoch = (uint32_t)strtoul(rest, &rest, 16);
    return (struct debt){session, epoch, line[0] == 'c', (int64_t)strtoull(rest, NULL, 16)};
}

struct debts *debts_decode(struct bytes file, uint64_t incarnation)
{
    struct text expected = {0};
    add_heading(&expected, incarnation);
    size_t start = expected.size;
    size_t count = file.size > start ? (file.size - start) / LINE_SIZE : 0;
    struct debts *debts = malloc(debts_size(count));
    if (debts) {
        debts->count = count;
        for (size_t i = 0; i < count; i++)
            debts->items[i] = read_line(file.data + start + i * LINE_SIZE);
        /* Writing it again checks the run, the checksum, and all that the reading let pass. */
        text_clear(&expected);
        debts_encode(&expected, incarnation, debts);
    }
    if (expected.truncated || !bytes_equal(file, (struct bytes){expected.data, expected.size})) {
        free(debts);
        debts = NULL;
    }
    text_free(&expected);
    return debts;
}

struct debts *debts_file_load(const struct state_file *beside, uint64_t incarnation)
{
    char path[PATH_MAX + sizeof SUFFIX], block[BUFSIZ];
    snprintf(path, sizeof path, "%s" SUFFIX, beside->path);
    FILE *file = fopen(path, "rbe");
    if (!file)
        return NULL;
    struct text text = {0};
    for (size_t size; !text.truncated && (size = fread(block, 1, sizeof block, file)) > 0;)
        text_add(&text, (struct bytes){block, size});
    fclose(file);
    struct debts *debts = debts_decode((struct bytes){text_string(&text), text.size}, incarnation);
    text_free(&text);
    return debts;
}

bool debts_file_save(const struct state_file *beside, uint64_t incarnation,
                     const struct debts *debts, struct error *error)
{
    char path[PATH_MAX + sizeof SUFFIX];
    snprintf(path, sizeof path, "%s" SUFFIX, beside->path);
    unlink(path);
    if (!debts)
        return true;
    struct text text = {0};
    debts_encode(&text, incarnation, debts);
    FILE *file = fopen(path, "wbxe");
    bool is_written = file && fwrite(text.data, 1, text.size, file) == text.size;
    is_written = file && fclose(file) == 0 && is_written;
    if (!is_written)
        error_set(error, "cannot write %s, so the next start waits a lease: %s", path,
                  strerror(errno));
    text_free(&text);
    return is_written;
}
