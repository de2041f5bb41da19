/* What `run` and `shell` share: flock(1)'s flags, and the options of a session. */
#ifndef CLI_LOCKING_H
#define CLI_LOCKING_H

#include "command.h"

#include <unknot.h>

/* clang-format off */
#define MODE_FLAGS \
    {.name = "shared", .letter = 's', .help = "Lock in shared mode"}, \
    {.name = "exclusive", .letter = 'x', .also = "-e", \
     .help = "Lock in exclusive mode (the default)"}, \
    {.name = "mode", .letter = 'm', .kind = FLAG_TEXT, .value = "MODE", \
     .choice = locking_mode_choice, .help = "Lock in mode is, ix, s, six or x"}, \
    {.name = "tree", .help = "Take each key as a path, and lock all that is below it"}

#define LOCKING_FLAGS \
    MODE_FLAGS, \
    {.name = "limit", .kind = FLAG_NUMBER, .value = "N", .min = 1, .max = UNKNOT_SLOTS_MAX, \
     .help = "Take one of the key's N slots"}, \
    {.name = "note", .kind = FLAG_TEXT, .value = "TEXT", \
     .help = "Text that `unknot who` shows while the lock is held"}, \
    {.name = "nonblock", .letter = 'n', .also = "--nb, --nonblocking", \
     .help = "Fail rather than wait"}, \
    {.name = "wait", .letter = 'w', .also = "--timeout", .kind = FLAG_DURATION, .value = "SECS", \
     .help = "Fail after waiting this long"}

#define NAME_FLAG \
    {.name = "name", .kind = FLAG_TEXT, .value = "NAME", \
     .help = "The client's name in reports (default $UNKNOT_NAME)"}
/* clang-format on */

const char *locking_mode_choice(size_t index);

/*
 * Reads MODE_FLAGS, and the rest of LOCKING_FLAGS if the command has them. The last of -s, -x and
 * -m wins. It checks them and the keys, the first `key_count` operands, without a connection.
 */
bool locking_terms(const struct call *call, int key_count, unknot_terms *terms,
                   struct error *error);
int64_t locking_timeout_ms(const struct call *call);

/* Named by --name, else $UNKNOT_NAME, else `fallback_name`. NULL once it has said why not. */
unknot_options *locking_options(const struct call *call, const char *fallback_name);

/* Says why connecting failed, and returns the status to exit with. */
int locking_fail_connect(const struct call *call, unknot_status status, const char *why);

#endif
