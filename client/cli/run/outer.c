#include "run/outer.h"

#include "clock.h"
#include "run/stall.h"

#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

/*
 * A look reads all of /proc. So most inner runs should have their keys before the first one, and
 * looks grow rarer for as long as no inner run has news.
 */
#define LOOK_PAUSE_MIN_US (20 * MILLISECOND_US)
#define LOOK_PAUSE_MAX_US (500 * MILLISECOND_US)

/* Within the usual limit of 1,024 descriptors: stopping the job takes some too. */
#define INNER_RUNS_MAX 900

struct inner_run {
    struct list in_list;
    int socket;
    pid_t wrapper;
    char state; /* its last notice */
    char tie[UNKNOT_KEY_MAX + 1];
    bool is_on_cycle; /* through this run, since the last inner run came */
    int64_t seen_us;  /* when detection last knew all about its wait; NEVER once it is warned */
};

static bool watch(const struct outer *outer, int socket, struct inner_run *run)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = run};
    return epoll_ctl(outer->fd, EPOLL_CTL_ADD, socket, &event) == 0;
}

void outer_open(struct outer *outer, unknot_session *session, struct family *family,
                int32_t priority)
{
    *outer = (struct outer){.fd = epoll_create1(EPOLL_CLOEXEC),
                            .listener = nest_listen(),
                            .session = session,
                            .family = family,
                            .priority = priority};
    list_init(&outer->runs);
    if (!watch(outer, outer->listener, NULL))
        outer_close(outer);
}

static bool is_descendant(pid_t pid)
{
    while (pid > 0 && pid != getpid())
        pid = process_parent(pid);
    return pid > 0;
}

static void admit(struct outer *outer)
{
    int socket = accept4(outer->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (socket < 0)
        return;
    pid_t wrapper = process_parent(nest_peer(socket));
    bool is_welcome = outer->run_count < INNER_RUNS_MAX && is_descendant(wrapper);
    struct inner_run *run = is_welcome ? malloc(sizeof *run) : NULL;
    if (!run || !watch(outer, socket, run)) {
        free(run);
        close(socket);
        return;
    }
    LIST_EACH(struct inner_run, older, &outer->runs, in_list)
        older->is_on_cycle = false;
    *run = (struct inner_run){.socket = socket, .wrapper = wrapper, .state = NOTICE_WORKING};
    list_append(&outer->runs, &run->in_list);
    outer->run_count++;
    nest_send(socket, &(struct notice){.kind = NOTICE_WELCOME, .priority = outer->priority});
}

static void dismiss(struct outer *outer, struct inner_run *run)
{
    close(run->socket);
    list_remove(&run->in_list);
    outer->run_count--;
    free(run);
}

static void hear(struct outer *outer, struct inner_run *run)
{
    struct notice notice;
    bool has_gone = !nest_receive(run->socket, &notice);
    if (has_gone || notice.kind == NOTICE_WORKING) {
        outer->chosen = NULL;
        outer->is_stalled = false;
    } else if (notice.kind == NOTICE_VICTIM) {
        outer->look_us = 0;
    }
    if (has_gone) {
        dismiss(outer, run);
    } else if (notice.kind) {
        run->state = notice.kind;
        memcpy(run->tie, notice.tie, sizeof run->tie);
        run->is_on_cycle =
            notice.kind == NOTICE_VICTIM || (notice.kind == NOTICE_WAITING && run->is_on_cycle);
        run->seen_us = later(run->seen_us, steady_now_us());
    }
}

static bool is_waiting(const struct inner_run *run)
{
    return run->state == NOTICE_WAITING || run->state == NOTICE_VICTIM;
}

/* Chooses the first that is not yet known to be on a cycle, or else the very first. */
static bool note_waiting_run(void *context, pid_t pid)
{
    struct outer *outer = context;
    LIST_EACH(struct inner_run, run, &outer->runs, in_list) {
        if (run->wrapper != pid || !is_waiting(run))
            continue;
        if (!outer->chosen || (outer->chosen->is_on_cycle && !run->is_on_cycle))
            outer->chosen = run;
        return true;
    }
    return false;
}

/* Only one gives up at a time, since its end may let the job finish. */
static void judge_victim(struct outer *outer, struct inner_run *run)
{
    bool has_way_out = !outer->chosen || !outer->chosen->is_on_cycle;
    nest_send(run->socket,
              &(struct notice){.kind = has_way_out ? NOTICE_ASK_AGAIN : NOTICE_GIVE_UP});
    run->state = has_way_out ? NOTICE_WAITING : NOTICE_WORKING;
    run->tie[0] = '\0';
    if (!has_way_out)
        outer->chosen = NULL;
}

void outer_pass_warning_on(const struct outer *outer)
{
    if (outer->chosen)
        nest_send(outer->chosen->socket, &(struct notice){.kind = NOTICE_UNSEEN});
}

static void warn_if_unseen(const struct outer *outer, struct inner_run *run, int64_t now_us)
{
    if (run == outer->chosen && run->tie[0]) {
        run->seen_us = later(run->seen_us, now_us);
    } else if (now_us - run->seen_us > unknot_lease_ms(outer->session) * MILLISECOND_US) {
        nest_send(run->socket, &(struct notice){.kind = NOTICE_UNSEEN});
        run->seen_us = NEVER;
    }
}

static void look(struct outer *outer, pid_t command, int64_t now_us)
{
    bool any_waits = false;
    LIST_EACH(struct inner_run, run, &outer->runs, in_list)
        any_waits |= is_waiting(run);
    outer->chosen = NULL;
    if (!any_waits || !command || !stall_check(outer->family, command, note_waiting_run, outer))
        outer->chosen = NULL;
    outer->is_stalled = outer->chosen != NULL;

    LIST_EACH(struct inner_run, run, &outer->runs, in_list) {
        if (run->state == NOTICE_VICTIM)
            judge_victim(outer, run);
        else if (is_waiting(run))
            warn_if_unseen(outer, run, now_us);
    }
    outer->look_us = any_waits ? steady_now_us() + outer->pause_us : NEVER;
    outer->pause_us = earlier(2 * outer->pause_us, LOOK_PAUSE_MAX_US);
}

/* A tie that is granted has been let go, or was in another cluster. `prevention` refuses them all.
 */
static void on_answer(void *context, unknot_session *session, unknot_status status,
                      const uint64_t *tokens)
{
    struct outer *outer = context;
    (void)tokens;
    if (status == UNKNOT_OK)
        unknot_submit_unlock(session, outer->asked, NULL, NULL);
    LIST_EACH(struct inner_run, run, &outer->runs, in_list) {
        if (status != UNKNOT_CANCELLED && strcmp(run->tie, outer->asked) == 0)
            run->tie[0] = '\0';
    }
    outer->asked[0] = '\0';
    outer->is_cancelled = false;
}

static void wait_for_tie(struct outer *outer, const char *tie)
{
    if (outer->is_cancelled || strcmp(outer->asked, tie) == 0)
        return;
    if (outer->asked[0]) {
        outer->is_cancelled = true;
        unknot_cancel(outer->session);
    } else if (unknot_submit_lock(outer->session, tie, UNKNOT_EXCLUSIVE, UNKNOT_FOREVER, on_answer,
                                  outer) == UNKNOT_OK) {
        memcpy(outer->asked, tie, strlen(tie) + 1);
    }
}

int64_t outer_serve(struct outer *outer, pid_t command)
{
    if (outer->fd < 0)
        return NEVER;
    struct epoll_event events[64];
    int count = epoll_wait(outer->fd, events, COUNT_OF(events), 0);
    for (int i = 0; i < count; i++) {
        if (events[i].data.ptr)
            hear(outer, events[i].data.ptr);
        else
            admit(outer);
    }
    int64_t now_us = steady_now_us();
    if (count > 0) {
        outer->pause_us = LOOK_PAUSE_MIN_US;
        outer->look_us = earlier(outer->look_us, now_us + LOOK_PAUSE_MIN_US);
    }
    if (now_us >= outer->look_us)
        look(outer, command, now_us);
    wait_for_tie(outer, outer->chosen ? outer->chosen->tie : "");
    return outer->look_us == NEVER ? NEVER : outer->look_us - now_us;
}

void outer_close(struct outer *outer)
{
    wait_for_tie(outer, "");
    LIST_EACH_SAFE(struct inner_run, run, &outer->runs, in_list)
        dismiss(outer, run);
    if (outer->listener >= 0)
        close(outer->listener);
    if (outer->fd >= 0)
        close(outer->fd);
    outer->fd = outer->listener = -1;
    outer->chosen = NULL;
}
