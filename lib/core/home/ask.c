#include "home/ask.h"

#include "home/amend.h"
#include "home/wait.h"
#include "runtime/aside.h"

static bool is_well_formed(const struct request *request, struct error *error)
{
    const struct terms *terms = request->terms;
    bool is_lock = request->kind == REQUEST_LOCK ||
                   (request->kind == REQUEST_RESUME && !(request->flags & REQUEST_DOWNGRADING));
    if (request->key_count == 0)
        return error_set(error, "the request names no key");
    for (size_t i = 0; i < request->key_count; i++) {
        if (!key_check(request->keys[i].key, error))
            return false;
    }
    if (request->ancestors >= request->key_count || (request->ancestors && request->need))
        return error_set(error, "a tree lock names a path, and takes all of its keys");
    if (request->mode == MODE_SLOT && (!is_lock || request->key_count > 1))
        return error_set(error, "only a lock of one key can be a semaphore's");
    if (terms && (terms->slot > 0 || (terms->limit > 0 && request->mode != MODE_SLOT)))
        return error_set(error, "only a semaphore has a limit, and its owner picks the slot");
    return !terms || terms_check(terms, error);
}

/*
 * Any site may come to own the key, or to look for deadlocks through it, so all must know what is
 * new. One that has not been met is taken to; restate.c deals with an owner that does not.
 */
static bool suits_all_sites(const struct home *home, const struct request *request,
                            struct error *error)
{
    const char *novelty = request->kind == REQUEST_WHO ? NULL : request_novelty(request);
    site_id old = novelty ? cluster_old_member(home->cluster) : SITE_NONE;
    return old == SITE_NONE || error_set(error, "site %s is too old for %s",
                                         cluster_site_name(home->cluster, old), novelty);
}

enum status ask_judge_keys(const struct home *home, const struct request *request,
                           struct error *error)
{
    bool takes_one = request->kind == REQUEST_UNLOCK || request->kind == REQUEST_WHO;
    size_t most = takes_one ? 1 : home->runtime->config.limits.keys_per_request;
    if (request->key_count > most) {
        error_set(error, "a request may name at most %zu keys", most);
        return STATUS_LIMIT;
    }
    bool is_proper = is_well_formed(request, error) && suits_all_sites(home, request, error);
    return is_proper ? STATUS_OK : STATUS_INVALID;
}

bool ask_check_keys(struct home *home, struct session *session, const struct request *request)
{
    struct error error;
    enum status status = ask_judge_keys(home, request, &error);
    if (status != STATUS_OK)
        answer_give(home, session, status, "%s", error.text);
    return status == STATUS_OK;
}

/* The owner would refuse it too, but a transaction's claims on one key must all be of one kind. */
static bool fits_own_claims(struct home *home, struct session *session,
                            const struct request *request)
{
    bool is_slot = request->mode == MODE_SLOT;
    uint32_t limit = request->terms ? request->terms->limit : 0;
    struct error reason;
    for (size_t i = 0; (is_slot || home->runtime->asides.count > 0) && i < request->key_count;
         i++) {
        const struct claim *held = agent_claim_on(&session->agent, request->keys[i].key);
        uint32_t held_limit = held && held->mode == MODE_SLOT ? claim_terms(home, held)->limit : 0;
        /* One that only adds terms to its slot need not repeat the limit. */
        if (is_slot && limit == 0 ? held_limit > 0 : !held || held_limit == limit)
            continue;
        if (held)
            limit_describe(held_limit, &reason);
        answer_give(home, session, STATUS_INVALID, "%s %s",
                    answer_quote_key(home, request->keys[i].key),
                    held ? reason.text : "is asked for as a semaphore, but with no limit");
        return false;
    }
    return true;
}

/* An owner that a large request would have to reach over a congested link, or SITE_NONE. */
static site_id congested_owner(struct home *home, const struct request *request)
{
    enum {
        SMALL_REQUEST_KEYS = 16
    };
    if (!home->runtime->driver.is_congested || request->key_count <= SMALL_REQUEST_KEYS)
        return SITE_NONE;
    for (size_t i = 0; i < request->key_count; i++) {
        site_id owner = view_owner(home->cluster->view, request->keys[i].key);
        if (owner != home->runtime->self &&
            home->runtime->driver.is_congested(home->runtime->driver.context, owner))
            return owner;
    }
    return SITE_NONE;
}

/* Answers the request if it cannot be made, whatever the managers might say. */
static bool may_ask(struct home *home, struct session *session, const struct request *request)
{
    const struct strategy *strategy = home->runtime->config.strategy;
    if (request->need > request->key_count) {
        answer_give(home, session, STATUS_INVALID, "k is %u, but the request names %zu keys",
                    request->need, request->key_count);
        return false;
    }
    if (request->need != 0 && request->need < request->key_count && !strategy->serves_k_of_n) {
        answer_give(home, session, STATUS_INVALID,
                    "a request for k of n keys needs the strategy generalized or prevention, "
                    "and this cluster uses %s",
                    strategy->name);
        return false;
    }
    if (request->mode == MODE_SLOT && strategy->orders_grants) {
        answer_give(home, session, STATUS_INVALID,
                    "semaphores need a strategy that detects deadlocks, and this cluster uses %s",
                    strategy->name);
        return false;
    }
    for (size_t i = 0; strategy->orders_grants && i < request->key_count; i++) {
        struct bytes key = request->keys[i].key;
        const struct declared *declared = agent_declared(&session->agent, key);
        if (!declared || !mode_covers(declared->mode, request_key_mode(request, i))) {
            answer_give(home, session, STATUS_INVALID,
                        "%s was %s%s: under %s, declare every key before the first lock",
                        answer_quote_key(home, key),
                        declared ? "declared only as " : "not declared",
                        declared ? mode_word(declared->mode) : "", strategy->name);
            return false;
        }
    }
    site_id congested = congested_owner(home, request);
    if (congested != SITE_NONE) {
        answer_give(home, session, STATUS_LIMIT,
                    "the link to site %s is too congested for a request this large",
                    cluster_site_name(home->cluster, congested));
        return false;
    }
    if (!home->cluster->tokens.is_recorded && home->cluster->tokens.failure.text[0]) {
        answer_give(home, session, STATUS_UNAVAILABLE, "site %s cannot grant: %s",
                    home->runtime->config.name, home->cluster->tokens.failure.text);
        return false;
    }
    return true;
}

/* An upgrade is to a mode that covers the one held, and keeps the held claim's terms. */
static struct claim *add_claim(struct home *home, struct agent *agent,
                               const struct request *request, size_t index,
                               const struct claim *held)
{
    enum lock_mode mode =
        mode_join(held ? held->mode : MODE_NONE, request_key_mode(request, index));
    const struct terms *asked = request_key_is_ancestor(request, index)
                                    ? terms_for_ancestors(request->terms)
                                    : request->terms;
    struct claim *claim = agent_add_claim(home, agent, request->keys[index].key, mode);
    claim->upgrade = held != NULL;
    claim->token = request->keys[index].token;
    if (asked || (held && held->has_terms)) {
        struct terms terms = terms_merge(held ? claim_terms(home, held) : NULL, asked);
        claim_set_terms(home, claim, &terms);
    }
    return claim;
}

/* Finds or makes the claim for each key. Returns how many distinct keys are held already. */
static size_t list_claims(struct home *home, struct session *session, const struct request *request)
{
    struct agent *agent = &session->agent;
    struct answer *answer = &session->answer;
    size_t held = 0;
    answer_list_keys(home, session, request);
    answer->first_new = agent->last_serial + 1;

    for (size_t i = 0; i < request->key_count; i++) {
        struct claim *claim = agent_claim_on(agent, request->keys[i].key);
        if (!claim || !mode_covers(claim->mode, request_key_mode(request, i))) {
            claim = add_claim(home, agent, request, i, claim);
        } else if (claim->serial < answer->first_new && !claim->listed) {
            if (request->need != 0 && held == request->need) {
                answer->serials[i] = 0;
                continue;
            }
            claim->listed = true;
            held++;
        }
        answer->serials[i] = claim->serial;
    }
    for (size_t i = 0; held > 0 && i < request->key_count; i++) {
        struct claim *claim = agent_claim(agent, answer->serials[i]);
        if (claim)
            claim->listed = false;
    }
    return held;
}

static void discard_claims(struct home *home, struct agent *agent, uint64_t first)
{
    LEDGER_EACH(struct claim, claim, &agent->claims, first)
        agent_discard_claim(home, agent, claim);
    agent->last_serial = first - 1;
}

/* Answers the request if its new claims are not needed after all, or are too many. */
static bool must_wait(struct home *home, struct session *session, size_t need, size_t held)
{
    struct agent *agent = &session->agent;
    const struct site_limits *limits = &home->runtime->config.limits;
    uint64_t first = session->answer.first_new;
    size_t fresh = agent->last_serial + 1 - first;
    bool is_too_many = agent->claims.count > limits->locks_per_txn;
    bool is_too_big = runtime_committed_bytes(home->runtime) > limits->memory_bytes;
    if (need > held && need <= held + fresh && !is_too_many && !is_too_big)
        return true;

    discard_claims(home, agent, first);
    bool is_met = need <= held && !(session->answer.has_terms && is_too_big);
    if (is_met && session->answer.has_terms)
        amend_held_keys(home, session);
    if (is_met)
        answer_ok(home, session);
    else if (need > held + fresh)
        answer_give(home, session, STATUS_INVALID, "k is %zu, but only %zu of the keys differ",
                    need, held + fresh);
    else if (is_too_many)
        answer_give(home, session, STATUS_LIMIT, "a transaction may hold at most %zu locks",
                    limits->locks_per_txn);
    else
        answer_give(home, session, STATUS_LIMIT, "site %s has reached its memory limit",
                    home->runtime->config.name);
    return false;
}

void ask_for_locks(struct home *home, struct session *session, const struct request *request)
{
    struct agent *agent = &session->agent;
    INVARIANT(session->state == SESSION_RUNNING && !agent->wait.first && request->key_count > 0);
    bool held_before = agent->claims.count > 0;
    home->runtime->stats.requests++;
    if (!may_ask(home, session, request) || !fits_own_claims(home, session, request))
        return;
    size_t held = list_claims(home, session, request);
    size_t fresh = agent->last_serial + 1 - session->answer.first_new;
    bool needs_all = request->need == 0 || request->need == request->key_count;
    size_t need = needs_all ? held + fresh : request->need;
    if (held > 0 && request->terms)
        session->answer.has_terms =
            rider_set(home->runtime, &session->answer, false, request->terms);
    if (!must_wait(home, session, need, held))
        return;

    bool may_be_paced =
        request->kind == REQUEST_LOCK && !agent->has_claimed && request->timeout_us != 0;
    agent->has_claimed = true;
    agent->wait = (struct wait){.first = session->answer.first_new,
                                .need = need - held,
                                .pending = fresh,
                                .bare = fresh == 1 && !held_before,
                                .is_try = request->timeout_us == 0,
                                .held_before = held_before,
                                .began_us = home->runtime->time.now_us};
    answer_set_timeout(home, session, request->timeout_us);
    if (may_be_paced)
        pacing_on_first_wait(home, session, request->timeout_us);
    wait_start(home, agent);
}
