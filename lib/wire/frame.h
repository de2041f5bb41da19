/* A frame: a big-endian 32-bit length of the payload, one byte of type, and the payload. */
#ifndef WIRE_FRAME_H
#define WIRE_FRAME_H

#include "base/arena.h"
#include "base/error.h"
#include "wire/buffer.h"

#include <protobuf-c/protobuf-c.h>

/* Numbers are those of the wire: never reuse one. */
enum frame_type {
    FRAME_HELLO = 1,
    FRAME_WELCOME,
    FRAME_REFUSAL,
    FRAME_REQUEST,
    FRAME_REPLY,
    FRAME_MESSAGE, /* between sites */
    FRAME_QUERY,   /* this and the next carry proto/inspect.proto */
    FRAME_ANSWER,
};

enum {
    FRAME_HEADER_SIZE = 5,
    FRAME_HELLO_MAX = 4096,      /* what to accept until the other end has said who it is */
    FRAME_TRUSTED_MAX = 64 << 20 /* what to accept from a site */
};

struct frame {
    enum frame_type type; /* may be none of the above: a later version's. Skip it */
    struct bytes payload;
};

enum frame_result {
    FRAME_READY,
    FRAME_INCOMPLETE,
    FRAME_OVERSIZED, /* known from the header alone. Sets the error: close the connection */
};

/* Takes the next frame off `input`. Its payload lasts until `input` is next read into or trimmed.
 */
enum frame_result frame_take(struct buffer *input, size_t payload_max, struct frame *frame,
                             struct error *error);

/* These append one frame. Without memory they return false and leave `output` as it was. */
bool frame_add(struct buffer *output, enum frame_type type, struct bytes payload);
bool frame_pack(struct buffer *output, enum frame_type type, const ProtobufCMessage *message);

/* The same in two steps: where a payload of up to `bound` bytes goes, or NULL; then its size. */
void *frame_begin(struct buffer *output, size_t bound);
void frame_end(struct buffer *output, enum frame_type type, size_t size);

/* Faster, for a caller who knows that the payload takes no more than `bound` bytes. */
bool frame_pack_within(struct buffer *output, enum frame_type type, const ProtobufCMessage *message,
                       size_t bound);

/*
 * Resets the arena, caps it in proportion to the payload, and unpacks into it. Returns NULL, with
 * the error set, if the payload is malformed or memory runs out. Enums are not range-checked.
 */
void *frame_unpack(struct bytes payload, const ProtobufCMessageDescriptor *descriptor,
                   struct arena *arena, struct error *error);

#endif
