/* Stands in for libunknot under the gateway. Each request ends when and how the fuzzer says. */
#ifndef FUZZ_LIBRARY_H
#define FUZZ_LIBRARY_H

#include "base/list.h"
#include "input.h"

#include <jansson.h>
#include <unknot.h>

struct unknot_session {
    struct list in_list;
    struct list calls;
    json_t *held; /* each key's mode */
    bool is_lost;
    int64_t promised_us; /* set by the fuzzer: until then, nothing may close the session */
};

void library_reset(struct input *input);

/* Ends the oldest request of some session, if any has one. Returns whether it did. */
bool library_answer_one(void);

#endif
