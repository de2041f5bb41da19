#include "home/ask.h"

#include "home/wait.h"

bool ask_check_keys(struct home *home, struct session *session, const struct request *request)
{
    struct error error;
    size_t most =
        request->kind == REQUEST_UNLOCK ? 1 : home->runtime->config.limits.keys_per_request;
    if (request->key_count == 0) {
        answer_give(home, session, STATUS_INVALID, "the request names no key");
        return false;
    }
    if (request->key_count > most) {
        answer_give(home, session, STATUS_LIMIT, "a request may name at most %zu keys", most);
        return false;
    }
    for (size_t i = 0; i < request->key_count; i++) {
        if (!key_check(request->keys[i].key, &error)) {
            answer_give(home, session, STATUS_INVALID, "%s", error.text);
            return false;
        }
    }
    return true;
}

static bool covers(enum lock_mode have, enum lock_mode want)
{
    return have == MODE_EXCLUSIVE || want == MODE_SHARED;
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
    for (size_t i = 0; strategy->orders_grants && i < request->key_count; i++) {
        struct bytes key = request->keys[i].key;
        const struct declared *declared = agent_declared(&session->agent, key);
        if (!declared || !covers(declared->mode, request->mode)) {
            answer_give(home, session, STATUS_INVALID,
                        "%s was %s: under %s, declare every key before the first lock",
                        answer_quote_key(home, key),
                        declared ? "declared only as shared" : "not declared", strategy->name);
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

/* Finds or makes the claim for each key. Returns how many distinct keys are held already. */
static size_t list_claims(struct home *home, struct session *session, const struct request *request)
{
    struct agent *agent = &session->agent;
    struct answer *answer = &session->answer;
    size_t held = 0;
    if (answer->serial_capacity < request->key_count)
        answer->serials =
            pool_make_room(&home->runtime->pool, answer->serials, sizeof *answer->serials,
                           request->key_count, &answer->serial_capacity);
    answer->serial_count = request->key_count;
    answer->first_new = agent->last_serial + 1;

    for (size_t i = 0; i < request->key_count; i++) {
        struct claim *claim = agent_claim_on(agent, request->keys[i].key);
        if (!claim || !covers(claim->mode, request->mode)) {
            bool upgrade = claim != NULL;
            claim = agent_add_claim(home, agent, request->keys[i].key, request->mode);
            claim->upgrade = upgrade;
            claim->token = request->keys[i].token;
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
    bool is_too_big = runtime_memory_bytes(home->runtime) > limits->memory_bytes;
    if (need > held && need <= held + fresh && !is_too_many && !is_too_big)
        return true;

    discard_claims(home, agent, first);
    if (need <= held)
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

void ask_for_locks(struct home *home, struct session *session, const struct request *request,
                   bool restating)
{
    struct agent *agent = &session->agent;
    INVARIANT(session->state == SESSION_RUNNING && !agent->wait.first && request->key_count > 0);
    bool held_before = agent->claims.count > 0;
    home->runtime->stats.requests++;
    if (!may_ask(home, session, request))
        return;
    size_t held = list_claims(home, session, request);
    size_t fresh = agent->last_serial + 1 - session->answer.first_new;
    bool needs_all = request->need == 0 || request->need == request->key_count;
    size_t need = needs_all ? held + fresh : request->need;
    if (!must_wait(home, session, need, held))
        return;

    agent->has_claimed = true;
    agent->wait = (struct wait){.first = session->answer.first_new,
                                .need = need - held,
                                .pending = fresh,
                                .bare = fresh == 1 && !held_before,
                                .is_try = request->timeout_us == 0,
                                .held_before = held_before,
                                .began_us = home->runtime->time.now_us};
    if (request->timeout_us >= 0) {
        int64_t timeout_us = agent->wait.is_try ? TRY_PATIENCE_US : bounded_us(request->timeout_us);
        timers_set(&home->runtime->timers, &session->answer.deadline,
                   home->runtime->time.now_us + timeout_us);
    }
    wait_start(home, agent, restating);
}
