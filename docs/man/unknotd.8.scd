unknotd(8)

# NAME

unknotd - one site of an Unknot cluster

# SYNOPSIS

*unknotd* [*--config* _FILE_ [*--site* _NAME_]] [*--check*]

# DESCRIPTION

*unknotd* owns a share of the cluster's keys, serves clients, and works with the
other sites to break deadlocks. It stays in the foreground and logs on stderr,
with one line for each deadlock. Sites may start in any order. With no options
it is a cluster of one site on 127.0.0.1:7466.

Locks live in memory. If a site is back within half a lease, holders reclaim
their locks and waiters go on waiting. Restart sites one at a time, and let
/ready answer 200 in between.

# OPTIONS

*--config* _FILE_
	The cluster file, the same at every site. See *unknot.conf*(5).

*--site* _NAME_
	Which of its sites to run. Not needed if it has only one.

*--check*
	Only validate the file, and with *--site* that site's certificates. Its own
	must be valid now, under its own ca.crt, for both server and client use.

*--help*, *--version*
	Show the options, or the release.

# SIGNALS

SIGTERM and SIGINT stop it cleanly: it first sends its clients to the other
sites and, with a coordinator, its keys too.

SIGHUP, which *systemctl reload unknot* sends, makes it read the cluster file and
its certificates again. It takes the new limits and certificates, and logs any
other change as waiting for a restart. If a file is bad it logs why, and changes
nothing.

# HTTP

A site with an *http* address serves a page for the whole cluster at /, its own
figures for Prometheus at /metrics, and /health, which answers 200 only while it
can grant. /ready is stricter, for rollouts: it also needs a link to every other
site, valid certificates, and an etcd that can be written.

# FILES

_/etc/unknot/cluster.conf_
	The cluster file of the packaged service, *unknot.service*.

_/etc/default/unknot_
	More options for that service, such as *--site*.

_/var/lib/unknot_
	Its state, which keeps tokens rising and leases honoured across restarts.
	Do not delete it, and do not restore an older copy.

# ENVIRONMENT

*NOTIFY_SOCKET*
	Told when the daemon is listening, and when it stops. See *sd_notify*(3).

*STATE_DIRECTORY*, *XDG_STATE_HOME*, *HOME*
	With no cluster file, the first that is set gives the place of the state.

# EXIT STATUS

[[ 0
:[ Stopped cleanly, or the file is valid
|  64
:  Bad usage
|  65
:  The state file is damaged, from a newer release, or another site's
|  69
:  Cannot listen
|  71
:  A system error
|  73
:  Cannot reach the state file
|  75
:  Another unknotd has the state file
|  78
:  Bad cluster file or certificates

# SEE ALSO

*unknot*(1), *unknot.conf*(5), *libunknot*(3)
