/* What lies behind unknot_session. */
#ifndef CLIENT_SESSION_H
#define CLIENT_SESSION_H

#include "connection.h"

struct unknot_session {
    /* Only for the thread that uses the session. */
    unknot_connection *connection;
    bool owns_connection;
    unknot_status failure; /* of unknot_connect: every call repeats it, and the outcome stays */
    struct outcome outcome;
    struct call *started; /* by unknot_lock_start */
    bool closing;

    /* Under the connection's mutex. */
    struct client_session *core; /* NULL if it never opened, and once it is closing */
    struct list in_list;
    struct list calls; /* whose outcome the application has not had yet, oldest first */
    pthread_cond_t answered;
    bool sleeping;
    bool cancel_next;
    struct list untold_link;
    size_t losses_untold;
    char *loss_reason;
    struct list wanted_untold;

    char name[]; /* empty if it has the connection's */
};

/* Every call starts with this. Unless the session can be used, it sets the error. */
unknot_status session_admit(unknot_session *session);

/* Sets the session's error, and returns `status`. */
unknot_status session_refuse(unknot_session *session, unknot_status status, const char *why);

/* The transport to its home, or NULL. Needs the mutex. */
static inline struct transport *session_transport(const unknot_session *session)
{
    return session->connection->lines[client_session_line(session->core)];
}

/* Adds a session to the connection, whose name it has if `name` is NULL. NULL without memory. */
unknot_session *session_create(unknot_connection *connection, const char *name);

#endif
