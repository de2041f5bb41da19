/*
 * Between the structs of lib/protocol and the messages of proto/.
 *
 * encode_X appends one whole frame. Without memory it returns false and leaves `output` as it was.
 *
 * decode_X takes a frame's payload. It may reset `arena` and set its limit, so give it one of its
 * own (one serves every connection of a thread). The result points into the arena alone, and lasts
 * until the next decode. Every enum, site id, name and view in it is in range; whether a client's
 * key is a valid one is left to the core. Unknown fields are ignored.
 */
#ifndef WIRE_CODEC_H
#define WIRE_CODEC_H

#include "protocol/client.h"
#include "protocol/peer.h"
#include "wire/frame.h"

enum decode_result {
    DECODE_OK,
    DECODE_UNKNOWN,   /* a reply or a peer's message of a later version's kind: skip it */
    DECODE_MALFORMED, /* or memory ran out. Sets the error: close the connection */
};

bool encode_request(struct buffer *output, const struct request *request);
bool encode_reply(struct buffer *output, const struct reply *reply);
bool encode_message(struct buffer *output, const struct message *message);

/* A request of an unknown kind is malformed: its client would wait for an answer for ever. */
enum decode_result decode_request(struct bytes payload, struct arena *arena,
                                  struct request *request, struct error *error);
enum decode_result decode_reply(struct bytes payload, struct arena *arena, struct reply *reply,
                                struct error *error);
enum decode_result decode_message(struct bytes payload, struct arena *arena,
                                  struct message *message, struct error *error);

/* No less than the size of the request's payload, and cheap. Compare it with welcome.frame_max. */
size_t request_size_bound(const struct request *request);
/* The same for the part of a reply or a message that is its roll, which may be NULL. */
size_t roll_size_bound(const struct roll *roll);

#endif
