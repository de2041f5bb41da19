/* What the encoders and decoders of this folder share: the fields of proto/common.proto. */
#ifndef WIRE_FIELDS_H
#define WIRE_FIELDS_H

#include "proto/common.pb-c.h"
#include "protocol/terms.h"
#include "wire/frame.h"

/* These set an optional field, and leave it out if it is zero or empty. */
#define PUT(message, field, value) ((message)->has_##field = ((message)->field = (value)) != 0)
#define PUT_BYTES(message, field, value)                                                           \
    ((message)->has_##field = ((message)->field = binary_of(value)).len != 0)

/* Bounds on encoded sizes, each with its tag and length. */
enum {
    NUMBER_BOUND = 12,
    CLAIM_BOUND = 8 * NUMBER_BOUND,
    IDENTITY_BOUND = 4 * NUMBER_BOUND + sizeof(struct identity),
    TERMS_BOUND = 5 * NUMBER_BOUND /* without the note */
};

static inline ProtobufCBinaryData binary_of(struct bytes bytes)
{
    return (ProtobufCBinaryData){bytes.size, (uint8_t *)bytes.data};
}

static inline struct bytes bytes_from(ProtobufCBinaryData binary)
{
    return (struct bytes){binary.len ? (const char *)binary.data : "", binary.len};
}

/* Memory for one encoding. It lives on the stack, and only a large message goes beyond it. */
struct scratch {
    size_t used;
    struct arena overflow;
    uint64_t local[256];
};

static inline void scratch_open(struct scratch *scratch)
{
    scratch->used = 0;
    scratch->overflow = (struct arena){0};
}

/* NULL without memory. */
static inline void *scratch_take(struct scratch *scratch, size_t count, size_t size)
{
    size_t words = (count * size + 7) / 8;
    if (words > COUNT_OF(scratch->local) - scratch->used)
        return arena_try_alloc(&scratch->overflow, count * size);
    scratch->used += words;
    return scratch->local + scratch->used - words;
}

static inline void scratch_close(struct scratch *scratch)
{
    if (scratch->overflow.chunks)
        arena_free(&scratch->overflow);
}

/* These fill `storage` and return it, or return NULL if there is nothing to send. */
Unknot__Claim *put_claim(Unknot__Claim *storage, const struct txn *txn, uint64_t serial);
Unknot__Identity *put_identity(Unknot__Identity *storage, const struct identity *client);
Unknot__Terms *put_terms(Unknot__Terms *storage, const struct terms *terms);

/* Leaves `to` NULL if `roll` is. Returns false without memory. */
bool put_roll(Unknot__Roll **to, const struct roll *roll, struct scratch *scratch);

struct decoder {
    struct arena *arena;
    struct error *error;
};

/* All that follow set the decoder's error when they fail. A message that is NULL reads as zeros. */
void *decoder_take(struct decoder *decoder, size_t count, size_t size);

bool get_claim(struct decoder *decoder, const Unknot__Claim *from, struct claim_id *claim);
bool get_identity(struct decoder *decoder, const Unknot__Identity *from, struct identity *client);
/* Leaves `client` NULL if `from` is. */
bool get_optional_identity(struct decoder *decoder, const Unknot__Identity *from,
                           const struct identity **client);
/* These two likewise. The terms are not checked: terms_check does that. */
bool get_terms(struct decoder *decoder, const Unknot__Terms *from, const struct terms **terms);
bool get_roll(struct decoder *decoder, const Unknot__Roll *from, const struct roll **roll);
/* Into `size` bytes, with a NUL at the end and none before. `what` names it in the error. */
bool get_string(struct decoder *decoder, ProtobufCBinaryData from, char *string, size_t size,
                const char *what);
/* Empty, or as name_check wants it. `name` has room for SITE_NAME_SIZE. */
bool get_name(struct decoder *decoder, ProtobufCBinaryData from, char *name, const char *what);

static inline bool get_mode(struct decoder *decoder, Unknot__Mode from, enum lock_mode *mode)
{
    *mode = (enum lock_mode)from;
    return (unsigned)from < MODE_COUNT || error_set(decoder->error, "%d is no mode", from);
}

#endif
