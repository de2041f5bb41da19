/* Requests, to and from proto/client.proto. */
#include "proto/client.pb-c.h"
#include "wire/codec.h"
#include "wire/fields.h"
#include "wire/shortcut.h"

enum {
    FIXED_BOUND = 18 * NUMBER_BOUND,
    KEY_LENGTH_BOUND = 6,
    KEY_DETAIL_BOUND = 17 /* a token, a seal and a mode */
};

size_t request_size_bound(const struct request *request)
{
    size_t bound = FIXED_BOUND + (request->client ? IDENTITY_BOUND : 0);
    if (request->terms)
        bound += TERMS_BOUND + request->terms->note.size;
    for (size_t i = 0; i < request->key_count; i++)
        bound += KEY_LENGTH_BOUND + request->keys[i].key.size + KEY_DETAIL_BOUND;
    return bound;
}

static bool put_keys(Unknot__Request *to, const struct request *request, struct scratch *scratch)
{
    size_t count = request->key_count;
    to->keys = scratch_take(scratch, count, sizeof *to->keys);
    to->tokens = scratch_take(scratch, count, sizeof *to->tokens);
    to->seals = scratch_take(scratch, count, sizeof *to->seals);
    to->modes = scratch_take(scratch, count, sizeof *to->modes);
    if (!to->keys || !to->tokens || !to->seals || !to->modes)
        return false;
    to->n_keys = count;
    for (size_t i = 0; i < count; i++) {
        const struct request_key *key = &request->keys[i];
        to->keys[i] = binary_of(key->key);
        to->tokens[i] = key->token;
        to->seals[i] = key->seal;
        to->modes[i] = (Unknot__Mode)key->mode;
        if (key->token)
            to->n_tokens = count;
        if (key->seal)
            to->n_seals = count;
        if (key->mode)
            to->n_modes = count;
    }
    return true;
}

static bool pack_request(struct buffer *output, const struct request *request)
{
    Unknot__Request to = UNKNOT__REQUEST__INIT;
    Unknot__Identity client;
    Unknot__Terms terms;
    PUT(&to, kind, (Unknot__Request__Kind)request->kind);
    PUT(&to, flags, request->flags);
    PUT(&to, secret, request->secret);
    PUT(&to, id, request->id);
    PUT(&to, number, request->number);
    PUT(&to, sent_us, request->sent_us);
    PUT(&to, start_us, request->start_us);
    PUT(&to, priority, request->priority);
    PUT(&to, epoch, request->epoch);
    PUT(&to, mode, (Unknot__Mode)request->mode);
    PUT(&to, need, request->need);
    PUT(&to, timeout_us, request->timeout_us);
    PUT(&to, ancestors, request->ancestors);
    PUT(&to, seen, request->seen);
    PUT(&to, contended_until_us, request->contended_until_us);
    to.terms = put_terms(&terms, request->terms);
    to.client = put_identity(&client, request->client);

    struct scratch scratch;
    scratch_open(&scratch);
    bool done = put_keys(&to, request, &scratch) &&
                frame_pack_within(output, FRAME_REQUEST, &to.base, request_size_bound(request));
    scratch_close(&scratch);
    return done;
}

bool encode_request(struct buffer *output, const struct request *request)
{
    return shortcut_encode_request(output, request) || pack_request(output, request);
}

static bool get_keys(struct decoder *decoder, const Unknot__Request *from, struct request *request)
{
    size_t count = from->n_keys;
    if ((from->n_tokens && from->n_tokens != count) || (from->n_seals && from->n_seals != count) ||
        (from->n_modes && from->n_modes != count))
        return error_set(decoder->error, "the tokens, seals or modes do not match the keys");
    if (count == 0)
        return true;
    struct request_key *keys = decoder_take(decoder, count, sizeof *keys);
    if (!keys)
        return false;
    for (size_t i = 0; i < count; i++) {
        keys[i] = (struct request_key){
            .key = bytes_from(from->keys[i]),
            .token = from->n_tokens ? from->tokens[i] : 0,
            .seal = from->n_seals ? from->seals[i] : 0,
        };
        if (from->n_modes && from->modes[i] == UNKNOT__MODE__MODE_NONE)
            keys[i].mode = MODE_NONE;
        else if (from->n_modes && !get_mode(decoder, from->modes[i], &keys[i].mode))
            return false;
    }
    request->keys = keys;
    request->key_count = count;
    return true;
}

static bool get_request(struct decoder *decoder, const Unknot__Request *from,
                        struct request *request)
{
    if (!from->has_kind || (int)from->kind < REQUEST_OPEN || (int)from->kind >= REQUEST_KIND_LIMIT)
        return error_set(decoder->error, "the request is of no known kind");
    *request = (struct request){
        .kind = (enum request_kind)from->kind,
        .flags = from->flags,
        .secret = from->secret,
        .id = from->id,
        .number = from->number,
        .sent_us = from->sent_us,
        .start_us = from->start_us,
        .priority = from->priority,
        .epoch = from->epoch,
        .need = from->need,
        .timeout_us = from->timeout_us,
        .ancestors = from->ancestors,
        .seen = from->seen,
        .contended_until_us = from->contended_until_us,
    };
    return get_mode(decoder, from->mode, &request->mode) && get_keys(decoder, from, request) &&
           get_terms(decoder, from->terms, &request->terms) &&
           get_optional_identity(decoder, from->client, &request->client);
}

enum decode_result decode_request(struct bytes payload, struct arena *arena,
                                  struct request *request, struct error *error)
{
    if (shortcut_decode_request(payload, arena, request))
        return DECODE_OK;
    struct decoder decoder = {arena, error};
    const Unknot__Request *from = frame_unpack(payload, &unknot__request__descriptor, arena, error);
    return from && get_request(&decoder, from, request) ? DECODE_OK : DECODE_MALFORMED;
}
