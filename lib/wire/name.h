/* Names of clusters, sites and certificates. They are safe in a log line and in a file name. */
#ifndef WIRE_NAME_H
#define WIRE_NAME_H

#include "base/excerpt.h"
#include "protocol/view.h"

/* A letter or a digit, then those or . - _ up to 63 in all. The error quotes the name. */
bool name_check(struct bytes name, struct error *error);

#endif
