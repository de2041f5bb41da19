/* What clients are told of each other: who holds a key, and that a held key is wanted. */
#include "owner/annex.h"
#include "sim/oracle/modes.h"
#include "sim/world/client.h"
#include "sim/world/node.h"

static uint64_t bit_of(const struct sim_client *client)
{
    return UINT64_C(1) << client->index % 64;
}

static void note_asker(struct sim_key *key, const struct sim_client *client)
{
    const struct operation *operation = &client->operation;
    uint32_t kind = 1 + (operation->terms ? operation->terms->limit : 0);
    key->is_disputed |= key->kind_asked != 0 && key->kind_asked != kind;
    key->kind_asked = kind;
    if (operation->timeout_us != 0)
        key->askers |= bit_of(client);
}

void oracle_note_asker(struct sim_client *client)
{
    const struct operation *operation = &client->operation;
    for (size_t i = 0; i < operation->key_count; i++) {
        struct bytes name = client->placed_keys[i];
        for (size_t size = 1; size <= name.size; size++) {
            bool is_path = size == name.size;
            if (!is_path && (!operation->is_tree || name.data[size] != '/'))
                continue;
            struct sim_key *key =
                is_path ? client->keys[i] : keys_get(client->sim, (struct bytes){name.data, size});
            note_asker(key, client);
        }
    }
}

static bool keeps_waiting(enum lock_mode held, enum lock_mode asked)
{
    return held == MODE_SLOT || !oracle_compatible(held, asked);
}

/* Whether a waiter for this hold counts as one for the key that the client listens to. */
static bool stands_for(const struct sim_client *client, const struct hold *hold)
{
    const struct hold *listened = oracle_hold(client, client->keys[0]);
    return hold == listened || (listened && listened->intent != MODE_NONE &&
                                oracle_is_below(listened->key->placed, hold->key->placed));
}

const char *oracle_doubt_wanted(const struct sim_client *client)
{
    /* The request of an earlier life or transaction may outlast it. */
    bool may_meet_itself = client->life > 0 || client->sim->disturbed;
    uint64_t others = 0;
    LIST_EACH(struct hold, hold, &client->belief.holds, of_client)
        others |= stands_for(client, hold) ? hold->key->askers : 0;
    others &= ~(may_meet_itself ? 0 : bit_of(client));
    return others ? NULL : "nobody else has waited for the key";
}

static uint64_t digest_of(uint64_t token, enum lock_mode mode, struct bytes note)
{
    return hash_bytes(note.size ? note : bytes_of(""), hash_number(token) + mode);
}

static bool lists(const struct roll *roll, const struct hold *hold)
{
    for (size_t i = 0; i < roll->count; i++) {
        const struct holder *holder = &roll->holders[i];
        if (holder->client.pid == client_pid(hold->client) && holder->slot == hold->slot &&
            oracle_covers(holder->mode, hold->mode) && bytes_equal(holder->note, hold->note))
            return true;
    }
    return false;
}

/* Its client has done nothing since before the question, and has not lost it. */
static bool has_stood_still(const struct hold *hold, const struct sim_client *asker)
{
    const struct sim_client *holder = hold->client;
    return client_is_valid(holder) && !client_is_homeless(holder) &&
           (holder == asker ||
            (!holder->is_waiting && holder->answered_us < asker->belief.submitted_us));
}

const char *oracle_doubt_roll(struct sim_client *client)
{
    const struct operation *operation = &client->operation;
    const struct roll *roll = operation->roll;
    struct belief *belief = &client->belief;
    if (!roll || roll->version == operation->seen)
        return "it is shown no new holders";
    belief->roll_digest = 0;
    belief->roll_version = roll->version;
    belief->roll_key = client->keys[0];
    for (size_t i = 0; i < roll->count; i++) {
        const struct holder *holder = &roll->holders[i];
        belief->roll_digest += digest_of(holder->token, holder->mode, holder->note);
        for (const struct holder *other = roll->holders; other < holder; other++) {
            if (!oracle_compatible(holder->mode, other->mode) ||
                (holder->slot && holder->slot == other->slot))
                return "two of the holders conflict";
        }
    }
    /* A follower may be shown the past. After a fault, the owner may have heard less. */
    if (operation->seen || client->sim->disturbed)
        return NULL;
    LIST_EACH(struct hold, hold, &client->keys[0]->holds, of_key) {
        if (has_stood_still(hold, client) && !lists(roll, hold))
            return "a holder is missing, or has the wrong mode or note";
    }
    return NULL;
}

static bool is_strongest(const struct entry *entry)
{
    EACH_HOLDER(other, entry->lock) {
        if (other->tenant == entry->tenant && other->token > entry->token)
            return false;
    }
    return true;
}

static uint64_t digest_of_lock(const struct owner *owner, const struct lock *lock)
{
    uint64_t digest = 0;
    EACH_HOLDER(entry, lock) {
        const struct terms *terms = entry_terms(owner, entry);
        if (is_strongest(entry))
            digest += digest_of(entry->token, entry->mode, terms ? terms->note : bytes_of(""));
    }
    return digest;
}

static bool is_waited_for(const struct hold *hold)
{
    const struct site *owner = keys_owner(hold->client->sim, hold->key);
    const struct lock *lock = owner ? lock_find(&owner->owner, hold->key->placed) : NULL;
    if (!lock || !lock->has_queue)
        return false;
    EACH_WAITER(waiter, lock) {
        if (waiter->tenant->client.pid != client_pid(hold->client) && !waiter->is_try &&
            keeps_waiting(hold->mode, waiter->mode))
            return true;
    }
    return false;
}

static bool has_seen_the_present(const struct sim_client *client, const struct site *owner)
{
    const struct lock *lock = lock_find(&owner->owner, client->keys[0]->placed);
    uint64_t digest = lock ? digest_of_lock(&owner->owner, lock) : 0;
    return client->operation.seen && client->belief.roll_digest == digest;
}

bool oracle_is_told_all(const struct sim_client *client, const struct site *owner,
                        struct error *error)
{
    const char *name = client->process.name;
    if (client->operation.kind == REQUEST_WHO && !has_seen_the_present(client, owner))
        return error_set(error, "%s is not told who holds %s", name, client->keys[0]->name.data);
    if (!client->operation.awaits_wanted)
        return true;
    LIST_EACH(struct hold, hold, &client->belief.holds, of_client) {
        if (stands_for(client, hold) && is_waited_for(hold))
            return error_set(error, "%s is not told that %s is wanted", name, hold->key->name.data);
    }
    return true;
}
