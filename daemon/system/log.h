/* The log: one line on stderr for each event, after the time and the site's name. */
#ifndef SYSTEM_LOG_H
#define SYSTEM_LOG_H

#include "base/common.h"

/* `site` must last as long as lines are logged. */
void log_open(const char *site);
/* Waits a little for the last lines to be written. */
void log_close(void);

/* Never waits for a reader or a disk that has stalled: it drops the line, and says so later. */
void log_line(const char *format, ...) PRINTF_LIKE(1, 2);

/* Keeps a cause that repeats from filling the log. A zeroed one has said nothing. */
struct complaints {
    uint64_t hashes[16];
    int64_t said_us[16];
};

/* Logs the line, unless it was logged in the last minute or too many others were. */
void log_complaint(struct complaints *complaints, const char *format, ...) PRINTF_LIKE(2, 3);

#endif
