/* Reaching the first site that answers, among several addresses and all of their endpoints. */
#ifndef INSPECT_RACE_H
#define INSPECT_RACE_H

#include "net/stream.h"
#include "protocol/address.h"

/* A connection that has been welcomed. */
struct winner {
    struct stream stream;
    char address[ADDRESS_SIZE];
    int64_t lease_us;
};

int64_t race_now_us(void);

/*
 * Starts each endpoint 200 ms after the last, or as soon as one fails, and gives each `timeout_us`.
 * A site that points to others adds them to the race. `tls` may be NULL. The error names the
 * address whose failure says most.
 */
enum status race_run(struct address_list servers, struct tls *tls, int64_t timeout_us,
                     struct winner *winner, struct error *error);

#endif
