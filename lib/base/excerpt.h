/* The start of what someone else wrote, escaped and between quotes, for an error. */
#ifndef BASE_EXCERPT_H
#define BASE_EXCERPT_H

#include "base/bytes.h"

struct excerpt {
    char text[200];
};

struct excerpt excerpt_of(struct bytes bytes);

#endif
