/*
 * `unknot gateway`: one thread, and one connection of the library with a session for each
 * transaction. A request passes through these, and its answer comes back the same way:
 *
 *     server -> caller -> http -> order -> desk -> registry, libunknot
 */
#ifndef CLI_GATEWAY_SERVER_H
#define CLI_GATEWAY_SERVER_H

#include "command.h"
#include "gateway/https.h"
#include "protocol/address.h"

#include <unknot.h>

struct server_config {
    const struct call *call;
    struct address address;
    struct https_files https; /* all NULL for plain HTTP */
    size_t connections_max, transactions_max;
    unknot_connection *connection; /* opened with `keep` */
};

/*
 * Returns only if it cannot start, with the status to exit with. On TERM or INT it ends the process
 * without closing its sessions: that would free locks which callers still count on.
 */
int server_run(const struct server_config *config);

#endif
