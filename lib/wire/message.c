/*
 * Messages between sites, to and from the types of proto/peer.proto and proto/strategy.proto.
 *
 * protobuf-c describes where each numbered field lies in its struct, and protocol/layout.h where it
 * lies in ours. So one loop in each direction serves every kind.
 */
#include "proto/strategy.pb-c.h"
#include "protocol/address.h"
#include "protocol/layout.h"
#include "wire/codec.h"
#include "wire/fields.h"

static const ProtobufCMessageDescriptor *const schemas[MESSAGE_KIND_LIMIT] = {
#define MESSAGE(kind, type) [MESSAGE_##kind] = &unknot__##type##_message__descriptor,
#include "protocol/messages.def"
#undef MESSAGE
};

enum {
    /* Above this, reserving the bound would waste more than measuring the message costs. */
    GUESSED_SIZE_MAX = 4096
};

/* One field of a struct of protobuf-c's. */
struct slot {
    const ProtobufCFieldDescriptor *schema;
    void *value;
    void *quantifier; /* whether it is present, or the length of a list */
};

static inline struct slot slot_of(ProtobufCMessage *message, const struct field *field)
{
    /* There are so few that this is quicker than protobuf-c's own search. */
    const ProtobufCFieldDescriptor *schema = message->descriptor->fields;
    const ProtobufCFieldDescriptor *last = schema + message->descriptor->n_fields - 1;
    while (schema < last && schema->id != field->number)
        schema++;
    INVARIANT(schema->id == field->number);
    return (struct slot){schema, (char *)message + schema->offset,
                         (char *)message + schema->quantifier_offset};
}

static bool is_wide(struct slot slot)
{
    ProtobufCType type = slot.schema->type;
    return type == PROTOBUF_C_TYPE_UINT64 || type == PROTOBUF_C_TYPE_FIXED64 ||
           type == PROTOBUF_C_TYPE_INT64 || type == PROTOBUF_C_TYPE_SINT64 ||
           type == PROTOBUF_C_TYPE_SFIXED64;
}

/* Encoding. */

struct encoder {
    struct scratch scratch;
    size_t bound; /* on the size of all that has been put */
};

/* Several flags share one field, so this adds to what is there. Zero is left out. */
static void put_number(struct slot slot, uint64_t number)
{
    protobuf_c_boolean *is_present = slot.quantifier;
    if (is_wide(slot))
        *(uint64_t *)slot.value = number;
    else
        *(uint32_t *)slot.value = (uint32_t)number | (*is_present ? *(uint32_t *)slot.value : 0);
    *is_present |= number != 0;
}

static Unknot__View *put_view(const struct view *view, struct scratch *scratch)
{
    Unknot__Member *members = scratch_take(scratch, view->count, sizeof *members);
    Unknot__Member **list = scratch_take(scratch, view->count, sizeof *list);
    Unknot__View *to = scratch_take(scratch, 1, sizeof *to);
    if (!members || !list || !to)
        return NULL;
    *to = (Unknot__View)UNKNOT__VIEW__INIT;
    PUT(to, number, view->number);
    PUT(to, token_floor, view->token_floor);
    PUT(to, token_ceiling, view->token_ceiling);
    to->members = list;
    to->n_members = view->count;
    for (size_t i = 0; i < view->count; i++) {
        Unknot__Member *member = list[i] = &members[i];
        *member = (Unknot__Member)UNKNOT__MEMBER__INIT;
        PUT_BYTES(member, name, bytes_of(view->members[i].name));
        PUT_BYTES(member, address, bytes_of(view->members[i].address));
        PUT_BYTES(member, owns, bytes_of(view->members[i].owns));
        PUT(member, state, (Unknot__Member__State)view->members[i].state);
        PUT(member, is_cleared, view->members[i].is_cleared);
    }
    return to;
}

/* NOLINTBEGIN(misc-no-recursion): the elements of a list hold no lists, so it is one level deep. */
static bool put_fields(struct encoder *encoder, ProtobufCMessage *to, const struct layout *layout,
                       const void *record);

static ProtobufCMessage *put_record(struct encoder *encoder,
                                    const ProtobufCMessageDescriptor *schema,
                                    const struct layout *layout, const void *record)
{
    ProtobufCMessage *to = scratch_take(&encoder->scratch, 1, schema->sizeof_message);
    if (!to)
        return NULL;
    protobuf_c_message_init(schema, to);
    encoder->bound += NUMBER_BOUND;
    return put_fields(encoder, to, layout, record) ? to : NULL;
}

static bool put_list(struct encoder *encoder, struct slot slot, const struct field *field,
                     const void *record)
{
    size_t length = field_length(field, record);
    if (length == 0)
        return true;
    ProtobufCMessage **list = scratch_take(&encoder->scratch, length, sizeof *list);
    for (size_t i = 0; list && i < length; i++) {
        list[i] = put_record(encoder, slot.schema->descriptor, field->element,
                             field_element(field, record, i));
        if (!list[i])
            return false;
    }
    *(ProtobufCMessage ***)slot.value = list;
    *(size_t *)slot.quantifier = length;
    return list != NULL;
}

static bool put_claim_field(struct encoder *encoder, struct slot slot, struct claim_id claim)
{
    Unknot__Claim *storage = scratch_take(&encoder->scratch, 1, sizeof *storage);
    encoder->bound += CLAIM_BOUND;
    if (storage)
        *(Unknot__Claim **)slot.value = put_claim(storage, &claim.txn, claim.serial);
    return storage != NULL;
}

static bool put_client(struct encoder *encoder, struct slot slot, const struct identity *client)
{
    Unknot__Identity *storage = scratch_take(&encoder->scratch, 1, sizeof *storage);
    encoder->bound += IDENTITY_BOUND;
    if (storage)
        *(Unknot__Identity **)slot.value = put_identity(storage, client);
    return storage != NULL;
}

static bool put_terms_field(struct encoder *encoder, struct slot slot, const struct terms *terms)
{
    if (!terms)
        return true;
    Unknot__Terms *storage = scratch_take(&encoder->scratch, 1, sizeof *storage);
    encoder->bound += TERMS_BOUND + terms->note.size;
    return storage && (*(Unknot__Terms **)slot.value = put_terms(storage, terms));
}

static bool put_field(struct encoder *encoder, struct slot slot, const struct field *field,
                      const void *record)
{
    const void *value = field_value(field, record);
    switch (field->type) {
    case FIELD_TXN:
    case FIELD_CLAIM:
        return put_claim_field(encoder, slot, field_claim(field, record));
    case FIELD_CLIENT:
        return put_client(encoder, slot, *(const struct identity *const *)value);
    case FIELD_TERMS:
        return put_terms_field(encoder, slot, *(const struct terms *const *)value);
    case FIELD_ROLL:
        encoder->bound += roll_size_bound(*(const struct roll *const *)value);
        return put_roll(slot.value, *(const struct roll *const *)value, &encoder->scratch);
    case FIELD_LIST:
        return put_list(encoder, slot, field, record);
    case FIELD_VIEW: {
        const struct view *view = *(const struct view *const *)value;
        encoder->bound += GUESSED_SIZE_MAX;
        return !view || (*(Unknot__View **)slot.value = put_view(view, &encoder->scratch));
    }
    case FIELD_BYTES: {
        const struct bytes *bytes = value;
        *(ProtobufCBinaryData *)slot.value = binary_of(*bytes);
        *(protobuf_c_boolean *)slot.quantifier = bytes->size > 0;
        encoder->bound += bytes->size;
        return true;
    }
    default:
        put_number(slot, field_number(field, record));
        return true;
    }
}

static bool put_fields(struct encoder *encoder, ProtobufCMessage *to, const struct layout *layout,
                       const void *record)
{
    encoder->bound += layout->field_count * NUMBER_BOUND;
    EACH_FIELD(field, layout) {
        if (!put_field(encoder, slot_of(to, field), field, record))
            return false;
    }
    return true;
}

bool encode_message(struct buffer *output, const struct message *message)
{
    struct encoder encoder;
    encoder.bound = 0;
    scratch_open(&encoder.scratch);
    ProtobufCMessage *to =
        put_record(&encoder, schemas[message->kind], message_layout(message->kind), message);
    bool is_done = to && put_fields(&encoder, to, &envelope_layout, message) &&
                   (encoder.bound < GUESSED_SIZE_MAX
                        ? frame_pack_within(output, FRAME_MESSAGE, to, encoder.bound)
                        : frame_pack(output, FRAME_MESSAGE, to));
    scratch_close(&encoder.scratch);
    return is_done;
}

/* Decoding. */

static bool get_member(struct decoder *decoder, const Unknot__Member *from, struct member *member)
{
    struct address address;
    if ((unsigned)from->state > MEMBER_GONE)
        return error_set(decoder->error, "%d is no state of a member", from->state);
    if (from->name.len == 0)
        return error_set(decoder->error, "a member has no name");
    if (from->owns.len && from->owns.data[from->owns.len - 1] != '\n')
        return error_set(decoder->error, "a member's prefixes do not end with a newline");
    member->state = (enum member_state)from->state;
    member->is_cleared = from->is_cleared;
    return get_name(decoder, from->name, member->name, "a member") &&
           (!from->address.len ||
            address_parse(bytes_from(from->address), &address, decoder->error)) &&
           get_string(decoder, from->address, member->address, ADDRESS_SIZE, "an address") &&
           get_string(decoder, from->owns, member->owns, OWNS_SIZE, "a list of prefixes");
}

static bool get_view(struct decoder *decoder, const Unknot__View *from, const struct view **to)
{
    if (!from)
        return true;
    if (from->n_members > SITES_MAX)
        return error_set(decoder->error, "a view has more than %d members", SITES_MAX);
    if (from->token_floor > from->token_ceiling || from->token_ceiling > INT64_MAX)
        return error_set(decoder->error, "a view's tokens are out of range");
    struct view *view = decoder_take(decoder, 1, view_size(from->n_members));
    if (!view)
        return false;
    *view = (struct view){.number = from->number,
                          .token_floor = from->token_floor,
                          .token_ceiling = from->token_ceiling};
    while (view->count < from->n_members) {
        struct member member = {0};
        if (!get_member(decoder, from->members[view->count], &member))
            return false;
        if (view_find(view, member.name) != SITE_NONE)
            return error_set(decoder->error, "a view names %s twice", member.name);
        view_set_member(view, view->count++, &member);
    }
    *to = view;
    return true;
}

static bool get_fields(struct decoder *decoder, ProtobufCMessage *from, const struct layout *layout,
                       void *record);

static bool get_list(struct decoder *decoder, struct slot slot, const struct field *field,
                     void *record)
{
    size_t length = *(size_t *)slot.quantifier, size = field->element->size;
    if (length == 0)
        return true;
    char *elements = decoder_take(decoder, length, size);
    if (!elements)
        return false;
    field_set_list(field, record, memset(elements, 0, length * size), length);
    for (size_t i = 0; i < length; i++) {
        if (!get_fields(decoder, (*(ProtobufCMessage ***)slot.value)[i], field->element,
                        elements + i * size))
            return false;
    }
    return true;
}

static bool get_field(struct decoder *decoder, struct slot slot, const struct field *field,
                      void *record)
{
    void *value = (char *)record + field->offset;
    struct claim_id claim;
    switch (field->type) {
    case FIELD_TXN:
        if (!get_claim(decoder, *(Unknot__Claim **)slot.value, &claim))
            return false;
        *(struct txn *)value = claim.txn;
        return true;
    case FIELD_CLAIM:
        return get_claim(decoder, *(Unknot__Claim **)slot.value, value);
    case FIELD_CLIENT:
        return get_optional_identity(decoder, *(Unknot__Identity **)slot.value, value);
    case FIELD_VIEW:
        return get_view(decoder, *(Unknot__View **)slot.value, value);
    case FIELD_TERMS:
        return get_terms(decoder, *(Unknot__Terms **)slot.value, value);
    case FIELD_ROLL:
        return get_roll(decoder, *(Unknot__Roll **)slot.value, value);
    case FIELD_LIST:
        return get_list(decoder, slot, field, record);
    case FIELD_BYTES:
        *(struct bytes *)value = bytes_from(*(ProtobufCBinaryData *)slot.value);
        return true;
    case FIELD_MODE:
        return get_mode(decoder, *(Unknot__Mode *)slot.value, value);
    default:
        field_set_number(field, record,
                         is_wide(slot) ? *(uint64_t *)slot.value : *(uint32_t *)slot.value);
        return true;
    }
}

static bool get_fields(struct decoder *decoder, ProtobufCMessage *from, const struct layout *layout,
                       void *record)
{
    EACH_FIELD(field, layout) {
        if (!get_field(decoder, slot_of(from, field), field, record))
            return false;
    }
    return true;
}

/* NOLINTEND(misc-no-recursion) */

/* Returns 0, with the error set, if there is none. */
static unsigned read_kind(struct bytes payload, struct arena *arena, struct error *error)
{
    /* Encoders write the fields in order of number, so the kind is nearly always these two bytes.
     */
    enum {
        KIND_TAG = 1 << 3
    };
    if (payload.size >= 2 && payload.data[0] == KIND_TAG && (int8_t)payload.data[1] > 0)
        return (uint8_t)payload.data[1];
    const Unknot__Message *from = frame_unpack(payload, &unknot__message__descriptor, arena, error);
    if (from && from->has_kind && (int)from->kind > 0)
        return from->kind;
    if (from)
        error_set(error, "the message has no kind");
    return 0;
}

enum decode_result decode_message(struct bytes payload, struct arena *arena,
                                  struct message *message, struct error *error)
{
    struct decoder decoder = {arena, error};
    unsigned kind = read_kind(payload, arena, error);
    if (!message_kind_name(kind))
        return kind == 0 ? DECODE_MALFORMED : DECODE_UNKNOWN;
    memset(message, 0, sizeof *message);
    ProtobufCMessage *from = frame_unpack(payload, schemas[kind], arena, error);
    if (!from || !get_fields(&decoder, from, &envelope_layout, message) ||
        !get_fields(&decoder, from, message_layout(kind), message))
        return DECODE_MALFORMED;
    if (message->kind == kind)
        return DECODE_OK;
    error_set(error, "the message has two kinds");
    return DECODE_MALFORMED;
}
