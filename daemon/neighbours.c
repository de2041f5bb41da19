#include "neighbours.h"

#include "daemon.h"

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

struct neighbour {
    struct table_node node;
    struct daemon *daemon;
    uint32_t pid;
    uint64_t start_ticks;
    struct list ties;
    bool is_armed;
    struct event exit; /* on a pidfd, if armed */
};

static uint64_t hash_neighbour(const struct table_node *node, uint64_t seed)
{
    return hash_number(CONTAINER_OF(node, struct neighbour, node)->pid ^ seed);
}

void neighbours_start(struct daemon *daemon, void (*died)(struct tie *tie))
{
    struct neighbours *neighbours = &daemon->clients.neighbours;
    table_init(&neighbours->table, &daemon->pool, hash_neighbour, 0);
    process_id_of_self(&neighbours->self);
    neighbours->died = died;
}

/* One tie a call: telling it may free the neighbour, and the pidfd stays readable for the rest. */
static void on_exit_seen(evutil_socket_t fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct neighbour *neighbour = argument;
    struct daemon *daemon = neighbour->daemon;
    struct tie *tie = LIST_HEAD_ITEM(&neighbour->ties, struct tie, in_list);
    tie_leave(tie);
    daemon->clients.neighbours.died(tie);
}

/* Returns true if the process is gone for certain. */
static bool arm(struct neighbour *neighbour)
{
    int fd = (int)syscall(SYS_pidfd_open, neighbour->pid, 0);
    if (fd < 0)
        return errno == ESRCH;
    /* Read after the open, so that it describes the process that the descriptor names. */
    uint64_t start_ticks = process_start_ticks(neighbour->pid);
    if (start_ticks != 0 && start_ticks != neighbour->start_ticks) {
        close(fd);
        return true;
    }
    event_assign(&neighbour->exit, neighbour->daemon->base, fd, EV_READ | EV_PERSIST, on_exit_seen,
                 neighbour);
    event_add(&neighbour->exit, NULL);
    neighbour->is_armed = true;
    neighbour->daemon->conduits.descriptors++;
    return false;
}

static struct neighbour *find(const struct neighbours *neighbours, const struct process_id *process)
{
    struct table_node *node = table_chain(&neighbours->table, hash_number(process->pid));
    for (; node; node = node->next) {
        struct neighbour *neighbour = CONTAINER_OF(node, struct neighbour, node);
        if (neighbour->pid == process->pid && neighbour->start_ticks == process->start_ticks)
            return neighbour;
    }
    return NULL;
}

static bool is_neighbour(const struct process_id *self, const struct process_id *process)
{
    return self->pid != 0 && process->start_ticks != 0 &&
           process->pid_namespace == self->pid_namespace &&
           strcmp(process->boot_id, self->boot_id) == 0;
}

void tie_join(struct daemon *daemon, struct tie *tie, const struct process_id *process)
{
    struct neighbours *neighbours = &daemon->clients.neighbours;
    if (!is_neighbour(&neighbours->self, process))
        return;
    struct neighbour *neighbour = find(neighbours, process);
    if (!neighbour) {
        if (process_start_ticks(process->pid) != process->start_ticks)
            return;
        neighbour = pool_alloc(&daemon->pool, sizeof *neighbour);
        *neighbour = (struct neighbour){
            .daemon = daemon, .pid = process->pid, .start_ticks = process->start_ticks};
        list_init(&neighbour->ties);
        table_insert(&neighbours->table, &neighbour->node);
        if (daemon->conduits.descriptors < daemon->conduits.descriptors_max / 2)
            arm(neighbour);
    }
    tie->neighbour = neighbour;
    list_append(&neighbour->ties, &tie->in_list);
}

bool tie_insist(struct tie *tie)
{
    return tie->neighbour && !tie->neighbour->is_armed && arm(tie->neighbour);
}

void tie_leave(struct tie *tie)
{
    struct neighbour *neighbour = tie->neighbour;
    tie->neighbour = NULL;
    list_remove(&tie->in_list);
    if (!neighbour || !list_empty(&neighbour->ties))
        return;
    struct daemon *daemon = neighbour->daemon;
    if (neighbour->is_armed) {
        event_del(&neighbour->exit);
        close(event_get_fd(&neighbour->exit));
        daemon->conduits.descriptors--;
    }
    table_remove(&daemon->clients.neighbours.table, &neighbour->node);
    pool_free(&daemon->pool, neighbour, sizeof *neighbour);
}
