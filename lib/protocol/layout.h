/*
 * Where the fields of each message lie. Whatever treats all kinds alike follows this: copying, the
 * codec, the simulator's trace and the fuzzers.
 *
 * To add a field, put it in the kind's struct, in its type in proto/, and in its list in layout.c.
 * To add a kind, also put it in peer.h and Message.Kind, and give it a line in messages.def.
 * Its type in proto/ repeats the three fields of Message.
 */
#ifndef PROTOCOL_LAYOUT_H
#define PROTOCOL_LAYOUT_H

#include "protocol/peer.h"

enum field_type {
    /* Numbers. */
    FIELD_UINT64,
    FIELD_INT64,
    FIELD_UINT32, /* or an enum that may hold any value */
    FIELD_FLAG,   /* a bool */
    FIELD_MODE,
    FIELD_STATUS,
    FIELD_OPTIONAL_SITE, /* SITE_NONE travels as 0, and the others count from 1 */

    FIELD_TXN,
    FIELD_CLAIM,

    /* These, and no others, point to something. */
    FIELD_BYTES,
    FIELD_CLIENT, /* may be NULL */
    FIELD_VIEW,   /* may be NULL */
    FIELD_TERMS,  /* may be NULL */
    FIELD_ROLL,   /* may be NULL */
    FIELD_LIST,   /* of records, whose fields are no lists */
};

struct field {
    const char *path; /* the member's name, after the names of those that enclose it */
    unsigned number;  /* in proto/ */
    enum field_type type;
    size_t offset;
    uint32_t bit;                 /* of a flag: what it adds to the number that it travels in */
    size_t length_offset;         /* of a list */
    const struct layout *element; /* of a list */
};

/* A record: a struct message, or an element of one of its lists. */
struct layout {
    size_t size;
    const struct field *fields;
    size_t field_count;
};

/* NOLINTBEGIN(bugprone-macro-parentheses): the argument is declared, not evaluated. */
#define EACH_FIELD(name, layout)                                                                   \
    for (const struct field *name = (layout)->fields;                                              \
         name < (layout)->fields + (layout)->field_count; name++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* The kind and the era, with its detector. */
extern const struct layout envelope_layout;
extern const struct layout edge_layout;

/* All the other fields. `kind` must be one that has a name. */
const struct layout *message_layout(enum message_kind kind);

static inline const void *field_value(const struct field *field, const void *record)
{
    return (const char *)record + field->offset;
}

/* For numbers, as they travel. Setting takes any value, and leaves a status or a site in range. */
uint64_t field_number(const struct field *field, const void *record);
void field_set_number(const struct field *field, void *record, uint64_t number);

/* For a claim, or for a transaction, which then has serial 0. */
struct claim_id field_claim(const struct field *field, const void *record);

/* For lists. */
size_t field_length(const struct field *field, const void *record);
const void *field_element(const struct field *field, const void *record, size_t index);
void field_set_list(const struct field *field, void *record, const void *elements, size_t length);

#endif
