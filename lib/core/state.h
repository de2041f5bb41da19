/* The inside of a site, for those who only read it: reports, metrics and the simulator's oracle. */
#ifndef CORE_STATE_H
#define CORE_STATE_H

#include "core/site.h"
#include "detection/detection.h"

struct site {
    struct runtime runtime;
    struct cluster cluster;
    struct home home;
    struct owner owner;
    struct detection detection;
};

#endif
