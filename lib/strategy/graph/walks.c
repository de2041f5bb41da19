#include "strategy/graph/walks.h"

static struct vertex *waiting_for(const struct vertex *vertex)
{
    return vertex->via && !vertex->via->aside ? vertex->via->to : NULL;
}

struct vertex *walk_by_counter(struct vertex *start, size_t vertex_count)
{
    size_t count = 0;
    for (struct vertex *ancestor = start; ancestor; ancestor = waiting_for(ancestor)) {
        ancestor->visited = true;
        if (++count > vertex_count)
            return ancestor;
    }
    return NULL;
}

struct vertex *walk_by_marks(struct vertex *start)
{
    struct vertex *ancestor = start;
    for (; ancestor && !ancestor->visited; ancestor = waiting_for(ancestor))
        ancestor->visited = ancestor->passed = true;
    struct vertex *member = ancestor && ancestor->passed ? ancestor : NULL;

    for (struct vertex *vertex = start; vertex && vertex->passed; vertex = waiting_for(vertex))
        vertex->passed = false;
    return member;
}
