#include "holders.h"

#include "display/grid.h"
#include "inspect/json.h"
#include "protocol/mode.h"

#include <inttypes.h>

static const char *mode_of(const unknot_holder *holder)
{
    return mode_name((enum lock_mode)holder->mode);
}

json_t *holders_json(const unknot_session *session)
{
    json_t *holders = json_array();
    const unknot_holder *holder;
    for (size_t i = 0; (holder = unknot_holder_at(session, i)); i++) {
        json_t *object = json_pack(
            "{s:o, s:o, s:I, s:s, s:I, s:o, s:s}", "client", json_of_sentence(holder->client),
            "host", json_of_sentence(holder->host), "pid", (json_int_t)holder->pid, "mode",
            mode_of(holder), "token", (json_int_t)holder->token, "note",
            json_of_sentence(holder->note), "txn", holder->transaction);
        if (holder->slot)
            json_object_set_new(object, "slot", json_integer(holder->slot));
        json_array_append_new(holders, object);
    }
    return json_pack("{s:o}", "holders", holders);
}

void holders_print_json(const unknot_session *session)
{
    json_t *value = holders_json(session);
    json_dumpf(value, stdout, JSON_ENSURE_ASCII);
    putchar('\n');
    json_decref(value);
}

void holders_print_table(const unknot_session *session)
{
    struct grid grid = {0};
    const unknot_holder *holder;
    grid_titles(&grid, "CLIENT|HOST|>PID|MODE|TOKEN|NOTE");
    for (size_t i = 0; (holder = unknot_holder_at(session, i)); i++) {
        grid_cell_escaped(&grid, bytes_of(holder->client));
        grid_cell_escaped(&grid, bytes_of(holder->host));
        grid_cell(&grid, "%" PRIu32, holder->pid);
        if (holder->slot)
            grid_cell(&grid, "slot %" PRIu32, holder->slot);
        else
            grid_cell(&grid, "%s", mode_of(holder));
        grid_cell(&grid, "%" PRIu64, holder->token);
        if (*holder->note)
            grid_cell_escaped(&grid, bytes_of(holder->note));
        grid_end_row(&grid);
    }
    grid_print(&grid, stdout);
    grid_free(&grid);
}
