#include "wire/shortcut.h"

#include <endian.h>

/* The fields of proto/client.proto that are numbers, in its order. */
#define REQUEST_NUMBERS(FIELD)                                                                     \
    FIELD(1, varint, kind)                                                                         \
    FIELD(2, varint, flags)                                                                        \
    FIELD(3, fixed, secret)                                                                        \
    FIELD(4, varint, id)                                                                           \
    FIELD(5, varint, number)                                                                       \
    FIELD(6, fixed, sent_us)                                                                       \
    FIELD(7, fixed, start_us)                                                                      \
    FIELD(10, varint, mode)                                                                        \
    FIELD(12, zigzag, timeout_us)
#define REPLY_NUMBERS(FIELD)                                                                       \
    FIELD(1, varint, kind)                                                                         \
    FIELD(2, varint, status)                                                                       \
    FIELD(3, fixed, secret)                                                                        \
    FIELD(4, varint, id)                                                                           \
    FIELD(5, varint, number)                                                                       \
    FIELD(6, fixed, start_us)                                                                      \
    FIELD(7, fixed, held_until_us)                                                                 \
    FIELD(8, fixed, granted_until_us)
#define LAST_REPLY_NUMBERS(FIELD) FIELD(15, fixed, contended_until_us)

enum {
    REQUEST_KEYS = 13,
    REPLY_TOKENS = 10,
    REPLY_SEALS = 11,
    SIZE_BOUND = 160 /* without the key */
};

/* A field below 16 starts with one byte: its number, and the wire type of its form. */
#define TAG(number, form) ((number) << 3 | WIRE_TYPE_##form)
enum {
    WIRE_TYPE_varint = 0,
    WIRE_TYPE_zigzag = 0,
    WIRE_TYPE_fixed = 1,
    WIRE_TYPE_sized = 2
};

/* Writing. Each returns where it has stopped. */

static inline uint8_t *put_varint(uint8_t *at, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *at++ = (uint8_t)(value | 0x80);
    *at = (uint8_t)value;
    return at + 1;
}

static inline uint8_t *put_zigzag(uint8_t *at, uint64_t value)
{
    return put_varint(at, value << 1 ^ -(value >> 63));
}

static inline uint8_t *put_fixed(uint8_t *at, uint64_t value)
{
    value = htole64(value);
    return mempcpy(at, &value, sizeof value);
}

static inline uint8_t *put_list_of_one(uint8_t *at, uint8_t tag, uint64_t value)
{
    at[0] = tag;
    at[1] = sizeof value;
    return put_fixed(at + 2, value);
}

#define PUT_FIELD(number, form, member)                                                            \
    if (from->member) {                                                                            \
        *at = TAG(number, form);                                                                   \
        at = put_##form(at + 1, (uint64_t)from->member);                                           \
    }

static bool request_is_ordinary(const struct request *request)
{
    const struct request_key *key = request->keys;
    return !request->priority && !request->epoch && !request->need && !request->client &&
           !request->ancestors && !request->terms && !request->seen &&
           !request->contended_until_us &&
           (request->key_count == 0 ||
            (request->key_count == 1 && key->key.size && !key->token && !key->seal && !key->mode));
}

bool shortcut_encode_request(struct buffer *output, const struct request *request)
{
    const struct request *from = request;
    if (!request_is_ordinary(request))
        return false;
    struct bytes key = request->key_count ? request->keys->key : (struct bytes){0};
    uint8_t *start = frame_begin(output, SIZE_BOUND + key.size), *at = start;
    if (!start)
        return false;
    REQUEST_NUMBERS(PUT_FIELD)
    if (key.size) {
        *at = TAG(REQUEST_KEYS, sized);
        at = mempcpy(put_varint(at + 1, key.size), key.data, key.size);
    }
    frame_end(output, FRAME_REQUEST, (size_t)(at - start));
    return true;
}

bool shortcut_encode_reply(struct buffer *output, const struct reply *reply)
{
    const struct reply *from = reply;
    if (reply->text.size || reply->grant_count > 1 || reply->cycle_length || reply->slot ||
        reply->roll)
        return false;
    uint8_t *start = frame_begin(output, SIZE_BOUND), *at = start;
    if (!start)
        return false;
    REPLY_NUMBERS(PUT_FIELD)
    if (reply->grant_count)
        at = put_list_of_one(at, TAG(REPLY_TOKENS, sized), reply->grants->token);
    if (reply->grant_count && reply->grants->seal)
        at = put_list_of_one(at, TAG(REPLY_SEALS, sized), reply->grants->seal);
    LAST_REPLY_NUMBERS(PUT_FIELD)
    frame_end(output, FRAME_REPLY, (size_t)(at - start));
    return true;
}

/* Reading. Nothing is read beyond `end`: a field that would go there fails the whole. */

struct reader {
    const uint8_t *at, *end;
    bool has_failed;
};

static inline uint64_t give_up(struct reader *reader)
{
    reader->at = reader->end;
    reader->has_failed = true;
    return 0;
}

static inline uint64_t get_varint(struct reader *reader)
{
    uint64_t value = 0;
    if (reader->at < reader->end && *reader->at < 0x80)
        return *reader->at++;
    for (unsigned shift = 0; shift < 63 && reader->at < reader->end; shift += 7) {
        value |= (uint64_t)(*reader->at & 0x7f) << shift;
        if (*reader->at++ < 0x80)
            return value;
    }
    return give_up(reader);
}

static inline uint64_t get_zigzag(struct reader *reader)
{
    uint64_t value = get_varint(reader);
    return value >> 1 ^ -(value & 1);
}

static inline uint64_t get_fixed(struct reader *reader)
{
    uint64_t value;
    if ((size_t)(reader->end - reader->at) < sizeof value)
        return give_up(reader);
    memcpy(&value, reader->at, sizeof value);
    reader->at += sizeof value;
    return le64toh(value);
}

static inline uint64_t get_list_of_one(struct reader *reader)
{
    return get_varint(reader) == sizeof(uint64_t) ? get_fixed(reader) : give_up(reader);
}

static inline struct reader reader_of(struct bytes payload)
{
    const uint8_t *start = (const uint8_t *)payload.data;
    return (struct reader){.at = start, .end = payload.size ? start + payload.size : start};
}

/* Fields are looked for in the order in which they are written. Any other is left over. */
static inline bool take_tag(struct reader *reader, uint8_t tag)
{
    bool is_next = reader->at < reader->end && *reader->at == tag;
    reader->at += is_next;
    return is_next;
}

static inline bool is_all_read(const struct reader *reader)
{
    return reader->at == reader->end && !reader->has_failed;
}

#define GET_FIELD(number, form, member)                                                            \
    if (take_tag(&reader, TAG(number, form)))                                                      \
        to->member = (__typeof__(to->member))get_##form(&reader);

/* The key is the last field, and is copied so that it outlasts the payload. */
static inline void get_key(struct reader *reader, struct arena *arena, struct request *request)
{
    size_t size = get_varint(reader);
    arena_reset(arena);
    struct request_key *key = size > 0 && size == (size_t)(reader->end - reader->at)
                                  ? arena_try_alloc(arena, sizeof *key + size)
                                  : NULL;
    if (!key) {
        give_up(reader);
        return;
    }
    *key = (struct request_key){.key = {memcpy(key + 1, reader->at, size), size}};
    reader->at = reader->end;
    request->keys = key;
    request->key_count = 1;
}

bool shortcut_decode_request(struct bytes payload, struct arena *arena, struct request *request)
{
    struct reader reader = reader_of(payload);
    struct request *to = request;
    *request = (struct request){0};
    REQUEST_NUMBERS(GET_FIELD)
    if (take_tag(&reader, TAG(REQUEST_KEYS, sized)))
        get_key(&reader, arena, request);
    return is_all_read(&reader) && request->kind != 0 &&
           (unsigned)request->kind < REQUEST_KIND_LIMIT && (unsigned)request->mode < MODE_COUNT;
}

/* A seal, if there is one, follows its token. */
static inline void get_grant(struct reader *reader, struct arena *arena, struct reply *reply)
{
    arena_reset(arena);
    struct grant *grant = arena_try_alloc(arena, sizeof *grant);
    if (!grant) {
        give_up(reader);
        return;
    }
    *grant = (struct grant){.token = get_list_of_one(reader)};
    if (take_tag(reader, TAG(REPLY_SEALS, sized)))
        grant->seal = get_list_of_one(reader);
    reply->grants = grant;
    reply->grant_count = 1;
}

bool shortcut_decode_reply(struct bytes payload, struct arena *arena, struct reply *reply)
{
    struct reader reader = reader_of(payload);
    struct reply *to = reply;
    *reply = (struct reply){.text = {"", 0}};
    REPLY_NUMBERS(GET_FIELD)
    if (take_tag(&reader, TAG(REPLY_TOKENS, sized)))
        get_grant(&reader, arena, reply);
    LAST_REPLY_NUMBERS(GET_FIELD)
    return is_all_read(&reader) && reply->kind != 0 && (unsigned)reply->kind < REPLY_KIND_LIMIT &&
           (unsigned)reply->status < STATUS_COUNT;
}
