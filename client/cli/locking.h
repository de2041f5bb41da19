/* What `run` and `shell` share: flock(1)'s flags, and the options of a session. */
#ifndef CLI_LOCKING_H
#define CLI_LOCKING_H

#include "command.h"

#include <unknot.h>

/* clang-format off */
#define LOCKING_FLAGS \
    {.name = "shared", .letter = 's', .help = "Lock in shared mode"}, \
    {.name = "exclusive", .letter = 'x', .also = "-e", \
     .help = "Lock in exclusive mode (the default)"}, \
    {.name = "nonblock", .letter = 'n', .also = "--nb, --nonblocking", \
     .help = "Fail rather than wait"}, \
    {.name = "wait", .letter = 'w', .also = "--timeout", .kind = FLAG_DURATION, .value = "SECS", \
     .help = "Fail after waiting this long"}

#define NAME_FLAG \
    {.name = "name", .kind = FLAG_TEXT, .value = "NAME", \
     .help = "The client's name in reports (default $UNKNOT_NAME)"}
/* clang-format on */

/* The last of -s and -x wins. */
unknot_mode locking_mode(const struct call *call);
int64_t locking_timeout_ms(const struct call *call);

/* Named by --name, else $UNKNOT_NAME, else `fallback_name`. NULL once it has said why not. */
unknot_options *locking_options(const struct call *call, const char *fallback_name);

/* Says why connecting failed, and returns the status to exit with. */
int locking_fail_connect(const struct call *call, unknot_status status, const char *why);

#endif
