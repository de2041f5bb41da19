#include "gateway/answer.h"

#include "holders.h"
#include "inspect/json.h"

struct answer answer_of_refusal(const struct refusal *refusal)
{
    return (struct answer){refusal->code, json_pack("{s:s, s:o}", "status", "error", "message",
                                                    json_of_sentence(refusal->why.text))};
}

/* Only a success is 200, so that `curl --fail` and its like cannot take `busy` for a grant. */
static enum http_code code_of(unknot_status status)
{
    switch (status) {
    case UNKNOT_OK:
        return HTTP_OK;
    case UNKNOT_BUSY:
    case UNKNOT_TIMEOUT:
    case UNKNOT_DEADLOCK:
    case UNKNOT_CANCELLED:
        return HTTP_CONFLICT;
    case UNKNOT_LOST:
        return HTTP_GONE;
    case UNKNOT_INVALID:
        return HTTP_BAD_REQUEST;
    case UNKNOT_DENIED:
        return HTTP_FORBIDDEN;
    case UNKNOT_LIMIT:
        return HTTP_TOO_MANY;
    default:
        return HTTP_UNAVAILABLE;
    }
}

struct answer answer_of_status(unknot_status status, const char *message)
{
    enum http_code code = code_of(status);
    bool is_error = code != HTTP_OK && code != HTTP_CONFLICT && code != HTTP_GONE;
    json_t *body = json_pack("{s:s}", "status", is_error ? "error" : unknot_status_name(status));
    if (status != UNKNOT_OK)
        json_object_set_new(body, "message", json_of_sentence(message));
    return (struct answer){code, body};
}

static json_t *json_of_cycle(const unknot_session *session)
{
    json_t *members = json_array();
    const unknot_cycle_step *step;
    for (size_t i = 0; (step = unknot_cycle_at(session, i)); i++)
        json_array_append_new(members, json_pack("{s:o, s:o, s:I, s:s, s:o}", "client",
                                                 json_of_sentence(step->client), "host",
                                                 json_of_sentence(step->host), "pid",
                                                 (json_int_t)step->pid, "txn", step->transaction,
                                                 "key", json_of_sentence(step->key)));
    return members;
}

static void add_grant(json_t *body, const struct order *order, const uint64_t *tokens,
                      uint32_t slot)
{
    json_t *by_key = json_object();
    for (size_t i = 0; i < order->key_count; i++) {
        if (tokens[i])
            json_object_set_new(by_key, order->keys[i], json_integer((json_int_t)tokens[i]));
    }
    json_object_set_new(body, "status", json_string("granted"));
    json_object_set_new(body, "tokens", by_key);
    if (slot)
        json_object_set_new(body, "slot", json_integer(slot));
}

struct answer answer_of_outcome(const struct order *order, const unknot_session *session,
                                unknot_status status, const uint64_t *tokens)
{
    struct answer answer = answer_of_status(status, unknot_error(session));
    if (status == UNKNOT_DEADLOCK) {
        json_object_set_new(answer.body, "cycle", json_of_cycle(session));
    } else if (status == UNKNOT_OK && order->verb == VERB_LOCK) {
        add_grant(answer.body, order, tokens, unknot_slot(session));
    } else if (status == UNKNOT_OK && order->verb == VERB_HOLDERS) {
        json_object_update_new(answer.body, holders_json(session));
        json_object_set_new(answer.body, "version",
                            json_integer((json_int_t)unknot_holders_version(session)));
    }
    return answer;
}
