/*
 * A way to stderr that never blocks, whatever stderr is: a terminal that nobody reads, a file on a
 * disk that has stalled, or a pipe that other processes fill too.
 */
#ifndef SYSTEM_OUTLET_H
#define SYSTEM_OUTLET_H

#include "base/bytes.h"

void outlet_open(void);

/* Returns how much it has taken, which is less than all only while stderr is behind. */
size_t outlet_write(struct bytes bytes);

/* Lines that it took and stderr then refused, since the last call. */
uint64_t outlet_take_lost_count(void);

/* Gives stderr up to a second to take what is left. */
void outlet_close(void);

#endif
