#include "cluster/cluster.h"

const char *cluster_site_name(const struct cluster *cluster, site_id id)
{
    return id < cluster->view->count ? cluster->view->members[id].name : "?";
}

enum member_state cluster_own_state(const struct cluster *cluster)
{
    site_id self = cluster->runtime->self;
    return self == SITE_NONE ? MEMBER_GONE : cluster->view->members[self].state;
}

bool cluster_has_other_owner(const struct cluster *cluster)
{
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (id != cluster->runtime->self && cluster->view->members[id].state == MEMBER_OWNING)
            return true;
    }
    return false;
}

site_id cluster_old_member(const struct cluster *cluster)
{
    for (site_id id = 0; id < cluster->view->count; id++) {
        if (view_has(cluster->view, id) && cluster_is_old(cluster, id))
            return id;
    }
    return SITE_NONE;
}

void cluster_announce_about(struct cluster *cluster, enum news_kind kind, site_id about)
{
    INVARIANT(kind < NEWS_KIND_LIMIT && about < SITES_MAX);
    cluster->news_count += !cluster->news[kind][about];
    cluster->news[kind][about] = true;
}

void cluster_announce(struct cluster *cluster, enum news_kind kind)
{
    cluster_announce_about(cluster, kind, 0);
}

struct news cluster_take_news(struct cluster *cluster)
{
    const bool *first = memchr(cluster->news, true, sizeof cluster->news);
    INVARIANT(first);
    size_t place = (size_t)(first - cluster->news[0]);
    struct news news = {(enum news_kind)(place / SITES_MAX), (site_id)(place % SITES_MAX)};
    cluster->news[news.kind][news.about] = false;
    cluster->news_count--;
    return news;
}
