/* What the daemon asks of the machine that it runs on. */
#ifndef SYSTEM_HOST_H
#define SYSTEM_HOST_H

#include "core/site.h"

struct instant host_now(void);

/* Unguessable. */
uint64_t host_random(void);

/* Tells the service manager, if there is one, something like "READY=1". */
void host_notify(const char *message);

#endif
