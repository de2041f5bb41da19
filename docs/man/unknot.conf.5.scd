unknot.conf(5)

# NAME

unknot.conf - the cluster file of Unknot

# SYNOPSIS

_/etc/unknot/cluster.conf_

# DESCRIPTION

Every site of a cluster reads the same file. Sites that disagree on the name,
the strategy, the lease or the placement refuse each other and say why. Check a
file with *unknotd --config* _FILE_ *--check*. A reload (SIGHUP) applies the
limits, *pacing* and the certificates; any other change needs a restart.

It has a *[cluster]* section, which may be left out, and a *[site* _NAME_*]*
section for each site. Settings are _key_ = _value_, and ; or # starts a
comment. A time has a unit, as in 500ms or 10s, and a size may have one, as in
16M. A relative path starts from the file's folder.

# [cluster]

*name* (unknot)
	Keeps clusters apart.

*strategy* (probe)
	How deadlocks are handled: probe, generalized, edge-chasing, path-pushing,
	central, local-global, continuous, periodic, prevention or none.

*lease* (10s)
	How long a frozen or cut-off client keeps its locks.

*detect_interval* (20ms)
	How often a strategy that works in rounds looks for cycles.

*walk* (marks)
	How the periodic strategy walks the graph: marks or counter.

*pacing* (on)
	When deadlocks multiply, each site lets fewer of its contending
	transactions in at once. *off* lets them all in.

*state_dir* (the file's folder)
	Where each site keeps its state file.

*diskless* (no)
	For hosts that may lose the state file, or bring back an old one. Every
	start then waits a lease before it grants.

*tls*
	A folder made by *unknot certs*. Every connection then uses mutual TLS.

*insecure* (no)
	Allows addresses other than loopback and Unix sockets without TLS.

*coordinator*
	etcd://_host_:_port_,... keeps the membership in etcd, so that a dead site's
	keys move to the others, and sites can join and leave.

*coordinator_prefix* (/unknot/_name_/)
	The prefix of this cluster's keys in etcd.

*coordinator_ca*, *coordinator_cert*, *coordinator_key*
	Files for TLS to etcd. The first turns it on.

## Limits

*max_frame* (2M)
	The largest message from a client.

*max_keys* (10000)
	Keys in one request.

*max_locks* (1000000)
	Locks of one transaction.

*max_sessions* (100000), *max_connections* (20000)
	At one site.

*max_memory* (2G)
	A strategy that detects deadlocks has an eighth of it set aside. When the
	rest is full, a site refuses new sessions and locks.

*max_output* (16M)
	Replies waiting for a client that does not read.

*handshake_timeout* (5s)
	How long a new connection has to say who it is.

# [site NAME]

*listen*
	Where clients and other sites connect: one or more of
	_host_:_port_, [_v6_]:_port_ and unix:_PATH_. Required.

*advertise* (the first *listen* address)
	The address that others dial.

*http*
	Where to serve the page, /metrics, /health and /ready.

*owns*
	Key prefixes that live here; may be repeated. The longest match wins. Other
	keys are placed by hash, and keys with the same {tag} hash alike.

# EXAMPLE

```
[cluster]
state_dir = /var/lib/unknot
tls = /etc/unknot/tls

[site paris]
listen = 192.0.2.1:7466
http = 127.0.0.1:7467
owns = eu/

[site ohio]
listen = 192.0.2.2:7466
```

# SEE ALSO

*unknotd*(8), *unknot*(1)
