/*
 * Sites of protocol version 1 send these very bytes, and must be sent them. That version has one
 * message for all kinds, and the macros below are named after its fields.
 */
#include "suite.h"
#include "wire/codec.h"

#include <stdlib.h>

/* clang-format off */
#define A_TXN {.session = 1, .number = 2, .start_us = 3, .priority = -1, .epoch = 4, .home = 5}
#define B_TXN {.number = 7}
#define A {A_TXN, 6}
#define B {B_TXN, 8}
#define K {"k", 1}

#define A_TXN_FIELDS "\x09\1\0\0\0\0\0\0\0" "\x10\2" "\x19\3\0\0\0\0\0\0\0" "\x20\1\x28\4\x30\5"
#define FLAGS(varint) "\x10" varint
#define ERA "\x18\x09"
#define CLAIM "\x22\x1c" A_TXN_FIELDS "\x38\6"
#define CLAIM_TXN "\x22\x1a" A_TXN_FIELDS
#define OTHER "\x2a\4\x10\7\x38\x08"
#define OTHER_TXN "\x2a\2\x10\7"
#define KEY "\x32\1k"
#define MODE "\x38\1"
#define TOKEN "\x41\x0a\0\0\0\0\0\0\0"
#define ROUND "\x48\x0b"
#define COUNT(varint) "\x50" varint
#define DURATION "\x58\x18"
#define CLIENT_FIELDS "\x08\x0d\x12\1n\x1a\1h"
#define CLIENT "\x62\x08" CLIENT_FIELDS
#define VIEW "\x6a\x0d\x08\1\x10\2\x18\3\x22\5\x0a\1s\x20\1"
#define EDGES "\x72\x0c\x0a\4\x10\7\x38\x08\x12\2\x10\7\x18\1"
#define ITEM(size) "\x7a" size
#define ITEM_CLAIM "\x0a\4\x10\7\x38\x08"
#define ITEM_KEY "\x12\1k"
#define ITEM_CLIENT "\x1a\x08" CLIENT_FIELDS
#define ITEM_MODE "\x20\1"
#define ITEM_FLAGS(varint) "\x28" varint
#define ITEM_NUMBER "\x30\x0e"
#define PROBES ITEM("\x0a") ITEM_CLAIM ITEM_FLAGS("\3") ITEM_NUMBER
#define ROWS ITEM("\x0f") ITEM_CLAIM ITEM_KEY ITEM_MODE ITEM_FLAGS("\6") ITEM_NUMBER
#define LIST ITEM("\5") ITEM_KEY ITEM_MODE

#define PIN(name, number, bytes, ...)                                                              \
    {{.kind = MESSAGE_##name, .era = 9, __VA_ARGS__}, {"\x08" number bytes, sizeof(bytes) + 1}}

static const struct identity client = {13, "n", "h"};
static const struct edge edge = {B, {B_TXN, 0}, true};
static const struct waiter_details waiter = {K, &client, 14};
static const struct carried_probe probe = {B_TXN, .landmark = 8, .round = 14, .hops = 3};
static const struct claim_id pending = B;
static const struct row row = {B, K, MODE_SHARED, ROW_CLAIMS_HELD, .run = 14};
static const struct declared_key declared = {K, MODE_SHARED};

#define WITH_EDGE .edges = &edge, .edge_count = 1
#define WITH_PATH .path = &edge, .path_length = 1
#define WITH_PROBE .probes = &probe, .probe_count = 1
#define WITH_ROW .rows = &row, .row_count = 1
#define WITH_LIST .list = &declared, .list_length = 1
#define WATCHING .watcher = A_TXN, .wait = 11, .key = K
#define MARKING .claim = A, .wait = 11, .key = K, .mode = MODE_SHARED

static const struct pin {
    struct message message;
    struct bytes bytes;
} pins[] = {
    PIN(REQUEST, "\x01", FLAGS("\1") ERA CLAIM KEY MODE TOKEN CLIENT,
        .request = {A, K, MODE_SHARED, .is_try = true, .ticket = 10, .client = &client}),
    PIN(REQUEST, "\x01", FLAGS("\2") ERA CLAIM, .request = {A, .is_upgrade = true}),
    PIN(REQUEST, "\x01", FLAGS("\5") ERA CLAIM, .request = {A, .is_try = true, .is_bare = true}),
    PIN(GRANT, "\x02", FLAGS("\x08") ERA CLAIM TOKEN, .grant = {A, 10, .probes_withheld = true}),
    PIN(QUEUED, "\x03", ERA CLAIM TOKEN, .queued = {A, .ticket = 10}),
    PIN(REFUSE, "\x04", ERA CLAIM KEY COUNT("\x08"), .refuse = {A, STATUS_LIMIT, .reason = K}),
    PIN(RELEASE, "\x05", FLAGS("\x10") ERA CLAIM, .release = {A, .wants_done = true}),
    PIN(END, "\x06", FLAGS("\x10") ERA CLAIM_TXN, .end = {A_TXN, .wants_done = true}),
    PIN(DONE, "\x07", ERA CLAIM_TXN DURATION, .done = {A_TXN, .confirmed_in_us = 12}),

    PIN(GREET, "\x10", ERA TOKEN ROUND COUNT("\2"),
        .greet = {.incarnation = 11, .your_incarnation = 2, .highest_token = 10}),
    PIN(ATTACH, "\x11", FLAGS("\x10") ERA CLAIM_TXN CLIENT, .attach = {A_TXN, true, &client}),
    PIN(RECLAIM, "\x12", ERA CLAIM KEY MODE TOKEN, .reclaim = {A, K, MODE_SHARED, .token = 10}),
    PIN(ATTACHED, "\x13", FLAGS("\x10") ERA CLAIM_TXN, .attached = {A_TXN, .wants_done = true}),
    PIN(LOST, "\x14", ERA CLAIM_TXN OTHER_TXN, .lost = {A_TXN, .successor = B_TXN}),
    PIN(MOVED, "\x15", ERA CLAIM_TXN, .moved = {A_TXN}),
    PIN(SYNCED, "\x16", ERA ROUND DURATION, .synced = {.view_number = 11, .accounted_in_us = 12}),
    PIN(RENEW, "\x17", ERA KEY TOKEN, .renew = {.sent_us = 10, .hears = K}),
    PIN(RENEWED, "\x18", FLAGS("\x20") ERA TOKEN ROUND,
        .renewed = {.sent_us = 10, .view_number = 11, .is_granted = true}),
    PIN(ERA, "\x19", ERA, .view = NULL),
    PIN(VIEW, "\x1a", ERA VIEW, .view = NULL),

    PIN(ABORT, "\x20", ERA CLAIM OTHER ROUND COUNT("\1") EDGES,
        .abort = {A, .finder = {.site = 0, .claim = B, .round = 11}, WITH_EDGE}),
    PIN(ABORT, "\x20", ERA CLAIM EDGES, .abort = {A, .finder.site = SITE_NONE, WITH_EDGE}),
    PIN(CONFIRM, "\x21", ERA CLAIM TOKEN EDGES, .confirm = {A, .ballot = 10, WITH_EDGE}),
    PIN(VOTE, "\x22", FLAGS("\x20") ERA CLAIM TOKEN ITEM("\x0f") ITEM_KEY ITEM_CLIENT ITEM_NUMBER,
        .vote = {A, .ballot = 10, .is_yes = true, .waiters = &waiter, .waiter_count = 1}),
    PIN(PROMOTE, "\x23", ERA CLAIM, .promote = {A}),
    PIN(RESOLVED, "\x24", FLAGS("\x20") ERA OTHER ROUND EDGES,
        .resolved = {B, .finder_round = 11, .was_deadlock = true, WITH_EDGE}),

    PIN(PROBE, "\x30", ERA CLAIM PROBES, .probe = {A, WITH_PROBE}),
    PIN(PROBE, "\x30", ERA CLAIM OTHER_TXN ROUND EDGES, .probe = {A, {B_TXN, 11}, WITH_PATH}),
    PIN(CLEAN, "\x31", ERA EDGES PROBES, .probe = {WITH_PATH, WITH_PROBE}),
    PIN(RESTART, "\x32", ERA CLAIM_TXN ROUND, .restart = {A_TXN, .round = 11}),
    PIN(RESEND, "\x33", ERA CLAIM, .resend = {A}),
    PIN(TRACE, "\x34", ERA CLAIM ROUND EDGES,
        .trace = {{A_TXN, .landmark = 6, .round = 11}, WITH_EDGE}),
    PIN(REPORT, "\x35", ERA CLAIM OTHER_TXN ROUND COUNT("\2") EDGES ITEM("\6") ITEM_CLAIM,
        .report = {A, {B_TXN, 11}, &pending, 1, .spare = 2, WITH_EDGE}),
    PIN(EDGES, "\x36", FLAGS("\x80\2") ERA ROWS, .table = {.is_last = true, WITH_ROW}),
    PIN(COLLECT, "\x37", ERA ROUND, .round = {11}),
    PIN(TABLE, "\x38", ERA ROUND ROWS, .table = {.round = 11, WITH_ROW}),
    PIN(TURN, "\x39", ERA ROUND, .round = {11}),
    PIN(PATH, "\x3a", ERA EDGES, .path = {WITH_EDGE}),
    PIN(WATCH, "\x3b", FLAGS("\x80\2") ERA CLAIM_TXN KEY MODE ROUND,
        .watch = {WATCHING, .is_declared = true, .mode = MODE_SHARED}),
    PIN(WATCH, "\x3b", FLAGS("\x80\4") ERA CLAIM_TXN, .watch = {A_TXN, .is_again = true}),
    PIN(UNWATCH, "\x3c", ERA CLAIM_TXN KEY ROUND, .watch = {WATCHING}),
    PIN(MARKS, "\x3d", FLAGS("\x80\x08") ERA CLAIM_TXN OTHER KEY MODE ROUND LIST,
        .marks = {WATCHING, .mark = B, .mode = MODE_SHARED, .is_firm = true, WITH_LIST}),
    PIN(MARK, "\x3e", ERA CLAIM KEY MODE ROUND LIST, .mark = {MARKING, WITH_LIST}),
    PIN(POSITIVE, "\x3f", FLAGS("\x20") ERA CLAIM ROUND, .positive = {A, 11, .is_placed = true}),
    PIN(LOCK, "\x40", ERA CLAIM KEY MODE ROUND LIST, .mark = {MARKING, WITH_LIST}),
    PIN(UNLOCK, "\x41", ERA CLAIM KEY MODE ROUND, .mark = {MARKING}),
    PIN(SIGNAL, "\x42", FLAGS("\x80\x10") ERA CLAIM_TXN KEY ROUND,
        .signal = {WATCHING, .is_behind = true}),
    PIN(SIGNAL, "\x42", FLAGS("\x80\4") ERA CLAIM_TXN, .signal = {A_TXN, .is_again = true}),
    PIN(FORGET, "\x43", ERA CLAIM_TXN OTHER KEY ROUND, .forget = {WATCHING, .mark = B}),
    PIN(FORGET, "\x43", ERA EDGES, .forget = {WITH_EDGE}),
};
/* clang-format on */

static void assert_encodes_as(const struct message *message, struct bytes bytes)
{
    struct buffer buffer = {0};
    struct frame frame;
    struct error error;
    ck_assert(encode_message(&buffer, message));
    ck_assert_int_eq(frame_take(&buffer, FRAME_TRUSTED_MAX, &frame, &error), FRAME_READY);
    ck_assert_msg(bytes_equal(frame.payload, bytes), "%s", message_kind_name(message->kind));
    buffer_free(&buffer);
}

START_TEST(every_kind_has_the_bytes_of_version_1)
{
    struct view *view =
        view_create(&(struct view){.number = 1, .token_floor = 2, .token_ceiling = 3}, 1);
    view_set_member(view, 0, &(struct member){.name = "s", .state = MEMBER_JOINING});
    struct arena arena = {0};
    struct error error;
    uint64_t kinds = 0;
    for (const struct pin *pin = pins; pin < pins + COUNT_OF(pins); pin++) {
        struct message got, sent = pin->message;
        if (sent.kind == MESSAGE_VIEW)
            sent.view = view;
        assert_encodes_as(&sent, pin->bytes);
        ck_assert_int_eq(decode_message(pin->bytes, &arena, &got, &error), DECODE_OK);
        assert_encodes_as(&got, pin->bytes);
        kinds += pin == pins || pin[-1].message.kind != sent.kind;
    }
    ck_assert_uint_eq(kinds, 43);
    arena_free(&arena);
    free(view);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, every_kind_has_the_bytes_of_version_1);
}
