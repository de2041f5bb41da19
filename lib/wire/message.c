/* Messages between sites, to and from proto/peer.proto. */
#include "proto/peer.pb-c.h"
#include "protocol/address.h"
#include "wire/codec.h"
#include "wire/fields.h"

enum {
    FIXED_BOUND = 9 * NUMBER_BOUND + 2 * CLAIM_BOUND + IDENTITY_BOUND
};

static bool put_view(Unknot__Message *to, const struct view *view, struct scratch *scratch)
{
    if (!view)
        return true;
    Unknot__Member *members = scratch_take(scratch, view->count, sizeof *members);
    Unknot__Member **list = scratch_take(scratch, view->count, sizeof *list);
    to->view = scratch_take(scratch, 1, sizeof *to->view);
    if (!members || !list || !to->view)
        return false;
    *to->view = (Unknot__View)UNKNOT__VIEW__INIT;
    PUT(to->view, number, view->number);
    PUT(to->view, token_floor, view->token_floor);
    PUT(to->view, token_ceiling, view->token_ceiling);
    to->view->members = list;
    to->view->n_members = view->count;
    for (size_t i = 0; i < view->count; i++) {
        Unknot__Member *member = list[i] = &members[i];
        *member = (Unknot__Member)UNKNOT__MEMBER__INIT;
        PUT_BYTES(member, name, bytes_of(view->members[i].name));
        PUT_BYTES(member, address, bytes_of(view->members[i].address));
        PUT_BYTES(member, owns, bytes_of(view->members[i].owns));
        PUT(member, state, (Unknot__Member__State)view->members[i].state);
    }
    return true;
}

static bool put_edges(Unknot__Message *to, const struct message *message, struct scratch *scratch)
{
    struct {
        Unknot__Edge edge;
        Unknot__Claim waiting, blocking;
    } *rows = scratch_take(scratch, message->edge_count, sizeof *rows);
    to->edges = scratch_take(scratch, message->edge_count, sizeof *to->edges);
    if (!rows || !to->edges)
        return false;
    to->n_edges = message->edge_count;
    for (size_t i = 0; i < message->edge_count; i++) {
        const struct edge *from = &message->edges[i];
        Unknot__Edge *edge = to->edges[i] = &rows[i].edge;
        *edge = (Unknot__Edge)UNKNOT__EDGE__INIT;
        edge->waiting = put_claim(&rows[i].waiting, &from->waiting.txn, from->waiting.serial);
        edge->blocking = put_claim(&rows[i].blocking, &from->blocking.txn, from->blocking.serial);
        PUT(edge, soft, from->soft);
    }
    return true;
}

static bool put_items(Unknot__Message *to, const struct message *message, struct scratch *scratch)
{
    struct {
        Unknot__Item item;
        Unknot__Claim claim;
        Unknot__Identity client;
    } *rows = scratch_take(scratch, message->item_count, sizeof *rows);
    to->items = scratch_take(scratch, message->item_count, sizeof *to->items);
    if (!rows || !to->items)
        return false;
    to->n_items = message->item_count;
    for (size_t i = 0; i < message->item_count; i++) {
        const struct item *from = &message->items[i];
        Unknot__Item *item = to->items[i] = &rows[i].item;
        *item = (Unknot__Item)UNKNOT__ITEM__INIT;
        item->claim = put_claim(&rows[i].claim, &from->claim.txn, from->claim.serial);
        item->client = put_identity(&rows[i].client, from->client);
        PUT_BYTES(item, key, from->key);
        PUT(item, mode, (Unknot__Mode)from->mode);
        PUT(item, flags, from->flags);
        PUT(item, number, from->number);
    }
    return true;
}

static bool pack_with_lists(struct buffer *output, Unknot__Message to,
                            const struct message *message)
{
    struct scratch scratch;
    scratch_open(&scratch);
    bool done = put_view(&to, message->view, &scratch) && put_edges(&to, message, &scratch) &&
                put_items(&to, message, &scratch) && frame_pack(output, FRAME_MESSAGE, &to.base);
    scratch_close(&scratch);
    return done;
}

bool encode_message(struct buffer *output, const struct message *message)
{
    Unknot__Message to = UNKNOT__MESSAGE__INIT;
    Unknot__Claim claim, other;
    Unknot__Identity client;
    PUT(&to, kind, (Unknot__Message__Kind)message->kind);
    PUT(&to, flags, message->flags);
    PUT(&to, era, message->era);
    PUT_BYTES(&to, key, message->key);
    PUT(&to, mode, (Unknot__Mode)message->mode);
    PUT(&to, token, message->token);
    PUT(&to, round, message->round);
    PUT(&to, count, message->count);
    PUT(&to, duration_us, message->duration_us);
    to.claim = put_claim(&claim, &message->claim.txn, message->claim.serial);
    to.other = put_claim(&other, &message->other.txn, message->other.serial);
    to.client = put_identity(&client, message->client);
    if (message->view || message->edge_count || message->item_count)
        return pack_with_lists(output, to, message);
    return frame_pack_within(output, FRAME_MESSAGE, &to.base, FIXED_BOUND + message->key.size);
}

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
    return get_name(decoder, from->name, member->name, "a member") &&
           (!from->address.len ||
            address_parse(bytes_from(from->address), &address, decoder->error)) &&
           get_string(decoder, from->address, member->address, ADDRESS_SIZE, "an address") &&
           get_string(decoder, from->owns, member->owns, OWNS_SIZE, "a list of prefixes");
}

static bool get_view(struct decoder *decoder, const Unknot__View *from, struct message *message)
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
    *view = (struct view){from->number, from->token_floor, from->token_ceiling, 0};
    while (view->count < from->n_members) {
        struct member member = {0};
        if (!get_member(decoder, from->members[view->count], &member))
            return false;
        if (view_find(view, member.name) != SITE_NONE)
            return error_set(decoder->error, "a view names %s twice", member.name);
        view_set_member(view, view->count++, &member);
    }
    message->view = view;
    return true;
}

static bool get_edges(struct decoder *decoder, const Unknot__Message *from, struct message *message)
{
    if (from->n_edges == 0)
        return true;
    struct edge *edges = decoder_take(decoder, from->n_edges, sizeof *edges);
    if (!edges)
        return false;
    for (size_t i = 0; i < from->n_edges; i++) {
        edges[i].soft = from->edges[i]->soft;
        if (!get_claim(decoder, from->edges[i]->waiting, &edges[i].waiting) ||
            !get_claim(decoder, from->edges[i]->blocking, &edges[i].blocking))
            return false;
    }
    message->edges = edges;
    message->edge_count = from->n_edges;
    return true;
}

static bool get_items(struct decoder *decoder, const Unknot__Message *from, struct message *message)
{
    if (from->n_items == 0)
        return true;
    struct item *items = decoder_take(decoder, from->n_items, sizeof *items);
    if (!items)
        return false;
    for (size_t i = 0; i < from->n_items; i++) {
        const Unknot__Item *item = from->items[i];
        items[i].key = bytes_from(item->key);
        items[i].flags = item->flags;
        items[i].number = item->number;
        if (!get_claim(decoder, item->claim, &items[i].claim) ||
            !get_mode(decoder, item->mode, &items[i].mode) ||
            !get_optional_identity(decoder, item->client, &items[i].client))
            return false;
    }
    message->items = items;
    message->item_count = from->n_items;
    return true;
}

static bool get_message(struct decoder *decoder, const Unknot__Message *from,
                        struct message *message)
{
    if (!from->has_kind || (int)from->kind < MESSAGE_REQUEST)
        return error_set(decoder->error, "the message has no kind");
    *message = (struct message){
        .kind = (enum message_kind)from->kind,
        .flags = from->flags,
        .era = from->era,
        .key = bytes_from(from->key),
        .token = from->token,
        .round = from->round,
        .count = from->count,
        .duration_us = from->duration_us,
    };
    return get_mode(decoder, from->mode, &message->mode) &&
           get_claim(decoder, from->claim, &message->claim) &&
           get_claim(decoder, from->other, &message->other) &&
           get_optional_identity(decoder, from->client, &message->client) &&
           get_view(decoder, from->view, message) && get_edges(decoder, from, message) &&
           get_items(decoder, from, message);
}

enum decode_result decode_message(struct bytes payload, struct arena *arena,
                                  struct message *message, struct error *error)
{
    struct decoder decoder = {arena, error};
    const Unknot__Message *from = frame_unpack(payload, &unknot__message__descriptor, arena, error);
    if (from && (int)from->kind > 0 && !message_kind_name(from->kind))
        return DECODE_UNKNOWN;
    return from && get_message(&decoder, from, message) ? DECODE_OK : DECODE_MALFORMED;
}
