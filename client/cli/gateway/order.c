#include "gateway/order.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#define TRANSACTIONS "/v1/transactions"
#define NAME_SIZE_MAX 63
/* Above this, a JSON number is not exact in every language. */
#define NUMBER_MAX (INT64_C(1) << 53)

static const struct route {
    const char *path; /* after the id, for those that have one */
    const char *fields[10];
} routes[VERB_COUNT] = {
    [VERB_BEGIN] = {TRANSACTIONS, {"name", "priority", "retry_of"}},
    [VERB_HOLDERS] = {"/v1/holders", {"key", "keys", "after", "timeout_ms"}},
    [VERB_LOCK] = {"/lock", {"key", "keys", "mode", "tree", "timeout_ms", "need", "limit", "note"}},
    [VERB_RENEW] = {"/renew", {0}},
    [VERB_UNLOCK] = {"/unlock", {"key", "keys"}},
    [VERB_DOWNGRADE] = {"/downgrade", {"key", "keys", "mode"}},
    [VERB_DECLARE] = {"/declare", {"key", "keys", "mode", "tree"}},
    [VERB_WANTED] = {"/wanted", {"key", "keys", "timeout_ms"}},
    [VERB_COMMIT] = {"/commit", {0}},
    [VERB_ROLLBACK] = {"/rollback", {0}},
};

/* A page can have its own name lead to this host (DNS rebinding), but not an address or ours. */
static bool is_our_host(const char *header, const char *ours)
{
    bool is_v6 = header[0] == '[';
    char host[sizeof(struct http_request){0}.host];
    snprintf(host, sizeof host, "%.*s", (int)strcspn(header + is_v6, is_v6 ? "]" : ":"),
             header + is_v6);
    return strcasecmp(host, "localhost") == 0 || strcasecmp(host, ours) == 0 ||
           inet_pton(is_v6 ? AF_INET6 : AF_INET, host, &(struct in6_addr){0}) == 1;
}

static bool check_sender(const struct http_request *request, const char *host,
                         struct refusal *refusal)
{
    if (request->is_from_page)
        return refuse(refusal, HTTP_FORBIDDEN,
                      "web pages may not use the gateway, and this request has a browser's Origin "
                      "or Sec-Fetch-Site header");
    return !host || !request->host[0] || is_our_host(request->host, host) ||
           refuse_word(refusal, HTTP_MISDIRECTED, bytes_of(request->host),
                       "is not this gateway's Host: use its address, or localhost");
}

static bool find_route(struct order *order, const char *target, struct refusal *refusal)
{
    const char *path = target;
    enum verb first = VERB_BEGIN, end = VERB_LOCK;
    if (bytes_start_with(bytes_of(target), bytes_of(TRANSACTIONS "/"))) {
        order->id.data = target + strlen(TRANSACTIONS "/");
        order->id.size = strcspn(order->id.data, "/");
        path = order->id.data + order->id.size;
        first = VERB_LOCK;
        end = VERB_COUNT;
    }
    for (order->verb = first; order->verb < end; order->verb++) {
        if (strcmp(path, routes[order->verb].path) == 0)
            return true;
    }
    return refuse_word(refusal, HTTP_NOT_FOUND, bytes_of(target), "is an unknown route");
}

/* A page can send a form or plain text anywhere without asking first, but not JSON. */
static bool read_body(struct order *order, const struct http_request *request,
                      struct refusal *refusal)
{
    const struct text *body = &request->body;
    if (!request->is_json && (request->has_type || body->size > 0))
        return refuse(refusal, HTTP_BAD_TYPE, "the Content-Type must be application/json");
    if (body->size == 0)
        return true;
    json_error_t error;
    order->fields =
        json_loadb(body->data, body->size, JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &error);
    if (!order->fields && json_error_code(&error) == json_error_null_character)
        return refuse(refusal, HTTP_BAD_REQUEST, "a string in the JSON contains a NUL character");
    if (!order->fields)
        return refuse(refusal, HTTP_BAD_REQUEST, "the body is not valid JSON, at byte %d: %s",
                      error.position, error.text);
    return json_is_object(order->fields) ||
           refuse(refusal, HTTP_BAD_REQUEST, "the body must be a JSON object");
}

static bool takes_field(const struct order *order, const char *name)
{
    const char *const *field = routes[order->verb].fields;
    while (*field && strcmp(*field, name) != 0)
        field++;
    return *field != NULL;
}

static bool refuse_field(const struct order *order, const char *name, struct refusal *refusal)
{
    const char *const *fields = routes[order->verb].fields;
    struct text complaint = {0};
    text_printf(&complaint, "is an unknown field: this route takes %s", *fields ? "" : "none");
    for (size_t i = 0; fields[i]; i++)
        text_printf(&complaint, "%s%s", i ? ", " : "", fields[i]);
    refuse_word(refusal, HTTP_BAD_REQUEST, bytes_of(name), text_string(&complaint));
    text_free(&complaint);
    return false;
}

static bool check_fields(const struct order *order, struct refusal *refusal)
{
    for (void *at = json_object_iter(order->fields); at;
         at = json_object_iter_next(order->fields, at)) {
        if (!takes_field(order, json_object_iter_key(at)))
            return refuse_field(order, json_object_iter_key(at), refusal);
    }
    return true;
}

/* A null is the same as no field. The readers below then leave their result as it is. */
static json_t *field_of(const struct order *order, const char *name)
{
    json_t *value = json_object_get(order->fields, name);
    return json_is_null(value) ? NULL : value;
}

static bool read_text(const struct order *order, const char *name, const char **text,
                      struct refusal *refusal)
{
    const json_t *value = field_of(order, name);
    if (value && !(*text = json_string_value(value)))
        return refuse(refusal, HTTP_BAD_REQUEST, "\"%s\" must be a string", name);
    return true;
}

static bool read_number(const struct order *order, const char *name, int64_t min, int64_t max,
                        int64_t *number, struct refusal *refusal)
{
    const json_t *value = field_of(order, name);
    if (!value)
        return true;
    /* Some languages write every number with a fraction. */
    double real = json_number_value(value);
    if (!json_is_number(value) || real < (double)min || real > (double)max ||
        real != (double)(int64_t)real)
        return refuse(refusal, HTTP_BAD_REQUEST,
                      "\"%s\" must be a whole number from %" PRId64 " to %" PRId64, name, min, max);
    *number = (int64_t)real;
    return true;
}

static bool read_keys(struct order *order, struct refusal *refusal)
{
    const json_t *one = field_of(order, "key"), *many = field_of(order, "keys");
    if (!one == !many)
        return refuse(refusal, HTTP_BAD_REQUEST, "give either \"keys\", or one \"key\"");
    order->key_count = one ? 1 : json_array_size(many);
    if (order->key_count == 0)
        return refuse(refusal, HTTP_BAD_REQUEST, "\"keys\" must be an array of at least one key");
    bool takes_one =
        order->verb == VERB_HOLDERS || order->verb == VERB_DOWNGRADE || order->verb == VERB_WANTED;
    if (takes_one && order->key_count > 1)
        return refuse(refusal, HTTP_BAD_REQUEST, "this route takes one key at a time");
    if (!(order->keys = calloc(order->key_count, sizeof *order->keys)))
        return refuse(refusal, HTTP_UNAVAILABLE, "out of memory");
    for (size_t i = 0; i < order->key_count; i++) {
        if (!(order->keys[i] = json_string_value(one ? one : json_array_get(many, i))))
            return refuse(refusal, HTTP_BAD_REQUEST, "%s must be a string",
                          one ? "\"key\"" : "each of the \"keys\"");
    }
    return true;
}

/* Only their form. The library judges the keys, the paths and the note. */
static bool read_terms(struct order *order, struct refusal *refusal)
{
    unknot_terms *terms = &order->terms;
    const json_t *tree = field_of(order, "tree");
    const char *mode = order->verb == VERB_DOWNGRADE ? "s" : "x";
    int64_t need = UNKNOT_ALL;
    if (!read_text(order, "mode", &mode, refusal) ||
        !read_text(order, "note", &terms->note, refusal) ||
        !read_number(order, "need", 1, (int64_t)order->key_count, &need, refusal) ||
        !read_number(order, "limit", 1, UNKNOT_SLOTS_MAX, &terms->limit, refusal))
        return false;
    if (!unknot_mode_parse(mode, &terms->mode))
        return refuse_word(refusal, HTTP_BAD_REQUEST, bytes_of(mode),
                           "is an unknown mode: use is, ix, s, six or x");
    if (tree && !json_is_boolean(tree))
        return refuse(refusal, HTTP_BAD_REQUEST, "\"tree\" must be true or false");
    if (json_is_true(tree) && terms->limit)
        return refuse(refusal, HTTP_BAD_REQUEST, "\"limit\" and \"tree\" do not go together");
    terms->need = (size_t)need;
    terms->kind = terms->limit ? UNKNOT_SEMAPHORE : json_is_true(tree) ? UNKNOT_TREE : UNKNOT_PLAIN;
    return true;
}

static bool read_beginning(struct order *order, struct refusal *refusal)
{
    const char *victim = NULL;
    if (!read_text(order, "name", &order->name, refusal) ||
        !read_text(order, "retry_of", &victim, refusal) ||
        !read_number(order, "priority", INT32_MIN, INT32_MAX, &order->priority, refusal))
        return false;
    order->has_priority = field_of(order, "priority") != NULL;
    if (victim)
        order->id = bytes_of(victim);
    return !order->name || (*order->name && strlen(order->name) <= NAME_SIZE_MAX) ||
           refuse(refusal, HTTP_BAD_REQUEST, "\"name\" must be 1 to %d bytes", NAME_SIZE_MAX);
}

static bool read_fields(struct order *order, struct refusal *refusal)
{
    if (order->verb == VERB_BEGIN)
        return read_beginning(order, refusal);
    if (!takes_field(order, "keys"))
        return true;
    return read_keys(order, refusal) && read_terms(order, refusal) &&
           read_number(order, "timeout_ms", 0, NUMBER_MAX, &order->timeout_ms, refusal) &&
           read_number(order, "after", 0, NUMBER_MAX, &order->after, refusal);
}

bool order_read(struct order *order, const struct http_request *request, const char *host,
                struct refusal *refusal)
{
    *order = (struct order){.terms = UNKNOT_TERMS_INIT, .timeout_ms = UNKNOT_FOREVER};
    if (!check_sender(request, host, refusal) || !find_route(order, request->target, refusal))
        return false;
    if (strcmp(request->method, "POST") != 0)
        return refuse_word(refusal, HTTP_BAD_METHOD, bytes_of(request->method),
                           "is the wrong method: use POST");
    return read_body(order, request, refusal) && check_fields(order, refusal) &&
           read_fields(order, refusal);
}

void order_free(struct order *order)
{
    free(order->keys);
    json_decref(order->fields);
    *order = (struct order){0};
}
