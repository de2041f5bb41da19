#include "protocol/layout.h"

const char *message_kind_name(unsigned kind)
{
    static const char *const names[MESSAGE_KIND_LIMIT] = {
#define MESSAGE(kind, type) [MESSAGE_##kind] = #kind,
#include "protocol/messages.def"
#undef MESSAGE
    };
    return kind < MESSAGE_KIND_LIMIT ? names[kind] : NULL;
}

uint64_t field_number(const struct field *field, const void *record)
{
    const void *value = field_value(field, record);
    switch (field->type) {
    case FIELD_UINT64:
    case FIELD_INT64:
        return *(const uint64_t *)value;
    case FIELD_FLAG:
        return *(const bool *)value ? field->bit : 0;
    case FIELD_OPTIONAL_SITE:
        return (site_id)(*(const site_id *)value + 1);
    default:
        return *(const uint32_t *)value;
    }
}

void field_set_number(const struct field *field, void *record, uint64_t number)
{
    void *value = (char *)record + field->offset;
    switch (field->type) {
    case FIELD_UINT64:
    case FIELD_INT64:
        *(uint64_t *)value = number;
        break;
    case FIELD_FLAG:
        *(bool *)value = (number & field->bit) != 0;
        break;
    case FIELD_OPTIONAL_SITE:
        *(site_id *)value = number - 1 < SITES_MAX ? (site_id)(number - 1) : SITE_NONE;
        break;
    case FIELD_STATUS:
        *(enum status *)value = number < STATUS_COUNT ? (enum status)number : STATUS_UNAVAILABLE;
        break;
    default:
        *(uint32_t *)value = (uint32_t)number;
    }
}

struct claim_id field_claim(const struct field *field, const void *record)
{
    struct claim_id claim = {0};
    memcpy(&claim, field_value(field, record),
           field->type == FIELD_CLAIM ? sizeof claim : sizeof claim.txn);
    return claim;
}

size_t field_length(const struct field *field, const void *record)
{
    return *(const size_t *)((const char *)record + field->length_offset);
}

const void *field_element(const struct field *field, const void *record, size_t index)
{
    const char *elements;
    memcpy(&elements, field_value(field, record), sizeof elements);
    return elements + index * field->element->size;
}

void field_set_list(const struct field *field, void *record, const void *elements, size_t length)
{
    memcpy((char *)record + field->offset, &elements, sizeof elements);
    *(size_t *)((char *)record + field->length_offset) = length;
}

/* Gives a record that has been copied its own copy of what the field points to, if anything. */
static void copy_target(const struct field *field, void *record, struct arena *arena)
{
    void *value = (char *)record + field->offset;
    if (field->type == FIELD_BYTES) {
        struct bytes *bytes = value;
        bytes->data = arena_copy(arena, bytes->data, bytes->size);
    } else if (field->type == FIELD_CLIENT) {
        const struct identity **client = value;
        *client = *client ? arena_copy(arena, *client, sizeof **client) : NULL;
    } else if (field->type == FIELD_VIEW) {
        const struct view **view = value;
        *view = *view ? arena_copy(arena, *view, view_size((*view)->count)) : NULL;
    } else if (field->type == FIELD_TERMS) {
        *(const struct terms **)value = terms_copy(*(const struct terms **)value, arena);
    } else if (field->type == FIELD_ROLL) {
        *(const struct roll **)value = roll_copy(*(const struct roll **)value, arena);
    }
}

static void copy_list(const struct field *list, struct message *copy, struct arena *arena)
{
    size_t length = field_length(list, copy), size = list->element->size;
    char *elements = length ? arena_copy(arena, field_element(list, copy, 0), length * size) : NULL;
    field_set_list(list, copy, elements, length);
    EACH_FIELD(field, list->element) {
        for (size_t i = 0; field->type >= FIELD_BYTES && i < length; i++)
            copy_target(field, elements + i * size, arena);
    }
}

void message_copy(struct message *copy, const struct message *message, struct arena *arena)
{
    const struct layout *layout = message_layout(message->kind);
    *copy = *message;
    EACH_FIELD(field, layout) {
        if (field->type == FIELD_LIST)
            copy_list(field, copy, arena);
        else if (field->type >= FIELD_BYTES)
            copy_target(field, copy, arena);
    }
}
