/* The holders in a session's last answer, for people and for programs. */
#ifndef CLI_HOLDERS_H
#define CLI_HOLDERS_H

#include <jansson.h>
#include <unknot.h>

/* {"holders": [...]}, as a new reference. Text that is not UTF-8 is escaped with \xNN. */
json_t *holders_json(const unknot_session *session);

/* The same on one line of stdout, in ASCII so that no note can steer a terminal. */
void holders_print_json(const unknot_session *session);

/* A table on stdout. There must be a holder. */
void holders_print_table(const unknot_session *session);

#endif
