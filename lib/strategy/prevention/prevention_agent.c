/* The prevention strategy at a transaction's home. See prevention.h. */
#include "strategy/prevention/prevention.h"

/* How a key figures in somebody's list: not at all, shared, or exclusive. */
enum interest {
    INTEREST_NONE,
    INTEREST_SHARED,
    INTEREST_EXCLUSIVE
};

/* The agent's copy of a key's board. */
struct watched {
    struct board board;
    struct list in_list;
    site_id owner;
    bool answered, behind;

    uint64_t walk;        /* in which the next two were set */
    enum interest read;   /* the strongest mode in which its marks have been followed */
    enum interest rivals; /* the strongest in which anybody reached has declared it */
};

/* An agent's state from the start of a wait until its claims are admitted. */
struct look {
    struct detection *detection;
    struct agent *agent;
    struct declaration *own;
    struct table by_key;
    struct list watched;
    size_t unanswered, behind; /* of the watched keys */

    struct ledger marked; /* claims with tentative marks */
    size_t positives_due, signals_due;
    bool refused;

    uint64_t walk;
    bool met_stranger;
};

/* The sites that have had some message, and need it only once. */
struct told {
    bool sites[SITE_NONE + 1];
};

static bool tell_once(struct told *told, site_id site)
{
    bool first = !told->sites[site];
    told->sites[site] = true;
    return first;
}

static enum interest interest_of(enum lock_mode mode)
{
    return mode == MODE_EXCLUSIVE ? INTEREST_EXCLUSIVE : INTEREST_SHARED;
}

/* MARK, LOCK or UNLOCK. `list` may be NULL. */
static void send_mark(struct detection *detection, enum message_kind kind,
                      const struct agent *agent, const struct claim *claim,
                      const struct declaration *list)
{
    struct mark_message mark = {.claim = agent_claim_id(agent, claim),
                                .wait = agent->wait.first,
                                .key = claim_key(claim),
                                .mode = claim->mode,
                                .list = list ? list->keys : NULL,
                                .list_length = list ? list->count : 0};
    detection_send(detection, claim->owner, &(struct message){.kind = kind, .mark = mark});
}

void prevention_agent_unlock(struct detection *detection, struct agent *agent,
                             const struct claim *claim)
{
    send_mark(detection, MESSAGE_UNLOCK, agent, claim, NULL);
}

/* WATCH or UNWATCH. */
static void send_watch(const struct look *look, site_id owner, enum message_kind kind,
                       struct watch_message watch)
{
    watch.watcher = look->agent->txn;
    watch.wait = look->agent->wait.first;
    detection_send(look->detection, owner, &(struct message){.kind = kind, .watch = watch});
}

static struct watched *watch(struct look *look, struct bytes key)
{
    struct watched *watched = (struct watched *)board_find(&look->by_key, key);
    if (watched)
        return watched;
    watched = (struct watched *)board_add(look->detection, &look->by_key, key, sizeof *watched);
    watched->owner = view_owner(look->detection->cluster->view, key);
    list_append(&look->watched, &watched->in_list);
    look->unanswered++;
    const struct declared *declared = agent_declared(look->agent, key);
    send_watch(look, watched->owner, MESSAGE_WATCH,
               (struct watch_message){.key = key,
                                      .is_declared = declared != NULL,
                                      .mode = declared ? declared->mode : MODE_EXCLUSIVE});
    return watched;
}

static struct watched *watch_in_walk(struct look *look, struct bytes key)
{
    struct watched *watched = watch(look, key);
    if (watched->walk != look->walk) {
        watched->walk = look->walk;
        watched->read = watched->rivals = INTEREST_NONE;
    }
    return watched;
}

static void add_rival(struct watched *watched, enum lock_mode mode)
{
    if (watched->rivals < interest_of(mode))
        watched->rivals = interest_of(mode);
}

enum counting {
    STRONG_MARKS,
    ALL_MARKS
};

/* Pushes on `to_read` the lists of those whose marks conflict with `mode`. */
static void follow_marks(struct look *look, struct watched *watched, enum lock_mode mode,
                         enum counting counting, struct declaration **to_read)
{
    if (watched->read >= interest_of(mode))
        return;
    watched->read = interest_of(mode);
    const struct txn *txn = &look->agent->txn;
    LIST_EACH(struct mark, mark, &watched->board.marks, in_list) {
        if (!mark_conflicts(mark, txn, mode) ||
            (counting == STRONG_MARKS && !mark_is_strong(mark, txn)))
            continue;
        add_rival(watched, mark->mode);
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

/* Finds everybody that the agent reaches. Returns false if it has to wait for more marks. */
static bool walk(struct look *look, enum counting counting)
{
    look->walk = ++marks_state(look->detection)->last_walk;
    look->met_stranger = false;
    look->own->next_to_read = NULL;
    bool transitive = runtime_follows(look->detection->runtime, "transitive");
    for (struct declaration *to_read = look->own; to_read;) {
        const struct declaration *list = to_read;
        to_read = list->next_to_read;
        for (const struct declared_key *key = list->keys; key < list->keys + list->count; key++) {
            struct watched *watched = watch_in_walk(look, key->key);
            if (list != look->own)
                add_rival(watched, key->mode);
            if (list == look->own || transitive)
                follow_marks(look, watched, key->mode, counting, &to_read);
        }
    }
    return look->unanswered == 0;
}

/* By the last walk. A stranger may have declared anything, which is the caller's to weigh. */
static bool is_safe(struct look *look, const struct claim *claim)
{
    enum interest rivals = watch_in_walk(look, claim_key(claim))->rivals;
    return rivals == INTEREST_NONE || (rivals == INTEREST_SHARED && claim->mode == MODE_SHARED);
}

static bool marked_are_safe(struct look *look)
{
    LEDGER_EACH(struct claim, claim, &look->marked, 0)
        if (!is_safe(look, claim))
            return false;
    return !look->met_stranger;
}

static void unmark(struct look *look)
{
    LEDGER_EACH(struct claim, claim, &look->marked, 0)
        prevention_agent_unlock(look->detection, look->agent, claim);
    ledger_free(&look->marked, &look->detection->pool);
    look->refused = false;
}

static void end_look(struct look *look)
{
    struct detection *detection = look->detection;
    unmark(look);
    LIST_EACH_SAFE(struct watched, watched, &look->watched, in_list) {
        send_watch(look, watched->owner, MESSAGE_UNWATCH,
                   (struct watch_message){.key = watched->board.key});
        board_drop(detection, &look->by_key, &watched->board, sizeof *watched);
    }
    declaration_release(detection, look->own);
    look->agent->detection = NULL;
    pool_free(&detection->pool, look, sizeof *look);
}

/* One who holds nothing lets older transactions go first, or newcomers could starve them. */
static bool is_barred(const struct look *look)
{
    bool may_be_needed =
        look->agent->wait.held_before && runtime_follows(look->detection->runtime, "holders-pass");
    return look->behind > 0 && !may_be_needed && runtime_follows(look->detection->runtime, "bar");
}

static void request_if_safe(struct look *look)
{
    struct detection *detection = look->detection;
    struct agent *agent = look->agent;
    size_t safe = 0;
    EACH_WAITING_CLAIM(claim, agent)
        safe += is_safe(look, claim);
    if (safe < agent->wait.need || is_barred(look)) {
        if (agent->wait.is_try)
            wait_refuse_try(detection->home, agent);
        return;
    }
    if (look->met_stranger)
        return;
    struct told told = {0};
    EACH_WAITING_CLAIM(claim, agent) {
        if (look->marked.count == agent->wait.need || !is_safe(look, claim))
            continue;
        ledger_add(&look->marked, &detection->pool, claim->serial, claim);
        send_mark(detection, MESSAGE_MARK, agent, claim,
                  tell_once(&told, claim->owner) ? look->own : NULL);
    }
    look->positives_due = look->marked.count;
}

static void lock_marked(struct look *look)
{
    LEDGER_EACH(struct claim, claim, &look->marked, 0) {
        send_mark(look->detection, MESSAGE_LOCK, look->agent, claim, NULL);
        agent_admit(look->detection->home, look->agent, claim);
    }
    ledger_free(&look->marked, &look->detection->pool);
    end_look(look);
}

/* May end the look. With a younger mark in the way it does nothing: that one will give way. */
static void decide(struct look *look)
{
    struct detection *detection = look->detection;
    if (look->unanswered > 0 || look->positives_due > 0 || look->signals_due > 0)
        return;
    if (look->refused)
        unmark(look);
    if (!walk(look, runtime_follows(detection->runtime, "priority") ? STRONG_MARKS : ALL_MARKS))
        return;
    if (look->marked.count > 0 && !marked_are_safe(look) &&
        runtime_follows(detection->runtime, "back-off"))
        unmark(look);
    if (look->marked.count == 0)
        request_if_safe(look);
    else if (walk(look, runtime_follows(detection->runtime, "count-younger") ? ALL_MARKS
                                                                             : STRONG_MARKS) &&
             marked_are_safe(look))
        lock_marked(look);
}

/* Links are FIFO, so one round trip to each owner brings every copied board up to date. */
static void look_again(struct look *look)
{
    struct told told = {0};
    LIST_EACH(struct watched, watched, &look->watched, in_list) {
        if (!tell_once(&told, watched->owner))
            continue;
        send_watch(look, watched->owner, MESSAGE_WATCH, (struct watch_message){.is_again = true});
        look->signals_due++;
    }
}

static void on_positive(struct look *look, const struct positive_message *positive)
{
    if (look->positives_due == 0)
        return;
    look->refused |= !positive->is_placed;
    if (--look->positives_due == 0 && !look->refused &&
        runtime_follows(look->detection->runtime, "look-again"))
        look_again(look);
}

static struct watched *find_watched(const struct look *look, struct bytes key)
{
    return (struct watched *)board_find(&look->by_key, key);
}

static void on_marks(struct look *look, const struct marks_message *news)
{
    struct detection *detection = look->detection;
    struct watched *watched = find_watched(look, news->key);
    if (!watched)
        return;
    struct declaration *list =
        declaration_take(detection, &news->mark.txn, news->list, news->list_length);
    mark_put(detection, &watched->board, &news->mark, news->mode, list)->firm = news->is_firm;
}

static void on_forget(struct look *look, const struct forget_message *news)
{
    struct watched *watched = find_watched(look, news->key);
    struct mark *mark = watched ? mark_find(&watched->board, &news->mark) : NULL;
    if (mark)
        mark_drop(look->detection, mark);
}

static void on_signal(struct look *look, const struct signal_message *signal)
{
    struct watched *watched = find_watched(look, signal->key);
    if (!watched) {
        look->signals_due -= signal->is_again && look->signals_due > 0;
        return;
    }
    look->unanswered -= !watched->answered;
    watched->answered = true;
    look->behind -= watched->behind;
    watched->behind = signal->is_behind;
    look->behind += watched->behind;
}

/* NULL if that wait is over, or has been admitted. */
static struct look *find_look(const struct detection *detection, const struct txn *txn,
                              uint64_t wait)
{
    const struct agent *agent = home_find_agent(detection->home, txn);
    return agent && agent->wait.first == wait ? agent->detection : NULL;
}

void prevention_agent_receive(struct detection *detection, const struct message *message)
{
    struct look *look = NULL;
    if (message->kind == MESSAGE_MARKS) {
        if ((look = find_look(detection, &message->marks.watcher, message->marks.wait)))
            on_marks(look, &message->marks);
    } else if (message->kind == MESSAGE_FORGET) {
        if ((look = find_look(detection, &message->forget.watcher, message->forget.wait)))
            on_forget(look, &message->forget);
    } else if (message->kind == MESSAGE_SIGNAL) {
        if ((look = find_look(detection, &message->signal.watcher, message->signal.wait)))
            on_signal(look, &message->signal);
    } else if (message->kind == MESSAGE_POSITIVE) {
        if ((look = find_look(detection, &message->positive.claim.txn, message->positive.wait)))
            on_positive(look, &message->positive);
    }
    if (look)
        decide(look);
}

void prevention_agent_wait_began(struct detection *detection, struct agent *agent)
{
    struct look *look = pool_alloc(&detection->pool, sizeof *look);
    *look = (struct look){
        .detection = detection, .agent = agent, .own = declaration_take_own(detection, agent)};
    INVARIANT(look->own && !agent->detection);
    board_table_init(detection, &look->by_key);
    list_init(&look->watched);
    agent->detection = look;
    walk(look, STRONG_MARKS);
}

void prevention_agent_rebuild(struct detection *detection, struct agent *agent)
{
    struct declaration *own = declaration_take_own(detection, agent);
    struct told told = {0};
    LEDGER_EACH(struct claim, claim, &agent->claims, 0)
        if (claim->state != CLAIM_UNSENT)
            send_mark(detection, MESSAGE_LOCK, agent, claim,
                      tell_once(&told, claim->owner) ? own : NULL);
    if (agent->wait.first)
        prevention_agent_wait_began(detection, agent);
    declaration_release(detection, own);
}

void prevention_agent_wait_ended(struct detection *detection, struct agent *agent)
{
    (void)detection;
    if (agent->detection)
        end_look(agent->detection);
}

void prevention_agent_ended(struct detection *detection, struct agent *agent)
{
    LEDGER_EACH(struct claim, claim, &agent->claims, 0)
        prevention_agent_unlock(detection, agent, claim);
}
