#include "input.h"

#include "protocol/layout.h"

#include <stdio.h>

enum {
    LIST_MAX = 5
};

#define PICK(input, array) ((array)[input_choice(input, COUNT_OF(array))])
#define ALLOCATE(input, pointer, count)                                                            \
    ((pointer) = arena_alloc(&(input)->arena, (count) * sizeof *(pointer)))

unsigned input_choice(struct input *input, size_t bound)
{
    if (input->left.size == 0)
        return 0;
    input->left.size--;
    return (uint8_t)*input->left.data++ % bound;
}

uint64_t input_number(struct input *input)
{
    uint64_t now_us = (uint64_t)input->now_us;
    const uint64_t numbers[] = {0,
                                1,
                                2,
                                3,
                                4,
                                5,
                                SITES_MAX,
                                LEASE_US,
                                now_us,
                                now_us + LEASE_US,
                                UINT32_MAX,
                                INT64_MAX / 2,
                                INT64_MAX - 1,
                                INT64_MAX,
                                (uint64_t)INT64_MIN,
                                UINT64_MAX};
    return PICK(input, numbers);
}

void input_pass_time(struct input *input)
{
    static const int64_t steps_us[] = {
        1,           1000, LEASE_US / 50, LEASE_US / 40, LEASE_US / 10, LEASE_US / 10, LEASE_US / 3,
        2 * LEASE_US};
    input->now_us += PICK(input, steps_us);
}

struct bytes input_key(struct input *input)
{
    static char longest[2 * KEY_MAX];
    static const struct bytes keys[] = {
        {"a", 1}, {"b", 1},   {"c", 1}, {"aa", 2},  {"a", 1},           {"b", 1},
        {"c", 1}, {"{d}", 3}, {"", 0},  {"a\0", 2}, {longest, KEY_MAX}, {longest, sizeof longest}};
    if (!longest[0])
        memset(longest, 0xff, sizeof longest);
    return PICK(input, keys);
}

struct view *input_view(struct input *input)
{
    static const char *const prefixes[] = {"", "a\n", "b\nc\n", "\n"};
    size_t count = input_choice(input, LIST_MAX), first = input_choice(input, 8) == 7;
    struct view *view = arena_alloc(&input->arena, view_size(count));
    *view = (struct view){.count = count};
    view->number = input_number(input);
    view->token_ceiling = input_number(input) & INT64_MAX;
    view->token_floor =
        (uint64_t)earlier((int64_t)view->token_ceiling, (int64_t)(input_number(input) & INT64_MAX));
    for (size_t i = 0; i < count; i++) {
        struct member member = {.state = input_choice(input, MEMBER_GONE + 1)};
        snprintf(member.name, sizeof member.name, "s%zu", first + i);
        snprintf(member.owns, sizeof member.owns, "%s", PICK(input, prefixes));
        view_set_member(view, (site_id)i, &member);
    }
    return view;
}

void input_remember(struct input *input, const struct claim_id *claim)
{
    for (size_t i = 0; i < COUNT_OF(input->claims); i++) {
        if (claim_id_same(&input->claims[i], claim))
            return;
    }
    input->claims[input->claims_seen++ % COUNT_OF(input->claims)] = *claim;
}

static struct claim_id any_claim(struct input *input)
{
    size_t known = (size_t)earlier((int64_t)input->claims_seen + 1, COUNT_OF(input->claims));
    struct claim_id claim = input->claims[input_choice(input, known)];
    switch (input_choice(input, 12)) {
    case 1:
        claim.serial = input_number(input);
        break;
    case 2:
        claim.txn.session = input_number(input);
        break;
    case 3:
        claim.txn.number = input_number(input);
        break;
    case 4:
        claim.txn.epoch = (uint32_t)input_number(input);
        break;
    case 5:
        claim.txn.start_us = (int64_t)input_number(input);
        break;
    case 6:
        claim.txn.priority = (int32_t)input_number(input);
        break;
    case 7:
        claim.txn.home = input_number(input) % SITES_MAX;
        break;
    default:
        break;
    }
    return claim;
}

static const struct terms *any_terms(struct input *input)
{
    if (input_choice(input, 4) == 0)
        return NULL;
    struct terms terms = {.note = input_key(input)};
    terms.has_note = terms.note.size > 0 || input_choice(input, 2);
    terms.tell_wanted = input_choice(input, 2);
    terms.limit =
        input_choice(input, 4) == 3 ? (uint32_t)input_number(input) : input_choice(input, 3);
    terms.slot = input_choice(input, 4);
    return arena_copy(&input->arena, &terms, sizeof terms);
}

static const struct identity *any_client(struct input *input)
{
    static const struct identity client = {7, "\xff%s\n", "host"};
    return input_choice(input, 2) ? &client : NULL;
}

static void change_keys(struct input *input, struct request *request)
{
    struct request_key *keys;
    request->key_count = input_choice(input, LIST_MAX);
    request->keys = ALLOCATE(input, keys, request->key_count);
    for (size_t i = 0; i < request->key_count; i++) {
        keys[i] = (struct request_key){.key = input_key(input)};
        keys[i].mode = input_choice(input, MODE_NONE + 1);
        keys[i].token = input_number(input);
    }
}

void input_change_request(struct input *input, struct request *request, unsigned most)
{
    for (unsigned left = input_choice(input, most + 1); left > 0; left--) {
        switch (input_choice(input, 15)) {
        case 0:
            change_keys(input, request);
            break;
        case 1:
            request->kind = 1 + input_choice(input, REQUEST_KIND_LIMIT - 1);
            break;
        case 2:
            request->flags = input_choice(input, 256);
            break;
        case 3:
            request->secret = input_number(input);
            break;
        case 4:
            request->id = input_number(input);
            break;
        case 5:
            request->number = input_number(input);
            break;
        case 6:
            request->sent_us = (int64_t)input_number(input);
            break;
        case 7:
            request->start_us = (int64_t)input_number(input);
            break;
        case 8:
            request->priority = (int32_t)input_number(input);
            break;
        case 9:
            request->epoch = (uint32_t)input_number(input);
            break;
        case 10:
            request->need = (uint32_t)input_number(input);
            break;
        case 11:
            request->timeout_us = (int64_t)input_number(input);
            break;
        case 12:
            request->mode = input_choice(input, MODE_COUNT);
            request->terms = any_terms(input);
            break;
        case 13:
            request->ancestors = input_choice(input, 3);
            request->seen = input_number(input);
            break;
        default:
            request->client = any_client(input);
        }
    }
}

static void change_grants(struct input *input, struct reply *reply)
{
    struct grant *grants;
    reply->grant_count = input_choice(input, LIST_MAX);
    reply->grants = ALLOCATE(input, grants, reply->grant_count);
    for (size_t i = 0; i < reply->grant_count; i++)
        grants[i] = (struct grant){input_number(input), i};
}

static void change_cycle(struct input *input, struct reply *reply)
{
    struct cycle_step *cycle;
    reply->cycle_length = input_choice(input, LIST_MAX);
    reply->cycle = ALLOCATE(input, cycle, reply->cycle_length);
    for (size_t i = 0; i < reply->cycle_length; i++)
        cycle[i] = (struct cycle_step){.key = input_key(input)};
}

void input_change_reply(struct input *input, struct reply *reply, unsigned most)
{
    for (unsigned left = input_choice(input, most + 1); left > 0; left--) {
        switch (input_choice(input, 11)) {
        case 0:
            reply->status = input_choice(input, STATUS_COUNT);
            break;
        case 1:
            reply->kind = 1 + input_choice(input, REPLY_KIND_LIMIT - 1);
            break;
        case 2:
            reply->secret = input_number(input);
            break;
        case 3:
            reply->id = input_number(input);
            break;
        case 4:
            reply->number = input_number(input);
            break;
        case 5:
            reply->start_us = (int64_t)input_number(input);
            break;
        case 6:
            reply->held_until_us = (int64_t)input_number(input);
            break;
        case 7:
            reply->granted_until_us = (int64_t)input_number(input);
            break;
        case 8:
            reply->text = input_key(input);
            break;
        case 9:
            change_grants(input, reply);
            break;
        default:
            change_cycle(input, reply);
        }
    }
}

static void change_value(struct input *input, const struct field *field, void *record)
{
    static const struct roll empty_roll = {.version = 1};
    void *value = (char *)record + field->offset;
    switch (field->type) {
    case FIELD_TXN:
        *(struct txn *)value = any_claim(input).txn;
        break;
    case FIELD_CLAIM:
        *(struct claim_id *)value = any_claim(input);
        break;
    case FIELD_BYTES:
        *(struct bytes *)value = input_key(input);
        break;
    case FIELD_CLIENT:
        *(const struct identity **)value = any_client(input);
        break;
    case FIELD_VIEW:
        *(const struct view **)value = input_choice(input, 4) ? input_view(input) : NULL;
        break;
    case FIELD_TERMS:
        *(const struct terms **)value = any_terms(input);
        break;
    case FIELD_ROLL:
        *(const struct roll **)value = input_choice(input, 2) ? &empty_roll : NULL;
        break;
    case FIELD_MODE:
        field_set_number(field, record, input_choice(input, MODE_COUNT));
        break;
    case FIELD_FLAG:
        *(bool *)value = input_choice(input, 2);
        break;
    default:
        field_set_number(field, record, input_number(input));
    }
}

static void change_field(struct input *input, const struct field *field, struct message *message)
{
    if (field->type != FIELD_LIST) {
        change_value(input, field, message);
        return;
    }
    size_t length = input_choice(input, LIST_MAX), size = field->element->size;
    char *elements = memset(arena_alloc(&input->arena, length * size), 0, length * size);
    field_set_list(field, message, elements, length);
    for (size_t i = 0; i < length; i++) {
        EACH_FIELD(inner, field->element)
            change_value(input, inner, elements + i * size);
    }
}

static enum message_kind any_kind(struct input *input)
{
    unsigned kind = input_choice(input, MESSAGE_KIND_LIMIT);
    while (!message_kind_name(kind))
        kind++;
    return kind;
}

/* Keeps the keys and claims that have the same number, as a change on the wire would. */
static void change_kind(struct message *message, enum message_kind kind)
{
    struct message old = *message;
    *message = (struct message){.kind = kind, .era = old.era};
    EACH_FIELD(field, message_layout(kind)) {
        EACH_FIELD(was, message_layout(old.kind)) {
            bool is_same = was->number == field->number && was->type == field->type;
            if (is_same && field->type == FIELD_BYTES)
                memcpy((char *)message + field->offset, field_value(was, &old),
                       sizeof(struct bytes));
            else if (is_same && (field->type == FIELD_TXN || field->type == FIELD_CLAIM))
                memcpy((char *)message + field->offset, field_value(was, &old),
                       field->type == FIELD_TXN ? sizeof(struct txn) : sizeof(struct claim_id));
        }
    }
}

void input_change_message(struct input *input, struct message *message, unsigned most)
{
    for (unsigned left = input_choice(input, most + 1); left > 0; left--) {
        const struct layout *layout = message_layout(message->kind);
        unsigned choice = input_choice(input, 8);
        if (choice == 0)
            change_kind(message, any_kind(input));
        else if (choice == 1)
            message->era = input_number(input);
        else
            change_field(input, &layout->fields[input_choice(input, layout->field_count)], message);
    }
}
