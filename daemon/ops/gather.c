/* One answer for the cluster, from the reports of the sites that give theirs in time. */
#include "ops/state.h"

#include "wire/frame.h"

#include <event2/event.h>
#include <stdlib.h>

enum {
    GATHERINGS_MAX = 64
};

/* One site's place in the answer. */
struct seat {
    site_id site;
    struct arena arena;
    Inspect__Report *report; /* NULL until it has come */
    const char *silence;     /* why it will not come; NULL while it may */
};

struct gathering {
    struct list in_list;
    struct ops *ops;
    uint64_t id, query_id;
    struct recipient recipient;
    struct event *deadline;
    size_t awaited;
    size_t seat_count;
    struct seat seats[SITES_MAX];
};

struct bytes record_pack(const ProtobufCMessage *record, struct arena *arena)
{
    uint8_t *packed = arena_alloc(arena, protobuf_c_message_get_packed_size(record) + 1);
    return (struct bytes){(const char *)packed, protobuf_c_message_pack(record, packed)};
}

static Inspect__Report *close_seat(const struct ops *ops, struct seat *seat)
{
    struct draft draft = {.arena = &seat->arena};
    seat->arena.limit = 0;
    Inspect__Report *report = seat->report;
    if (!report) {
        report = DRAFT_RECORD(&draft, report);
        report->silence = draft_string(&draft, seat->silence ? seat->silence : "no answer in time");
    }
    const struct view *view = site_view(ops->host.site);
    if (seat->site < view->count) {
        const struct member *member = &view->members[seat->site];
        report->site = draft_string(&draft, member->name);
        report->address = draft_string(&draft, member->address);
        report->state = draft_string(&draft, member_state_name(member->state));
    } else {
        report->site = draft_string(&draft, ops->host.site_name);
        report->state = draft_string(&draft, member_state_name(MEMBER_JOINING));
    }
    return report;
}

/* `refusal` may be NULL. */
static void finish(struct gathering *gathering, const char *refusal)
{
    struct ops *ops = gathering->ops;
    Inspect__Report *reports[SITES_MAX];
    Inspect__Answer answer = INSPECT__ANSWER__INIT;
    answer.id = gathering->query_id;
    answer.site = (char *)ops->host.site_name;
    answer.reports = reports;
    if (refusal)
        answer.error = (char *)refusal;
    for (size_t i = 0; i < gathering->seat_count && !refusal; i++)
        reports[answer.n_reports++] = close_seat(ops, &gathering->seats[i]);

    list_remove(&gathering->in_list);
    ops->gathering_count--;
    gathering->recipient.deliver(ops, gathering->recipient.client, &answer);

    for (size_t i = 0; i < gathering->seat_count; i++)
        arena_free(&gathering->seats[i].arena);
    if (gathering->deadline)
        event_free(gathering->deadline);
    free(gathering);
}

static void on_deadline(evutil_socket_t fd, short what, void *gathering)
{
    (void)fd;
    (void)what;
    finish(gathering, NULL);
}

static struct seat *add_seat(struct gathering *gathering, site_id site)
{
    struct seat *seat = &gathering->seats[gathering->seat_count++];
    seat->site = site;
    return seat;
}

static bool seat_owner(struct gathering *gathering, struct bytes key, struct error *error)
{
    if (!key_check(key, error))
        return false;
    site_id owner = view_owner(site_view(gathering->ops->host.site), key);
    if (owner == SITE_NONE)
        return error_set(error, "no site owns keys yet, as far as %s knows",
                         gathering->ops->host.site_name);
    struct seat *seat = add_seat(gathering, owner);
    seat->report = DRAFT_RECORD(&(struct draft){.arena = &seat->arena}, report);
    return true;
}

static bool refuse_name(const struct view *view, const char *name, struct error *error)
{
    struct text text = {0};
    text_add_quoted(&text, bytes_of(name));
    for (size_t i = 0; i < view->count; i++)
        text_printf(&text, "%s%s", i == 0 ? "; the sites are " : ", ", view->members[i].name);
    error_set(error, "there is no site %s", text_string(&text));
    text_free(&text);
    return false;
}

/* This site has a seat even while it is outside the view, which is when its report matters most. */
static bool choose_seats(struct gathering *gathering, const Inspect__Query *query,
                         struct error *error)
{
    const struct ops_host *host = &gathering->ops->host;
    const struct view *view = site_view(host->site);
    if (query->topic == INSPECT__TOPIC__TOPIC_WHERE)
        return seat_owner(gathering, field_bytes(query->key), error);

    bool acts_on_one = topic_acts(query->topic) && query->topic != INSPECT__TOPIC__TOPIC_KILL;
    const char *name = !query->site[0] && acts_on_one ? host->site_name : query->site;
    for (site_id site = 0; site < view->count; site++) {
        bool is_listed = view_has(view, site) || site == site_self(host->site) ||
                         query->topic == INSPECT__TOPIC__TOPIC_STATUS ||
                         query->topic == INSPECT__TOPIC__TOPIC_OVERVIEW;
        if (name[0] ? strcmp(name, view->members[site].name) == 0 : is_listed)
            add_seat(gathering, site);
    }
    bool wants_self = !name[0] || strcmp(name, host->site_name) == 0;
    if (wants_self && site_self(host->site) == SITE_NONE && gathering->seat_count < SITES_MAX)
        add_seat(gathering, SITE_NONE);
    return gathering->seat_count > 0 || refuse_name(view, name, error);
}

static void ask_seats(struct gathering *gathering, Inspect__Query query)
{
    struct ops *ops = gathering->ops;
    INVARIANT(gathering->seat_count > 0);
    query.id = gathering->id;
    query.page_bytes = (uint32_t)(gathering->recipient.answer_bytes / gathering->seat_count);
    struct arena arena = {0};
    struct bytes packed = record_pack(&query.base, &arena);
    for (size_t i = 0; i < gathering->seat_count; i++) {
        struct seat *seat = &gathering->seats[i];
        if (seat->report)
            continue;
        if (seat->site == site_self(ops->host.site))
            seat->report = report_write(ops, &query, &seat->arena);
        else if (!view_has(site_view(ops->host.site), seat->site))
            seat->silence = "not in the view";
        else if (ops->host.query_peer(ops->host.context, seat->site, packed))
            gathering->awaited++;
        else
            seat->silence = "no link";
    }
    arena_free(&arena);
}

static void set_deadline(struct gathering *gathering, uint32_t timeout_ms)
{
    int64_t ms = timeout_ms ? earlier(timeout_ms, QUERY_TIMEOUT_MAX_MS) : QUERY_TIMEOUT_MS;
    gathering->deadline = evtimer_new(gathering->ops->host.base, on_deadline, gathering);
    INVARIANT(gathering->deadline);
    event_add(gathering->deadline, &(struct timeval){ms / 1000, ms % 1000 * MILLISECOND_US});
}

void gather_start(struct ops *ops, const Inspect__Query *query, struct recipient recipient)
{
    /* The oldest gives way, so that whoever floods a site with queries shuts out nobody else. */
    if (ops->gathering_count == GATHERINGS_MAX)
        finish(LIST_HEAD_ITEM(&ops->gatherings, struct gathering, in_list), NULL);

    struct gathering *gathering = calloc(1, sizeof *gathering);
    INVARIANT(gathering);
    gathering->ops = ops;
    gathering->id = ++ops->last_gathering;
    gathering->query_id = query->id;
    gathering->recipient = recipient;
    list_append(&ops->gatherings, &gathering->in_list);
    ops->gathering_count++;

    struct error error;
    if (!choose_seats(gathering, query, &error)) {
        finish(gathering, error.text);
        return;
    }
    ask_seats(gathering, *query);
    if (gathering->awaited == 0)
        finish(gathering, NULL);
    else
        set_deadline(gathering, query->timeout_ms);
}

static struct gathering *find_gathering(const struct ops *ops, uint64_t id)
{
    LIST_EACH(struct gathering, gathering, &ops->gatherings, in_list) {
        if (gathering->id == id)
            return gathering;
    }
    return NULL;
}

bool gather_receive(struct ops *ops, site_id peer, struct bytes bytes)
{
    struct arena arena = {0};
    struct error error;
    Inspect__Answer *answer = frame_unpack(bytes, &inspect__answer__descriptor, &arena, &error);
    bool is_sound = answer && answer->n_reports == 1;
    struct gathering *gathering = is_sound ? find_gathering(ops, answer->id) : NULL;
    for (size_t i = 0; gathering && i < gathering->seat_count; i++) {
        struct seat *seat = &gathering->seats[i];
        if (seat->site != peer || seat->report || seat->silence)
            continue;
        seat->arena = arena;
        seat->report = answer->reports[0];
        if (--gathering->awaited == 0)
            finish(gathering, NULL);
        return true;
    }
    arena_free(&arena);
    return is_sound;
}

void gather_stop(struct ops *ops)
{
    LIST_EACH_SAFE(struct gathering, gathering, &ops->gatherings, in_list)
        finish(gathering, NULL);
}
