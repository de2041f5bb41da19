#include "strategy/prevention/look.h"

enum {
    LOOK_BYTES_MAX = 1 << 20,
    WALK_KEYS_MAX = 32 * 1024
};

/* The agent's copy of a key's board. */
struct watched {
    struct board board;
    struct list in_list;
    site_id owner;
    enum lock_mode declared; /* by the agent, or MODE_NONE */
    bool is_unanswered, is_behind;

    uint64_t walk;     /* in which the next two were set */
    mode_set followed; /* the marks of these modes have been */
    mode_set rivals;   /* in which anybody reached has declared it */
};

struct look {
    struct detection *detection;
    const struct agent *agent;
    uint64_t wait;
    struct declaration *own;
    struct table by_key;
    struct list watched, unsent; /* the second is empty between walks */
    size_t unanswered, behind;   /* of the watched keys */
    size_t signals_due;
    size_t bytes;
    bool is_too_large;

    uint64_t walk;
    bool met_stranger;
};

static void grow(struct look *look, size_t bytes)
{
    look->bytes += bytes;
    prevention_of(look->detection)->look_bytes += bytes;
    look->is_too_large |= look->bytes > LOOK_BYTES_MAX || looks_are_too_large(look->detection);
}

static void shrink(struct look *look, size_t bytes)
{
    look->bytes -= bytes;
    prevention_of(look->detection)->look_bytes -= bytes;
}

/* WATCH or UNWATCH. */
static void send_watch(const struct look *look, site_id owner, enum message_kind kind,
                       struct watch_message watch)
{
    watch.watcher = look->agent->txn;
    watch.wait = look->wait;
    prevention_of(look->detection)->steps += STEPS_PER_MESSAGE;
    detection_send(look->detection, owner, &(struct message){.kind = kind, .watch = watch});
}

static struct watched *find_watched(const struct look *look, struct bytes key)
{
    return (struct watched *)board_find(&look->by_key, key);
}

static struct watched *watch(struct look *look, struct bytes key)
{
    struct watched *watched =
        (struct watched *)board_add(look->detection, &look->by_key, key, sizeof *watched);
    const struct declared *declared = agent_declared(look->agent, key);
    watched->owner = view_owner(look->detection->cluster->view, key);
    watched->declared = declared ? declared->mode : MODE_NONE;
    list_append(&look->unsent, &watched->in_list);
    grow(look, sizeof *watched + key.size);
    return watched;
}

static enum lock_mode mode_to_send(const struct watched *watched)
{
    return watched->declared == MODE_NONE ? MODE_EXCLUSIVE : watched->declared;
}

/* Moves the first of `from`, and all that can share a message with it, to `to`, and sends that. */
static void send_batch(struct look *look, enum message_kind kind, struct list *from,
                       struct list *to)
{
    const struct watched *first = LIST_HEAD_ITEM(from, struct watched, in_list);
    INVARIANT(first);
    site_id owner = first->owner;
    struct declared_key *list =
        arena_alloc(&look->detection->runtime->scratch, look->by_key.count * sizeof *list);
    struct watch_message batch = {.is_declared = first->declared != MODE_NONE, .list = list};
    LIST_EACH_SAFE(struct watched, watched, from, in_list) {
        if (watched->owner != owner ||
            (kind == MESSAGE_WATCH && (watched->declared != MODE_NONE) != batch.is_declared))
            continue;
        list[batch.list_length++] =
            (struct declared_key){watched->board.key, mode_to_send(watched)};
        list_remove(&watched->in_list);
        list_append(to, &watched->in_list);
    }
    prevention_of(look->detection)->steps += batch.list_length * STEPS_PER_MESSAGE;
    send_watch(look, owner, kind, batch);
}

/* A key that the agent is waiting for has a message of its own, as its holders may want to know. */
static void send_watches(struct look *look)
{
    const struct agent *agent = look->agent;
    LIST_EACH_SAFE(struct watched, watched, &look->unsent, in_list) {
        const struct claim *claim = agent_claim_on(agent, watched->board.key);
        bool is_wanted = claim && !agent_holds(agent, claim) && !agent->wait.is_try;
        if (!is_wanted && !is_first_release(look->detection, watched->owner))
            continue;
        list_remove(&watched->in_list);
        list_append(&look->watched, &watched->in_list);
        watched->is_unanswered = true;
        look->unanswered++;
        send_watch(look, watched->owner, MESSAGE_WATCH,
                   (struct watch_message){.key = watched->board.key,
                                          .is_declared = watched->declared != MODE_NONE,
                                          .mode = mode_to_send(watched),
                                          .is_wanted = is_wanted,
                                          .wanted = is_wanted ? claim->mode : MODE_EXCLUSIVE});
    }
    for (; !list_empty(&look->unsent); look->signals_due++)
        send_batch(look, MESSAGE_WATCH, &look->unsent, &look->watched);
}

static struct watched *watch_in_walk(struct look *look, struct bytes key)
{
    struct watched *watched = find_watched(look, key);
    if (!watched)
        watched = watch(look, key);
    if (watched->walk != look->walk) {
        watched->walk = look->walk;
        watched->followed = watched->rivals = 0;
    }
    prevention_of(look->detection)->steps++;
    return watched;
}

/* Pushes on `to_read` the lists of those whose marks conflict with `mode`. */
static void follow_marks(struct look *look, struct watched *watched, enum lock_mode mode,
                         enum counting counting, struct declaration **to_read)
{
    if (!(mode_conflicts(mode) & watched->board.marked.modes & ~watched->followed))
        return;
    watched->followed |= mode_conflicts(mode);
    LIST_EACH(struct mark, mark, &watched->board.marks, in_list) {
        prevention_of(look->detection)->steps++;
        if (!mark_blocks(mark, &look->agent->txn, mode, counting))
            continue;
        watched->rivals |= mode_bit(mark->mode);
        struct declaration *list = mark->declaration;
        if (!list) {
            look->met_stranger = true;
        } else if (list->reached_in != look->walk) {
            list->reached_in = look->walk;
            list->next_to_read = *to_read;
            *to_read = list;
        }
    }
}

bool look_walk(struct look *look, enum counting counting)
{
    look->walk = ++prevention_of(look->detection)->last_walk;
    look->met_stranger = false;
    size_t keys_read = 0;
    look->own->next_to_read = NULL;
    bool transitive = runtime_follows(look->detection->runtime, "transitive");
    for (struct declaration *to_read = look->own; to_read;) {
        const struct declaration *list = to_read;
        to_read = list->next_to_read;
        keys_read += list->count;
        look->is_too_large |= keys_read > WALK_KEYS_MAX;
        for (size_t i = 0; i < list->count && !look->is_too_large; i++) {
            struct watched *watched = watch_in_walk(look, list->keys[i].key);
            if (list != look->own)
                watched->rivals |= mode_bit(list->keys[i].mode);
            if (list == look->own || transitive)
                follow_marks(look, watched, list->keys[i].mode, counting, &to_read);
        }
    }
    send_watches(look);
    return look_is_current(look) && !look->is_too_large;
}

bool look_finds_safe(struct look *look, const struct claim *claim)
{
    return !(watch_in_walk(look, claim_key(claim))->rivals & mode_conflicts(claim->mode));
}

bool look_met_stranger(const struct look *look)
{
    return look->met_stranger;
}

bool look_is_behind(const struct look *look)
{
    return look->behind > 0;
}

bool look_is_current(const struct look *look)
{
    return look->unanswered == 0 && look->signals_due == 0;
}

bool look_is_too_large(const struct look *look)
{
    return look->is_too_large;
}

/* Links are FIFO, so one round trip to each owner brings every copied board up to date. */
void look_again(struct look *look)
{
    struct told told = {0};
    LIST_EACH(struct watched, watched, &look->watched, in_list) {
        if (!tell_once(&told, watched->owner))
            continue;
        send_watch(look, watched->owner, MESSAGE_WATCH, (struct watch_message){.is_again = true});
        look->signals_due++;
    }
}

static void on_marks(struct look *look, const struct marks_message *news)
{
    struct detection *detection = look->detection;
    struct watched *watched = find_watched(look, news->key);
    if (!watched)
        return;
    /* The site keeps one copy of a list, which counts for the look that brought it. */
    bool is_new = !mark_find(detection, &watched->board, &news->mark);
    struct declaration *list =
        declaration_take(detection, &news->mark.txn, news->list, news->list_length);
    size_t bytes =
        (is_new ? sizeof(struct mark) : 0) + (list && list->references == 1 ? list->size : 0);
    struct mark *mark = mark_put(detection, &watched->board, &news->mark, news->mode, list);
    mark->is_firm = news->is_firm;
    mark->counted_bytes += bytes;
    grow(look, bytes);
}

static void on_forget(struct look *look, const struct forget_message *news)
{
    struct watched *watched = find_watched(look, news->key);
    struct mark *mark = watched ? mark_find(look->detection, &watched->board, &news->mark) : NULL;
    if (!mark)
        return;
    shrink(look, mark->counted_bytes);
    mark_drop(look->detection, mark);
}

static void on_signal(struct look *look, const struct signal_message *signal)
{
    struct watched *watched = find_watched(look, signal->key);
    look->is_too_large |= signal->is_too_much;
    if (!watched) {
        look->signals_due -= signal->is_again && look->signals_due > 0;
        return;
    }
    look->unanswered -= watched->is_unanswered;
    watched->is_unanswered = false;
    look->behind -= watched->is_behind;
    watched->is_behind = signal->is_behind;
    look->behind += watched->is_behind;
}

void look_receive(struct look *look, const struct message *message)
{
    if (look->is_too_large)
        return;
    if (message->kind == MESSAGE_MARKS)
        on_marks(look, &message->marks);
    else if (message->kind == MESSAGE_FORGET)
        on_forget(look, &message->forget);
    else
        on_signal(look, &message->signal);
}

struct look *look_begin(struct detection *detection, const struct agent *agent,
                        struct declaration *own)
{
    struct look *look = pool_alloc(&detection->pool, sizeof *look);
    *look = (struct look){
        .detection = detection, .agent = agent, .own = own, .wait = agent->wait.first};
    board_table_init(detection, &look->by_key);
    list_init(&look->watched);
    list_init(&look->unsent);
    /* A list that could never fit is not even begun on. */
    look->is_too_large = own->size + own->count * sizeof(struct watched) > LOOK_BYTES_MAX;
    look_walk(look, STRONG_MARKS);
    return look;
}

void look_end(struct look *look)
{
    struct detection *detection = look->detection;
    struct list *ended = &look->unsent; /* which is empty */
    LIST_EACH_SAFE(struct watched, watched, &look->watched, in_list) {
        if (!is_first_release(detection, watched->owner))
            continue;
        send_watch(look, watched->owner, MESSAGE_UNWATCH,
                   (struct watch_message){.key = watched->board.key});
        list_remove(&watched->in_list);
        list_append(ended, &watched->in_list);
    }
    while (!list_empty(&look->watched))
        send_batch(look, MESSAGE_UNWATCH, &look->watched, ended);
    LIST_EACH_SAFE(struct watched, watched, ended, in_list)
        board_drop(detection, &look->by_key, &watched->board, sizeof *watched);
    shrink(look, look->bytes);
    pool_free(&detection->pool, look, sizeof *look);
}
