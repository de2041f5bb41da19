#include "enquiry/cells.h"
#include "enquiry/enquiry.h"

#include <inttypes.h>
#include <stdlib.h>

/* Keys are sorted and printed a batch at a time, so that a million need little memory. */
enum {
    BATCH_KEYS = 10000
};

struct found {
    Inspect__Lock *lock;
    const Inspect__Report *report;
};

/* A home reports each request that waits there by itself, and names the key's owner. */
static bool is_unqueued(const struct found *found)
{
    return found->lock->owner[0] != '\0';
}

static const char *owner_of(const struct found *found)
{
    return is_unqueued(found) ? found->lock->owner : found->report->site;
}

struct lister {
    struct enquiry *enquiry;
    bool as_json;
    uint64_t limit, printed;
    bool was_cut;
    struct grid grid;
    struct found *batch;
    size_t batch_size;
};

/* Adds the claims that did not fit in the key's page. */
static void fetch_rest(struct enquiry *enquiry, const struct found *found, bool waiting,
                       Inspect__Claim ***claims, size_t *count)
{
    Inspect__Query query = INSPECT__QUERY__INIT;
    query.topic = INSPECT__TOPIC__TOPIC_CLAIMS;
    query.key = found->lock->key;
    query.waiting = waiting;
    query.cursor = *count ? (*claims)[*count - 1]->token : 0;
    while (query.cursor != 0) {
        const Inspect__Report *report = enquiry_ask_site(enquiry, query, found->report->site);
        if (!report || report->n_locks == 0)
            return;
        const Inspect__Lock *rest = report->locks[0];
        size_t more = waiting ? rest->n_waiters : rest->n_holders;
        if (more == 0)
            return;
        Inspect__Claim **all = enquiry_alloc(enquiry, (*count + more) * sizeof *all);
        memcpy(all, *claims, *count * sizeof *all);
        memcpy(all + *count, waiting ? rest->waiters : rest->holders, more * sizeof *all);
        *claims = all;
        *count += more;
        query.cursor = report->cursor;
    }
}

static int64_t age_ms(const struct found *found, const Inspect__Claim *claim)
{
    return later(found->report->now_ms - claim->since_ms, 0);
}

static void add_rows(struct grid *grid, const struct found *found, Inspect__Claim *const *claims,
                     size_t count, bool held)
{
    for (size_t i = 0; i < count; i++) {
        grid_cell_escaped(grid, field_bytes(found->lock->key));
        grid_cell_escaped(grid, bytes_of(owner_of(found)));
        struct text state = {0};
        text_printf(&state, "%s%s%s", held ? "holds" : "waits", claims[i]->hindrance[0] ? ": " : "",
                    claims[i]->hindrance);
        grid_cell_escaped(grid, bytes_of(text_string(&state)));
        text_free(&state);
        grid_cell_escaped(grid, bytes_of(claims[i]->mode));
        cell_span(grid, age_ms(found, claims[i]) * MILLISECOND_US);
        cells_party(grid, claims[i]->party);
        if (held)
            grid_cell(grid, "%" PRIu64, claims[i]->token);
        grid_end_row(grid);
    }
}

/* Returns the array. */
static json_t *add_claims(json_t *array, const struct found *found, Inspect__Claim *const *claims,
                          size_t count, bool held)
{
    for (size_t i = 0; i < count; i++) {
        json_t *claim = json_of_record(&claims[i]->base);
        json_object_set_new(claim, "age_ms", json_integer(age_ms(found, claims[i])));
        if (!held)
            json_object_del(claim, "token");
        if (!claims[i]->hindrance[0])
            json_object_del(claim, "hindrance");
        json_array_append_new(array, claim);
    }
    return array;
}

static void print_value(const char *before, json_t *value)
{
    fputs(before, stdout);
    json_dumpf(value, stdout, 0);
    json_decref(value);
}

static json_t *json_of_lock(const struct found *found, size_t count)
{
    const Inspect__Lock *lock = found->lock;
    json_t *waiters = json_array();
    for (const struct found *each = found; each < found + count; each++)
        add_claims(waiters, each, each->lock->waiters, each->lock->n_waiters, false);
    return json_pack("{s:o, s:o, s:o, s:o}", "key", json_of_bytes(field_bytes(lock->key)), "site",
                     json_of_sentence(owner_of(found)), "holders",
                     add_claims(json_array(), found, lock->holders, lock->n_holders, true),
                     "waiters", waiters);
}

/* The `count` - 1 after the first are requests for the same key that wait at their homes. */
static void print_lock(struct lister *lister, const struct found *found, size_t count)
{
    Inspect__Lock *lock = found->lock;
    if (lock->more_holders)
        fetch_rest(lister->enquiry, found, false, &lock->holders, &lock->n_holders);
    if (lock->waiter_count > lock->n_waiters)
        fetch_rest(lister->enquiry, found, true, &lock->waiters, &lock->n_waiters);

    if (lister->as_json) {
        print_value(lister->printed ? ",\n  " : "\n  ", json_of_lock(found, count));
    } else {
        if (lister->printed == 0)
            grid_titles(&lister->grid, "KEY|OWNER|STATE|MODE|>FOR|CLIENT|HOST|TRANSACTION|TOKEN");
        add_rows(&lister->grid, found, lock->holders, lock->n_holders, true);
        for (const struct found *each = found; each < found + count; each++)
            add_rows(&lister->grid, each, each->lock->waiters, each->lock->n_waiters, false);
    }
    lister->printed++;
}

static int compare_keys(const struct found *left, const struct found *right)
{
    ProtobufCBinaryData a = left->lock->key, b = right->lock->key;
    size_t common = a.len < b.len ? a.len : b.len;
    int order = common ? memcmp(a.data, b.data, common) : 0;
    return order ? order : (a.len > b.len) - (a.len < b.len);
}

/* The owner's account of a key comes first, and then those who have waited longest. */
static int64_t precedence(const struct found *found)
{
    return is_unqueued(found) && found->lock->n_waiters > 0 ? age_ms(found, found->lock->waiters[0])
                                                            : INT64_MAX;
}

static int compare_found(const void *left, const void *right)
{
    int order = compare_keys(left, right);
    return order ? order
                 : (precedence(left) < precedence(right)) - (precedence(left) > precedence(right));
}

static void print_batch(struct lister *lister)
{
    if (lister->batch_size > 0)
        qsort(lister->batch, lister->batch_size, sizeof *lister->batch, compare_found);
    const struct found *batch = lister->batch;
    for (size_t first = 0, next; first < lister->batch_size && !lister->was_cut; first = next) {
        for (next = first + 1; next < lister->batch_size && is_unqueued(&batch[next]) &&
                               compare_keys(&batch[first], &batch[next]) == 0;)
            next++;
        lister->was_cut = lister->printed == lister->limit;
        if (!lister->was_cut)
            print_lock(lister, &batch[first], next - first);
    }
    grid_print(&lister->grid, stdout);
    lister->batch_size = 0;
    enquiry_forget(lister->enquiry);
}

/* May forget the report. Returns whether to go on. */
static bool take_locks(struct lister *lister, const Inspect__Report *report, Inspect__Lock **locks,
                       size_t count)
{
    lister->batch =
        reallocarray(lister->batch, lister->batch_size + count + 1, sizeof *lister->batch);
    INVARIANT(lister->batch);
    for (size_t i = 0; i < count; i++)
        lister->batch[lister->batch_size++] = (struct found){locks[i], report};
    if (lister->batch_size > BATCH_KEYS)
        print_batch(lister);
    return !lister->was_cut && !ferror(stdout);
}

static bool take_unqueued(struct lister *lister, const char *site)
{
    Inspect__Query query = INSPECT__QUERY__INIT;
    query.topic = INSPECT__TOPIC__TOPIC_LOCKS;
    query.key = enquiry_operand(lister->enquiry);
    query.unqueued = true;
    for (const Inspect__Report *report;
         (report = enquiry_ask_site(lister->enquiry, query, site));) {
        query.cursor = report->cursor;
        if (!take_locks(lister, report, report->unqueued, report->n_unqueued))
            return false;
        if (query.cursor == 0)
            break;
    }
    return true;
}

static bool take_page(void *context, Inspect__Report *report)
{
    char site[SITE_NAME_SIZE];
    snprintf(site, sizeof site, "%s", report->site);
    bool has_more = report->cursor == 0 && report->has_unqueued;
    return take_locks(context, report, report->locks, report->n_locks) &&
           (!has_more || take_unqueued(context, site));
}

static void list_locks(struct enquiry *enquiry)
{
    const struct call *call = enquiry->call;
    struct lister lister = {
        .enquiry = enquiry,
        .as_json = flag_given(call, "json"),
        .limit = flag_given(call, "limit") ? (uint64_t)flag_number(call, "limit") : UINT64_MAX};
    Inspect__Query query = INSPECT__QUERY__INIT;
    query.topic = INSPECT__TOPIC__TOPIC_LOCKS;
    query.key = enquiry_operand(enquiry);
    query.waiting = flag_given(call, "waiting");

    if (lister.as_json)
        fputs("{\"locks\": [", stdout);
    enquiry_page(enquiry, query, take_page, &lister);
    print_batch(&lister);
    if (lister.as_json) {
        bool is_whole =
            !lister.was_cut && enquiry->status == 0 && json_object_size(enquiry->unanswered) == 0;
        printf("\n], \"complete\": %s, ", is_whole ? "true" : "false");
        print_value("\"unanswered\": ", enquiry_unanswered(enquiry));
        puts("}");
    } else if (lister.printed == 0 && enquiry->status == 0) {
        puts(query.key.len || query.waiting ? "No locks match." : "No locks.");
    } else if (lister.was_cut) {
        puts("There are more keys than --limit lets through.");
    }
    grid_free(&lister.grid);
    free(lister.batch);
}

static int run_locks(const struct call *call)
{
    if (call->operand_count > 0 && strlen(call->operands[0]) > KEY_MAX)
        return fail_usage(call, "the prefix is longer than any key: the most is %d bytes", KEY_MAX);
    return enquiry_run(call, list_locks);
}

const struct command command_locks = {
    .name = "locks",
    .summary = "Show who holds each key, and who waits behind them",
    .operands = "[PREFIX]",
    .details = "Lists the keys that start with PREFIX: first the holders, then the waiters in the\n"
               "order of the queue. Up to 10,000 keys are sorted; more come in sorted batches.\n"
               "Locking goes on meanwhile, so the list is not a snapshot, but a key that stays\n"
               "locked at its owner throughout is listed exactly once. A request that has not\n"
               "reached a queue, as when the key's owner is down, is listed with the reason.",
    .operands_max = 1,
    .reports = true,
    .flags =
        (const struct flag[]){
            {.name = "waiting", .letter = 'w', .help = "Only keys that somebody waits for"},
            {.name = "limit",
             .kind = FLAG_NUMBER,
             .value = "N",
             .min = 1,
             .max = INT64_MAX,
             .help = "Stop after N keys"},
            ENQUIRY_TIMEOUT_FLAG,
            {0}},
    .run = run_locks,
};
