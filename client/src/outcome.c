#include "outcome.h"

#include "protocol/client.h"
#include "system.h"

_Static_assert((int)UNKNOT_DEADLOCK == STATUS_DEADLOCK && (int)UNKNOT_LOST == STATUS_LOST &&
                   (int)UNKNOT_INVALID == STATUS_INVALID && (int)UNKNOT_SHARED == MODE_SHARED &&
                   (int)UNKNOT_INTENT_SHARED == MODE_INTENT_SHARED &&
                   (int)UNKNOT_INTENT_EXCLUSIVE == MODE_INTENT_EXCLUSIVE &&
                   (int)UNKNOT_SHARED_INTENT_EXCLUSIVE == MODE_SHARED_INTENT_EXCLUSIVE &&
                   UNKNOT_KEY_MAX == KEY_MAX && UNKNOT_NOTE_MAX == NOTE_MAX &&
                   UNKNOT_SLOTS_MAX == SLOTS_MAX && UNKNOT_DEPTH_MAX == PATH_DEPTH_MAX,
               "the public numbers are the protocol's");

const char *unknot_version(void)
{
    return UNKNOT_RELEASE;
}

const char *unknot_status_name(unknot_status status)
{
    return (unsigned)status < STATUS_COUNT ? status_name((enum status)status) : "unknown";
}

const char *unknot_mode_name(unknot_mode mode)
{
    return mode_can_be_asked(mode) ? mode_name((enum lock_mode)mode) : "unknown";
}

bool unknot_mode_parse(const char *name, unknot_mode *mode)
{
    enum lock_mode parsed;
    if (!name || !mode || !mode_parse(name, &parsed))
        return false;
    *mode = (unknot_mode)parsed;
    return true;
}

static bool is_empty(const struct outcome *outcome)
{
    return !outcome->error && !outcome->slot && !outcome->holders_version;
}

static const char *copy_string(struct outcome *outcome, struct bytes bytes)
{
    char *copy = arena_try_alloc(&outcome->arena, bytes.size + 1);
    if (!copy)
        return NULL;
    if (bytes.size)
        memcpy(copy, bytes.data, bytes.size);
    copy[bytes.size] = '\0';
    return copy;
}

void outcome_clear(struct outcome *outcome)
{
    if (is_empty(outcome))
        return;
    arena_free(&outcome->arena);
    *outcome = (struct outcome){0};
}

void outcome_set(struct outcome *outcome, const char *error)
{
    outcome_clear(outcome);
    const char *copy = copy_string(outcome, bytes_of(error));
    outcome->error = copy ? copy : OUT_OF_MEMORY;
}

static const char *copy_id(struct outcome *outcome, const struct txn *txn)
{
    struct text id = {0};
    txn_format_id(&id, txn);
    const char *copy = copy_string(outcome, bytes_of(text_string(&id)));
    text_free(&id);
    return copy;
}

static bool copy_step(struct outcome *outcome, unknot_cycle_step *copy,
                      const struct cycle_step *step)
{
    *copy = (unknot_cycle_step){
        .transaction = copy_id(outcome, &step->txn),
        .client = copy_string(outcome, bytes_of(step->client.name)),
        .host = copy_string(outcome, bytes_of(step->client.host)),
        .pid = step->client.pid,
        .key = copy_string(outcome, step->key),
    };
    return copy->transaction && copy->client && copy->host && copy->key;
}

void outcome_add_cycle(struct outcome *outcome, const struct cycle_step *steps, size_t length)
{
    unknot_cycle_step *cycle = arena_try_alloc(&outcome->arena, length * sizeof *cycle);
    if (!cycle)
        return;
    for (size_t i = 0; i < length; i++) {
        if (!copy_step(outcome, &cycle[i], &steps[i]))
            return;
    }
    outcome->cycle = cycle;
    outcome->cycle_length = length;
}

static bool copy_holder(struct outcome *outcome, unknot_holder *copy, const struct holder *holder)
{
    *copy = (unknot_holder){
        .transaction = copy_id(outcome, &holder->txn),
        .client = copy_string(outcome, bytes_of(holder->client.name)),
        .host = copy_string(outcome, bytes_of(holder->client.host)),
        .pid = holder->client.pid,
        .mode = holder->mode == MODE_SLOT ? UNKNOT_EXCLUSIVE : (unknot_mode)holder->mode,
        .token = holder->token,
        .slot = holder->slot,
        .note = copy_string(outcome, holder->note),
    };
    return copy->transaction && copy->client && copy->host && copy->note;
}

bool outcome_add_roll(struct outcome *outcome, const struct roll *roll)
{
    outcome->holders_version = higher(roll->version, 1);
    if (roll->count == 0)
        return true;
    outcome->holders = arena_try_alloc(&outcome->arena, roll->count * sizeof *outcome->holders);
    for (size_t i = 0; i < roll->count; i++) {
        if (!outcome->holders || !copy_holder(outcome, &outcome->holders[i], &roll->holders[i]))
            return false;
    }
    outcome->holder_count = roll->count;
    return true;
}

void outcome_move(struct outcome *to, struct outcome *from)
{
    outcome_clear(to);
    if (is_empty(from))
        return;
    *to = *from;
    *from = (struct outcome){0};
}
