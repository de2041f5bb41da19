/*
 * The requests and replies of an ordinary lock and commit, written and read directly: protobuf-c
 * would take a third of a busy site's time for them. They have numbers and at most one key.
 *
 * Each function returns false for anything else, and for any fault, which protobuf-c then deals
 * with. The bytes and the structs are the same either way.
 */
#ifndef WIRE_SHORTCUT_H
#define WIRE_SHORTCUT_H

#include "protocol/client.h"
#include "wire/frame.h"

bool shortcut_encode_request(struct buffer *output, const struct request *request);
bool shortcut_encode_reply(struct buffer *output, const struct reply *reply);

bool shortcut_decode_request(struct bytes payload, struct arena *arena, struct request *request);
bool shortcut_decode_reply(struct bytes payload, struct arena *arena, struct reply *reply);

#endif
