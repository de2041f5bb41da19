libunknot(3)

# NAME

libunknot - locks shared between processes and hosts, with deadlocks broken

# SYNOPSIS

```
#include <unknot.h>

unknot_status unknot_connect(const char *servers,
        const unknot_options *options, unknot_session **session);
unknot_status unknot_begin(unknot_session *session);
unknot_status unknot_lock(unknot_session *session, const char *key,
        unknot_mode mode, int64_t timeout_ms, uint64_t *token);
unknot_status unknot_unlock(unknot_session *session, const char *key);
unknot_status unknot_commit(unknot_session *session);
unknot_status unknot_rollback(unknot_session *session);
unknot_status unknot_check(unknot_session *session);
const char *unknot_error(const unknot_session *session);
void unknot_close(unknot_session *session);
```

Compile and link with *pkg-config --cflags --libs unknot*.

# DESCRIPTION

*unknot_connect* opens a session. _servers_ is a comma-separated list of
addresses; NULL means $UNKNOT_SERVERS, else 127.0.0.1:7466. NULL _options_ means
the defaults. On failure too it gives a handle, for *unknot_error* and
*unknot_close*.

A session runs one transaction at a time, which starts at *unknot_begin* or at
its first request. *unknot_commit* and *unknot_rollback* end it, and release all
its locks; *unknot_unlock* releases one early.

*unknot_lock* takes a key of 1 to 1,024 bytes as UNKNOT_EXCLUSIVE,
UNKNOT_SHARED or one of three intention modes: UNKNOT_INTENT_SHARED,
UNKNOT_INTENT_EXCLUSIVE and UNKNOT_SHARED_INTENT_EXCLUSIVE. A timeout of 0 tries
once, and UNKNOT_FOREVER waits. _token_,
unless NULL, gets the fencing token: it is greater than that of every earlier
grant of the key that it conflicts with.

*unknot_check* says, without blocking, whether the locks are still valid.

One thread at a time may use a session. The library renews leases and reconnects
in a thread of its own. It never prints, exits or raises SIGPIPE. A forked child
cannot use or disturb its parent's sessions.

_unknot.h_ documents every call, including these:

*unknot_options_new*, *unknot_options_free*, *unknot_options_set_\**
	A client name, TLS, a connect timeout, locks that outlast the process,
	routing, and callbacks for a loss and for a wanted key. With routing, which
	is the default given several addresses, each transaction begins at the site
	that owns its first key.

*unknot_commit_nowait*
	A commit that returns once the release is sent.

*unknot_begin_priority*, *unknot_lock_many*, *unknot_declare*
	Priorities, k of n keys in one request, and declarations.

*unknot_lock_with*, *unknot_declare_with*, *unknot_slot*
	Trees of paths (UNKNOT_TREE), semaphores (UNKNOT_SEMAPHORE), and notes for
	others to read. Start their terms from UNKNOT_TERMS_INIT, whose kind is
	UNKNOT_PLAIN.

*unknot_lock_start*, *unknot_lock_start_with*, *unknot_follow_start*, *unknot_lock_finish*
	A wait in two halves, for a thread that must notice signals.

*unknot_downgrade*, *unknot_await_wanted*
	Lower a held key's mode; wait until somebody else wants it.

*unknot_who*, *unknot_follow*, *unknot_holder_count*, *unknot_holder_at*, *unknot_holders_version*
	Read a key's holders, or wait for them to change.

*unknot_mode_name*, *unknot_mode_parse*, *unknot_status_name*, *unknot_version*
	The short names of modes and statuses, and the library's release.

*unknot_cancel*, *unknot_lease_ms*, *unknot_lease_left_ms*
	End a wait; read the lease's length, or what is left of it. Any thread may
	call these.

*unknot_cycle_length*, *unknot_cycle_at*
	A deadlock's cycle as data.

*unknot_connection_open*, *unknot_connection_start*, *unknot_connection_error*, *unknot_connection_close*
	A connection for many sessions.

*unknot_session_open*, *unknot_session_open_as*, *unknot_submit_\**
	Sessions on such a connection, and requests that end in a callback.

*unknot_connection_fd*, *unknot_connection_process*, *unknot_connection_wait*, *unknot_connection_flush*
	A descriptor to poll, and the calls that send requests and run callbacks.

# RETURN VALUE

After anything but UNKNOT_OK nothing new is held, and *unknot_error* says why.

UNKNOT_BUSY, UNKNOT_TIMEOUT, UNKNOT_CANCELLED
	The request ended without a grant. The transaction goes on.

UNKNOT_DEADLOCK
	This transaction is the victim. It keeps its locks: undo its work, roll
	back, and try again. The retry keeps its rank, so it cannot starve.

UNKNOT_LOST
	The locks can no longer be relied on. Roll back.

UNKNOT_UNAVAILABLE, UNKNOT_DENIED, UNKNOT_LIMIT, UNKNOT_INVALID
	No site answered; a certificate or role is missing; a limit was reached; an
	argument was bad. Later releases may add more.

# ENVIRONMENT

*UNKNOT_SERVERS*, *UNKNOT_TLS* and *UNKNOT_NAME*, as in *unknot*(1).

# EXAMPLE

```
unknot_status status;
do {
    status = unknot_lock(session, from, UNKNOT_EXCLUSIVE,
                         UNKNOT_FOREVER, NULL);
    if (status == UNKNOT_OK)
        status = unknot_lock(session, to, UNKNOT_EXCLUSIVE,
                             UNKNOT_FOREVER, NULL);
    if (status == UNKNOT_OK) {
        move_money(from, to);
        status = unknot_commit(session);
    } else {
        unknot_rollback(session);
    }
} while (status == UNKNOT_DEADLOCK);
```

# SEE ALSO

*unknot*(1), *unknotd*(8), *unknot.conf*(5)
