/* The shortcut must agree with protobuf-c on every frame that it takes. */
#include "base/hash.h"
#include "proto/client.pb-c.h"
#include "suite.h"
#include "wire/codec.h"
#include "wire/shortcut.h"

#include <stdlib.h>

enum {
    TRIALS = 20000
};

static uint64_t random_state;
static struct arena arena, other_arena;
static struct buffer buffer, other_buffer;

static void clean_up(void)
{
    arena_free(&arena);
    arena_free(&other_arena);
    buffer_free(&buffer);
    buffer_free(&other_buffer);
}

/* Of any length, and often zero. */
static uint64_t any_number(void)
{
    uint64_t bits = random_below(&random_state, 80);
    return bits < 64 ? random_next(&random_state) >> bits : 0;
}

static struct bytes payload_of(const struct buffer *frame)
{
    return (struct bytes){frame->data + FRAME_HEADER_SIZE, frame->end - FRAME_HEADER_SIZE};
}

static void write_any(bool is_request)
{
    static const char letters[300] = "key";
    struct request_key key = {.key = {letters, 1 + random_below(&random_state, sizeof letters)}};
    struct request request = {.kind = 1 + any_number() % (REQUEST_KIND_LIMIT - 1), .keys = &key};
    struct grant grant;
    struct reply reply = {.kind = 1 + any_number() % (REPLY_KIND_LIMIT - 1), .grants = &grant};
    request.flags = (uint32_t)any_number();
    request.mode = any_number() % MODE_COUNT;
    reply.status = any_number() % STATUS_COUNT;
    request.key_count = reply.grant_count = any_number() % 2;
    request.secret = reply.secret = any_number();
    request.id = reply.id = any_number();
    request.number = reply.number = any_number();
    request.sent_us = reply.held_until_us = (int64_t)any_number();
    request.start_us = reply.start_us = (int64_t)any_number();
    request.timeout_us = reply.granted_until_us = (int64_t)-any_number();
    reply.contended_until_us = (int64_t)any_number();
    grant.token = any_number();
    grant.seal = any_number();
    buffer_consume(&buffer, buffer_size(&buffer));
    INVARIANT(is_request ? shortcut_encode_request(&buffer, &request)
                         : shortcut_encode_reply(&buffer, &reply));
}

/* Reads the payload and writes it again. Returns false if the decoder does not take it. */
static bool recode(struct bytes payload, bool is_request, bool by_shortcut, struct buffer *output)
{
    struct error error;
    struct request request;
    struct reply reply;
    buffer_consume(output, buffer_size(output));
    if (is_request)
        return (by_shortcut ? shortcut_decode_request(payload, &arena, &request)
                            : decode_request(payload, &arena, &request, &error) == DECODE_OK) &&
               encode_request(output, &request);
    return (by_shortcut ? shortcut_decode_reply(payload, &arena, &reply)
                        : decode_reply(payload, &arena, &reply, &error) == DECODE_OK) &&
           encode_reply(output, &reply);
}

/* An unknown field in front keeps the payload from the shortcut, and changes nothing else. */
static bool recode_the_long_way(struct bytes payload, bool is_request, struct buffer *output)
{
    arena_reset(&other_arena);
    char *padded = arena_alloc(&other_arena, payload.size + 3);
    memcpy(mempcpy(padded, "\xf8\x07\x01", 3), payload.data, payload.size);
    return recode((struct bytes){padded, payload.size + 3}, is_request, false, output);
}

START_TEST(protobuf_c_reads_what_the_shortcut_writes)
{
    random_state = test_seed();
    for (int i = 0; i < TRIALS; i++) {
        write_any(_i);
        INVARIANT(recode_the_long_way(payload_of(&buffer), _i, &other_buffer));
        INVARIANT(bytes_equal(buffer_bytes(&buffer), buffer_bytes(&other_buffer)));
    }
}
END_TEST

START_TEST(damaged_frames_are_read_alike_or_left_to_protobuf_c)
{
    size_t taken = 0;
    random_state = test_seed();
    for (int i = 0; i < TRIALS; i++) {
        write_any(_i);
        struct bytes whole = payload_of(&buffer);
        size_t size = i % 2 ? whole.size : 1 + random_below(&random_state, whole.size);
        char *damaged = malloc(size); /* of just that size, for the sanitizer */
        INVARIANT(damaged);
        memcpy(damaged, whole.data, size);
        damaged[random_below(&random_state, size)] = (char)any_number();
        struct bytes payload = {damaged, size};
        if (recode(payload, _i, true, &buffer)) {
            taken++;
            INVARIANT(recode_the_long_way(payload, _i, &other_buffer));
            INVARIANT(bytes_equal(buffer_bytes(&buffer), buffer_bytes(&other_buffer)));
        }
        free(damaged);
    }
    ck_assert(taken > TRIALS / 10 && taken < TRIALS);
}
END_TEST

/* If this fails, have shortcut.c write the new field or refuse it, and then count it here. */
START_TEST(no_field_is_unknown_to_the_shortcut)
{
    ck_assert_uint_eq(unknot__request__descriptor.n_fields, 21);
    ck_assert_uint_eq(unknot__reply__descriptor.n_fields, 15);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, clean_up);
    tcase_add_loop_test(tests, protobuf_c_reads_what_the_shortcut_writes, 0, 2);
    tcase_add_loop_test(tests, damaged_frames_are_read_alike_or_left_to_protobuf_c, 0, 2);
    tcase_add_test(tests, no_field_is_unknown_to_the_shortcut);
}
