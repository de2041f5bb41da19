/* This run as the inner one of a nest. All but inner_open do nothing unless it is one. */
#ifndef CLI_RUN_INNER_H
#define CLI_RUN_INNER_H

#include "base/text.h"
#include "run/nest.h"

struct inner {
    int socket;       /* to the outer run; -1 if there is none, or it has gone */
    int32_t priority; /* of this run's transaction */
    char tie[UNKNOT_KEY_MAX + 1];
    char told;    /* the last notice to the outer run */
    char verdict; /* the answer to NOTICE_VICTIM, or 0 */
    bool is_unseen;
};

/* A run with a time limit ranks lower still: it is the one that would have given up in the end. */
void inner_open(struct inner *inner, pid_t wrapper, bool has_time_limit);
void inner_close(struct inner *inner);

static inline bool inner_is_nested(const struct inner *inner)
{
    return inner->socket >= 0;
}

/* Makes up a new tie. It has the same owner as `key`, so the run rests on no further site. */
void inner_name_tie(struct inner *inner, const char *key);

void inner_tell(struct inner *inner, enum notice_kind kind);

/* Takes in what the outer run has sent. */
void inner_listen(struct inner *inner);

/* Whether the cycle that made `session` a victim goes through the outer run. */
bool inner_is_on_cycle(const struct inner *inner, const unknot_session *session);

/* That cycle in words, with each tie shown as the wait that it stands for. */
void inner_describe_cycle(const unknot_session *session, struct text *text);

#endif
