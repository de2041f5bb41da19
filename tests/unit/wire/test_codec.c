/* Frames, and requests, replies and peers' messages inside them. */
#include "proto/client.pb-c.h"
#include "proto/peer.pb-c.h"
#include "protocol/layout.h"
#include "suite.h"
#include "wire/codec.h"

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#define RAW(literal) ((struct bytes){literal, sizeof(literal) - 1})

enum {
    ROUNDS = 300,
    LIST_MAX = 40 /* enough to go beyond the encoder's stack */
};

static struct buffer buffer;
static struct arena arena;
static struct error error;
static uint64_t seed;

static void clean_up(void)
{
    buffer_free(&buffer);
    arena_free(&arena);
}

/* Zero and the longest encoding come often. */
static uint64_t any(void)
{
    uint64_t choices[] = {0, 1, UINT64_MAX, UINT64_C(1) << 63, random_next(&seed)};
    return choices[random_below(&seed, COUNT_OF(choices))];
}

static struct bytes any_bytes(void)
{
    static const char source[2 * KEY_MAX] = "k\0\xff\n";
    return (struct bytes){source, any() % sizeof source};
}

static struct claim_id any_claim(void)
{
    return (struct claim_id){
        {any(), any(), (int64_t)any(), (int32_t)any(), (uint32_t)any(), any() % SITES_MAX}, any()};
}

static const struct identity *any_client(void)
{
    static struct identity clients[2] = {{0}, {.pid = UINT32_MAX}};
    memset(clients[1].name, 'n', sizeof clients[1].name - 1);
    memset(clients[1].host, '\xfe', sizeof clients[1].host - 1);
    return any() == 0 ? NULL : &clients[any() % 2];
}

static bool same_client(const struct identity *a, const struct identity *b)
{
    return a && b ? a->pid == b->pid && !strcmp(a->name, b->name) && !strcmp(a->host, b->host)
                  : a == b;
}

static bool same_txn(const struct txn *a, const struct txn *b)
{
    return txn_same(a, b) && a->start_us == b->start_us && a->priority == b->priority &&
           a->home == b->home;
}

static bool same_claim(const struct claim_id *a, const struct claim_id *b)
{
    return a->serial == b->serial && same_txn(&a->txn, &b->txn);
}

static struct bytes any_note(void)
{
    static char note[NOTE_MAX];
    return (struct bytes){memset(note, '\xfe', sizeof note), any() % (NOTE_MAX + 1)};
}

static const struct terms *any_terms(void)
{
    static struct terms terms;
    terms = (struct terms){any_note(), true, any() % 2, (uint32_t)any(), (uint32_t)any()};
    terms.has_note = terms.note.size > 0 || any() % 2;
    return any() == 0 ? NULL : &terms;
}

static bool same_terms(const struct terms *a, const struct terms *b)
{
    if (!a || !b)
        return a == b;
    return bytes_equal(a->note, b->note) && a->has_note == b->has_note &&
           a->tell_wanted == b->tell_wanted && a->limit == b->limit && a->slot == b->slot;
}

static const struct roll *any_roll(void)
{
    static struct holder holders[LIST_MAX];
    static struct roll roll;
    roll = (struct roll){any(), holders, any() % LIST_MAX};
    for (size_t i = 0; i < roll.count; i++) {
        const struct identity *client = any_client();
        holders[i] = (struct holder){any_claim().txn,
                                     client ? *client : (struct identity){0},
                                     any() % MODE_COUNT,
                                     (uint32_t)any(),
                                     any(),
                                     any_note()};
    }
    return any() == 0 ? NULL : &roll;
}

static bool same_roll(const struct roll *a, const struct roll *b)
{
    if (!a || !b)
        return a == b;
    bool same = a->version == b->version && a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++) {
        const struct holder *x = &a->holders[i], *y = &b->holders[i];
        same = same_txn(&x->txn, &y->txn) && same_client(&x->client, &y->client) &&
               x->mode == y->mode && x->slot == y->slot && x->token == y->token &&
               bytes_equal(x->note, y->note);
    }
    return same;
}

static struct bytes take(enum frame_type type)
{
    struct frame frame;
    ck_assert(frame_take(&buffer, FRAME_TRUSTED_MAX, &frame, &error) == FRAME_READY &&
              frame.type == type && buffer_size(&buffer) == 0);
    return frame.payload;
}

#define SAME(field) (sent.field == got.field)

START_TEST(requests_arrive_as_sent)
{
    seed = test_seed();
    for (int round = 0; round < ROUNDS; round++) {
        struct request_key keys[4 * LIST_MAX];
        struct request got, sent = {1 + any() % (REQUEST_KIND_LIMIT - 1),
                                    (uint32_t)any(),
                                    any(),
                                    any(),
                                    any(),
                                    (int64_t)any(),
                                    (int64_t)any(),
                                    (int32_t)any(),
                                    (uint32_t)any(),
                                    any() % MODE_COUNT,
                                    (uint32_t)any(),
                                    (int64_t)any(),
                                    any_client(),
                                    keys,
                                    any() % COUNT_OF(keys),
                                    (uint32_t)any(),
                                    any_terms(),
                                    any(),
                                    (int64_t)any()};
        for (size_t i = 0; i < sent.key_count; i++)
            keys[i] = (struct request_key){any_bytes(), any() % (MODE_NONE + 1), any(), any()};
        ck_assert(encode_request(&buffer, &sent));
        ck_assert_int_eq(decode_request(take(FRAME_REQUEST), &arena, &got, &error), DECODE_OK);
        bool same = SAME(kind) && SAME(flags) && SAME(secret) && SAME(id) && SAME(number) &&
                    SAME(sent_us) && SAME(start_us) && SAME(priority) && SAME(epoch) &&
                    SAME(mode) && SAME(need) && SAME(timeout_us) && SAME(key_count) &&
                    SAME(ancestors) && SAME(seen) && same_terms(sent.terms, got.terms) &&
                    SAME(contended_until_us) && same_client(sent.client, got.client);
        for (size_t i = 0; same && i < sent.key_count; i++)
            same = bytes_equal(keys[i].key, got.keys[i].key) && SAME(keys[i].mode) &&
                   SAME(keys[i].token) && SAME(keys[i].seal);
        ck_assert_msg(same, "round %d", round);
    }
}
END_TEST

START_TEST(replies_arrive_as_sent)
{
    seed = test_seed();
    for (int round = 0; round < ROUNDS; round++) {
        struct grant grants[LIST_MAX];
        struct cycle_step cycle[LIST_MAX];
        struct reply got, sent = {1 + any() % (REPLY_KIND_LIMIT - 1),
                                  any() % STATUS_COUNT,
                                  any(),
                                  any(),
                                  any(),
                                  (int64_t)any(),
                                  (int64_t)any(),
                                  (int64_t)any(),
                                  any_bytes(),
                                  grants,
                                  any() % LIST_MAX,
                                  cycle,
                                  any() % LIST_MAX,
                                  (uint32_t)any(),
                                  any_roll(),
                                  (int64_t)any()};
        for (size_t i = 0; i < LIST_MAX; i++) {
            const struct identity *client = any_client();
            grants[i] = (struct grant){any(), any()};
            cycle[i] = (struct cycle_step){any_claim().txn, client ? *client : (struct identity){0},
                                           any_bytes()};
        }
        ck_assert(encode_reply(&buffer, &sent));
        ck_assert_int_eq(decode_reply(take(FRAME_REPLY), &arena, &got, &error), DECODE_OK);
        bool same = SAME(kind) && SAME(status) && SAME(secret) && SAME(id) && SAME(number) &&
                    SAME(start_us) && SAME(held_until_us) && SAME(granted_until_us) &&
                    SAME(grant_count) && SAME(cycle_length) && SAME(slot) &&
                    SAME(contended_until_us) && same_roll(sent.roll, got.roll) &&
                    bytes_equal(sent.text, got.text);
        for (size_t i = 0; same && i < sent.grant_count; i++)
            same = SAME(grants[i].token) && SAME(grants[i].seal);
        for (size_t i = 0; same && i < sent.cycle_length; i++)
            same = same_txn(&cycle[i].txn, &got.cycle[i].txn) &&
                   same_client(&cycle[i].client, &got.cycle[i].client) &&
                   bytes_equal(cycle[i].key, got.cycle[i].key);
        ck_assert_msg(same, "round %d", round);
    }
}
END_TEST

static void fill_value(const struct field *field, void *record)
{
    void *value = (char *)record + field->offset;
    if (field->type == FIELD_TXN)
        *(struct txn *)value = any_claim().txn;
    else if (field->type == FIELD_CLAIM)
        *(struct claim_id *)value = any_claim();
    else if (field->type == FIELD_BYTES)
        *(struct bytes *)value = any_bytes();
    else if (field->type == FIELD_CLIENT)
        *(const struct identity **)value = any_client();
    else if (field->type == FIELD_TERMS)
        *(const struct terms **)value = any_terms();
    else if (field->type == FIELD_ROLL)
        *(const struct roll **)value = any_roll();
    else if (field->type < FIELD_TXN)
        field_set_number(field, record, field->type == FIELD_MODE ? any() % MODE_COUNT : any());
}

static void fill_list(const struct field *list, struct message *message, struct arena *memory)
{
    size_t length = any() % LIST_MAX, size = list->element->size;
    char *elements = arena_alloc(memory, length * size);
    field_set_list(list, message, elements, length);
    for (size_t i = 0; i < length; i++) {
        EACH_FIELD(field, list->element)
            fill_value(field, elements + i * size);
    }
}

static bool same_value(const struct field *field, const void *sent, const void *got)
{
    const void *a = field_value(field, sent), *b = field_value(field, got);
    switch (field->type) {
    case FIELD_TXN:
        return same_txn(a, b);
    case FIELD_CLAIM:
        return same_claim(a, b);
    case FIELD_BYTES:
        return bytes_equal(*(const struct bytes *)a, *(const struct bytes *)b);
    case FIELD_CLIENT:
        return same_client(*(const struct identity *const *)a, *(const struct identity *const *)b);
    case FIELD_TERMS:
        return same_terms(*(const struct terms *const *)a, *(const struct terms *const *)b);
    case FIELD_ROLL:
        return same_roll(*(const struct roll *const *)a, *(const struct roll *const *)b);
    case FIELD_VIEW:
        return *(const struct view *const *)a == *(const struct view *const *)b;
    default:
        return field_number(field, sent) == field_number(field, got);
    }
}

static bool same_field(const struct field *field, const struct message *sent,
                       const struct message *got)
{
    if (field->type != FIELD_LIST)
        return same_value(field, sent, got);
    bool same = field_length(field, sent) == field_length(field, got);
    for (size_t i = 0; same && i < field_length(field, sent); i++) {
        EACH_FIELD(inner, field->element)
            same &= same_value(inner, field_element(field, sent, i), field_element(field, got, i));
    }
    return same;
}

/* By way of a copy, which must not rest on the arena that the next message is decoded into. */
static void send_any(enum message_kind kind)
{
    struct arena memory = {0};
    struct message got, copy, sent = {.kind = kind, .era = any()};
    const struct layout *layout = message_layout(kind);
    EACH_FIELD(field, layout) {
        if (field->type == FIELD_LIST)
            fill_list(field, &sent, &memory);
        else
            fill_value(field, &sent);
    }
    ck_assert(encode_message(&buffer, &sent));
    ck_assert_int_eq(decode_message(take(FRAME_MESSAGE), &arena, &got, &error), DECODE_OK);
    message_copy(&copy, &got, &memory);
    arena_free(&arena);
    bool same = SAME(kind) && SAME(era);
    EACH_FIELD(field, layout)
        same &= same_field(field, &sent, &copy);
    ck_assert_msg(same, "%s", message_kind_name(kind));
    arena_free(&memory);
}

START_TEST(messages_arrive_as_sent)
{
    seed = test_seed();
    for (unsigned round = 0; round < 10 * MESSAGE_KIND_LIMIT; round++) {
        if (message_kind_name(round % MESSAGE_KIND_LIMIT))
            send_any(round % MESSAGE_KIND_LIMIT);
    }
}
END_TEST

START_TEST(the_largest_view_arrives_as_sent)
{
    struct view *view = view_create(
        &(struct view){.number = 7, .token_floor = 100, .token_ceiling = 200}, SITES_MAX);
    for (size_t i = 0; i < SITES_MAX; i++) {
        struct member member = {.address = "[::1]:7466", .owns = "eu/\n", .state = i % 4};
        snprintf(member.name, sizeof member.name, "s%zu", i);
        view_set_member(view, (site_id)i, &member);
    }
    struct message got;
    ck_assert(encode_message(&buffer, &(struct message){.kind = MESSAGE_VIEW, .view = view}));
    ck_assert_int_eq(decode_message(take(FRAME_MESSAGE), &arena, &got, &error), DECODE_OK);
    ck_assert(view_equal(view, got.view) && got.view->token_ceiling == 200);
    ck_assert(got.view->members[5].name_hash == view->members[5].name_hash);
    ck_assert_str_eq(got.view->members[5].address, "[::1]:7466");
    free(view);
}
END_TEST

/* Released clients send these very bytes. */
START_TEST(the_encoding_stays_as_published)
{
    struct request lock = {.kind = REQUEST_LOCK,
                           .secret = 0x0807060504030201,
                           .id = 1,
                           .number = 1,
                           .timeout_us = -1,
                           .keys = &(struct request_key){.key = {"x", 1}},
                           .key_count = 1};
    ck_assert(encode_request(&buffer, &lock));
    ck_assert(
        bytes_equal(buffer_bytes(&buffer),
                    RAW("\0\0\0\x14\x04\x08\x05\x19\1\2\3\4\5\6\7\x08\x20\1\x28\1\x60\1\x6a\1x")));
}
END_TEST

static const char *schema_name(const ProtobufCEnumDescriptor *descriptor, unsigned number)
{
    const ProtobufCEnumValue *value = protobuf_c_enum_descriptor_get_value(descriptor, (int)number);
    return value ? value->name : NULL;
}

START_TEST(the_schema_and_the_headers_number_alike)
{
    for (unsigned kind = 0; kind < 256; kind++) {
        ck_assert_pstr_eq(schema_name(&unknot__message__kind__descriptor, kind),
                          message_kind_name(kind));
        ck_assert_pstr_eq(schema_name(&unknot__request__kind__descriptor, kind),
                          kind < REQUEST_KIND_LIMIT ? request_kind_name(kind) : NULL);
        ck_assert_pstr_eq(schema_name(&unknot__reply__kind__descriptor, kind),
                          kind < REPLY_KIND_LIMIT ? reply_kind_name(kind) : NULL);
    }
    for (unsigned status = 0; status < STATUS_COUNT; status++)
        ck_assert(!strcasecmp(schema_name(&unknot__status__descriptor, status) + strlen("STATUS_"),
                              status_name(status)));
}
END_TEST

static enum decode_result decode(enum frame_type type, struct bytes payload)
{
    struct request request;
    struct reply reply;
    struct message message;
    error.text[0] = '\0';
    if (type == FRAME_REQUEST)
        return decode_request(payload, &arena, &request, &error);
    return type == FRAME_REPLY ? decode_reply(payload, &arena, &reply, &error)
                               : decode_message(payload, &arena, &message, &error);
}

START_TEST(what_is_out_of_range_is_refused_by_name)
{
    const struct {
        enum frame_type type;
        struct bytes payload;
        const char *cause;
    } cases[] = {
        {FRAME_REQUEST, RAW(""), "no known kind"},
        {FRAME_REQUEST, RAW("\x08\x63"), "no known kind"},
        {FRAME_REQUEST, RAW("\x08"), "malformed"},
        {FRAME_REQUEST, RAW("\x08\x05\x50\x06"), "6 is no mode"},
        {FRAME_REQUEST, RAW("\x08\x02\x6a\1x\x82\1\1\x07"), "7 is no mode"},
        {FRAME_REQUEST, RAW("\x08\x02\x6a\1x\x82\1\2\1\1"), "do not match"},
        {FRAME_REQUEST, RAW("\x08\x01\x8a\1\3\x12\1\0"), "NUL"},
        {FRAME_REPLY, RAW(""), "no kind"},
        {FRAME_REPLY, RAW("\x08\x02\x10\x0a"), "10 is no status"},
        {FRAME_REPLY, RAW("\x08\x02\x5a\x08zzzzzzzz"), "do not match"},
        {FRAME_MESSAGE, RAW("\x08\x00"), "no kind"},
        {FRAME_MESSAGE, RAW("\x08\x01\x08\x02"), "two kinds"},
        {FRAME_MESSAGE, RAW("\x08\x01\x22\3\x30\x80\1"), "128 is no site"},
        {FRAME_MESSAGE, RAW("\x08\x20\x72\5\x0a\3\x30\x80\1"), "128 is no site"},
        {FRAME_MESSAGE, RAW("\x08\x1a\x6a\2\x22\0"), "no name"},
        {FRAME_MESSAGE, RAW("\x08\x1a\x6a\5\x22\3\x0a\1/"), "not a name"},
        {FRAME_MESSAGE, RAW("\x08\x1a\x6a\7\x22\5\x0a\1s\x20\4"), "no state"},
        {FRAME_MESSAGE, RAW("\x08\x1a\x6a\x08\x22\6\x0a\1s\x1a\1p"), "newline"},
        {FRAME_MESSAGE, RAW("\x08\x1a\x6a\x0a\x22\3\x0a\1s\x22\3\x0a\1s"), "twice"},
        {FRAME_MESSAGE, RAW("\x08\x1a\x6a\2\x10\1"), "tokens"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_int_eq(decode(cases[i].type, cases[i].payload), DECODE_MALFORMED);
        ck_assert_msg(strstr(error.text, cases[i].cause), "case %zu: %s", i, error.text);
    }
}
END_TEST

START_TEST(a_later_version_may_add_fields_and_kinds)
{
    ck_assert_int_eq(decode(FRAME_REQUEST, RAW("\x08\x05\xf8\x07\1")), DECODE_OK);
    ck_assert_int_eq(decode(FRAME_REPLY, RAW("\x08\x63\x10\x63")), DECODE_UNKNOWN);
    ck_assert_int_eq(decode(FRAME_MESSAGE, RAW("\x08\x0f")), DECODE_UNKNOWN);
    ck_assert_int_eq(decode(FRAME_MESSAGE, RAW("\x08\xff\1")), DECODE_UNKNOWN);
}
END_TEST

START_TEST(a_message_cannot_take_memory_out_of_proportion)
{
    bool added = buffer_add(&buffer, RAW("\x08\x01"));
    for (int i = 0; i < 500000; i++)
        added &= buffer_add(&buffer, RAW("\x7a\0"));
    ck_assert(added);
    ck_assert_int_eq(decode(FRAME_MESSAGE, buffer_bytes(&buffer)), DECODE_MALFORMED);
    ck_assert_ptr_nonnull(strstr(error.text, "too much memory"));
    ck_assert_uint_lt(arena.bytes, 32 * buffer_size(&buffer));
}
END_TEST

START_TEST(the_most_keys_that_can_be_configured_decode)
{
    static struct request_key keys[100000];
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        keys[i].key = bytes_of("abc");
    ck_assert(encode_request(
        &buffer,
        &(struct request){.kind = REQUEST_LOCK, .keys = keys, .key_count = COUNT_OF(keys)}));
    ck_assert_int_eq(decode(FRAME_REQUEST, take(FRAME_REQUEST)), DECODE_OK);
}
END_TEST

START_TEST(a_frame_is_taken_only_when_whole)
{
    struct bytes whole = RAW("\0\0\0\3\x63xyz");
    struct frame frame;
    for (size_t i = 0; i < whole.size; i++) {
        ck_assert_int_eq(frame_take(&buffer, 3, &frame, &error), FRAME_INCOMPLETE);
        ck_assert(buffer_add(&buffer, (struct bytes){whole.data + i, 1}));
    }
    ck_assert_int_eq(frame_take(&buffer, 2, &frame, &error), FRAME_OVERSIZED);
    ck_assert_str_eq(error.text, "a frame of 3 bytes is over the limit of 2");
    ck_assert(bytes_equal(take(0x63), RAW("xyz")));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, clean_up);
    tcase_add_test(tests, requests_arrive_as_sent);
    tcase_add_test(tests, replies_arrive_as_sent);
    tcase_add_test(tests, messages_arrive_as_sent);
    tcase_add_test(tests, the_largest_view_arrives_as_sent);
    tcase_add_test(tests, the_encoding_stays_as_published);
    tcase_add_test(tests, the_schema_and_the_headers_number_alike);
    tcase_add_test(tests, what_is_out_of_range_is_refused_by_name);
    tcase_add_test(tests, a_later_version_may_add_fields_and_kinds);
    tcase_add_test(tests, a_message_cannot_take_memory_out_of_proportion);
    tcase_add_test(tests, the_most_keys_that_can_be_configured_decode);
    tcase_add_test(tests, a_frame_is_taken_only_when_whole);
}
