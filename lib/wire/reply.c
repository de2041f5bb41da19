/* Replies, to and from proto/client.proto. */
#include "proto/client.pb-c.h"
#include "wire/codec.h"
#include "wire/fields.h"
#include "wire/shortcut.h"

enum {
    FIXED_BOUND = 13 * NUMBER_BOUND,
    STEP_BOUND = CLAIM_BOUND + IDENTITY_BOUND + 2 * NUMBER_BOUND
};

static size_t size_bound(const struct reply *reply)
{
    size_t bound = FIXED_BOUND + reply->text.size + reply->grant_count * sizeof(struct grant);
    for (size_t i = 0; i < reply->cycle_length; i++)
        bound += STEP_BOUND + reply->cycle[i].key.size;
    return bound + roll_size_bound(reply->roll);
}

static bool put_grants(Unknot__Reply *to, const struct reply *reply, struct scratch *scratch)
{
    size_t count = reply->grant_count;
    to->tokens = scratch_take(scratch, count, sizeof *to->tokens);
    to->seals = scratch_take(scratch, count, sizeof *to->seals);
    if (!to->tokens || !to->seals)
        return false;
    to->n_tokens = count;
    for (size_t i = 0; i < count; i++) {
        to->tokens[i] = reply->grants[i].token;
        to->seals[i] = reply->grants[i].seal;
        if (to->seals[i])
            to->n_seals = count;
    }
    return true;
}

static bool put_cycle(Unknot__Reply *to, const struct reply *reply, struct scratch *scratch)
{
    struct {
        Unknot__CycleStep step;
        Unknot__Claim txn;
        Unknot__Identity client;
    } *rows = scratch_take(scratch, reply->cycle_length, sizeof *rows);
    to->cycle = scratch_take(scratch, reply->cycle_length, sizeof *to->cycle);
    if (!rows || !to->cycle)
        return false;
    to->n_cycle = reply->cycle_length;
    for (size_t i = 0; i < reply->cycle_length; i++) {
        Unknot__CycleStep *step = to->cycle[i] = &rows[i].step;
        *step = (Unknot__CycleStep)UNKNOT__CYCLE_STEP__INIT;
        step->txn = put_claim(&rows[i].txn, &reply->cycle[i].txn, 0);
        step->client = put_identity(&rows[i].client, &reply->cycle[i].client);
        PUT_BYTES(step, key, reply->cycle[i].key);
    }
    return true;
}

static bool pack_reply(struct buffer *output, const struct reply *reply)
{
    Unknot__Reply to = UNKNOT__REPLY__INIT;
    PUT(&to, kind, (Unknot__Reply__Kind)reply->kind);
    PUT(&to, status, (Unknot__Status)reply->status);
    PUT(&to, secret, reply->secret);
    PUT(&to, id, reply->id);
    PUT(&to, number, reply->number);
    PUT(&to, start_us, reply->start_us);
    PUT(&to, held_until_us, reply->held_until_us);
    PUT(&to, granted_until_us, reply->granted_until_us);
    PUT(&to, slot, reply->slot);
    PUT(&to, contended_until_us, reply->contended_until_us);
    PUT_BYTES(&to, text, reply->text);

    struct scratch scratch;
    scratch_open(&scratch);
    bool done = put_grants(&to, reply, &scratch) && put_cycle(&to, reply, &scratch) &&
                put_roll(&to.roll, reply->roll, &scratch) &&
                frame_pack_within(output, FRAME_REPLY, &to.base, size_bound(reply));
    scratch_close(&scratch);
    return done;
}

bool encode_reply(struct buffer *output, const struct reply *reply)
{
    return shortcut_encode_reply(output, reply) || pack_reply(output, reply);
}

static bool get_grants(struct decoder *decoder, const Unknot__Reply *from, struct reply *reply)
{
    if (from->n_seals && from->n_seals != from->n_tokens)
        return error_set(decoder->error, "the seals do not match the tokens");
    if (from->n_tokens == 0)
        return true;
    struct grant *grants = decoder_take(decoder, from->n_tokens, sizeof *grants);
    if (!grants)
        return false;
    for (size_t i = 0; i < from->n_tokens; i++)
        grants[i] = (struct grant){from->tokens[i], from->n_seals ? from->seals[i] : 0};
    reply->grants = grants;
    reply->grant_count = from->n_tokens;
    return true;
}

static bool get_cycle(struct decoder *decoder, const Unknot__Reply *from, struct reply *reply)
{
    if (from->n_cycle == 0)
        return true;
    struct cycle_step *cycle = decoder_take(decoder, from->n_cycle, sizeof *cycle);
    if (!cycle)
        return false;
    for (size_t i = 0; i < from->n_cycle; i++) {
        struct claim_id claim;
        if (!get_claim(decoder, from->cycle[i]->txn, &claim) ||
            !get_identity(decoder, from->cycle[i]->client, &cycle[i].client))
            return false;
        cycle[i].txn = claim.txn;
        cycle[i].key = bytes_from(from->cycle[i]->key);
    }
    reply->cycle = cycle;
    reply->cycle_length = from->n_cycle;
    return true;
}

static bool get_reply(struct decoder *decoder, const Unknot__Reply *from, struct reply *reply)
{
    if (!from->has_kind || (int)from->kind < REPLY_OPENED)
        return error_set(decoder->error, "the reply has no kind");
    if ((unsigned)from->status >= STATUS_COUNT)
        return error_set(decoder->error, "%d is no status", from->status);
    *reply = (struct reply){
        .kind = (enum reply_kind)from->kind,
        .status = (enum status)from->status,
        .secret = from->secret,
        .id = from->id,
        .number = from->number,
        .start_us = from->start_us,
        .held_until_us = from->held_until_us,
        .granted_until_us = from->granted_until_us,
        .text = bytes_from(from->text),
        .slot = from->slot,
        .contended_until_us = from->contended_until_us,
    };
    return get_grants(decoder, from, reply) && get_cycle(decoder, from, reply) &&
           get_roll(decoder, from->roll, &reply->roll);
}

enum decode_result decode_reply(struct bytes payload, struct arena *arena, struct reply *reply,
                                struct error *error)
{
    if (shortcut_decode_reply(payload, arena, reply))
        return DECODE_OK;
    struct decoder decoder = {arena, error};
    const Unknot__Reply *from = frame_unpack(payload, &unknot__reply__descriptor, arena, error);
    if (from && (int)from->kind >= REPLY_KIND_LIMIT)
        return DECODE_UNKNOWN;
    return from && get_reply(&decoder, from, reply) ? DECODE_OK : DECODE_MALFORMED;
}
