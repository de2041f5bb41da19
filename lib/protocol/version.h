/* The versions of the protocol that this build speaks. */
#ifndef PROTOCOL_VERSION_H
#define PROTOCOL_VERSION_H

#include <stdint.h>

enum {
    PROTOCOL_OLDEST = 1,
    PROTOCOL_NEWEST = 2
};

/* Two ends use the highest version that both speak. */
static inline uint32_t version_agreed(uint32_t their_newest)
{
    return their_newest < PROTOCOL_NEWEST ? their_newest : PROTOCOL_NEWEST;
}

#endif
