#include "wire/fields.h"

#include "wire/codec.h"
#include "wire/name.h"

Unknot__Claim *put_claim(Unknot__Claim *storage, const struct txn *txn, uint64_t serial)
{
    *storage = (Unknot__Claim)UNKNOT__CLAIM__INIT;
    bool any = PUT(storage, session, txn->session);
    any |= PUT(storage, number, txn->number);
    any |= PUT(storage, start_us, txn->start_us);
    any |= PUT(storage, priority, txn->priority);
    any |= PUT(storage, epoch, txn->epoch);
    any |= PUT(storage, home, txn->home);
    any |= PUT(storage, serial, serial);
    return any ? storage : NULL;
}

Unknot__Identity *put_identity(Unknot__Identity *storage, const struct identity *client)
{
    if (!client)
        return NULL;
    *storage = (Unknot__Identity)UNKNOT__IDENTITY__INIT;
    PUT(storage, pid, client->pid);
    PUT_BYTES(storage, name, bytes_of(client->name));
    PUT_BYTES(storage, host, bytes_of(client->host));
    return storage;
}

Unknot__Terms *put_terms(Unknot__Terms *storage, const struct terms *terms)
{
    if (!terms)
        return NULL;
    *storage = (Unknot__Terms)UNKNOT__TERMS__INIT;
    storage->note = binary_of(terms->note.size ? terms->note : bytes_of(""));
    storage->has_note = terms->has_note;
    PUT(storage, tell_wanted, terms->tell_wanted);
    PUT(storage, limit, terms->limit);
    PUT(storage, slot, terms->slot);
    return storage;
}

bool put_roll(Unknot__Roll **to, const struct roll *roll, struct scratch *scratch)
{
    if (!roll)
        return true;
    struct {
        Unknot__Holder holder;
        Unknot__Claim txn;
        Unknot__Identity client;
    } *rows = scratch_take(scratch, roll->count, sizeof *rows);
    Unknot__Holder **holders = scratch_take(scratch, roll->count, sizeof *holders);
    if (!rows || !holders || !(*to = scratch_take(scratch, 1, sizeof **to)))
        return false;
    **to = (Unknot__Roll)UNKNOT__ROLL__INIT;
    PUT(*to, version, roll->version);
    (*to)->holders = holders;
    (*to)->n_holders = roll->count;
    for (size_t i = 0; i < roll->count; i++) {
        const struct holder *from = &roll->holders[i];
        Unknot__Holder *holder = holders[i] = &rows[i].holder;
        *holder = (Unknot__Holder)UNKNOT__HOLDER__INIT;
        holder->txn = put_claim(&rows[i].txn, &from->txn, 0);
        holder->client = put_identity(&rows[i].client, &from->client);
        PUT(holder, mode, (Unknot__Mode)from->mode);
        PUT(holder, token, from->token);
        PUT(holder, slot, from->slot);
        PUT_BYTES(holder, note, from->note);
    }
    return true;
}

size_t roll_size_bound(const struct roll *roll)
{
    size_t bound = roll ? 2 * NUMBER_BOUND : 0;
    for (size_t i = 0; roll && i < roll->count; i++)
        bound += CLAIM_BOUND + IDENTITY_BOUND + 5 * NUMBER_BOUND + roll->holders[i].note.size;
    return bound;
}

void *decoder_take(struct decoder *decoder, size_t count, size_t size)
{
    void *memory = count <= SIZE_MAX / size ? arena_try_alloc(decoder->arena, count * size) : NULL;
    if (!memory)
        error_set(decoder->error, "the message takes too much memory to decode");
    return memory;
}

bool get_claim(struct decoder *decoder, const Unknot__Claim *from, struct claim_id *claim)
{
    *claim = (struct claim_id){0};
    if (!from)
        return true;
    if (from->home >= SITES_MAX)
        return error_set(decoder->error, "%u is no site's id", from->home);
    claim->txn = (struct txn){
        .session = from->session,
        .number = from->number,
        .start_us = from->start_us,
        .priority = from->priority,
        .epoch = from->epoch,
        .home = (site_id)from->home,
    };
    claim->serial = from->serial;
    return true;
}

bool get_string(struct decoder *decoder, ProtobufCBinaryData from, char *string, size_t size,
                const char *what)
{
    struct bytes bytes = bytes_from(from);
    if (bytes.size >= size)
        return error_set(decoder->error, "%s is longer than %zu bytes", what, size - 1);
    if (memchr(bytes.data, '\0', bytes.size))
        return error_set(decoder->error, "%s contains a NUL byte", what);
    memcpy(string, bytes.data, bytes.size);
    memset(string + bytes.size, 0, size - bytes.size);
    return true;
}

bool get_name(struct decoder *decoder, ProtobufCBinaryData from, char *name, const char *what)
{
    if (from.len && !name_check(bytes_from(from), decoder->error))
        return error_wrap(decoder->error, "%s", what);
    return get_string(decoder, from, name, SITE_NAME_SIZE, what);
}

bool get_identity(struct decoder *decoder, const Unknot__Identity *from, struct identity *client)
{
    if (!from) {
        *client = (struct identity){0};
        return true;
    }
    client->pid = from->pid;
    return get_string(decoder, from->name, client->name, sizeof client->name, "a client's name") &&
           get_string(decoder, from->host, client->host, sizeof client->host, "a client's host");
}

bool get_optional_identity(struct decoder *decoder, const Unknot__Identity *from,
                           const struct identity **client)
{
    *client = NULL;
    if (!from)
        return true;
    struct identity *identity = decoder_take(decoder, 1, sizeof *identity);
    *client = identity;
    return identity && get_identity(decoder, from, identity);
}

bool get_terms(struct decoder *decoder, const Unknot__Terms *from, const struct terms **terms)
{
    struct terms *to = from ? decoder_take(decoder, 1, sizeof *to) : NULL;
    if (to)
        *to = (struct terms){.note = bytes_from(from->note),
                             .has_note = from->has_note,
                             .tell_wanted = from->tell_wanted,
                             .limit = from->limit,
                             .slot = from->slot};
    *terms = to;
    return to || !from;
}

static bool get_holder(struct decoder *decoder, const Unknot__Holder *from, struct holder *holder)
{
    struct claim_id claim;
    if (!get_claim(decoder, from->txn, &claim))
        return false;
    *holder = (struct holder){
        .txn = claim.txn, .slot = from->slot, .token = from->token, .note = bytes_from(from->note)};
    return get_identity(decoder, from->client, &holder->client) &&
           get_mode(decoder, from->mode, &holder->mode) && note_check(holder->note, decoder->error);
}

bool get_roll(struct decoder *decoder, const Unknot__Roll *from, const struct roll **roll)
{
    *roll = NULL;
    if (!from)
        return true;
    struct roll *to = decoder_take(decoder, 1, sizeof *to);
    struct holder *holders = NULL;
    if (!to ||
        (from->n_holders && !(holders = decoder_take(decoder, from->n_holders, sizeof *holders))))
        return false;
    for (size_t i = 0; i < from->n_holders; i++) {
        if (!get_holder(decoder, from->holders[i], &holders[i]))
            return false;
    }
    *to = (struct roll){from->version, holders, from->n_holders};
    *roll = to;
    return true;
}
