/*
 * The search is that of Tarjan, "Depth-first Search and Linear Graph Algorithms" (1972), bent to
 * waits that can be met in more than one way.
 *
 * A vertex is stuck if `need` of its options are blocked. A transaction's options are its waiting
 * claims, and it is stuck on one more than it can spare. A semaphore's options are its holders,
 * and it is stuck when those of all its slots are. A vertex that is being visited is supposed to
 * be stuck. One that turns out not to be *finishes*, and what was supposed since its visit began
 * is forgotten. One that is stuck, on nothing that was supposed before its own visit, closes a
 * deadlock. Where every wait needs all its keys, that is the first cycle that the path makes.
 *
 * A hunt passes each claim once, for all who wait for it. So it costs the size of what it reaches
 * plus that of the deadlocks that it names, and not the number of edges.
 */
#include "detection/backstop/hunt.h"

/* An option, and the vertex that blocks it. */
struct choice {
    struct choice *next;
    struct visit *blocker;
    uint64_t waiting, blocking; /* serials; 0 at the end that is a semaphore */
    bool soft;
};

struct visit {
    struct visit *below;  /* on the stack, which keeps the stuck that have left the path */
    struct visit *parent; /* on the path */
    struct counted_txn *txn;
    struct counted_lock *semaphore; /* if `txn` is NULL */
    struct choice entered_by;
    uint64_t depth;  /* in the stack */
    uint64_t lowest; /* the least depth that its being stuck rests on */
    uint64_t need;   /* blocked options still to find */
    struct choice *choices;

    uint64_t drawing; /* the last that reached it */
    struct visit *next_to_draw;
};

static struct vertex *vertex_of(const struct visit *visit)
{
    return visit->txn ? &visit->txn->vertex : &visit->semaphore->vertex;
}

static bool finishes(const struct hunt *hunt, const struct counted_txn *txn)
{
    return !txn->vertex.visit &&
           (list_empty(&txn->waits) || txn->vertex.finishes_in == hunt->census->hunt_number);
}

/* Visits. */

static struct group *slots_of(const struct counted_lock *semaphore)
{
    struct group *group = semaphore->groups;
    while (group && (group->standing != STANDING_HOLDS || group->mode != MODE_SLOT))
        group = group->next;
    return group;
}

/* Give one of `txn` and `semaphore`. */
static void enter(struct hunt *hunt, struct counted_txn *txn, struct counted_lock *semaphore,
                  struct choice entered_by)
{
    struct visit *visit = pool_alloc(hunt->census->pool, sizeof *visit);
    *visit = (struct visit){hunt->latest, hunt->current, txn, semaphore, .entered_by = entered_by};
    visit->depth = visit->lowest = hunt->latest ? hunt->latest->depth + 1 : 0;
    vertex_of(visit)->visit = hunt->current = hunt->latest = visit;
    if (txn) {
        visit->need = (uint64_t)txn->spare + 1;
        txn->cursor = LIST_HEAD_ITEM(&txn->waits, struct counted_claim, in_waits);
        return;
    }
    struct group *slots = slots_of(semaphore);
    visit->need = higher(semaphore->limit, 1);
    if (slots)
        slots->cursor = LIST_HEAD_ITEM(&slots->claims, struct counted_claim, in_group);
}

static void forget_latest(struct hunt *hunt)
{
    struct census *census = hunt->census;
    struct visit *visit = hunt->latest;
    hunt->latest = visit->below;
    vertex_of(visit)->visit = NULL;
    if (visit->txn)
        census_tidy_txn(census, visit->txn);
    else
        census_tidy_lock(census, visit->semaphore);
    for (struct choice *choice = visit->choices, *next; choice; choice = next) {
        next = choice->next;
        pool_free(census->pool, choice, sizeof *choice);
    }
    pool_free(census->pool, visit, sizeof *visit);
}

void hunt_leave(struct hunt *hunt)
{
    const struct visit *below = hunt->current->below;
    hunt->current = hunt->current->parent;
    while (hunt->latest != below)
        forget_latest(hunt);
    pool_free(hunt->census->pool, hunt->edges, hunt->edge_capacity * sizeof *hunt->edges);
    hunt->edges = NULL;
    hunt->edge_count = hunt->edge_capacity = 0;
}

static void finish(struct hunt *hunt)
{
    vertex_of(hunt->current)->finishes_in = hunt->census->hunt_number;
    hunt_leave(hunt);
}

/* Moves the visit's cursor past the option, unless a row has taken that away meanwhile. */
static void pass_option(const struct visit *visit, const struct choice *option)
{
    if (visit->txn) {
        struct counted_claim *claim = visit->txn->cursor;
        if (claim && claim->serial == option->waiting)
            visit->txn->cursor = census_next_wait(claim);
        return;
    }
    struct group *slots = slots_of(visit->semaphore);
    if (slots->cursor && slots->cursor->txn == option->blocker->txn)
        slots->cursor = census_next_in_group(slots->cursor);
}

static void choose(struct hunt *hunt, struct choice option, struct visit *blocker)
{
    struct visit *visit = hunt->current;
    struct choice *choice = pool_alloc(hunt->census->pool, sizeof *choice);
    *choice = option;
    choice->blocker = blocker;
    choice->next = visit->choices;
    visit->choices = choice;
    visit->need--;
    if (blocker->lowest < visit->lowest)
        visit->lowest = blocker->lowest;
    pass_option(visit, choice);
}

static void follow(struct hunt *hunt, struct counted_txn *txn, struct counted_lock *semaphore,
                   struct choice option)
{
    struct visit *visit = txn ? txn->vertex.visit : semaphore->vertex.visit;
    if (visit)
        choose(hunt, option, visit);
    else
        enter(hunt, txn, semaphore, option);
}

/* Edges. Each of these finds the group's first claim that may block `waiting`, or NULL. */

static struct counted_claim *first_holder(const struct hunt *hunt, const struct group *group,
                                          const struct counted_claim *waiting)
{
    if (group->standing != STANDING_HOLDS || !modes_conflict(waiting->group->mode, group->mode))
        return NULL;
    struct counted_claim *holder = LIST_HEAD_ITEM(&group->claims, struct counted_claim, in_group);
    while (holder && holder->txn == waiting->txn)
        holder = census_next_in_group(holder);
    return holder && holder->passed_in != hunt->census->hunt_number ? holder : NULL;
}

static struct counted_claim *first_ahead(const struct hunt *hunt, struct group *group,
                                         const struct counted_claim *waiting)
{
    if (group->standing == STANDING_HOLDS || !mode_waits_behind(waiting->group->mode, group->mode))
        return NULL;
    if (group->cursor_in != hunt->census->hunt_number) {
        group->cursor_in = hunt->census->hunt_number;
        group->cursor = LIST_HEAD_ITEM(&group->claims, struct counted_claim, in_group);
    }
    struct counted_claim *ahead = group->cursor;
    bool is_ahead = ahead && (group->standing == STANDING_FIRST || ahead->id < waiting->id);
    return is_ahead && ahead->txn != waiting->txn ? ahead : NULL;
}

static struct counted_claim *first_blocker(const struct hunt *hunt,
                                           const struct counted_claim *waiting)
{
    struct group *groups = waiting->group->lock->groups;
    struct counted_claim *blocker = NULL;
    for (struct group *group = groups; group && !blocker; group = group->next)
        blocker = first_holder(hunt, group, waiting);
    if (waiting->group->standing == STANDING_FIRST || waiting->aside == ASIDE_SOFT_EDGES)
        return blocker;
    for (struct group *group = groups; group && !blocker; group = group->next)
        blocker = first_ahead(hunt, group, waiting);
    return blocker;
}

/* Steps. */

/* Its transaction finishes, so nobody need look at it again in this hunt. */
static void pass_blocker(const struct hunt *hunt, struct counted_claim *blocker)
{
    struct group *group = blocker->group;
    if (group->standing != STANDING_HOLDS) {
        group->cursor = census_next_in_group(blocker);
        return;
    }
    blocker->passed_in = hunt->census->hunt_number;
    list_remove(&blocker->in_group);
    list_append(&group->claims, &blocker->in_group);
}

/* All its blockers finish, so no later visit need try it again in this hunt. */
static void pass_free_claim(const struct hunt *hunt, struct counted_claim *claim)
{
    claim->txn->cursor = census_next_wait(claim);
    claim->passed_in = hunt->census->hunt_number;
    list_remove(&claim->in_waits);
    list_append(&claim->txn->waits, &claim->in_waits);
}

static void try_claim(struct hunt *hunt, struct counted_claim *claim)
{
    struct counted_lock *lock = claim->group->lock;
    bool counts = claim->aside != ASIDE_CLAIM && claim->serial > claim->txn->aside_through;
    bool is_for_slot = claim->group->mode == MODE_SLOT;
    struct counted_claim *blocker = counts && !is_for_slot ? first_blocker(hunt, claim) : NULL;
    if (counts && is_for_slot && lock->vertex.finishes_in != hunt->census->hunt_number)
        follow(hunt, NULL, lock, (struct choice){.waiting = claim->serial});
    else if (!blocker)
        pass_free_claim(hunt, claim);
    else if (finishes(hunt, blocker->txn))
        pass_blocker(hunt, blocker);
    else
        follow(hunt, blocker->txn, NULL,
               (struct choice){.waiting = claim->serial,
                               .blocking = blocker->serial,
                               .soft = blocker->group->standing != STANDING_HOLDS});
}

static void try_next_option(struct hunt *hunt)
{
    const struct visit *visit = hunt->current;
    struct group *slots = visit->txn ? NULL : slots_of(visit->semaphore);
    struct counted_claim *claim = visit->txn ? visit->txn->cursor : slots ? slots->cursor : NULL;
    if (!claim || (visit->txn && claim->passed_in == hunt->census->hunt_number))
        finish(hunt);
    else if (visit->txn)
        try_claim(hunt, claim);
    else if (finishes(hunt, claim->txn))
        slots->cursor = census_next_in_group(claim);
    else
        follow(hunt, claim->txn, NULL, (struct choice){.blocking = claim->serial});
}

/* A suspect is cleared only by finishing, however many deadlocks are found on the way. */
static bool try_next_suspect(struct hunt *hunt)
{
    struct census *census = hunt->census;
    struct counted_txn *txn = LIST_HEAD_ITEM(&census->suspects, struct counted_txn, in_suspects);
    if (!txn || txn->suspected_in == census->hunt_number)
        return false;
    if (finishes(hunt, txn))
        list_remove(&txn->in_suspects);
    else
        enter(hunt, txn, NULL, (struct choice){0});
    return true;
}

/* Drawing the deadlock, breadth first. */

static void reach(struct hunt *hunt, struct visit *visit, struct visit **last)
{
    if (visit->drawing == hunt->last_drawing)
        return;
    visit->drawing = hunt->last_drawing;
    visit->next_to_draw = NULL;
    *last = (*last)->next_to_draw = visit;
}

static void draw_edge(struct hunt *hunt, struct claim_id waiting, const struct choice *choice,
                      struct visit **last)
{
    hunt->edges = pool_make_room(hunt->census->pool, hunt->edges, sizeof *hunt->edges,
                                 hunt->edge_count, &hunt->edge_capacity);
    hunt->edges[hunt->edge_count++] =
        (struct edge){waiting, {choice->blocker->txn->txn, choice->blocking}, choice->soft};
    hunt->steps++;
    reach(hunt, choice->blocker, last);
}

static void draw_choice(struct hunt *hunt, const struct visit *visit, const struct choice *choice,
                        struct visit **last)
{
    struct claim_id waiting = {visit->txn->txn, choice->waiting};
    struct visit *semaphore = choice->blocker;
    if (!semaphore->semaphore) {
        draw_edge(hunt, waiting, choice, last);
        return;
    }
    bool is_first = semaphore->drawing != hunt->last_drawing;
    semaphore->drawing = hunt->last_drawing;
    for (const struct choice *slot = semaphore->choices; slot; slot = is_first ? slot->next : NULL)
        draw_edge(hunt, waiting, slot, last);
}

static void draw_from(struct hunt *hunt, struct visit *member)
{
    struct visit *last = member;
    member->drawing = ++hunt->last_drawing;
    member->next_to_draw = NULL;
    hunt->edge_count = 0;
    for (const struct visit *visit = member; visit; visit = visit->next_to_draw) {
        for (const struct choice *choice = visit->choices; choice; choice = choice->next)
            draw_choice(hunt, visit, choice, &last);
    }
}

void hunt_centre_on(struct hunt *hunt, const struct txn *member)
{
    struct visit *found = NULL;
    bool has_semaphore = false;
    for (struct visit *visit = hunt->latest; visit != hunt->current->below; visit = visit->below) {
        has_semaphore |= !visit->txn;
        if (visit->txn && txn_same(&visit->txn->txn, member))
            found = visit;
    }
    INVARIANT(found);
    if (has_semaphore)
        draw_from(hunt, found);
}

enum hunt_result hunt_run(struct hunt *hunt, uint64_t until)
{
    hunt->census->hunt_number += !hunt->is_on;
    hunt->is_on = true;
    for (; hunt->steps < until; hunt->steps++) {
        struct visit *visit = hunt->current;
        if (!visit) {
            hunt->is_on = try_next_suspect(hunt);
            if (!hunt->is_on)
                return HUNT_OVER;
        } else if (visit->need > 0) {
            try_next_option(hunt);
        } else if (visit->lowest < visit->depth) {
            hunt->current = visit->parent;
            choose(hunt, visit->entered_by, visit);
        } else {
            draw_from(hunt, visit->txn ? visit : visit->choices->blocker);
            return HUNT_FOUND;
        }
    }
    return HUNT_PAUSED;
}
