/* The gateway's answers, as JSON. */
#ifndef CLI_GATEWAY_ANSWER_H
#define CLI_GATEWAY_ANSWER_H

#include "gateway/order.h"

struct answer {
    enum http_code code;
    json_t *body; /* whoever is given the answer releases it */
};

struct answer answer_of_refusal(const struct refusal *refusal);

/* `message` says why, unless the status is UNKNOT_OK. */
struct answer answer_of_status(unknot_status status, const char *message);

/* The library's answer to `order`, with all that the session says of it. */
struct answer answer_of_outcome(const struct order *order, const unknot_session *session,
                                unknot_status status, const uint64_t *tokens);

#endif
