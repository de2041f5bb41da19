/* What a home does with each request of a client. */
#ifndef HOME_REQUEST_H
#define HOME_REQUEST_H

#include "home/home.h"

/* Any request that decodes is safe to pass. Returns false if it breaks the protocol. */
bool request_handle(struct home *home, struct caller *caller, const struct request *request);

#endif
