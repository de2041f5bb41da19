/* An intrusive, circular, doubly linked list. A zeroed node is on no list. */
#ifndef BASE_LIST_H
#define BASE_LIST_H

#include "base/common.h"

struct list {
    struct list *next, *previous;
};

static inline void list_init(struct list *head)
{
    head->next = head->previous = head;
}

static inline bool list_empty(const struct list *head)
{
    return head->next == head;
}

static inline bool list_linked(const struct list *node)
{
    return node->next != NULL;
}

static inline void list_insert_after(struct list *place, struct list *node)
{
    *node = (struct list){.next = place->next, .previous = place};
    place->next->previous = node;
    place->next = node;
}

static inline void list_append(struct list *head, struct list *node)
{
    list_insert_after(head->previous, node);
}

/* Does nothing to a node that is on no list. */
static inline void list_remove(struct list *node)
{
    if (!list_linked(node))
        return;
    node->previous->next = node->next;
    node->next->previous = node->previous;
    *node = (struct list){0};
}

static inline void *list_item(const struct list *head, const struct list *node, size_t offset)
{
    return node == head ? NULL : (char *)node - offset;
}

/* These give NULL at the end of the list. */
#define LIST_HEAD_ITEM(head, type, member)                                                         \
    ((type *)list_item(head, (head)->next, offsetof(type, member)))
#define LIST_NEXT_ITEM(head, item, type, member)                                                   \
    ((type *)list_item(head, (item)->member.next, offsetof(type, member)))

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are declared, not evaluated. */
#define LIST_EACH(type, item, head, member)                                                        \
    for (type *item = LIST_HEAD_ITEM(head, type, member); item;                                    \
         item = LIST_NEXT_ITEM(head, item, type, member))

/* The body may remove `item`, but no other. */
#define LIST_EACH_SAFE(type, item, head, member)                                                   \
    for (type *item = LIST_HEAD_ITEM(head, type, member), *item##_next = NULL;                     \
         item && (item##_next = LIST_NEXT_ITEM(head, item, type, member), true);                   \
         item = item##_next)
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
