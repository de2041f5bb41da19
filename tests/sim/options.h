/* The command lines of the programs that run simulations. */
#ifndef TESTS_SIM_OPTIONS_H
#define TESTS_SIM_OPTIONS_H

#include "base/error.h"

#include <ctype.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdlib.h>

static inline bool parse_number(const char *text, uint64_t least, uint64_t most, uint64_t *number,
                                struct error *error)
{
    char *end;
    *number = strtoull(text, &end, 10);
    return (isdigit((unsigned char)text[0]) && !*end && *number >= least && *number <= most) ||
           error_set(error, "%s is not a number from %" PRIu64 " to %" PRIu64, text, least, most);
}

static inline bool parse_options(int argc, char **argv, const struct option *options,
                                 bool (*take)(void *context, int option, struct error *error),
                                 void *context, struct error *error)
{
    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        if (option == '?')
            return error_set(error, "bad option");
        if (!take(context, option, error))
            return false;
    }
    return optind == argc || error_set(error, "%s is no option", argv[optind]);
}

#endif
