unknot(1)

# NAME

unknot - take locks, and run and inspect a cluster that breaks deadlocks

# SYNOPSIS

*unknot* _COMMAND_ [_OPTION_]... [_OPERAND_]...

# DESCRIPTION

Unknot grants locks on named keys to processes on many hosts: shared or
exclusive, on trees of paths, or on the slots of a semaphore. When transactions
wait for each other in a cycle, one of them is refused and told the cycle. Every
grant carries a fencing token, and rests on a lease.

Every command takes *--help*, and *--servers* with a comma-separated list of
_host_:_port_, [_v6_]:_port_ or unix:_PATH_. Any one site answers for the whole
cluster. Commands that report take *--json*.

In all output, a control character or a byte that is not UTF-8 is shown as
\\xNN.

# EXAMPLES

Start three sites on this host, and run a job unless it is running already:

```
export $(unknot cluster up)
unknot run -n backup -- ./backup.sh
```

See who is in the way, and end that transaction:

```
unknot locks --waiting
unknot kill 5f0c29d1a47be803-12
```

# COMMANDS

@COMMANDS@

# ENVIRONMENT

*UNKNOT_SERVERS*
	The default for *--servers*. Without it, 127.0.0.1:7466.

*UNKNOT_TLS*
	A folder of certificates made by *unknot certs*. Turns TLS on.

*UNKNOT_NAME*
	The name under which operators see this client.

*UNKNOT_TOKEN*, *UNKNOT_TOKENS*, *UNKNOT_SLOT*
	Set by *unknot run* for its command: the first key's fencing token, every
	key's, and with *--limit* the slot.

# EXIT STATUS

0 is success, 64 bad usage and 69 an unreachable cluster. *status*, *locks*,
*deadlocks*, *kill* and *where* exit with 77 if they are refused for want of a
certificate. *unknot run* exits with its command's status, or as its entry above
says.

# SEE ALSO

*unknotd*(8), *unknot.conf*(5), *libunknot*(3), *flock*(1)
