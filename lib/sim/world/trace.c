#include "sim/world/trace.h"

#include "protocol/layout.h"
#include "sim/world/client.h"
#include "sim/world/node.h"

#include <inttypes.h>
#include <stdarg.h>

struct session_name {
    struct list in_list;
    uint64_t session;
    const char *name;
};

void trace_line(struct sim *sim, const struct process *process, const char *format, ...)
{
    FILE *file = sim->config.trace;
    fprintf(file, "%10.3f ms  %-5s ", (double)world_now_us(sim) / MILLISECOND_US,
            process ? process->name : "");
    va_list arguments;
    va_start(arguments, format);
    vfprintf(file, format, arguments);
    va_end(arguments);
    fputc('\n', file);
}

static void flush_line(struct sim *sim, const struct process *process)
{
    trace_line(sim, process, "%s", text_string(&sim->line));
    text_clear(&sim->line);
}

static void add_number(struct text *text, const char *name, uint64_t number)
{
    if (number)
        text_printf(text, " %s=%" PRIu64, name, number);
}

static void add_key(struct text *text, struct bytes key)
{
    if (key.size == 0)
        return;
    text_printf(text, " ");
    text_add_quoted(text, key);
}

static const char *session_name(struct sim *sim, const struct txn *txn)
{
    LIST_EACH(struct session_name, known, &sim->names, in_list) {
        if (known->session == txn->session)
            return known->name;
    }
    const struct site *home = world_site(sim, txn->home);
    const struct agent *agent = home ? home_find_agent(&home->home, txn) : NULL;
    if (!agent)
        return "?";
    struct session_name *known = pool_alloc(&sim->pool, sizeof *known);
    known->session = txn->session;
    known->name = world_client(sim, agent->client)->process.name;
    list_append(&sim->names, &known->in_list);
    return known->name;
}

/* "A.2/3" is the third claim of A's second transaction, and "A.2e5/3" the same in epoch 5. */
static void add_claim(struct sim *sim, const char *before, const struct claim_id *claim)
{
    if (!claim->txn.number)
        return;
    text_printf(&sim->line, "%s%s.%" PRIu64, before, session_name(sim, &claim->txn),
                claim->txn.number);
    if (claim->txn.epoch > 1)
        text_printf(&sim->line, "e%" PRIu32, claim->txn.epoch);
    if (claim->serial)
        text_printf(&sim->line, "/%" PRIu64, claim->serial);
}

static const char *name_of(const struct field *field)
{
    const char *dot = strrchr(field->path, '.');
    return dot ? dot + 1 : field->path;
}

/* Leaves out what is zero. The first claim is what the record is about, and needs no name. */
static void add_field(struct sim *sim, const struct field *field, const void *record, bool is_first)
{
    const void *value = field_value(field, record);
    struct text *line = &sim->line;
    if (field->type == FIELD_TXN || field->type == FIELD_CLAIM) {
        struct claim_id claim = field_claim(field, record);
        if (claim.txn.number && !is_first)
            text_printf(line, " %s=", name_of(field));
        add_claim(sim, is_first ? " " : "", &claim);
    } else if (field->type == FIELD_BYTES) {
        add_key(line, *(const struct bytes *)value);
    } else if (field->type == FIELD_VIEW) {
        const struct view *view = *(const struct view *const *)value;
        add_number(line, "view", view ? view->number : 0);
    } else if (field->type >= FIELD_CLIENT || field_number(field, record) == 0) {
        return;
    } else if (field->type == FIELD_FLAG) {
        text_printf(line, " %s", name_of(field));
    } else if (field->type == FIELD_MODE) {
        text_printf(line, " %s", mode_word(*(const enum lock_mode *)value));
    } else if (field->type == FIELD_STATUS) {
        text_printf(line, " %s", status_name(*(const enum status *)value));
    } else {
        add_number(line, name_of(field), field_number(field, record));
    }
}

static void add_edges(struct sim *sim, const struct edge *edges, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        add_claim(sim, i ? ", " : " [", &edges[i].waiting);
        add_claim(sim, edges[i].soft ? " ~> " : " -> ", &edges[i].blocking);
    }
    text_printf(&sim->line, "]");
}

static void add_list(struct sim *sim, const struct field *list, const struct message *message)
{
    size_t length = field_length(list, message);
    if (length == 0)
        return;
    if (list->element == &edge_layout) {
        add_edges(sim, field_element(list, message, 0), length);
        return;
    }
    for (size_t i = 0; i < length; i++) {
        text_printf(&sim->line, "%s", i ? "," : " {");
        EACH_FIELD(field, list->element)
            add_field(sim, field, field_element(list, message, i), field == list->element->fields);
    }
    text_printf(&sim->line, " }");
}

void trace_message(struct node *node, site_id from, const struct message *message)
{
    struct sim *sim = node->sim;
    struct text *line = &sim->line;
    if (message_is_renewal(message) && !sim->config.trace_renewals)
        return;
    text_printf(line, "<- %s %s", site_view(node->site)->members[from].name,
                message_kind_name(message->kind));
    const struct layout *layout = message_layout(message->kind);
    EACH_FIELD(field, layout) {
        if (field->type == FIELD_LIST)
            add_list(sim, field, message);
        else if (field->offset != offsetof(struct message, era))
            add_field(sim, field, message, field == layout->fields);
    }
    if (sim->disturbed && (message->kind == MESSAGE_ERA || message_is_detection(message->kind)))
        add_number(line, "era", message->era);
    flush_line(sim, &node->process);
}

void trace_command(struct sim_client *client, const struct command_line *command)
{
    command_line_format(&client->sim->line, command);
    flush_line(client->sim, &client->process);
}

/* Until there is a fault, a client's commands and their outcomes say all that its packets do. */
static bool is_worth_a_line(const struct sim *sim, bool renewal)
{
    return sim->config.trace_renewals || (sim->disturbed && !renewal);
}

void trace_request(struct node *node, const struct sim_client *client,
                   const struct request *request)
{
    struct text *line = &node->sim->line;
    if (!is_worth_a_line(node->sim,
                         request->kind == REQUEST_RENEW || request->kind == REQUEST_PING))
        return;
    text_printf(line, "<- %s %s", client->process.name, request_kind_name(request->kind));
    add_number(line, "id", request->id);
    add_number(line, "number", request->number);
    add_number(line, "epoch", request->epoch);
    add_number(line, "flags", request->flags);
    for (size_t i = 0; i < request->key_count; i++) {
        add_key(line, request->keys[i].key);
        add_number(line, "token", request->keys[i].token);
    }
    flush_line(node->sim, &node->process);
}

static void add_promise(struct sim_client *client, const char *name, int64_t until_us)
{
    if (until_us)
        text_printf(&client->sim->line, " %s %.3f ms", name,
                    (double)process_wakes_us(&client->process, until_us) / MILLISECOND_US);
}

void trace_reply(struct sim_client *client, const struct reply *reply)
{
    struct text *line = &client->sim->line;
    if (!is_worth_a_line(client->sim, reply->kind == REPLY_RENEWED || reply->kind == REPLY_PONG))
        return;
    text_printf(line, "<- %s %s %s", client->end->other->process->name,
                reply_kind_name(reply->kind), status_name(reply->status));
    add_number(line, "id", reply->id);
    add_number(line, "number", reply->number);
    for (size_t i = 0; i < reply->grant_count; i++)
        add_number(line, "token", reply->grants[i].token);
    add_promise(client, "held until", reply->held_until_us);
    add_promise(client, "granted until", reply->granted_until_us);
    flush_line(client->sim, &client->process);
}

void trace_view(struct node *writer, const struct view *view)
{
    struct text *line = &writer->sim->line;
    text_printf(line, "stores view %" PRIu64, view->number);
    for (size_t i = 0; i < view->count; i++)
        text_printf(line, "%s %s %s", i ? "," : ":", view->members[i].name,
                    member_state_name(view->members[i].state));
    flush_line(writer->sim, &writer->process);
}
