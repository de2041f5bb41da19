#include "wire/frame.h"

#include <arpa/inet.h>

/*
 * What a payload may take once decoded. A list of empty keys grows the most, some 64 times, but no
 * honest large message comes near that. The allowance covers a view, whose members are of a fixed
 * size.
 */
enum {
    ARENA_ALLOWANCE = 512 * 1024,
    SMALL_PAYLOAD_MAX = 256 * 1024,
    SMALL_GROWTH = 64,
    LARGE_GROWTH = 16
};

static void explain_oversized(const char *header, uint32_t size, size_t payload_max,
                              struct error *error)
{
    if (memcmp(header, "\x16\x03", 2) == 0)
        error_set(error, "one end uses TLS and the other does not");
    else if (memcmp(header, "GET ", 4) == 0 || memcmp(header, "HTTP", 4) == 0)
        error_set(error, "one end speaks HTTP, not Unknot's protocol");
    else
        error_set(error, "a frame of %u bytes is over the limit of %zu", size, payload_max);
}

enum frame_result frame_take(struct buffer *input, size_t payload_max, struct frame *frame,
                             struct error *error)
{
    if (buffer_size(input) < FRAME_HEADER_SIZE)
        return FRAME_INCOMPLETE;
    const char *header = input->data + input->start;
    uint32_t size;
    memcpy(&size, header, sizeof size);
    size = ntohl(size);
    if (size > payload_max) {
        explain_oversized(header, size, payload_max, error);
        return FRAME_OVERSIZED;
    }
    if (buffer_size(input) - FRAME_HEADER_SIZE < size)
        return FRAME_INCOMPLETE;
    *frame = (struct frame){(uint8_t)header[sizeof size], {header + FRAME_HEADER_SIZE, size}};
    buffer_consume(input, FRAME_HEADER_SIZE + (size_t)size);
    return FRAME_READY;
}

void *frame_begin(struct buffer *output, size_t bound)
{
    char *header = bound < UINT32_MAX ? buffer_reserve(output, FRAME_HEADER_SIZE + bound) : NULL;
    return header ? header + FRAME_HEADER_SIZE : NULL;
}

void frame_end(struct buffer *output, enum frame_type type, size_t size)
{
    char *header = output->data + output->end;
    uint32_t length = htonl((uint32_t)size);
    memcpy(header, &length, sizeof length);
    header[sizeof length] = (char)type;
    output->end += FRAME_HEADER_SIZE + size;
}

bool frame_add(struct buffer *output, enum frame_type type, struct bytes payload)
{
    void *room = frame_begin(output, payload.size);
    if (!room)
        return false;
    if (payload.size)
        memcpy(room, payload.data, payload.size);
    frame_end(output, type, payload.size);
    return true;
}

bool frame_pack_within(struct buffer *output, enum frame_type type, const ProtobufCMessage *message,
                       size_t bound)
{
    void *room = frame_begin(output, bound);
    if (!room)
        return false;
    size_t size = protobuf_c_message_pack(message, room);
    INVARIANT(size <= bound);
    frame_end(output, type, size);
    return true;
}

bool frame_pack(struct buffer *output, enum frame_type type, const ProtobufCMessage *message)
{
    return frame_pack_within(output, type, message, protobuf_c_message_get_packed_size(message));
}

struct unpacking {
    struct arena *arena;
    bool exhausted;
};

static void *allocate(void *context, size_t size)
{
    struct unpacking *unpacking = context;
    void *memory = arena_try_alloc(unpacking->arena, size);
    unpacking->exhausted |= !memory;
    return memory;
}

static void leave_to_arena(void *context, void *memory)
{
    (void)context;
    (void)memory;
}

void *frame_unpack(struct bytes payload, const ProtobufCMessageDescriptor *descriptor,
                   struct arena *arena, struct error *error)
{
    size_t small = payload.size < SMALL_PAYLOAD_MAX ? payload.size : SMALL_PAYLOAD_MAX;
    arena_reset(arena);
    arena->limit = ARENA_ALLOWANCE + small * SMALL_GROWTH + (payload.size - small) * LARGE_GROWTH;

    struct unpacking unpacking = {.arena = arena};
    ProtobufCAllocator allocator = {allocate, leave_to_arena, &unpacking};
    void *message = protobuf_c_message_unpack(descriptor, &allocator, payload.size,
                                              (const uint8_t *)payload.data);
    if (!message)
        error_set(error, "a %s of %zu bytes %s", descriptor->short_name, payload.size,
                  unpacking.exhausted ? "takes too much memory to decode" : "is malformed");
    return message;
}
