#include "etcd/coordinator.h"

#include "base/excerpt.h"
#include "etcd/api.h"
#include "etcd/post.h"
#include "etcd/stored_view.h"
#include "system/log.h"

#include <openssl/evp.h>
#include <stdlib.h>

struct coordinator {
    struct etcd_host host;
    struct api *api;
    struct cluster_terms terms;
    struct excerpt shown_key;
    json_t *encoded_key;
    json_t *etcd_id; /* of the etcd cluster that answered last */
    bool is_failing;
    struct complaints outage, complaints;

    /* The operation under way. A swap reads first, and then writes if those bytes are still there.
     */
    uint64_t operation;
    uint64_t expected;
    char *proposal; /* NULL unless it has yet to be written */
};

static json_t *to_base64(const char *text)
{
    size_t size = strlen(text);
    unsigned char *encoded = malloc(size / 3 * 4 + 5);
    INVARIANT(encoded);
    EVP_EncodeBlock(encoded, (const unsigned char *)text, (int)size);
    json_t *string = json_string((const char *)encoded);
    free(encoded);
    return string;
}

static struct view *decode_value(const struct coordinator *coordinator, const json_t *value,
                                 struct error *error)
{
    const char *encoded = json_is_string(value) ? json_string_value(value) : "";
    size_t encoded_size = strlen(encoded);
    unsigned char *text = malloc(encoded_size + 1);
    INVARIANT(text);
    int size = EVP_DecodeBlock(text, (const unsigned char *)encoded, (int)encoded_size);
    while (size > 0 && text[size - 1] == '\0') /* the padding */
        size--;
    struct view *view =
        stored_view_decode((struct bytes){(const char *)text, size > 0 ? (size_t)size : 0},
                           &coordinator->terms, error);
    free(text);
    return view;
}

static void note_contact(struct coordinator *coordinator, const json_t *answer)
{
    json_t *id = json_object_get(json_object_get(answer, "header"), "cluster_id");
    if (coordinator->etcd_id && !json_equal(id, coordinator->etcd_id))
        log_complaint(&coordinator->complaints,
                      "another etcd cluster is answering than before: it was restored, or the "
                      "endpoints of `coordinator` do not belong together");
    json_decref(coordinator->etcd_id);
    coordinator->etcd_id = json_incref(id);
    if (coordinator->is_failing) {
        log_line("etcd answers again");
        coordinator->outage = (struct complaints){0};
    }
    coordinator->is_failing = false;
}

static api_answered_fn on_answered;

/* etcd ignores a field that it does not know, and would then write unconditionally. */
static void write_proposal(struct coordinator *coordinator, json_t *old_value)
{
    json_t *key = coordinator->encoded_key;
    json_t *unchanged = old_value ? json_pack("{sO ss ss sO}", "key", key, "result", "EQUAL",
                                              "target", "VALUE", "value", old_value)
                                  : json_pack("{sO ss ss ss}", "key", key, "result", "EQUAL",
                                              "target", "CREATE", "create_revision", "0");
    json_t *put = json_pack("{s{sO so}}", "request_put", "key", key, "value",
                            to_base64(coordinator->proposal));
    json_t *get = json_pack("{s{sO}}", "request_range", "key", key);
    free(coordinator->proposal);
    coordinator->proposal = NULL;
    api_call(
        coordinator->api, "/v3/kv/txn",
        json_pack("{s[o] s[oO] s[o]}", "compare", unchanged, "success", put, get, "failure", get),
        on_answered);
}

/* The key's entry in the answer to a read, or to a transaction that ends with one. NULL if none. */
static json_t *find_entry(json_t *answer)
{
    json_t *steps = json_object_get(answer, "responses");
    if (steps)
        answer =
            json_object_get(json_array_get(steps, json_array_size(steps) - 1), "response_range");
    return json_array_get(json_object_get(answer, "kvs"), 0);
}

static void on_answered(void *context, json_t *answer, const char *failure)
{
    struct coordinator *coordinator = context;
    const struct etcd_host *host = &coordinator->host;
    struct error *trouble = host->trouble;
    if (failure) {
        coordinator->is_failing = true;
        error_set(trouble, "cannot reach etcd, and will keep trying: %s", failure);
        log_complaint(&coordinator->outage, "%s", trouble->text);
        host->failed(host->context, coordinator->operation);
        return;
    }
    note_contact(coordinator, answer);
    trouble->text[0] = '\0';
    json_t *entry = find_entry(answer), *value = json_object_get(entry, "value");
    struct view *view = entry ? decode_value(coordinator, value, trouble) : NULL;
    if (entry && !view) {
        error_wrap(trouble, "cannot use the view at %s in etcd", coordinator->shown_key.text);
        log_complaint(&coordinator->complaints, "%s", trouble->text);
        host->failed(host->context, coordinator->operation);
    } else if (coordinator->proposal && (view ? view->number : 0) == coordinator->expected) {
        write_proposal(coordinator, value);
    } else {
        host->answered(host->context, coordinator->operation, view);
    }
    free(view);
}

static void begin(struct coordinator *coordinator, uint64_t operation, char *proposal)
{
    free(coordinator->proposal);
    coordinator->proposal = proposal;
    coordinator->operation = operation;
    api_call(coordinator->api, "/v3/kv/range", json_pack("{sO}", "key", coordinator->encoded_key),
             on_answered);
}

void coordinator_read(struct coordinator *coordinator, uint64_t operation)
{
    begin(coordinator, operation, NULL);
}

void coordinator_swap(struct coordinator *coordinator, uint64_t operation, uint64_t expected,
                      const struct view *view)
{
    char *proposal = stored_view_encode(view, &coordinator->terms);
    if (!proposal)
        log_complaint(&coordinator->complaints,
                      "cannot write the view as JSON: an address is not UTF-8, or memory is short");
    coordinator->expected = expected;
    begin(coordinator, operation, proposal);
}

bool coordinator_check(const struct config_coordinator *settings, struct error *error)
{
    struct ssl_ctx_st *tls;
    bool loaded = post_tls_open(settings, &tls, error);
    post_tls_close(tls);
    return loaded;
}

struct coordinator *coordinator_open(const struct etcd_host *host, struct error *error)
{
    const struct config *config = host->config;
    struct coordinator *coordinator = calloc(1, sizeof *coordinator);
    INVARIANT(coordinator);
    coordinator->host = *host;
    coordinator->api = api_open(&coordinator->host, coordinator, error);
    if (!coordinator->api) {
        free(coordinator);
        return NULL;
    }
    coordinator->terms = (struct cluster_terms){config->name, config->strategy, config->lease_us};
    struct text key = {0};
    text_printf(&key, "%sview", config->coordinator.prefix);
    coordinator->shown_key = excerpt_of(bytes_of(text_string(&key)));
    coordinator->encoded_key = to_base64(text_string(&key));
    text_free(&key);
    return coordinator;
}

void coordinator_close(struct coordinator *coordinator)
{
    if (!coordinator)
        return;
    api_close(coordinator->api);
    json_decref(coordinator->encoded_key);
    json_decref(coordinator->etcd_id);
    free(coordinator->proposal);
    free(coordinator);
}
