/*
 * The gateway, from a request's bytes to its answer. Each request gets one answer, which is JSON
 * with a status. A caller that has hung up is granted nothing, the gateway knows what is held, and
 * no session is closed before the time that its caller was promised.
 */
#include "gateway/desk.h"
#include "library.h"

enum {
    CALLERS = 4,
    TRANSACTIONS_MAX = 3
};

struct caller {
    struct exchange exchange;
    struct http_request request;
    bool is_waiting, has_hung_up;
};

static struct {
    struct input input;
    struct desk desk;
    struct caller callers[CALLERS];
    char ids[TRANSACTIONS_MAX][ID_SIZE + 1];
    size_t begun;
} world;

static int64_t now_us(void)
{
    return world.input.now_us;
}

static bool has_hung_up(const struct exchange *exchange)
{
    return CONTAINER_OF(exchange, struct caller, exchange)->has_hung_up;
}

static void on_answer(struct exchange *exchange, struct answer answer)
{
    struct caller *caller = CONTAINER_OF(exchange, struct caller, exchange);
    const char *status = json_string_value(json_object_get(answer.body, "status"));
    const char *id = json_string_value(json_object_get(answer.body, "id"));
    int64_t valid_ms = json_integer_value(json_object_get(answer.body, "valid_ms"));
    INVARIANT(caller->is_waiting && status);
    INVARIANT((answer.code == HTTP_OK) == !json_object_get(answer.body, "message"));
    INVARIANT(!caller->has_hung_up || strcmp(status, "granted") != 0);
    if (valid_ms > 0 && !exchange->transaction->is_victim) {
        int64_t until_us = exchange->received_us + valid_ms * MILLISECOND_US;
        INVARIANT(until_us <= now_us() + LEASE_US);
        /* Unless its caller has asked for the end. */
        exchange->transaction->session->promised_us =
            list_empty(&exchange->transaction->exchanges) ? until_us : 0;
    }
    if (id)
        memcpy(world.ids[world.begun++ % TRANSACTIONS_MAX], id, ID_SIZE);
    json_decref(answer.body);
    order_free(&exchange->order);
    http_reset(&caller->request);
    caller->is_waiting = false;
}

/* The bytes arrive in two pieces. */
static bool parse(struct http_request *request, struct bytes bytes, struct refusal *refusal)
{
    struct buffer input = {0};
    size_t first = input_choice(&world.input, 256) * bytes.size / 255;
    buffer_add(&input, (struct bytes){bytes.data, first});
    bool is_good = http_read(request, &input, refusal);
    buffer_add(&input, (struct bytes){bytes.data + first, bytes.size - first});
    is_good = is_good && http_read(request, &input, refusal);
    buffer_free(&input);
    INVARIANT(request->body.size <= HTTP_BODY_MAX);
    return is_good && (request->next == PART_NONE || refuse(refusal, HTTP_TOO_SLOW, "too slow"));
}

static void send_request(struct caller *caller, struct bytes bytes)
{
    struct refusal refusal;
    struct order *order = &caller->exchange.order;
    *caller = (struct caller){.exchange = {.answer = on_answer, .has_hung_up = has_hung_up},
                              .is_waiting = true};
    if (!parse(&caller->request, bytes, &refusal) ||
        !order_read(order, &caller->request, "localhost", &refusal)) {
        INVARIANT(refusal.code / 100 == 4 && *refusal.why.text);
        on_answer(&caller->exchange, answer_of_refusal(&refusal));
        return;
    }
    INVARIANT(!caller->request.is_from_page);
    const struct transaction *named = registry_find(&world.desk.registry, order->id);
    if (named && named->session && (order_ends_transaction(order) || order->verb == VERB_BEGIN))
        named->session->promised_us = 0;
    desk_submit(&world.desk, &caller->exchange);
}

static struct bytes take_bytes(void)
{
    struct bytes *left = &world.input.left;
    size_t size = input_choice(&world.input, 256);
    struct bytes taken = {left->data, size < left->size ? size : left->size};
    *left = (struct bytes){left->data + taken.size, left->size - taken.size};
    return taken;
}

static void make_body(struct text *body, const char *id, bool takes_keys)
{
    static const char *const usual[] = {
        "{\"key\": \"a\"}",
        "{\"key\": \"a\", \"mode\": \"s\"}",
        "{\"keys\": [\"a\", \"b\"]}",
        "{\"keys\": [\"b\", \"b\"], \"mode\": \"ix\"}",
        "{\"key\": \"\"}",
        "{\"key\": \"a\", \"after\": 1}",
    };
    unsigned choice = input_choice(&world.input, 8);
    if (choice == 7)
        text_add(body, take_bytes());
    else if (choice == 6)
        text_printf(body, "{\"retry_of\": \"%s\"}", id);
    else if (takes_keys)
        text_printf(body, "%s", usual[choice]);
}

/* Bytes alone would never guess an id. */
static void send_plausible(struct caller *caller)
{
    static const char *const paths[VERB_COUNT] = {
        "/v1/transactions", "/v1/holders", "lock",   "renew",  "unlock",
        "downgrade",        "declare",     "wanted", "commit", "rollback"};
    struct text body = {0}, request = {0};
    enum verb verb = input_choice(&world.input, VERB_COUNT);
    const char *id = world.ids[input_choice(&world.input, TRANSACTIONS_MAX)];
    make_body(&body, id, verb != VERB_BEGIN && verb != VERB_RENEW && verb < VERB_COMMIT);
    text_printf(&request, "POST ");
    if (verb >= VERB_LOCK)
        text_printf(&request, "/v1/transactions/%s/", id);
    text_printf(&request, "%s HTTP/1.1\nContent-Type: application/json\nContent-Length: %zu\n\n",
                paths[verb], body.size);
    text_add(&request, (struct bytes){text_string(&body), body.size});
    send_request(caller, (struct bytes){request.data, request.size});
    text_free(&body);
    text_free(&request);
}

static void take_step(void)
{
    unsigned action = input_choice(&world.input, 8);
    struct caller *caller = &world.callers[input_choice(&world.input, CALLERS)];
    if (action == 7) {
        input_pass_time(&world.input);
        registry_tick(&world.desk.registry, now_us());
    } else if (action >= 4) {
        library_answer_one();
    } else if (caller->is_waiting) {
        caller->has_hung_up = true;
        if (action >= 2) /* else the loop has not noticed yet */
            desk_cancel(&caller->exchange);
    } else if (action == 0) {
        send_request(caller, take_bytes());
    } else {
        send_plausible(caller);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    memset(&world, 0, sizeof world);
    world.input = (struct input){.left = {(const char *)data, size}, .now_us = 1};
    world.desk.now_us = now_us;
    registry_init(&world.desk.registry, TRANSACTIONS_MAX);
    library_reset(&world.input);
    while (world.input.left.size > 0)
        take_step();
    while (library_answer_one())
        continue;

    for (size_t i = 0; i < CALLERS; i++)
        INVARIANT(!world.callers[i].is_waiting);
    LIST_EACH(struct transaction, transaction, &world.desk.registry.open, in_list)
        INVARIANT(transaction->is_victim ||
                  json_equal(transaction->held, transaction->session->held));
    /* Every transaction lapses, and is then forgotten. */
    for (int i = 0; i < 2; i++)
        registry_tick(&world.desk.registry, world.input.now_us += 100 * SECOND_US);
    INVARIANT(world.desk.registry.by_id.count == 0);
    pool_clear(&world.desk.registry.pool);
    return 0;
}
