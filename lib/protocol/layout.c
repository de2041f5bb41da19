/* The fields of every message, each with its number in proto/. */
#include "protocol/layout.h"

/* clang-format off */
#define TYPE_OF(member) _Generic(&((RECORD *)0)->member,                                           \
    uint64_t *: FIELD_UINT64, int64_t *: FIELD_INT64, struct bytes *: FIELD_BYTES,                 \
    const struct terms **: FIELD_TERMS, const struct roll **: FIELD_ROLL,                          \
    struct txn *: FIELD_TXN, struct claim_id *: FIELD_CLAIM,                                       \
    const struct identity **: FIELD_CLIENT, const struct view **: FIELD_VIEW)

/* Each describes a member of RECORD. Use TYPED where the member's type does not say enough. */
#define PLACE(at, member) .path = #member, .number = (at), .offset = offsetof(RECORD, member)
#define FIELD(at, member) {PLACE(at, member), .type = TYPE_OF(member)}
#define TYPED(at, member, as) {PLACE(at, member), .type = FIELD_##as}
#define BOOL(at, member) {PLACE(at, member), .type = FIELD_FLAG, .bit = 1}
#define FLAG(value, member) {PLACE(2, member), .type = FIELD_FLAG, .bit = (value)}
#define LIST(at, member, length, of)                                                               \
    {PLACE(at, member), .type = FIELD_LIST, .length_offset = offsetof(RECORD, length),             \
     .element = &of##_layout}
#define LAYOUT(fields) {sizeof(RECORD), fields, COUNT_OF(fields)}
/* clang-format on */

/* The elements of lists. */

_Static_assert(offsetof(struct carried_probe, landmark) == offsetof(struct claim_id, serial),
               "an initiator and its landmark travel as one claim");

#define RECORD struct edge
static const struct field edge_fields[] = {FIELD(1, waiting), FIELD(2, blocking), BOOL(3, soft)};
const struct layout edge_layout = LAYOUT(edge_fields);
#undef RECORD

#define RECORD struct waiter_details
static const struct field waiter_fields[] = {FIELD(2, key), FIELD(3, client), FIELD(6, waited_us)};
static const struct layout waiter_layout = LAYOUT(waiter_fields);
#undef RECORD

#define RECORD struct carried_probe
static const struct field carried_fields[] = {TYPED(1, initiator, CLAIM), FIELD(6, round),
                                              TYPED(5, hops, UINT32)};
static const struct layout carried_layout = LAYOUT(carried_fields);
#undef RECORD

#define RECORD struct claim_id
static const struct field pending_fields[] = {TYPED(1, txn, CLAIM)};
static const struct layout pending_layout = LAYOUT(pending_fields);
#undef RECORD

#define RECORD struct row
static const struct field row_fields[] = {FIELD(1, claim), FIELD(2, key), TYPED(4, mode, MODE),
                                          TYPED(5, kind, UINT32), FIELD(6, run)};
static const struct layout row_layout = LAYOUT(row_fields);
#undef RECORD

#define RECORD struct declared_key
static const struct field declared_fields[] = {FIELD(2, key), TYPED(4, mode, MODE)};
static const struct layout declared_layout = LAYOUT(declared_fields);
#undef RECORD

#define RECORD struct census_row
static const struct field census_row_fields[] = {
    FIELD(1, claim),          FIELD(2, number),     TYPED(3, standing, UINT32),
    FIELD(4, lock_number),    TYPED(5, mode, MODE), BOOL(6, is_bare),
    BOOL(7, is_hidden),       BOOL(8, is_unspoken), TYPED(9, spare, UINT32),
    TYPED(10, limit, UINT32),
};
static const struct layout census_row_layout = LAYOUT(census_row_fields);
#undef RECORD

/* Messages. */

#define RECORD struct message

static const struct field envelope_fields[] = {TYPED(1, kind, UINT32), FIELD(3, era),
                                               TYPED(17, detector, UINT32)};
const struct layout envelope_layout = LAYOUT(envelope_fields);

static const struct field request_fields[] = {
    FIELD(4, request.claim),          FIELD(6, request.key),       TYPED(7, request.mode, MODE),
    FLAG(1, request.is_try),          FLAG(2, request.is_upgrade), FLAG(4, request.is_bare),
    FIELD(8, request.ticket),         FIELD(12, request.client),   FIELD(21, request.terms),
    TYPED(20, request.spare, UINT32),
};
static const struct field grant_fields[] = {
    FIELD(4, grant.claim),
    FIELD(8, grant.token),
    FLAG(8, grant.probes_withheld),
    TYPED(22, grant.slot, UINT32),
};
static const struct field queued_fields[] = {FIELD(4, queued.claim), FIELD(8, queued.ticket)};
static const struct field refuse_fields[] = {
    FIELD(4, refuse.claim),
    TYPED(10, refuse.status, STATUS),
    FIELD(6, refuse.reason),
};
static const struct field release_fields[] = {FIELD(4, release.claim),
                                              FLAG(16, release.wants_done)};
static const struct field end_fields[] = {FIELD(4, end.txn), FLAG(16, end.wants_done)};
static const struct field done_fields[] = {FIELD(4, done.txn), FIELD(11, done.confirmed_in_us),
                                           FIELD(6, done.holder)};
static const struct field amend_fields[] = {
    FIELD(4, amend.claim),
    FIELD(9, amend.new_serial),
    TYPED(7, amend.mode, MODE),
    FIELD(21, amend.terms),
};
static const struct field blame_fields[] = {FIELD(4, blame.txn), FIELD(6, blame.key)};
static const struct field wanted_fields[] = {FIELD(4, wanted.claim)};
static const struct field who_fields[] = {
    FIELD(4, who.txn),  FIELD(9, who.id),    FIELD(6, who.key),
    FIELD(8, who.seen), FLAG(1, who.is_try), FLAG(2, who.follows),
};
static const struct field roll_fields[] = {
    FIELD(4, roll.txn),
    FIELD(9, roll.id),
    FIELD(23, roll.roll),
    FLAG(1, roll.is_too_long),
};

static const struct field greet_fields[] = {
    FIELD(9, greet.incarnation),    FIELD(10, greet.your_incarnation),
    FIELD(8, greet.highest_token),  FLAG(32, greet.has_run_before),
    FIELD(11, greet.horizon_in_us),
};
static const struct field attach_fields[] = {
    FIELD(4, attach.txn),
    FLAG(16, attach.wants_done),
    FIELD(12, attach.client),
};
static const struct field reclaim_fields[] = {
    FIELD(4, reclaim.claim), FIELD(6, reclaim.key),    TYPED(7, reclaim.mode, MODE),
    FIELD(8, reclaim.token), FIELD(21, reclaim.terms),
};
static const struct field attached_fields[] = {FIELD(4, attached.txn),
                                               FLAG(16, attached.wants_done)};
static const struct field lost_fields[] = {FIELD(4, lost.txn), FIELD(5, lost.successor),
                                           FIELD(6, lost.key)};
static const struct field moved_fields[] = {FIELD(4, moved.txn)};
static const struct field synced_fields[] = {FIELD(9, synced.view_number),
                                             FIELD(11, synced.accounted_in_us)};
static const struct field renew_fields[] = {FIELD(8, renew.sent_us), FIELD(6, renew.hears)};
static const struct field renewed_fields[] = {
    FIELD(8, renewed.sent_us),
    FIELD(9, renewed.view_number),
    FLAG(32, renewed.is_granted),
};
static const struct field era_fields[] = {FIELD(3, era)};
static const struct field view_fields[] = {FIELD(13, view)};

static const struct field abort_fields[] = {
    FIELD(4, abort.resolver),
    TYPED(10, abort.finder.site, OPTIONAL_SITE),
    FIELD(5, abort.finder.claim),
    FIELD(9, abort.finder.round),
    LIST(14, abort.edges, abort.edge_count, edge),
};
static const struct field confirm_fields[] = {
    FIELD(4, confirm.resolver),
    FIELD(8, confirm.ballot),
    LIST(14, confirm.edges, confirm.edge_count, edge),
};
static const struct field vote_fields[] = {
    FIELD(4, vote.resolver),
    FIELD(8, vote.ballot),
    FLAG(32, vote.is_yes),
    LIST(15, vote.waiters, vote.waiter_count, waiter),
};
static const struct field promote_fields[] = {FIELD(4, promote.claim)};
static const struct field resolved_fields[] = {
    FIELD(5, resolved.finder_claim),
    FIELD(9, resolved.finder_round),
    FLAG(32, resolved.was_deadlock),
    LIST(14, resolved.edges, resolved.edge_count, edge),
};

static const struct field probe_fields[] = {
    FIELD(4, probe.to),
    FIELD(5, probe.search.initiator),
    FIELD(9, probe.search.round),
    LIST(14, probe.path, probe.path_length, edge),
    LIST(15, probe.probes, probe.probe_count, carried),
    FIELD(16, probe.junior),
};
static const struct field restart_fields[] = {FIELD(4, restart.initiator), FIELD(9, restart.round)};
static const struct field resend_fields[] = {FIELD(4, resend.holder)};
static const struct field trace_fields[] = {
    TYPED(4, trace.probe.initiator, CLAIM),
    FIELD(9, trace.probe.round),
    LIST(14, trace.edges, trace.edge_count, edge),
};
static const struct field report_fields[] = {
    FIELD(4, report.node),         FIELD(5, report.search.initiator),
    FIELD(9, report.search.round), LIST(15, report.pending, report.pending_count, pending),
    FIELD(10, report.spare),       LIST(14, report.edges, report.edge_count, edge),
};
static const struct field table_fields[] = {
    FIELD(9, table.round),
    FLAG(256, table.is_last),
    LIST(15, table.rows, table.row_count, row),
};
static const struct field round_fields[] = {FIELD(9, round.number)};
static const struct field path_fields[] = {LIST(14, path.edges, path.edge_count, edge)};

static const struct field watch_fields[] = {
    FIELD(4, watch.watcher),
    FIELD(9, watch.wait),
    FIELD(6, watch.key),
    FLAG(256, watch.is_declared),
    TYPED(7, watch.mode, MODE),
    FLAG(512, watch.is_again),
    FLAG(1, watch.is_wanted),
    TYPED(10, watch.wanted, MODE),
    LIST(15, watch.list, watch.list_length, declared),
};
static const struct field mark_fields[] = {
    FIELD(4, mark.claim),
    FIELD(9, mark.wait),
    FIELD(6, mark.key),
    TYPED(7, mark.mode, MODE),
    LIST(15, mark.list, mark.list_length, declared),
    FLAG(1, mark.is_early),
    FLAG(2, mark.may_wait),
    FLAG(4, mark.is_holder),
    FLAG(8, mark.is_last),
    TYPED(10, mark.declared, MODE),
};
static const struct field marks_fields[] = {
    FIELD(4, marks.watcher),
    FIELD(9, marks.wait),
    FIELD(6, marks.key),
    FIELD(5, marks.mark),
    TYPED(7, marks.mode, MODE),
    FLAG(1024, marks.is_firm),
    LIST(15, marks.list, marks.list_length, declared),
};
static const struct field positive_fields[] = {
    FIELD(4, positive.claim),  FIELD(9, positive.wait),       FLAG(32, positive.is_placed),
    FLAG(1, positive.is_safe), FLAG(2, positive.is_too_much),
};
static const struct field muster_fields[] = {FIELD(9, muster.view_number),
                                             FLAG(1, muster.is_clear)};
static const struct field signal_fields[] = {
    FIELD(4, signal.watcher),     FIELD(9, signal.wait),       FIELD(6, signal.key),
    FLAG(2048, signal.is_behind), FLAG(512, signal.is_again),  FIELD(5, signal.initiator),
    FIELD(16, signal.victim),     FLAG(1, signal.is_too_much),
};
static const struct field forget_fields[] = {
    FIELD(4, forget.watcher),
    FIELD(9, forget.wait),
    FIELD(6, forget.key),
    FIELD(5, forget.mark),
    LIST(14, forget.edges, forget.edge_count, edge),
};

static const struct field rows_fields[] = {LIST(15, rows.rows, rows.row_count, census_row)};
static const struct field counted_fields[] = {FIELD(10, counted.row_count),
                                              BOOL(11, counted.is_full)};

const struct layout *message_layout(enum message_kind kind)
{
    static const struct layout layouts[MESSAGE_KIND_LIMIT] = {
#define MESSAGE(kind, type) [MESSAGE_##kind] = LAYOUT(type##_fields),
#include "protocol/messages.def"
#undef MESSAGE
    };
    INVARIANT(kind < MESSAGE_KIND_LIMIT && layouts[kind].fields);
    return &layouts[kind];
}
