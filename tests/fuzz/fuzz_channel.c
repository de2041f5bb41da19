/*
 * The client's handling of any reply that decodes. Each reply starts as a fair answer to a recent
 * request, and the input changes it. Every operation must complete exactly once.
 */
#include "channel/channel.h"
#include "input.h"
#include "wire/handshake.h"

#include <stdlib.h>

enum {
    SESSIONS = 2,
    KEYS_MAX = 3,
    REMEMBERED = 4
};

/* Freed on completion, so that the sanitizer sees a second completion, or none. */
struct job {
    struct operation operation;
    struct bytes keys[KEYS_MAX];
    uint64_t tokens[KEYS_MAX];
    struct terms terms;
};

/* Makes it an operation on paths, or with another mode, terms or a wait for others. */
static void vary(struct input *input, struct job *job)
{
    static const struct bytes paths[] = {{"a", 1}, {"a/b", 3}, {"a/b/c", 5}, {"a/c", 3}};
    struct operation *operation = &job->operation;
    job->keys[0] = paths[input_choice(input, COUNT_OF(paths))];
    operation->follows = operation->kind == REQUEST_WHO;
    if (operation->kind == REQUEST_UNLOCK || operation->kind == REQUEST_WHO)
        return;
    operation->mode = input_choice(input, MODE_SLOT);
    operation->is_tree = operation->kind != REQUEST_DOWNGRADE && input_choice(input, 2);
    if (operation->kind != REQUEST_LOCK)
        return;
    operation->awaits_wanted =
        !operation->is_tree && operation->key_count == 1 && input_choice(input, 2);
    if (operation->awaits_wanted || input_choice(input, 2))
        return;
    job->terms = (struct terms){input_key(input), true, .tell_wanted = input_choice(input, 2)};
    job->terms.limit = operation->is_tree ? 0 : input_choice(input, 2);
    operation->mode = job->terms.limit ? MODE_SLOT : operation->mode;
    operation->terms = &job->terms;
}

static const char *const addresses[] = {"a:1", "b:1", "c:1"};

static struct world {
    struct input input;
    struct channel *channel;
    struct client_session *sessions[SESSIONS];
    struct {
        enum {
            FREE,
            DIALLING,
            CONNECTED
        } state;
        char site; /* the first letter of its address */
    } lines[CHANNEL_LINES_MAX];
    struct request requests[REMEMBERED]; /* without what they point to */
    size_t sent, jobs;
} world;

static void on_connect(void *context, size_t line, const char *address)
{
    (void)context;
    INVARIANT(*address && world.lines[line].state == FREE);
    world.lines[line].state = DIALLING;
    world.lines[line].site = *address;
}

static void on_disconnect(void *context, size_t line)
{
    (void)context;
    world.lines[line].state = FREE;
}

static void on_send(void *context, size_t line, const struct request *request, bool can_wait)
{
    (void)context;
    struct buffer frame = {0};
    INVARIANT(!can_wait || request->kind == REQUEST_CLOSE);
    INVARIANT(world.lines[line].state == CONNECTED && encode_request(&frame, request));
    buffer_free(&frame);
    world.requests[world.sent++ % REMEMBERED] = *request;
}

static void on_complete(void *context, struct client_session *session, struct operation *operation)
{
    (void)context;
    INVARIANT(operation->status < STATUS_COUNT && client_session_error(session));
    world.jobs--;
    free(CONTAINER_OF(operation, struct job, operation));
}

static void on_lost(void *context, struct client_session *session)
{
    (void)context;
    INVARIANT(client_session_valid_until_us(session) == 0);
}

static void submit(struct client_session *session, struct input *input)
{
    static const enum request_kind kinds[] = {
        REQUEST_LOCK,    REQUEST_LOCK,   REQUEST_OPEN,     REQUEST_BEGIN,     REQUEST_UNLOCK,
        REQUEST_DECLARE, REQUEST_COMMIT, REQUEST_ROLLBACK, REQUEST_DOWNGRADE, REQUEST_WHO};
    struct job *job = calloc(1, sizeof *job);
    INVARIANT(job);
    struct operation *operation = &job->operation;
    operation->kind = kinds[input_choice(input, COUNT_OF(kinds))];
    operation->keys = job->keys;
    operation->tokens = job->tokens;
    operation->key_count =
        operation->kind == REQUEST_UNLOCK || operation->kind >= REQUEST_DOWNGRADE;
    if (operation->kind == REQUEST_LOCK || operation->kind == REQUEST_DECLARE) {
        operation->key_count = 1 + input_choice(input, KEYS_MAX);
        operation->mode = input_choice(input, 2);
        operation->need = input_choice(input, 3);
        operation->timeout_us = (int64_t)input_number(input);
    }
    for (size_t i = 0; i < operation->key_count; i++)
        job->keys[i] = input_key(input);
    if (operation->key_count > 0 && input_choice(input, 2))
        vary(input, job);
    operation->nowait = operation->kind == REQUEST_COMMIT && input_choice(input, 2);
    world.jobs++;
    channel_submit(session, operation, input->now_us);
}

static void welcome(struct input *input, size_t line)
{
    static const int64_t leases_us[] = {LEASE_US, LEASE_US, LEASE_MIN_US, LEASE_MAX_US};
    struct welcome welcome = {.site = {world.lines[line].site}, .addresses = addresses};
    welcome.cluster[0] = input_choice(input, 8) == 7 ? 'x' : 'c';
    welcome.lease_us = leases_us[input_choice(input, COUNT_OF(leases_us))];
    welcome.frame_max = higher(FRAME_HELLO_MAX, input_number(input));
    welcome.keys_max = input_choice(input, 4) == 3 ? 1 : SIZE_MAX;
    welcome.address_count = input_choice(input, COUNT_OF(addresses) + 1);
    struct view *view = view_create(NULL, input_choice(input, COUNT_OF(addresses) + 1));
    for (site_id site = 0; site < COUNT_OF(addresses) && site < view->count; site++) {
        struct member member = {.name = {*addresses[site]}};
        memcpy(member.address, addresses[site], strlen(addresses[site]));
        view_set_member(view, site, &member);
    }
    welcome.view = view;
    world.lines[line].state = CONNECTED;
    welcome.version = PROTOCOL_NEWEST - input_choice(input, 2);
    channel_connected(world.channel, line, &welcome, input->now_us);
    free(view);
}

static void answer(struct input *input, size_t line)
{
    static const struct grant grants[] = {{1, 1}, {2, 2}, {3, 3}};
    const struct request *request =
        &world.requests[(world.sent - 1 - input_choice(input, REMEMBERED)) % REMEMBERED];
    struct reply reply = {
        .kind = request->kind == REQUEST_OPEN    ? REPLY_OPENED
                : request->kind == REQUEST_RENEW ? REPLY_RENEWED
                                                 : REPLY_ANSWER,
        .secret = request->secret,
        .id = request->id,
        .number = request->number,
        .start_us = 1,
        .held_until_us = request->sent_us + LEASE_US,
        .granted_until_us = request->sent_us + LEASE_US,
        .grants = grants,
        .grant_count = request->key_count <= COUNT_OF(grants) ? request->key_count : 0,
    };
    input_change_reply(input, &reply, 3);
    channel_receive(world.channel, line, &reply, input->now_us);
}

static void act_as_network(struct input *input)
{
    unsigned action = input_choice(input, 16);
    size_t line = input_choice(input, COUNT_OF(addresses));
    if (world.lines[line].state == FREE)
        return;
    if (action == 15) {
        if (input_choice(input, 2))
            channel_refused(world.channel, line, addresses, COUNT_OF(addresses));
        on_disconnect(NULL, line);
        channel_broken(world.channel, line, 1 + input_choice(input, STATUS_COUNT - 1), "reset",
                       input->now_us);
    } else if (world.lines[line].state == DIALLING || action == 14) {
        welcome(input, line);
    } else {
        answer(input, line);
    }
}

static void act_as_application(struct input *input)
{
    size_t index = input_choice(input, SESSIONS);
    struct client_session **session = &world.sessions[index];
    if (!*session)
        *session = channel_open(world.channel, index + 1, NULL, input->now_us);
    switch (input_choice(input, 8)) {
    case 0:
        channel_cancel(*session, input->now_us);
        break;
    case 1:
        /* No reply can make a lock good for ever. */
        if (channel_check(*session, input->now_us) == STATUS_OK) {
            int64_t until_us = client_session_valid_until_us(*session);
            INVARIANT(until_us == NEVER ||
                      (until_us > input->now_us && until_us <= input->now_us + LEASE_MAX_US));
        }
        break;
    case 2:
        channel_close(*session, input->now_us);
        *session = NULL;
        break;
    default:
        submit(*session, input);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    world = (struct world){.input = {.left = {(const char *)data, size}, .now_us = LEASE_US}};
    struct input *input = &world.input;
    struct channel_driver driver = {NULL,        on_connect, on_disconnect, on_send,
                                    on_complete, on_lost,    NULL};
    struct channel_config config = {.addresses = addresses,
                                    .address_count = 2,
                                    .connect_timeout_us = LEASE_US,
                                    .routes = true,
                                    .keep = input_choice(input, 2)};
    world.channel = channel_create(&config, &driver, input->now_us);
    while (input->left.size > 0) {
        unsigned step = input_choice(input, 8);
        if (step < 4)
            act_as_network(input);
        else if (step < 7)
            act_as_application(input);
        else
            input_pass_time(input);
        if (channel_deadline_us(world.channel) <= input->now_us)
            channel_tick(world.channel, input->now_us);
    }
    for (size_t i = 0; i < SESSIONS; i++) {
        if (world.sessions[i])
            channel_close(world.sessions[i], input->now_us);
    }
    INVARIANT(world.jobs == 0);
    channel_destroy(world.channel);
    arena_free(&input->arena);
    return 0;
}
