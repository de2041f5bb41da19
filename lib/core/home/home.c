#include "home/home.h"

#include "home/notice.h"
#include "home/session.h"

static uint64_t hash_session(const struct table_node *node, uint64_t seed)
{
    return hash_number(CONTAINER_OF(node, struct session, node)->agent.txn.session ^ seed);
}

void home_init(struct home *home, struct cluster *cluster)
{
    struct runtime *runtime = cluster->runtime;
    home->runtime = runtime;
    home->cluster = cluster;
    home->highest_limits = runtime->config.limits;
    table_init(&home->sessions, &runtime->pool, hash_session, runtime->config.table_seed);
    list_init(&home->enquiries);
    list_init(&home->postponed.sessions);
    agents_init(home);
    pacing_init(home);
    notices_init(home);
}

static struct session *first_with_id(struct table_node *node, uint64_t id)
{
    while (node && CONTAINER_OF(node, struct session, node)->agent.txn.session != id)
        node = node->next;
    return node ? CONTAINER_OF(node, struct session, node) : NULL;
}

struct session *home_first_epoch(const struct home *home, uint64_t session_id)
{
    uint64_t hash = hash_number(session_id ^ home->sessions.seed);
    return first_with_id(table_chain(&home->sessions, hash), session_id);
}

struct session *home_next_epoch(const struct session *session)
{
    return first_with_id(session->node.next, session->agent.txn.session);
}

struct session *home_find_session(const struct home *home, const struct txn *txn)
{
    struct session *session = home_first_epoch(home, txn->session);
    while (session && !txn_same(&session->agent.txn, txn))
        session = home_next_epoch(session);
    return session;
}

struct agent *home_find_agent(const struct home *home, const struct txn *txn)
{
    struct session *session = home_find_session(home, txn);
    return session && session_is_open(session) ? &session->agent : NULL;
}
