#include "protocol/txn.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

bool key_check(struct bytes key, struct error *error)
{
    if (key.size == 0)
        return error_set(error, "the key is empty");
    if (key.size > KEY_MAX)
        return error_set(error, "the key is too long: %zu bytes, where the most is %d", key.size,
                         KEY_MAX);
    if (memchr(key.data, '\0', key.size))
        return error_set(error, "the key contains a NUL byte");
    return true;
}

void txn_format_id(struct text *text, const struct txn *txn)
{
    text_printf(text, "%016" PRIx64 "-%" PRIu64, txn->session, txn->number);
}

bool txn_parse_id(const char *id, struct txn *txn)
{
    char *end;
    errno = 0;
    *txn = (struct txn){.session = strtoull(id, &end, 16)};
    if (!isxdigit((unsigned char)id[0]) || *end != '-' || !isdigit((unsigned char)end[1]))
        return false;
    txn->number = strtoull(end + 1, &end, 10);
    return errno == 0 && *end == '\0';
}

void identity_format(struct text *text, const struct identity *client)
{
    text_add_escaped(text, bytes_of(client->name));
    text_printf(text, "[%" PRIu32 "]", client->pid);
}

void cycle_format_start(struct text *text, const struct cycle_step *steps, size_t count,
                        size_t most)
{
    text_add(text, bytes_of("deadlock"));
    for (size_t i = 0; i < count && i < most; i++) {
        text_add(text, bytes_of(i == 0 ? " " : ", which"));
        if (i == 0)
            identity_format(text, &steps[0].client);
        text_add(text, bytes_of(" waits for "));
        text_add_quoted(text, steps[i].key);
        text_add(text, bytes_of(" held by "));
        identity_format(text, &steps[(i + 1) % count].client);
    }
    if (count > most)
        text_printf(text, ", and so on round a cycle of %zu", count);
}

void cycle_format(struct text *text, const struct cycle_step *steps, size_t count)
{
    cycle_format_start(text, steps, count, count);
}
