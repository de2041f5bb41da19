#include "etcd/coordinator.h"

#include "base/excerpt.h"
#include "etcd/api.h"
#include "etcd/stored_view.h"
#include "system/log.h"

#include <openssl/evp.h>
#include <stdlib.h>

/* In parts of a lease. */
enum {
    TRIALS_PER_LEASE = 2,
    READS_PER_LEASE_WHILE_READ_ONLY = 20
};

/* Whether etcd would take a write, found out before a failover needs one. */
struct trial {
    struct api *api; /* its own, so that it never holds up a read */
    bool is_under_way;
    int64_t due_us;
    struct error refusal; /* empty while etcd takes writes */
};

struct coordinator {
    struct etcd_host host;
    struct api *api;
    struct cluster_terms terms;
    struct excerpt shown_key;
    json_t *encoded_key;
    json_t *etcd_id; /* of the etcd cluster that answered last */
    bool is_failing;
    struct trial trial;
    struct complaints outage, complaints;

    /* The operation under way. A swap reads first, and then writes if those bytes are still there.
     */
    uint64_t operation;
    uint64_t expected;
    char *proposal; /* NULL unless it has yet to be written */
    bool is_writing;
    struct view *last_read; /* NULL if etcd had none */
    int64_t answered_us;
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

static bool is_read_only(const struct coordinator *coordinator)
{
    return coordinator->trial.refusal.text[0] != '\0';
}

static void note_refusal(struct coordinator *coordinator, const char *failure)
{
    bool is_news = !is_read_only(coordinator);
    error_set(&coordinator->trial.refusal,
              "etcd can be read but not written, so no site can join, start or be replaced: %s",
              failure);
    *coordinator->host.trouble = coordinator->trial.refusal;
    coordinator->trial.due_us = 0;
    if (is_news)
        log_complaint(&coordinator->complaints, "%s", coordinator->trial.refusal.text);
}

static void put_off_trial(struct coordinator *coordinator)
{
    const struct etcd_host *host = &coordinator->host;
    coordinator->trial.due_us = *host->now_us + host->config->lease_us / TRIALS_PER_LEASE;
}

static void on_tried(void *context, json_t *answer, const char *failure)
{
    (void)answer;
    struct coordinator *coordinator = context;
    struct trial *trial = &coordinator->trial;
    trial->is_under_way = false;
    if (failure) {
        if (!coordinator->is_failing)
            note_refusal(coordinator, failure);
        return;
    }
    if (is_read_only(coordinator))
        log_complaint(&coordinator->complaints, "etcd takes writes again");
    trial->refusal.text[0] = '\0';
    put_off_trial(coordinator);
}

/*
 * A write on a condition that never holds. etcd checks its quota and our permissions before the
 * condition, so it refuses this just when it would refuse a view, and its history does not grow.
 */
static void try_writing(struct coordinator *coordinator)
{
    struct trial *trial = &coordinator->trial;
    if (trial->is_under_way || *coordinator->host.now_us < trial->due_us)
        return;
    trial->is_under_way = true;
    json_t *key = coordinator->encoded_key;
    json_t *never = json_pack("{sO ss ss ss}", "key", key, "result", "LESS", "target", "VERSION",
                              "version", "0");
    json_t *put = json_pack("{s{sO}}", "request_put", "key", key);
    api_call(trial->api, 0, "/v3/kv/txn",
             json_pack("{s[o] s[o]}", "compare", never, "success", put), on_tried);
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
    coordinator->is_writing = true;
    api_call(
        coordinator->api, 0, "/v3/kv/txn",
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

static void on_failed(struct coordinator *coordinator, const char *failure)
{
    const struct etcd_host *host = &coordinator->host;
    if (coordinator->is_writing) {
        /* The read came after the site asked, so it is proof whatever became of the write. */
        note_refusal(coordinator, failure);
        host->answered(host->context, coordinator->operation, coordinator->last_read);
        return;
    }
    coordinator->is_failing = true;
    coordinator->trial.refusal.text[0] = '\0';
    error_set(host->trouble, "cannot reach etcd, and will keep trying: %s", failure);
    log_complaint(&coordinator->outage, "%s", host->trouble->text);
    host->failed(host->context, coordinator->operation);
}

static void on_answered(void *context, json_t *answer, const char *failure)
{
    struct coordinator *coordinator = context;
    const struct etcd_host *host = &coordinator->host;
    coordinator->answered_us = *host->now_us;
    if (failure) {
        on_failed(coordinator, failure);
        return;
    }
    if (!coordinator->etcd_id) /* a site that has just started is about to write in earnest */
        put_off_trial(coordinator);
    note_contact(coordinator, answer);
    *host->trouble = coordinator->trial.refusal;
    json_t *entry = find_entry(answer), *value = json_object_get(entry, "value");
    struct view *view = entry ? decode_value(coordinator, value, host->trouble) : NULL;
    free(coordinator->last_read);
    coordinator->last_read = view;
    if (entry && (!view || view->other_lease_us)) {
        error_wrap(host->trouble, "cannot use the view at %s in etcd", coordinator->shown_key.text);
        log_complaint(&coordinator->complaints, "%s", host->trouble->text);
    }
    if (entry && !view) {
        host->failed(host->context, coordinator->operation);
    } else if (coordinator->proposal && !is_read_only(coordinator) &&
               (view ? view->number : 0) == coordinator->expected) {
        write_proposal(coordinator, value);
    } else {
        if (view || is_read_only(coordinator))
            try_writing(coordinator);
        host->answered(host->context, coordinator->operation, view);
    }
}

/* A site whose proposal has not been taken makes it again at once, so it is slowed down here. */
static void begin(struct coordinator *coordinator, uint64_t operation, char *proposal)
{
    int64_t pause_us = proposal && is_read_only(coordinator)
                           ? coordinator->host.config->lease_us / READS_PER_LEASE_WHILE_READ_ONLY
                           : 0;
    free(coordinator->proposal);
    coordinator->proposal = proposal;
    coordinator->operation = operation;
    coordinator->is_writing = false;
    api_call(coordinator->api, coordinator->answered_us + pause_us, "/v3/kv/range",
             json_pack("{sO}", "key", coordinator->encoded_key), on_answered);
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

struct coordinator *coordinator_open(const struct etcd_host *host)
{
    const struct config *config = host->config;
    struct coordinator *coordinator = calloc(1, sizeof *coordinator);
    INVARIANT(coordinator);
    coordinator->host = *host;
    coordinator->api = api_open(&coordinator->host, coordinator);
    coordinator->trial.api = api_open(&coordinator->host, coordinator);
    coordinator->terms = (struct cluster_terms){config->name, config->strategy, config->lease_us};
    struct text key = {0};
    text_printf(&key, "%sview", config->coordinator.prefix);
    coordinator->shown_key = excerpt_of(bytes_of(text_string(&key)));
    coordinator->encoded_key = to_base64(text_string(&key));
    text_free(&key);
    return coordinator;
}

void coordinator_follow_certificates(struct coordinator *coordinator)
{
    api_follow_certificates(coordinator->api);
    api_follow_certificates(coordinator->trial.api);
}

void coordinator_close(struct coordinator *coordinator)
{
    if (!coordinator)
        return;
    api_close(coordinator->api);
    api_close(coordinator->trial.api);
    free(coordinator->last_read);
    json_decref(coordinator->encoded_key);
    json_decref(coordinator->etcd_id);
    free(coordinator->proposal);
    free(coordinator);
}
