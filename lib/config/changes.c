#include "config/changes.h"

/* Either may be NULL. */
static bool differs(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) != 0 : a != b;
}

static bool list_differs(struct address_list a, struct address_list b)
{
    for (size_t i = 0; i < a.count && i < b.count; i++) {
        if (differs(a.items[i], b.items[i]))
            return true;
    }
    return a.count != b.count;
}

/* With a coordinator, a site learns of the others from there. */
static bool other_sites_differ(const struct config *a, const struct config *b, const char *site)
{
    if (a->coordinator.endpoints.count > 0)
        return false;
    for (size_t i = 0; i < a->view->count && i < b->view->count; i++) {
        const struct member *x = &a->view->members[i], *y = &b->view->members[i];
        if (differs(x->name, y->name) ||
            (differs(x->name, site) &&
             (differs(x->address, y->address) || differs(x->owns, y->owns))))
            return true;
    }
    return a->view->count != b->view->count;
}

void config_list_changes(const struct config *running, const struct config *fresh, const char *site,
                         struct text *keys)
{
    const struct config *a = running, *b = fresh;
    struct error error;
    site_id in_a = config_find_site(a, site, &error), in_b = config_find_site(b, site, &error);
    INVARIANT(in_a != SITE_NONE && in_b != SITE_NONE);
    const struct {
        const char *key;
        bool has_changed;
    } rows[] = {
        {"name", differs(a->name, b->name)},
        {"strategy", differs(a->strategy, b->strategy)},
        {"lease", a->lease_us != b->lease_us},
        {"detect_interval", a->detect_interval_us != b->detect_interval_us},
        {"walk", a->walk_by_counter != b->walk_by_counter},
        {"state_dir", differs(a->state_dir, b->state_dir)},
        {"diskless", a->diskless != b->diskless},
        {"coordinator", list_differs(a->coordinator.endpoints, b->coordinator.endpoints)},
        {"coordinator_prefix",
         !differs(a->name, b->name) && differs(a->coordinator.prefix, b->coordinator.prefix)},
        {"listen", list_differs(a->sites[in_a].listen, b->sites[in_b].listen)},
        {"advertise", differs(a->view->members[in_a].address, b->view->members[in_b].address)},
        {"http", differs(a->sites[in_a].http, b->sites[in_b].http)},
        {"owns", differs(a->view->members[in_a].owns, b->view->members[in_b].owns)},
        {"the other sites", other_sites_differ(a, b, site)},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        if (rows[i].has_changed)
            text_printf(keys, "%s%s", keys->size ? ", " : "", rows[i].key);
    }
}
