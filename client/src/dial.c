/* From an address to its endpoints, which are raced as the channel races addresses. */
#include "connection.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    LOOKUPS_MAX = 2 * CHANNEL_LINES_MAX
};

struct dial {
    struct list in_list;
    size_t line;
    char address[ADDRESS_SIZE];
    enum {
        DIAL_WANTED,
        DIAL_LOOKING_UP,
        DIAL_RACING
    } state;
    struct endpoint endpoints[ENDPOINTS_MAX];
    size_t endpoint_count, started, running;
    size_t first;    /* the endpoint to start with */
    int64_t next_us; /* when the next endpoint joins the race */

    /* A site's own words say more than another endpoint's closed port. */
    bool has_met_site;
    enum status failure;
    struct error why;
};

/* The resolver blocks, so each lookup has a thread. */
struct lookup {
    unknot_connection *connection;
    struct address address;
    char text[ADDRESS_SIZE];
};

/* Without memory, the channel gives the attempt up when its time is over. */
void dial_start(void *context, size_t line, const char *address)
{
    unknot_connection *connection = context;
    struct dial *dial = calloc(1, sizeof *dial);
    if (!dial)
        return;
    dial->line = line;
    dial->failure = STATUS_UNAVAILABLE;
    /* A reconnection may not last for all endpoints, so each begins with another. */
    bool has_been_up = connection->channel && !connection->starting;
    dial->first = has_been_up ? ++connection->redials : 0;
    snprintf(dial->address, sizeof dial->address, "%s", address);
    list_append(&connection->dials, &dial->in_list);
}

static struct dial *dial_of(const unknot_connection *connection, size_t line)
{
    LIST_EACH(struct dial, dial, &connection->dials, in_list) {
        if (dial->line == line)
            return dial;
    }
    return NULL;
}

void dial_end(unknot_connection *connection, size_t line)
{
    struct dial *dial = dial_of(connection, line);
    if (dial)
        list_remove(&dial->in_list);
    free(dial);
}

bool dial_note_failure(const struct transport *transport)
{
    struct dial *dial = dial_of(transport->connection, transport->line);
    if (!dial)
        return false;
    dial->running--;
    dial->next_us = 0;
    if (!dial->has_met_site || transport->failure != STATUS_UNAVAILABLE) {
        dial->has_met_site = transport->is_connected;
        dial->failure = transport->failure;
        dial->why = transport->why;
    }
    return true;
}

static void *look_up(void *argument)
{
    struct lookup *lookup = argument;
    struct endpoint endpoints[ENDPOINTS_MAX] = {0};
    struct error why = {0};
    size_t count = address_resolve(&lookup->address, endpoints, &why);

    unknot_connection *connection = lookup->connection;
    connection_lock(connection);
    /* A slow answer to an earlier attempt serves the present one just as well. */
    if (!connection->closed) {
        connection->lookups--;
        LIST_EACH(struct dial, dial, &connection->dials, in_list) {
            if (dial->state != DIAL_LOOKING_UP || strcmp(dial->address, lookup->text) != 0)
                continue;
            memcpy(dial->endpoints, endpoints, sizeof endpoints);
            dial->endpoint_count = count;
            dial->why = why;
            dial->state = DIAL_RACING;
        }
        connection_settle(connection);
    }
    connection_unlock(connection);
    connection_release(connection);
    free(lookup);
    return NULL;
}

static bool start_lookup(unknot_connection *connection, struct dial *dial,
                         const struct address *address)
{
    if (connection->lookups == LOOKUPS_MAX)
        return error_set(&dial->why, "the resolver does not answer");
    struct lookup *lookup = malloc(sizeof *lookup);
    if (!lookup)
        return error_set(&dial->why, OUT_OF_MEMORY);
    *lookup = (struct lookup){.connection = connection, .address = *address};
    memcpy(lookup->text, dial->address, sizeof lookup->text);
    int failure = connection_start_thread(connection, "unknot-lookup", look_up, lookup);
    if (failure) {
        free(lookup);
        return error_set(&dial->why, "cannot look the name up: %s", strerror(failure));
    }
    connection->lookups++;
    return true;
}

static void resolve(unknot_connection *connection, struct dial *dial)
{
    struct address address;
    dial->state = DIAL_RACING;
    if (!address_parse(bytes_of(dial->address), &address, &dial->why))
        return;
    if (!address_needs_lookup(&address))
        dial->endpoint_count = address_resolve(&address, dial->endpoints, &dial->why);
    else if (start_lookup(connection, dial, &address))
        dial->state = DIAL_LOOKING_UP;
}

static void race(unknot_connection *connection, struct dial *dial, int64_t now_us)
{
    while (dial->started < dial->endpoint_count && now_us >= dial->next_us) {
        size_t index = (dial->first + dial->started++) % dial->endpoint_count;
        struct error why;
        if (transport_open(connection, dial->line, &dial->endpoints[index], &why)) {
            dial->running++;
            dial->next_us = now_us + channel_stagger_us(connection->channel, dial->endpoint_count);
        } else if (!dial->has_met_site) {
            dial->why = why;
        }
    }
}

bool dials_advance(unknot_connection *connection, int64_t now_us)
{
    LIST_EACH(struct dial, dial, &connection->dials, in_list) {
        if (dial->state == DIAL_WANTED)
            resolve(connection, dial);
        race(connection, dial, now_us);
        if (dial->state == DIAL_RACING && dial->running == 0) {
            list_remove(&dial->in_list);
            channel_broken(connection->channel, dial->line, dial->failure, dial->why.text, now_us);
            free(dial);
            return true;
        }
    }
    return false;
}

int64_t dials_deadline_us(const unknot_connection *connection)
{
    int64_t deadline_us = NEVER;
    LIST_EACH(struct dial, dial, &connection->dials, in_list) {
        if (dial->started < dial->endpoint_count)
            deadline_us = earlier(deadline_us, dial->next_us);
    }
    return deadline_us;
}
