#include "cluster/tokens.h"

#include "cluster/past.h"
#include "cluster/proposal.h"

#define TOKEN_RESERVE UINT64_C(1000000)

/* A token reported from further ahead than this is no token of ours. */
#define TOKEN_LEAP_MAX (UINT64_C(1) << 48)

static struct site_state state_with(const struct cluster *cluster, uint64_t ceiling)
{
    const struct runtime *runtime = cluster->runtime;
    uint64_t view_number = higher(cluster->view->number, cluster->earlier.view_number);
    ceiling = higher(ceiling, cluster->view->token_ceiling);
    return (struct site_state){
        .incarnation = cluster->incarnation,
        .token_ceiling = runtime_follows(runtime, "token-ceiling") ? ceiling : 0,
        .view_number = runtime->config.coordinated ? view_number : 0,
        .placement = runtime->config.placement,
        .owed_to_clients_us = past_longest_lease_us(cluster),
        .owed_to_sites_us = past_longest_lease_us(cluster),
    };
}

static void save(struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    struct tokens *tokens = &cluster->tokens;
    tokens->must_save = tokens->is_saving || timer_is_set(&tokens->retry);
    if (tokens->must_save)
        return;
    tokens->is_saving = true;
    tokens->saving_ceiling = tokens->last + (runtime->config.coordinated ? 0 : TOKEN_RESERVE);
    struct site_state state = state_with(cluster, tokens->saving_ceiling);
    tokens->saving_lease_us = state.owed_to_sites_us;
    runtime->driver.save_state(runtime->driver.context, &state);
}

static void on_retry(struct timer *timer, void *context)
{
    (void)context;
    save(CONTAINER_OF(timer, struct cluster, tokens.retry));
}

void tokens_init(struct cluster *cluster)
{
    const struct runtime *runtime = cluster->runtime;
    uint64_t least = runtime->config.coordinated ? 1 : (uint64_t)later(runtime->time.wall_us, 1);
    cluster->tokens.last = higher(cluster->earlier.token_ceiling, least);
    cluster->tokens.retry.fire = on_retry;
    save(cluster);
}

/* Raises the ceiling while half of the reserve is left, so that no grant waits for the disk. */
static void reserve_ahead(struct cluster *cluster)
{
    const struct tokens *tokens = &cluster->tokens;
    if (!cluster->runtime->config.coordinated && !tokens->is_saving &&
        tokens->last + TOKEN_RESERVE / 2 > tokens->ceiling)
        save(cluster);
}

void tokens_review(struct cluster *cluster)
{
    if (cluster->tokens.saving_lease_us > past_longest_lease_us(cluster))
        save(cluster);
}

bool tokens_available(const struct cluster *cluster)
{
    const struct tokens *tokens = &cluster->tokens;
    return tokens->is_recorded && tokens->last < tokens->ceiling && tokens->last < INT64_MAX;
}

bool tokens_have_run_dry(const struct cluster *cluster)
{
    return cluster->tokens.failure.text[0] && !tokens_available(cluster);
}

uint64_t tokens_take_ticket(struct cluster *cluster)
{
    cluster->tokens.last++;
    reserve_ahead(cluster);
    return cluster->tokens.last;
}

uint64_t tokens_take(struct cluster *cluster)
{
    INVARIANT(tokens_available(cluster));
    return tokens_take_ticket(cluster);
}

void tokens_stay_above(struct cluster *cluster, uint64_t token)
{
    struct tokens *tokens = &cluster->tokens;
    /* With a coordinator, our view's range lies above every earlier token already. */
    if (!cluster->runtime->config.coordinated && token > tokens->last &&
        token - tokens->last < TOKEN_LEAP_MAX) {
        tokens->leaps[tokens->leap_count++ % LEAPS_KEPT] = (struct leap){tokens->last, token};
        tokens->last = token;
        reserve_ahead(cluster);
    }
}

bool tokens_have_passed_over(const struct cluster *cluster, uint64_t token)
{
    for (size_t i = 0; i < LEAPS_KEPT; i++) {
        if (cluster->tokens.leaps[i].from < token && token <= cluster->tokens.leaps[i].to)
            return true;
    }
    return false;
}

void tokens_meet(struct cluster *cluster, uint64_t token)
{
    if (token > cluster->tokens.last)
        tokens_stay_above(cluster, token + TICKET_ROOM);
}

void tokens_follow_view(struct cluster *cluster, bool is_first)
{
    const struct view *view = cluster->view;
    struct tokens *tokens = &cluster->tokens;
    /* An earlier run may have used any token of the first view that we see. We count them all as
     * used, which makes us ask for the next view. */
    bool is_used = is_first && runtime_follows(cluster->runtime, "fresh-range");
    tokens->last =
        higher(tokens->last, is_used ? view->token_ceiling + TICKET_ROOM : view->token_floor);
    tokens->ceiling = view->token_ceiling;
    save(cluster);
}

static void on_failure(struct cluster *cluster, const char *failure)
{
    struct runtime *runtime = cluster->runtime;
    struct tokens *tokens = &cluster->tokens;
    if (!tokens->failure.text[0])
        runtime_log(runtime, "cannot save the state file, so new grants %s: %s",
                    tokens_available(cluster) ? "will stop when the reserved tokens run out"
                                              : "have stopped",
                    failure);
    error_set(&tokens->failure, "its state file cannot be saved: %s", failure);
    timers_set(&runtime->timers, &tokens->retry,
               runtime->time.now_us + earlier(SECOND_US, runtime->config.lease_us / 10));
    cluster_announce(cluster, NEWS_GRANTS_CHANGED);
}

static void on_success(struct cluster *cluster)
{
    struct tokens *tokens = &cluster->tokens;
    if (tokens->failure.text[0])
        runtime_log(cluster->runtime, "the state file is saved again");
    if (!tokens_available(cluster)) {
        cluster_announce(cluster, NEWS_MAY_RENEW);
        cluster_announce(cluster, NEWS_GRANTS_CHANGED);
    }
    if (!tokens->is_recorded) {
        cluster_announce(cluster, NEWS_RUN_RECORDED);
        proposal_prompt(cluster);
    }
    tokens->failure.text[0] = '\0';
    tokens->is_recorded = true;
    if (!cluster->runtime->config.coordinated)
        tokens->ceiling = tokens->saving_ceiling;
    if (tokens->must_save)
        save(cluster);
    reserve_ahead(cluster);
}

void tokens_on_saved(struct cluster *cluster, const char *failure)
{
    if (!cluster->tokens.is_saving)
        return;
    cluster->tokens.is_saving = false;
    if (failure)
        on_failure(cluster, failure);
    else
        on_success(cluster);
}

struct site_state tokens_final_state(const struct cluster *cluster, bool has_claims,
                                     bool has_holders)
{
    const struct runtime *runtime = cluster->runtime;
    struct site_state state = state_with(cluster, cluster->tokens.last);
    /* What an earlier run owed, and this one has not outlived, passes to the next. */
    bool inherits = runtime_follows(runtime, "inherit-debts");
    int64_t earlier_end_us = cluster->started_us + outlasting_us(cluster->earlier.owed_to_sites_us);
    int64_t to_sites_us =
        inherits && cluster->grace.active ? outlasted_us(runtime, earlier_end_us) : 0;
    if (!has_claims)
        state.owed_to_clients_us =
            earlier(state.owed_to_clients_us, inherits ? past_left_us(cluster) : 0);
    /* Keys may come to us yet that rest on a longer lease, so the horizon is always passed on. */
    if (!has_holders && state.owed_to_sites_us == runtime->config.lease_us)
        state.owed_to_sites_us = earlier(state.owed_to_sites_us, to_sites_us);
    return state;
}
